"""The exact conditional test of fit: `exact_test`, and the job kind "exact"."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from gofdist.errors import InputError
from gofdist.exact.draws.rankings import Statistic, standard_name
from gofdist.exact.fit_test.planner import ExactPlan, exact_plan, restore_exact_plan
from gofdist.exact.plans.options import KEYS, METHODS, ExactOptions
from gofdist.exact.plans.result import ExactResult
from gofdist.jobs.analysis import (
    analysis_job,
    file_arguments,
    method_settings,
    patterns_of,
    run_analysis,
)
from gofdist.jobs.job import Job
from gofdist.runtime.plan import Layout


def exact_test(
    data: Any,
    model: str | None = None,
    *,
    test: str | Statistic = "probability",
    family: str = "binomial",
    method: str = "auto",
    budget: float | None = None,
    width: float | None = None,
    draws: int | None = None,
    seed: int | None = None,
    tasks: int | None = None,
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
) -> ExactResult:
    """Test that a logistic model is true, conditionally on its sufficient statistics.

    The p-value is valid in samples of any size. It needs covariates on a grid, and says nothing
    when the observed table is the only one possible: `status` is then "no_information".

    Parameters
    ----------
    data, model
        A path, frame or mapping of arrays, and a formula; or a fitted statsmodels logit model.
    test
        "probability", any test of `check`, or a function ``f(events, trials, fitted)`` of one
        table's arrays, for which larger is more extreme.
    family
        "poisson" for a log-linear model of counts, and "multinomial" for an outcome with several
        levels. Those have the tests "probability", "deviance" and "pearson".
    method
        "network" and "loops" are exact, "bracket" gives a guaranteed interval, and "sample" an
        estimate. "auto" takes the best that fits `budget`, 60 core-seconds of counted work.
    width, draws, seed
        The width that a bracket aims for; the number of draws, and their seed.
    tasks, memory
        The number of tasks, and the memory that each may take.
    by, weights, event, decimals, strata, **reading
        How the data are read and pooled into patterns.
    store, workers, scheduler, cluster, client, dashboard
        Where the results are saved, and where the tasks run.

    References
    ----------
    Tang (2001); Bedrick and Hill (1992).

    Examples
    --------
    >>> import gofdist
    >>> data = gofdist.load_dataset("tolazamide")
    >>> round(gofdist.exact_test(data, "diseased/animals ~ gender + species + dose").pvalue, 4)
    0.1965
    """
    return run_analysis(_job, locals())


def _job(data: Any, model: str | None, reading: Mapping[str, Any], options: dict[str, Any]) -> Job:
    functions = {}
    reading = {**reading, "family": options.pop("family", None) or reading.get("family")}
    if callable(statistic := options.get("test")):
        options["test"] = f"{getattr(statistic, '__name__', type(statistic).__name__)}()"
        functions[options["test"]] = statistic
    settings = method_settings(options, KEYS, METHODS)
    if not functions:
        settings["test"] = standard_name(settings["test"])
    return analysis_job("exact", data, model, reading, settings, functions)


def from_file(keys: dict[str, Any], folder: Path) -> Job:
    data, model, reading, options = file_arguments(keys, folder, KEYS)
    require_method_or_budget(options)
    return _job(data, model, reading, options)


def require_method_or_budget(options: Mapping[str, Any]) -> None:
    if options.get("method", "auto") == "auto" and "budget" not in options:
        raise InputError(
            'An exact job needs a method, as in method = "network", or a budget in core-seconds, '
            "as in budget = 36000. Otherwise it would settle for what a minute allows."
        )


def make_plan(job: Job) -> ExactPlan:
    options = ExactOptions.from_keys(job.settings)
    return exact_plan(patterns_of(job), options, job.functions, shows_first_look=True)


def restore_plan(job: Job, layout: Layout) -> ExactPlan:
    return restore_exact_plan(patterns_of(job), layout, job.functions)
