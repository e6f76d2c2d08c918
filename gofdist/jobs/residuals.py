"""Exact residuals and the outlier test: `exact_residuals`, and the job kind "residuals"."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from gofdist.exact.plans.options import ExactOptions
from gofdist.exact.residuals.plan import ResidualsPlan
from gofdist.exact.residuals.result import ResidualsResult
from gofdist.jobs.analysis import (
    METHOD_KEYS,
    analysis_job,
    file_arguments,
    method_settings,
    patterns_of,
    run_analysis,
)
from gofdist.jobs.job import Job
from gofdist.runtime.plan import Layout


def exact_residuals(
    data: Any,
    model: str | None = None,
    *,
    method: str = "auto",
    budget: float | None = None,
    draws: int | None = None,
    seed: int | None = None,
    memory: int | str | None = None,
    by: str | Sequence[str] | None = None,
    weights: str | None = None,
    event: Any = None,
    decimals: int | None = None,
    strata: str | Sequence[str] | None = None,
    store: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | os.PathLike[str] | None = None,
    cluster: str | os.PathLike[str] | None = None,
    client: Any = None,
    dashboard: bool = False,
    **reading: Any,
) -> ResidualsResult:
    """Give each pattern's exact distribution under the model, and test the most extreme one.

    Where the network does not fit, the values come from independent draws, and `method` is
    "sample". The arguments are those of `exact_test`.

    References
    ----------
    Bedrick and Hill (1992).

    Examples
    --------
    >>> import gofdist
    >>> data = gofdist.load_dataset("self_esteem")
    >>> result = gofdist.exact_residuals(data, "low/students ~ gender + gpa + race")
    >>> round(result.patterns[5].p_low, 4)
    0.0289
    """
    return run_analysis(_job, locals())


def _job(data: Any, model: str | None, reading: Mapping[str, Any], options: dict[str, Any]) -> Job:
    return analysis_job("residuals", data, model, reading, method_settings(options))


def from_file(keys: dict[str, Any], folder: Path) -> Job:
    return _job(*file_arguments(keys, folder, METHOD_KEYS))


def make_plan(job: Job) -> ResidualsPlan:
    return ResidualsPlan.make(patterns_of(job), ExactOptions.from_keys(job.settings))


def restore_plan(job: Job, layout: Layout) -> ResidualsPlan:
    return ResidualsPlan.restore(patterns_of(job), layout)
