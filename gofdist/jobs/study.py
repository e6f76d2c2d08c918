"""Simulation studies: the job kind, and `simulate`."""

import hashlib
import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, cast

from gofdist import validate
from gofdist.checks.battery.registry import LATER_TESTS, TESTS
from gofdist.conventions import ALPHA
from gofdist.data.files.datasets import files_behind
from gofdist.data.files.reader import locate
from gofdist.data.options import KEYS as DATA_KEYS
from gofdist.data.options import MODEL_KEYS, DataOptions
from gofdist.errors import InputError
from gofdist.jobs.execute import execute, placement_keywords
from gofdist.jobs.job import Job
from gofdist.runtime.plan import Layout
from gofdist.study.fixed import fixed_columns, read_fixed
from gofdist.study.forecast import forecast_study
from gofdist.study.plan import StudyPlan
from gofdist.study.result import StudyForecast, StudyResult
from gofdist.study.scenarios import GENERATOR, Study
from gofdist.study.settings import KEYS, checked_settings
from gofdist.study.solve import SolvePlan

GROWABLE = frozenset({"replicates"})
FREE = frozenset({"alpha"})  # changes the summary, and nothing that is stored

_READING_KEYS = [key for key in DATA_KEYS if key not in (*MODEL_KEYS, "weights") or key == "event"]

Test = str | Callable[..., Any]


def _job(keys: Mapping[str, Any], functions: Mapping[str, Callable[..., Any]]) -> Job:
    validate.known_keys("key", keys, [*KEYS, "data", *_READING_KEYS])
    settings = checked_settings(keys)
    if functions:
        settings["functions"] = {name: _digest(function) for name, function in functions.items()}
    reading = {key: keys[key] for key in _READING_KEYS if key in keys}
    if keys.get("data") is None:
        if reading:
            raise InputError(f"{min(reading)} says how to read data, and the study has none.")
        return Job("study", settings, functions=functions)
    rows = read_fixed(keys["data"], Study(settings), DataOptions.from_keys(reading))
    return Job(
        "study", settings, patterns=rows, functions=functions, inputs=files_behind(keys["data"])
    )


def _digest(function: Callable[..., Any]) -> str:
    """A hash of a user's function's source, so that a store can refuse one that was edited."""
    try:
        source = inspect.getsource(function)
    except (OSError, TypeError):
        return "source unknown"
    if function.__name__ == "<lambda>":  # its line may hold the other arguments too
        return "source unknown"
    return hashlib.sha256(" ".join(source.split()).encode()).hexdigest()[:16]


def study_of(job: Job) -> Study:
    return Study(job.settings, fixed_columns(job.patterns), job.functions)


def _warnings(job: Job) -> tuple[str, ...]:
    return () if job.patterns is None else job.patterns.warnings


def from_file(keys: dict[str, Any], folder: Path) -> Job:
    if "data" in keys:
        keys = keys | {"data": locate(keys["data"], folder)}
    return _job(keys, functions={})


def as_stored(settings: Mapping[str, Any], stored: Mapping[str, Any]) -> dict[str, Any]:
    """The settings to compare with a store's: "all" tests are those that existed at its making."""
    earlier = [text for text in settings["tests"] if text not in LATER_TESTS]
    is_all = set(TESTS) - set(settings["tests"]) <= {"pulkstenis_robinson"}
    if is_all and stored["tests"] == earlier:
        return {**settings, "tests": earlier}
    return dict(settings)


def _kind_of_plan(job: Job) -> type[StudyPlan]:
    return SolvePlan if "solve" in job.settings else StudyPlan


def make_plan(job: Job) -> StudyPlan:
    return _kind_of_plan(job).new(study_of(job), _warnings(job))


def restore_plan(job: Job, layout: Layout) -> StudyPlan:
    return _kind_of_plan(job).restored(study_of(job), layout, _warnings(job))


def forecast(job: Job) -> StudyForecast:
    return forecast_study(make_plan(job))


def simulate(
    model: str | None = None,
    *,
    grid: Mapping[str, Any] | None = None,
    scenarios: Mapping[str, Mapping[str, Any]] | None = None,
    covariates: Mapping[str, Any] | None = None,
    truth: Mapping[str, Any] | None = None,
    dependence: Mapping[str, Any] | None = None,
    solve: Mapping[str, Any] | None = None,
    data: Any = None,
    generator: Callable[..., Any] | None = None,
    tests: Test | Sequence[Test] | None = None,
    replicates: int = 1000,
    alpha: float | Sequence[float] = ALPHA,
    seed: int | None = None,
    draws: int | None = None,
    by: str | Sequence[str] | None = None,
    keep: str = "replicates",
    link_function: str | None = None,
    clustered_by: str | None = None,
    overdispersed: bool = False,
    store: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | os.PathLike[str] | None = None,
    cluster: str | os.PathLike[str] | None = None,
    client: Any = None,
    dashboard: bool = False,
    **reading: Any,
) -> StudyResult:
    """Estimate the size and power of tests by simulation. Arguments are a study file's keys.

    A replicate on which a test is undefined is counted by its cause, and never redrawn.

    Parameters
    ----------
    model
        The model that is fitted and tested.
    grid, scenarios
        Values to cross, with the sample size as ``n``; and named designs, each crossed with them.
    covariates, truth, data
        Distributions by name; the true ``predictor`` and ``link``; a fixed design.
    dependence
        The ``correlation`` of normal variables that are cut at the risks, among the subjects who
        share the covariate ``by``, or else a row of counts.
    generator
        In place of those four: ``generator(rng, **values)`` returns one data set.
    tests
        Calls as for `check`; ``"exact"``; or functions ``test(data, fitted)`` that return a
        p-value, or a statistic and a p-value. `fitted` is None where the model is separated or
        saturated. Of a coefficient: ``"wald(term='treated')"``, and likewise `likelihood_ratio`,
        `firth` and `exact_term`.
    solve
        A ``test``, a ``power`` and a range ``n``. `result.solutions` has the least n that has it.
    replicates, alpha, seed, draws, by
        Replicates of each scenario; the levels; the seed; and `draws` and `by` as for `check`.
    keep
        "rates" keeps counts and moments in place of each replicate's results, for large clusters.
    link_function, clustered_by, overdispersed
        As for `check`. The true link is in `truth`. Only "overall" and "wald" allow for clusters.
    store, workers, scheduler, cluster, client, dashboard
        Where results are saved and tasks run. With a store, the same call resumes.

    Examples
    --------
    >>> import gofdist
    >>> study = gofdist.simulate(
    ...     "y ~ x",
    ...     grid={"n": 200, "b2": [0, 0.6]},
    ...     covariates={"x": "uniform(-2, 2)"},
    ...     truth={"predictor": "-0.3 + 1.3*x + b2*x**2"},
    ...     tests="stukel_score",
    ... )
    >>> [row.rate > 0.8 for row in study.rows]
    [False, True]
    """
    arguments = dict(locals())
    functions: dict[str, Callable[..., Any]] = {}
    if generator is not None:
        if not callable(generator):
            raise InputError("generator must be a function, as generator(rng, **values).")
        functions[GENERATOR] = generator
    names: Any = tests
    if callable(tests) or isinstance(tests, list | tuple):
        listed = [tests] if callable(tests) else tests
        names = [_named(test, functions) if callable(test) else test for test in listed]
    keys = {key: arguments[key] for key in (*KEYS, "data")} | {"tests": names}
    job = _job(keys | reading, functions)
    return cast(StudyResult, execute(job, **placement_keywords(arguments)))


def _named(test: Callable[..., Any], functions: dict[str, Callable[..., Any]]) -> str:
    """Enter a user's test under its own name, with a number if that is taken."""
    stem = name = getattr(test, "__name__", "test").strip("<>")
    while name in functions or name == GENERATOR:
        name = f"{stem}_{len(functions) + 1}" if name == stem else f"{name}_"
    functions[name] = test
    return name
