"""What a fit and each large-sample test cost, in nominal nanoseconds.

`size` is a data set's number of patterns, and `rank` its number of coefficients.
"""

from collections.abc import Callable
from dataclasses import dataclass

TEST_CALL = 300  # what any test adds for a data set, beside its `Price`


def fit_cost(size: int, rank: int) -> float:
    """Price one fit by Newton's method."""
    return 1000 + size * (12 + 3 * rank + 0.4 * rank**2)


def _corner_cost(size: int, rank: int) -> float:
    """Price one search for Su and Wei's largest sum, which is a running sum on one covariate."""
    return 3 * size if rank <= 2 else size * (20 + size / 16)


@dataclass(frozen=True)
class Price:
    """A test's cost on one fitted data set, and on each further table that has the same fit.

    The defaults are those of a test that makes a few passes over the patterns.
    """

    data_set: Callable[[int, int, int], float] = lambda size, rank, draws: size * (4 + rank)
    table: Callable[[int, int], float] = lambda size, rank: 2 * size


FEW_PASSES = Price()
# Two logarithms for each pattern.
DEVIANCE = Price(table=lambda size, rank: 12 * size)
BROWN = Price(data_set=lambda size, rank, draws: size * (25 + rank))
# The integrals of the expected counts, whatever the size.
NORMAL_THEORY = Price(data_set=lambda size, rank, draws: 10_000 + 10 * size)
# These two sort a variable, to cut it.
PULKSTENIS_ROBINSON = Price(data_set=lambda size, rank, draws: 30 * size)
TSIATIS = Price(data_set=lambda size, rank, draws: size * (30 + 2 * rank))
# Each pair of columns adds one, which must be made orthogonal to the others.
INFORMATION_MATRIX = Price(
    data_set=lambda size, rank, draws: size * (30 + 0.2 * (rank * (rank + 3) / 2) ** 2),
    table=lambda size, rank: size * (2 + 0.1 * rank**2),
)
# A pattern has about sqrt(size) neighbours, and the exact variance visits every pair of patterns.
SMOOTH = Price(
    data_set=lambda size, rank, draws: size**2 + 10 * rank * size**1.5,
    table=lambda size, rank: 5 * size + 2 * size**1.5,
)
# Each draw is fitted and searched.
SU_WEI = Price(
    data_set=lambda size, rank, draws: draws * (fit_cost(size, rank) + _corner_cost(size, rank)),
    table=_corner_cost,
)
# These three fit larger models to every table.
STUKEL_LR = Price(
    data_set=lambda size, rank, draws: fit_cost(size, rank + 2),
    table=lambda size, rank: fit_cost(size, rank + 2),
)
PARTITION = Price(
    data_set=lambda size, rank, draws: 20 * size + 2 * fit_cost(size, rank),
    table=lambda size, rank: 2 * fit_cost(size, rank),
)
GIVITI = Price(
    data_set=lambda size, rank, draws: 3 * fit_cost(size, 4),
    table=lambda size, rank: 3 * fit_cost(size, 4),
)
