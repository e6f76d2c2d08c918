"""Gathers the result of `check`: the fit and the quick tests, with what the tasks have found."""

from dataclasses import replace
from functools import partial

import numpy as np

from gofdist.checks.battery.analysis import run_tests
from gofdist.checks.battery.as_given import tests_of_given_rows
from gofdist.checks.battery.bootstrap import bootstrap_results
from gofdist.checks.battery.cautions import with_advice
from gofdist.checks.battery.context import DEFAULT_DRAWS
from gofdist.checks.battery.result import TestResult
from gofdist.checks.battery.small_pvalues import with_small_pvalues_confirmed
from gofdist.checks.dependence import cluster_hint, with_dependence
from gofdist.checks.diagnosis.pictures import pictures
from gofdist.checks.diagnosis.trial import Trial
from gofdist.checks.fit_summary import separation_warning, summarise_fit, with_firth
from gofdist.checks.nulls.calibrate import Counts
from gofdist.checks.nulls.too_few import cure_for_too_few
from gofdist.checks.overall import OVERALL
from gofdist.checks.overall.result import Finding, OverallResult, Picture
from gofdist.checks.overall.verdict import ruled_out
from gofdist.checks.result import Call, CheckResult
from gofdist.checks.validation.measures import calibration_of
from gofdist.conventions import DEFAULT_SEED
from gofdist.data.patterns import Patterns
from gofdist.exact.plans.drawing import DOMINATED, OUTDATED
from gofdist.exact.plans.result import ExactResult
from gofdist.formatting import abridged
from gofdist.jobs.checking.mending import diagnosed
from gofdist.jobs.checking.subject import Subject
from gofdist.model.fit import Fit

_LEFT_OUT = (
    "The overall test left out {:,} probes: interactions of over 50 df, or with very many terms "
    "those of the weakest covariates."
)
_TOO_WIDE = "The overall test did not look at {}: there are too many levels for so few clusters."
_BY_NOT_PROBED = (
    "This store is from a release whose overall test did not probe the columns of --by, so its "
    "verdict is outdated. To renew it, run the job into a new --store."
)


def conclude(
    subject: Subject,
    *,
    overall: OverallResult | None,
    diagnoses: bool,
    bootstrap: Counts,
    conditional: list[ExactResult],
    notes: list[str],
    is_finished: bool,
) -> CheckResult:
    """The result, but for the warnings from reading the data, which the plan puts first."""
    patterns, fit, external, seed = subject.patterns, subject.fit, subject.external, subject.seed
    calibration = None
    calibration_warnings: list[str] = []
    if external:
        assert isinstance(fit, Fit)
        calibration, calibration_warnings = calibration_of(fit)
    if overall is not None and calibration is not None and calibration.n_impossible:
        overall = ruled_out(overall, subject.n_draws)
    if overall is not None and diagnoses:
        overall = diagnosed(subject, overall)
    subject.trial.forget_probes()  # the tests need the room
    summary = with_firth(summarise_fit(patterns, fit, external), patterns)
    tests, risk_table = run_tests(
        patterns, fit, subject.calls, external=external, seed=seed, draws=subject.n_draws
    )
    dependence = None
    warnings: list[str] = []
    if isinstance(fit, Fit) and patterns.clusters is not None:
        summary, dependence, warnings = with_dependence(summary, patterns, fit)
    elif isinstance(fit, Fit) and not external and (hint := cluster_hint(patterns, fit)):
        warnings.append(hint)
    if fit.separated:
        warnings.append(separation_warning(summary, patterns, fit.separated_patterns))
    warnings += notes + _conditional_warnings(conditional)
    if conditional:  # those after the tests' are the verdict's
        answered = zip(tests, conditional, strict=False)
        tests = [replace(test, conditional=answer) for test, answer in answered]
    if subject.wants_bootstrap:
        pairs = zip(tests, bootstrap_results(bootstrap, subject.n_draws), strict=True)
        tests = [replace(test, bootstrap=drawn) for test, drawn in pairs]
        if is_finished and (lacking := _short_of_draws(subject, tests)):
            warnings.append(
                f"There is no bootstrap p-value for {', '.join(lacking)}: too few of the "
                f"outcomes drawn from this fit could be used. {cure_for_too_few(patterns)}"
            )
    warnings += calibration_warnings
    if overall is not None:
        if overall.n_left_out:
            warnings.append(_LEFT_OUT.format(overall.n_left_out))
        if overall.too_wide:
            warnings.append(_TOO_WIDE.format(abridged(overall.too_wide, 5)))
        if subject.settings["by"] and not patterns.by:
            warnings.append(_BY_NOT_PROBED)
    if overall is None or not overall.is_bound:  # else the model is plainly false
        tests = with_small_pvalues_confirmed(tests, subject.calls, patterns, external, seed)
    has_verdict = overall is not None and overall.status == "ok"
    return CheckResult(
        fit=summary,
        tests=with_advice(tests, [OVERALL] if has_verdict else []),
        overall=overall,
        calibration=calibration,
        dependence=dependence,
        rows_as_given=rows_as_given(subject),
        risk_table=risk_table,
        warnings=warnings,
    )


def with_source(result: CheckResult, subject: Subject) -> CheckResult:
    """With what a store does not keep in it: how to draw its pictures, and to run a mend."""
    overall, origin = result.overall, subject.patterns.origin
    if overall is not None and overall.findings and overall.status == "ok":
        draw = partial(
            _pictures, subject.patterns, subject.external, overall.findings, subject.seed
        )
        overall = replace(overall, pictures=draw)
    if origin is None or origin.keywords is None:
        return replace(result, overall=overall)
    keywords = dict(origin.keywords)
    keywords.pop("decimals", None)  # which would round a new term too
    if subject.seed != DEFAULT_SEED:
        keywords["seed"] = subject.seed
    if subject.n_draws < DEFAULT_DRAWS:
        keywords["draws"] = subject.n_draws
    return replace(result, overall=overall, call=Call(origin.path, keywords))


def _pictures(
    patterns: Patterns, external: bool, findings: list[Finding], seed: int
) -> list[Picture]:
    """On a new trial, since a result that held one could not be pickled."""
    return pictures(Trial(patterns, external), findings, seed)


def rows_as_given(subject: Subject) -> list[TestResult] | None:
    return None if subject.external else tests_of_given_rows(subject.patterns, subject.seed)


def _conditional_warnings(answers: list[ExactResult]) -> list[str]:
    """Those of the conditional answers' warnings that bear on the whole result."""
    warnings = []
    answered = [answer for answer in answers if answer.pvalue]
    if answered and all(answer.status == "no_information" for answer in answered):
        warnings.append(answered[0].warnings[-1])
    for note in (DOMINATED, OUTDATED):
        if any(note in answer.warnings for answer in answers):
            warnings.append(note)
    return warnings


def _short_of_draws(subject: Subject, tests: list[TestResult]) -> list[str]:
    """The tests that could have had a bootstrap p-value, and have none."""
    if subject.bootstrap is None:
        return []
    return [
        test.label
        for test, observed in zip(tests, subject.bootstrap.observed, strict=True)
        if test.bootstrap and test.bootstrap.pvalue is None and not np.isnan(observed)
    ]
