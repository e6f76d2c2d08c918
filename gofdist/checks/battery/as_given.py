"""Rows of counts that share a pattern, tested apart. Only they can show overdispersion."""

from dataclasses import replace

from gofdist.checks.battery.analysis import run_tests
from gofdist.checks.battery.bootstrap import Bootstrap, bootstrap_results
from gofdist.checks.battery.calls import make_call
from gofdist.checks.battery.context import DEFAULT_DRAWS
from gofdist.checks.battery.result import TestResult
from gofdist.data.patterns import Patterns
from gofdist.model.fit import fit_model

_MOST_SECONDS = 2.0  # of counted work, for the bootstrap


def tests_of_given_rows(patterns: Patterns, seed: int) -> list[TestResult] | None:
    if patterns.given_rows is None or patterns.strata is not None:
        return None
    places, events, trials = patterns.given_rows.T
    rows = replace(patterns.take(places), events=events, trials=trials)
    fit = fit_model(rows)
    if fit.separated:
        return None
    calls = [make_call(name, {}) for name in ("pearson", "deviance")]
    tests = run_tests(rows, fit, calls)[0]
    bootstrap = Bootstrap.of(rows, fit, calls, False, seed)
    if bootstrap is None or bootstrap.seconds * DEFAULT_DRAWS > _MOST_SECONDS:
        return tests
    drawn = bootstrap_results(bootstrap.counts(0, DEFAULT_DRAWS), DEFAULT_DRAWS)
    return [replace(test, bootstrap=own) for test, own in zip(tests, drawn, strict=True)]
