"""The large-sample tests of fit."""

from collections.abc import Sequence
from typing import Any

from gofdist import validate
from gofdist.checks.analysis import analyse
from gofdist.checks.calls import parse_tests
from gofdist.checks.context import DEFAULT_DRAWS
from gofdist.checks.result import CheckResult
from gofdist.data.options import DataOptions
from gofdist.data.prepare import prepare


def check(
    data: Any,
    model: str | None = None,
    *,
    test: str | Sequence[str] | None = None,
    external: bool = False,
    seed: int | None = None,
    draws: int | None = None,
    by: str | Sequence[str] | None = None,
    weights: str | None = None,
    event: Any = None,
    decimals: int | None = None,
    strata: str | Sequence[str] | None = None,
    **reading: Any,
) -> CheckResult:
    """Fit a logistic model, and test the hypothesis that it is the true one.

    The p-values hold in large samples. A test that is undefined on these data has a `status` in
    place of one, and a test that should not be trusted has a `caution`.

    Parameters
    ----------
    data, model
        A path, frame or mapping of arrays, and a formula; or a fitted statsmodels logit model.
    test
        One call or several, such as ``"hosmer_lemeshow_c(groups=8)"``, or ``"all"``.
        By default, a short recommended set.
    external
        Fit nothing: the right side of `model` is a column of risks that were predicted elsewhere.
    seed, draws
        For the tests that draw at random.
    by, weights, event, decimals, strata, **reading
        How the data are read and pooled into patterns.

    References
    ----------
    Hosmer, Hosmer, le Cessie and Lemeshow (1997), Statistics in Medicine 16, 965-980.

    Examples
    --------
    >>> import gofdist
    >>> result = gofdist.check(gofdist.load_dataset("beetle"), "killed/exposed ~ log_dose")
    >>> round(result["stukel_score"].pvalue, 3)
    0.021
    """
    calls = parse_tests(test)
    external = validate.true_or_false("external", external)
    seed = validate.DEFAULT_SEED if seed is None else validate.whole_number("seed", seed, 0)
    draws = DEFAULT_DRAWS if draws is None else validate.whole_number("draws", draws)
    pooling = {"by": by, "weights": weights, "event": event, "decimals": decimals, "strata": strata}
    patterns = prepare(data, model, DataOptions.from_keys(pooling | reading))
    return analyse(patterns, calls, external=external, seed=seed, draws=draws)
