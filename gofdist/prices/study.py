"""What a study's replicates cost, and how long its tasks should be, in nominal core-seconds.

The fit and the large-sample tests are priced in `statistics`.
"""

from gofdist.prices.checks import OTHER_LINK
from gofdist.prices.statistics import fit_cost

PYTHON_SECONDS = 1e-3  # for each data set that Python reads, or that it hands to a test
TASK_OVERHEAD = 1e-3  # to set up a block of replicates
# The shares of its draws that the overall test takes before it can stop.
DRAWN_IF_TRUE = 0.2  # where the fitted model is known to be true
DRAWN_OTHERWISE = 0.7

_RECURRING = 2  # patterns, whose tables mostly have been tested before

TASK_SECONDS = 0.4  # the usual length of a task
TALLY_SECONDS = 2.0  # up to which a task is lengthened where only its tally returns
CHUNK_SECONDS = 60.0  # the most for a task that computes a whole chunk of the store
PILOT_SECONDS = 1.5  # of the replicates that a forecast times

# What one driver takes in a second, by benchmarks/driver.py.
TASKS_PER_SECOND = 3000
RESULTS_PER_SECOND = 9e6  # that it must encode
PACKED_PER_SECOND = 2.5e7  # results that come encoded


def drawing_seconds(n_rows: int, n_columns: int) -> float:
    """Price the drawing of one replicate's columns, and the pooling of its rows."""
    return 1e-9 * n_rows * (15 + 8 * n_columns)


def testing_seconds(size: int, rank: int, tests_cost: float) -> float:
    """Price one replicate's fit, and large-sample tests that cost so many nanoseconds."""
    return 1e-9 * (fit_cost(size, rank) + tests_cost)


def other_link_seconds(size: int) -> float:
    """Price a replicate's second fit, under a link that is not the logit."""
    return 1e-4 + 2e-9 * OTHER_LINK * size


def term_seconds(test: str, is_compiled: bool, size: int, rank: int) -> float:
    """Price a test of a coefficient on one replicate, beside the replicate's own fit."""
    fits = 1e-9 * fit_cost(size, rank) * (0.3 if test == "wald" else 2)
    if is_compiled:
        return fits
    if size <= _RECURRING and test in ("firth", "exact_term"):
        return PYTHON_SECONDS
    slow = {"firth": 3e-3 + 1e-6 * size * rank, "exact_term": 2e-3 + 2e-4 * size}
    return PYTHON_SECONDS + fits + slow.get(test, 0.0)
