"""The one loop: draw under a null model, and count how often each statistic is as extreme.

Draws are numbered, and each has its own random stream. So any range of them can be counted
anywhere, and the counts of ranges add up to those of the whole.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.conventions import ALPHA
from gofdist.numerics.streams import Words, key_of

_TIE = 1e-7  # relative; a draw that falls so little short of the data is as extreme
MOST_TRIES = 20  # for each usable draw that is wanted
_HOPELESS = 1_000  # tries for each usable draw that was found
_SMALLEST_BATCH = 8


class Simulator(Protocol):
    """What the loop needs of a null model. A `NullModel` simulates `Fits`."""

    @property
    def draws_at_once(self) -> int: ...

    def simulate(self, key: Words, first: int, count: int) -> Any: ...


@dataclass(frozen=True, eq=False)
class Statistics:
    """Some statistics, for each of which larger is more extreme."""

    observed: Floats
    # From what was simulated to draws x statistics, with NaN where one is undefined. A single
    # column is compared with every observed value.
    of_draws: Callable[[Any], Floats]


@dataclass(frozen=True, eq=False)
class Counts:
    """What some draws showed. The arrays run over the statistics."""

    n_tried: int
    n_usable: Ints  # the draws on which it was defined
    n_extreme: Ints  # those on which it reached the observed value

    @classmethod
    def none(cls, n_statistics: int) -> Self:
        return cls(0, np.zeros(n_statistics, np.int64), np.zeros(n_statistics, np.int64))


@dataclass(frozen=True)
class Draws:
    """Which draws to make: those numbered from `first`, until there are `wanted`.

    Fixed draws count whether or not they are usable. Sequential ones follow the first statistic:
    a draw that is not usable is replaced, and drawing stops early once so many are as extreme that
    all that are wanted could not give p <= 5% (Besag and Clifford 1991).
    """

    stream: str
    seed: int
    wanted: int
    is_sequential: bool = False
    first: int = 0

    @property
    def enough_extreme(self) -> int:
        return max(10, math.floor(ALPHA * (self.wanted + 1)))

    def stop_early(self, counts: Counts) -> bool:
        return self.is_sequential and bool(counts.n_extreme[0] >= self.enough_extreme)

    def next_count(self, counts: Counts) -> int:
        """How many more to try before looking again. It is 0 when drawing is over."""
        if not self.is_sequential:
            return self.wanted - counts.n_tried
        n_usable, n_extreme = int(counts.n_usable[0]), int(counts.n_extreme[0])
        is_hopeless = counts.n_tried > _HOPELESS * (n_usable + 1)
        if self.stop_early(counts) or is_hopeless or counts.n_tried >= MOST_TRIES * self.wanted:
            return 0
        until_stop = (self.enough_extreme - n_extreme) * (n_usable + 1) // (n_extreme + 1)
        return min(self.wanted - n_usable, max(until_stop, _SMALLEST_BATCH))


def calibrate(
    null: Simulator, statistics: Statistics, draws: Draws, so_far: Counts | None = None
) -> Counts:
    """Counts the draws that are as extreme as the data, going on from the counts `so_far`."""
    key, observed = key_of(draws.stream, draws.seed), statistics.observed
    least = observed - _TIE * np.maximum(1, np.abs(observed))
    counts = so_far or Counts.none(len(observed))
    while count := min(null.draws_at_once, draws.next_count(counts)):
        values = statistics.of_draws(null.simulate(key, draws.first + counts.n_tried, count))
        if draws.is_sequential:  # those past the draw that stops it must not count
            n_extreme_by_draw = counts.n_extreme[0] + np.cumsum(values[:, 0] >= least[0])
            values = values[: np.searchsorted(n_extreme_by_draw, draws.enough_extreme) + 1]
        counts = Counts(
            n_tried=counts.n_tried + count,
            n_usable=counts.n_usable + (~np.isnan(values)).sum(axis=0),
            n_extreme=counts.n_extreme + (values >= least).sum(axis=0),
        )
    return counts
