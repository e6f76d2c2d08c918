"""Rows of counts that share a pattern, tested apart. Only they can show overdispersion."""

from dataclasses import replace

from gofdist.checks.battery.analysis import run_tests
from gofdist.checks.battery.bootstrap import Bootstrap
from gofdist.checks.battery.calls import make_call
from gofdist.checks.battery.context import DEFAULT_DRAWS
from gofdist.checks.battery.result import TestResult
from gofdist.data.patterns import Patterns
from gofdist.model.fit import fit_model
from gofdist.prices import checks as prices


def tests_of_given_rows(patterns: Patterns, seed: int) -> list[TestResult] | None:
    """Pearson's test and the deviance on the file's own rows. None if no rows were pooled."""
    if patterns.given_rows is None or patterns.strata is not None:
        return None
    places, events, trials = patterns.given_rows.T
    rows = replace(patterns.take(places), events=events, trials=trials)
    fit = fit_model(rows)
    if fit.separated:
        return None
    calls = [make_call(name, {}) for name in ("pearson", "deviance")]
    tests, _ = run_tests(rows, fit, calls)
    bootstrap = Bootstrap.of(rows, calls)
    if bootstrap is None or bootstrap.draw_seconds * DEFAULT_DRAWS > prices.GIVEN_ROWS_SECONDS:
        return tests
    pairs = zip(tests, bootstrap.results(DEFAULT_DRAWS, seed), strict=True)
    return [replace(test, bootstrap=drawn) for test, drawn in pairs]
