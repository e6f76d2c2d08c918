"""Exact inference on a model's terms: `exact_coefficients`, and the job kind "coefficients"."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from gofdist import validate
from gofdist.exact.coefficients.format_1 import Format1Plan
from gofdist.exact.coefficients.plan import CoefficientsPlan, chosen_columns
from gofdist.exact.coefficients.result import CoefficientsResult
from gofdist.exact.plans.options import ExactOptions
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

_KEYS = ("term", "joint", "level", "distribution", *METHOD_KEYS)


def exact_coefficients(
    data: Any,
    model: str | None = None,
    *,
    term: str | Sequence[str] | None = None,
    joint: bool = False,
    level: float = 0.95,
    distribution: bool = False,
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
) -> CoefficientsResult:
    """Estimate and test each term, conditionally on the sufficient statistics of the others.

    Valid in samples of any size, and under separation. Where a term's network does not fit, its
    values come from independent draws, and its `method` is "sample" or "weighted". Each term also
    has `approximate`: Firth's estimate, or with strata that of the conditional likelihood.

    Parameters
    ----------
    term
        Columns of the design, or terms of the formula. By default, all but the intercept.
    joint
        Also test that all of those coefficients are zero.
    level
        Of the confidence limits.
    distribution
        List each conditional distribution in the result's JSON and page.
        `result.distribution(term)` gives it either way.

    The other arguments are those of `exact_test`.

    References
    ----------
    Tang (2001), section 3.1.

    Examples
    --------
    >>> import gofdist
    >>> data = gofdist.load_dataset("self_esteem")
    >>> result = gofdist.exact_coefficients(data, "low/students ~ gender + gpa + race")
    >>> round(result["gender"].pvalue, 4)
    0.0027
    """
    return run_analysis(_job, locals())


def _job(data: Any, model: str | None, reading: Mapping[str, Any], options: dict[str, Any]) -> Job:
    settings = method_settings(options) | {
        "term": validate.names("term", options.get("term")),
        "joint": validate.true_or_false("joint", options.get("joint", False)),
        "level": validate.number_between("level", options.get("level", 0.95), 0, 1),
        "distribution": validate.true_or_false("distribution", options.get("distribution", False)),
    }
    return analysis_job("coefficients", data, model, reading, settings)


def from_file(keys: dict[str, Any], folder: Path) -> Job:
    return _job(*file_arguments(keys, folder, _KEYS))


def _unplanned(job: Job, kind: type[CoefficientsPlan]) -> CoefficientsPlan:
    patterns, settings = patterns_of(job), job.settings
    return kind(
        data=patterns,
        columns=chosen_columns(patterns, settings["term"]),
        joint=settings["joint"],
        level=settings["level"],
        listing=settings["distribution"],
        options=ExactOptions.from_keys(settings),
    )


def make_plan(job: Job) -> CoefficientsPlan:
    return _unplanned(job, CoefficientsPlan).planned()


def restore_plan(job: Job, layout: Layout) -> CoefficientsPlan:
    kind = CoefficientsPlan if "samplings" in layout.settings else Format1Plan
    return _unplanned(job, kind).restored(layout)
