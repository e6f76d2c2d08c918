"""A test that holds the 5% level can still reject too often at 1%, where its far tail counts.

No expansion foresees that for every test. So a small p-value that has no caution is compared with
the test's bootstrap p-value, where that is quick.
"""

from dataclasses import replace

from gofdist.checks.battery.bootstrap import Bootstrap
from gofdist.checks.battery.calls import TestCall
from gofdist.checks.battery.result import TestResult
from gofdist.data.patterns import Patterns
from gofdist.prices import checks as prices

_LEAST_IN_DOUBT = 1e-8
_MOST_IN_DOUBT = 0.01
_TOLERATED = 0.012  # a bootstrap p-value that bears them out
_DRAWS = 499


def with_small_pvalues_confirmed(
    tests: list[TestResult], calls: list[TestCall], patterns: Patterns, external: bool, seed: int
) -> list[TestResult]:
    """The results of `calls`, with a caution for each that the draws do not bear out."""
    doubted = [at for at, test in enumerate(tests) if _is_in_doubt(test)]
    bootstrap = Bootstrap.of(patterns, [calls[at] for at in doubted], external)
    if bootstrap is None or bootstrap.draw_seconds * _DRAWS > prices.SMALL_PVALUES_SECONDS:
        return tests
    checked = list(tests)
    for at, drawn in zip(doubted, bootstrap.results(_DRAWS, seed), strict=True):
        if drawn.pvalue is not None and drawn.pvalue > _TOLERATED:
            caution = (
                "On data like these it rejects a true model too often at the 1% level: outcomes "
                f"that were drawn from the model give a p-value of about {drawn.pvalue:.2g}."
            )
            checked[at] = replace(tests[at], caution=caution)
    return checked


def _is_in_doubt(test: TestResult) -> bool:
    if test.caution is not None or test.pvalue is None:
        return False
    return _LEAST_IN_DOUBT < test.pvalue <= _MOST_IN_DOUBT
