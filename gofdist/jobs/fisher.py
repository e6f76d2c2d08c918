"""The exact test of independence in a table: `fisher_test`, and the job kind "fisher".

The table becomes a log-linear model of its cells, and is then planned as an "exact" job is.
"""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, cast

from gofdist import validate
from gofdist.data.counts import cells_of_table
from gofdist.data.cross_tables import cross_table
from gofdist.data.files.datasets import files_behind
from gofdist.data.files.reader import locate
from gofdist.data.options import KEYS as DATA_KEYS
from gofdist.data.options import MODEL_KEYS, DataOptions
from gofdist.exact.plans.options import KEYS, METHODS
from gofdist.exact.plans.result import ExactResult
from gofdist.exact.tables.scores import ADDITIVE_TESTS
from gofdist.jobs.analysis import method_settings
from gofdist.jobs.exact import make_plan, require_method_or_budget, restore_plan
from gofdist.jobs.execute import execute, placement_keywords
from gofdist.jobs.job import Job

__all__ = ["fisher_test", "from_file", "make_plan", "restore_plan"]

_READING = [key for key in DATA_KEYS if key not in MODEL_KEYS]


def fisher_test(
    table: Any,
    rows: str | None = None,
    columns: str | None = None,
    *,
    weights: str | None = None,
    labels: str = "auto",
    test: str = "probability",
    method: str = "auto",
    budget: float | None = None,
    width: float | None = None,
    draws: int | None = None,
    seed: int | None = None,
    tasks: int | None = None,
    memory: int | str | None = None,
    store: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | os.PathLike[str] | None = None,
    cluster: str | os.PathLike[str] | None = None,
    client: Any = None,
    dashboard: bool = False,
    **reading: Any,
) -> ExactResult:
    """Test that the rows and columns of a table are independent, given both sets of totals.

    `result.chi_square` is the large-sample test, and `result.cells` has each cell's departure.

    Parameters
    ----------
    table
        Counts as an array, nested lists, a ``pandas.crosstab`` or a file; or a file or frame with
        a row for each subject.
    rows, columns, weights
        For the latter: the two columns to cross, and one that says how often each row occurred.
    labels
        Which of "rows" and "columns" have labels, or "both" or "none", where that cannot be told.
    test
        "probability", which is the test of Fisher, Freeman and Halton; "deviance"; or "pearson".

    The other arguments are those of `exact_test`.

    Examples
    --------
    >>> import gofdist
    >>> round(gofdist.fisher_test([[3, 1], [1, 3]]).pvalue, 4)
    0.4857
    """
    keys = dict(locals())
    placement = placement_keywords(keys)
    del keys["table"], keys["reading"]
    return cast(ExactResult, execute(_job(table, reading | keys), **placement))


def _job(table: Any, keys: Mapping[str, Any]) -> Job:
    validate.known_keys("option", keys, ["rows", "columns", "labels", *KEYS, *_READING])
    settings = method_settings(keys, KEYS, METHODS)
    validate.one_of("test", settings["test"], ADDITIVE_TESTS)
    options = DataOptions.from_keys({key: keys[key] for key in keys if key in _READING})
    rows, columns, labels = keys.get("rows"), keys.get("columns"), keys.get("labels", "auto")
    patterns = cells_of_table(cross_table(table, rows, columns, labels, options))
    return Job("fisher", settings, patterns, inputs=files_behind(table))


def from_file(keys: dict[str, Any], folder: Path) -> Job:
    require_method_or_budget(keys)
    return _job(locate(keys.pop("data", None), folder), keys)
