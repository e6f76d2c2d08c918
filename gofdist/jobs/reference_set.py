"""The public function `reference_set`, which needs no job and no store."""

from collections.abc import Sequence
from typing import Any

from gofdist.data.options import DataOptions
from gofdist.data.prepare import prepare
from gofdist.exact.plans.options import ExactOptions
from gofdist.exact.reference_set import ReferenceSet
from gofdist.jobs.analysis import reading_keywords
from gofdist.jobs.execute import log_warnings


def reference_set(
    data: Any,
    model: str | None = None,
    *,
    memory: int | str | None = None,
    by: str | Sequence[str] | None = None,
    weights: str | None = None,
    event: Any = None,
    decimals: int | None = None,
    strata: str | Sequence[str] | None = None,
    **reading: Any,
) -> ReferenceSet:
    """The tables that share the data's sufficient statistics, to list or to sample.

    The arguments are those of `exact_test`.

    Examples
    --------
    >>> import gofdist
    >>> tables = gofdist.reference_set(gofdist.load_dataset("oring"), "failure ~ temperature")
    >>> tables.n_tables, tables.sample(1000).shape
    (37, (1000, 16))
    """
    reading = reading_keywords(dict(locals()))
    limit = ExactOptions.from_keys({"memory": memory}).memory
    options = DataOptions.from_keys(reading)
    options.require_binomial("reference_set")
    patterns = prepare(data, model, options)
    patterns.require_exact("reference_set")
    log_warnings(patterns.warnings)
    return ReferenceSet(patterns, limit)
