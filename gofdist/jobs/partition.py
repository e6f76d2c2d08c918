"""Liu's partition model: the public function `partition`, which needs no job and no store."""

from collections.abc import Sequence
from typing import Any

from gofdist import validate
from gofdist.checks.battery.calls import make_call
from gofdist.checks.partition.model import fit_partition
from gofdist.checks.partition.result import PartitionResult
from gofdist.conventions import ALPHA, LOGIT
from gofdist.data.files.datasets import files_behind
from gofdist.data.options import DataOptions
from gofdist.data.prepare import prepare
from gofdist.errors import InputError
from gofdist.jobs.execute import delivered


def partition(
    data: Any,
    model: str | None = None,
    *,
    percents: float | Sequence[float] | None = None,
    over: str | None = None,
    strata: str | Sequence[str] | None = None,
    on: str | None = None,
    cuts: float | Sequence[float] | None = None,
    only: str | None = None,
    squares: bool = False,
    level: float = 0.95,
    alpha: float = ALPHA,
    by: str | Sequence[str] | None = None,
    weights: str | None = None,
    event: Any = None,
    decimals: int | None = None,
    **reading: Any,
) -> PartitionResult:
    """Give groups of subjects their own coefficients, to see whether and where a model misfits.

    The likelihood-ratio tests hold in large samples, and where no group is separated.

    Parameters
    ----------
    data, model
        A path, frame or mapping of arrays, and a formula; or a fitted statsmodels logit model.
    percents, over
        Cut at these percentiles (by default the median), over "subjects" or distinct "patterns".
    strata
        Cut within each category of these columns.
    on, cuts
        Cut this column in place of the fitted values; cut at these values in place of percentiles.
    only
        Set the "lower", "middle" or "upper" part against the others, pooled.
    squares
        Add the squares of the covariates.
    level, alpha
        The level of the fitted counts' limits, and the p-value under which a step is taken.
    by, weights, event, decimals, **reading
        How the data are read and pooled into patterns.

    References
    ----------
    Liu (2007), a dissertation on goodness-of-fit tests for logistic regression, chapter 3.

    Examples
    --------
    >>> import gofdist
    >>> data = gofdist.load_dataset("credit_card")
    >>> result = gofdist.partition(data, "cards/cases ~ income", over="patterns")
    >>> [(step.part, step.squares) for step in result.steps]
    [('middle', True)]
    """
    given = {"percents": percents, "over": over, "strata": strata, "on": on, "cuts": cuts}
    given |= {"only": only, "squares": validate.true_or_false("squares", squares) or None}
    options = make_call("partition_overall", given).options
    level = validate.number_between("level", level, 0, 1)
    alpha = validate.number_between("alpha", alpha, 0, 1)
    apart = validate.names("by", by)
    if model is not None:  # a fitted model brings no other columns
        apart += validate.names("strata", strata) + validate.names("on", on)
    pooling = {"by": apart, "weights": weights, "event": event, "decimals": decimals}
    data_options = DataOptions.from_keys(pooling | reading)
    data_options.require_binomial("`gofdist partition`")
    patterns = prepare(data, model, data_options)
    if patterns.link != LOGIT:
        raise InputError(
            f"The partition model is defined only for the logit link. To test the {patterns.link} "
            "model, use `gofdist check`."
        )
    if patterns.clusters is not None:
        raise InputError(
            "The partition model's tests need independent subjects, and these are not. "
            "`gofdist check` allows for that."
        )
    return delivered(fit_partition(patterns, options, level, alpha), files_behind(data))
