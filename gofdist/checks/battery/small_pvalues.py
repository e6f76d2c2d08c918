"""A test that holds the 5% level can still reject too often at 1%, where its far tail counts.

No expansion foresees that for every test. So a small p-value that has no caution is compared with
the test's bootstrap p-value, where that is quick.
"""

from dataclasses import replace

from gofdist.checks.battery.bootstrap import Bootstrap, bootstrap_results
from gofdist.checks.battery.result import TestResult

_LEAST, _LEVEL = 1e-8, 0.01  # the p-values that are in doubt
_TOLERATED = 0.012  # a bootstrap p-value that bears them out
_DRAWS = 499
_MOST_SECONDS = 0.5  # of counted work


def is_in_doubt(test: TestResult) -> bool:
    return test.caution is None and test.pvalue is not None and _LEAST < test.pvalue <= _LEVEL


def confirmed(tests: list[TestResult], bootstrap: Bootstrap | None) -> list[TestResult]:
    """With a caution for each test that the draws do not bear out."""
    if bootstrap is None or bootstrap.seconds * _DRAWS > _MOST_SECONDS:
        return tests
    checked = []
    for test, own in zip(
        tests, bootstrap_results(bootstrap.counts(0, _DRAWS), _DRAWS), strict=True
    ):
        caution = None
        if own.pvalue is not None and own.pvalue > _TOLERATED:
            caution = (
                "On data like these it rejects a true model too often at the 1% level: outcomes "
                f"that were drawn from the model give a p-value of about {own.pvalue:.2g}."
            )
        checked.append(replace(test, caution=caution))
    return checked
