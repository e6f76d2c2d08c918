"""The large-sample tests of fit, and their conditional p-values."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from gofdist import validate
from gofdist.checks.battery.calls import parse_tests
from gofdist.checks.battery.registry import LATER_TESTS, RECOMMENDED, STUDY_DEFAULT, TESTS
from gofdist.checks.overall import OVERALL
from gofdist.checks.result import CheckResult
from gofdist.conventions import LOGIT
from gofdist.errors import InputError
from gofdist.jobs.analysis import (
    METHOD_KEYS,
    analysis_job,
    file_arguments,
    method_settings,
    patterns_of,
    run_analysis,
)
from gofdist.jobs.checking.plan import CheckPlan
from gofdist.jobs.job import Job
from gofdist.runtime.plan import Layout

_SWITCHES = ("external", "conditional", "link", "bootstrap")
_KEYS = ("test", *_SWITCHES, *METHOD_KEYS)
_LINK = [f"stukel_score(tail={tail!r})" for tail in ("lower", "upper", "both")]


def check(
    data: Any,
    model: str | None = None,
    *,
    test: str | Sequence[str] | None = None,
    external: bool = False,
    conditional: bool = False,
    link: bool = False,
    bootstrap: bool = False,
    link_function: str | None = None,
    clustered_by: str | None = None,
    overdispersed: bool = False,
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
) -> CheckResult:
    """Fit a logistic model, and test the hypothesis that it is the true one.

    `result.overall` is the verdict: one p-value that holds its level in small samples too, and the
    findings behind it. `result.tests` are the published tests. One that is undefined on these data
    has a `status` in place of a p-value, and one that should not be trusted has a `caution`.

    Parameters
    ----------
    data, model
        A path, frame or mapping of arrays, and a formula; or a fitted statsmodels model.
    test
        One call or several, such as ``"hosmer_lemeshow_c(groups=8)"``, or ``"all"``.
        By default, ``"overall"`` and a short recommended set.
    external
        Fit nothing: the right side of `model` is a column of risks that were predicted elsewhere.
        `result.calibration` then has the measures that a validation study reports.
    conditional
        Also give each test's p-value conditional on the sufficient statistics, which is valid in
        small samples: from a list of all the tables if that fits `budget`, and else from draws.
    link
        The goodness-of-link check: Stukel's score test for each tail and for both, conditionally.
    bootstrap
        Also calibrate each test's p-value, on one set of outcomes drawn from the fit and refitted.
    link_function
        "logit", "probit", "cloglog" or "loglog". By default the logit, or a fitted model's own.
    clustered_by, overdispersed
        Subjects may be dependent if they share this column's value; or if they share a row of
        counts. The verdict and the standard errors then allow for that.
    seed, draws
        For the tests that draw at random, or with `conditional` for the tables that are drawn.

    The other arguments are those of `exact_test`.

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
    return run_analysis(_job, locals())


def _job(data: Any, model: str | None, reading: Mapping[str, Any], options: dict[str, Any]) -> Job:
    external, conditional, link, bootstrap = (
        validate.true_or_false(key, options.get(key, False)) for key in _SWITCHES
    )
    if external and (conditional or link):
        raise InputError(
            "Risks from elsewhere have no sufficient statistics to condition on. Use either "
            "--external, or --conditional and --link."
        )
    names = validate.names("test", options.get("test"))
    calls, has_overall = parse_tests(names + _LINK if link else names)
    tests = [call.text for call in calls]
    settings = {
        "test": [OVERALL, *tests] if has_overall else tests,
        "external": external,
        "conditional": conditional or link,
        **method_settings(options),
    }
    if bootstrap:  # earlier stores lack the key
        settings["bootstrap"] = True
    job = analysis_job("check", data, model, reading, settings)
    patterns = patterns_of(job)
    if conditional or link:
        patterns.require_exact("--link" if link else "--conditional")
    if external and patterns.link != LOGIT:
        raise InputError("With --external nothing is fitted, so leave out --link-function.")
    if patterns.clusters is not None and (external or bootstrap):
        flag = "--external" if external else "--bootstrap"
        raise InputError(
            f"What {flag} gives holds only for independent subjects. Leave it out, or else "
            f"{'--clustered-by' if patterns.clustered_by else '--overdispersed'}."
        )
    return job


def from_file(keys: dict[str, Any], folder: Path) -> Job:
    return _job(*file_arguments(keys, folder, _KEYS))


def as_stored(settings: Mapping[str, Any], stored: Mapping[str, Any]) -> dict[str, Any]:
    """A store keeps the tests that were the default, or were all, when it was made."""
    earlier = [text for text in settings["test"] if text not in (OVERALL, *LATER_TESTS)]
    if settings["test"] == [OVERALL, *RECOMMENDED]:
        earlier = list(STUDY_DEFAULT)
    elif not set(settings["test"]) >= set(TESTS):
        return dict(settings)
    return {**settings, "test": earlier} if stored["test"] == earlier else dict(settings)


def make_plan(job: Job) -> CheckPlan:
    return CheckPlan.make(patterns_of(job), job.settings)


def restore_plan(job: Job, layout: Layout) -> CheckPlan:
    return CheckPlan.restore(patterns_of(job), job.settings, layout)
