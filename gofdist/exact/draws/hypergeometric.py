"""Exact draws of a cross-table with given totals, cell by cell (Patefield 1981).

Given the cells before it, each count is hypergeometric. No network and no weights are needed.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.exact.tables.problem import Problem
from gofdist.numerics.compiled import borrowing, inlined, kernel
from gofdist.numerics.streams import Words, open_stream, uniform
from gofdist.prices import draws as prices

_MOST_TABULATED = 2**16  # log factorials
_LEAST_LOG = -650.0  # of a normalising constant that is safe from underflow


class Totals(NamedTuple):
    """A cross-table's margins, and log k! for k from 0 to its total or a limit."""

    rows: Ints
    columns: Ints
    log_factorials: Floats


@dataclass(frozen=True, eq=False)
class Hypergeometric:
    """Draws cross-tables with the observed margins."""

    totals: Totals
    first_cell: Ints
    least_counts: Ints
    scale: float  # the normalising constant of the problem's weights; 0 where that underflows
    seconds: float  # for each table

    @classmethod
    def of(cls, problem: Problem) -> Self:
        """The problem must be a cross-table: its strata are the rows, and no total is zero."""
        space, strata = problem.space, problem.patterns.strata
        assert strata is not None
        table = problem.patterns.events.reshape(strata[-1] + 1, -1)
        rows, columns, n = table.sum(axis=1), table.sum(axis=0), int(table.sum())
        log_chance = _log_factorials([*rows, *columns]).sum()
        log_chance -= _log_factorials([n, *table.flat]).sum()
        totals = Totals(rows, columns, _log_factorials(np.arange(min(n, _MOST_TABULATED) + 1)))
        # The search for a count takes a step or two for each standard deviation.
        steps = float(np.sqrt(np.outer(rows, columns) / n).sum())
        log_scale = problem.log_observed_weight - log_chance
        return cls(
            totals=totals,
            first_cell=space.first_cell,
            least_counts=space.least_counts,
            scale=math.exp(log_scale) if log_scale > _LEAST_LOG else 0.0,
            seconds=prices.cross_table_seconds(table.size, steps),
        )

    def draw(self, key: Words, first: int, count: int) -> tuple[Ints, Floats, int]:
        """Return draws number `first` onwards, their weights, and the proposals taken."""
        cells = np.empty((count, len(self.least_counts)), np.int64)
        _draw_counts(self.totals, key, first, cells)
        cells += self.first_cell[:-1] - self.least_counts
        np.clip(cells, self.first_cell[:-1], self.first_cell[1:] - 1, out=cells)
        return cells, np.ones(count), count


def _log_factorials(counts: Ints | list[int]) -> Floats:
    from scipy.special import gammaln

    return gammaln(np.add(counts, 1.0))


@kernel
def _draw_counts(totals: Totals, key: Words, first: int, tables: Ints) -> None:
    """Fill each row of `tables` with one cross-table's counts, row after row."""
    rows, columns, logs = totals
    left = np.empty_like(columns)  # what each column has still to give
    for number in range(len(tables)):
        state, place, in_all = open_stream(key, first + number), 0, 0
        for j in range(len(columns)):
            left[j] = columns[j]
            in_all += columns[j]
        for i in range(len(rows)):
            wanted, pool = rows[i], in_all
            for j in range(len(columns)):
                pool -= left[j]
                count = _hypergeometric(state, logs, left[j], pool, wanted)
                tables[number, place] = count
                left[j], wanted, place = left[j] - count, wanted - count, place + 1
            in_all -= rows[i]


@inlined
def _log_choose(logs: Floats, n: int, k: int) -> float:
    if n < len(logs):
        return logs[n] - logs[k] - logs[n - k]
    return math.lgamma(n + 1.0) - math.lgamma(k + 1.0) - math.lgamma(n - k + 1.0)


@borrowing
def _hypergeometric(state: Words, logs: Floats, good: int, bad: int, taken: int) -> int:
    """Draw how many of `taken` items are good. Chances are subtracted outwards from the mode."""
    least, most = max(0, taken - bad), min(good, taken)
    if least == most:
        return least
    mode = min(most, max(least, int((taken + 1.0) * (good + 1.0) / (good + bad + 2.0))))
    log_ways = _log_choose(logs, good, mode) + _log_choose(logs, bad, taken - mode)
    at_mode = math.exp(log_ways - _log_choose(logs, good + bad, taken))
    while True:  # again only if rounding leaves the chances short of 1
        point = uniform(state) - at_mode
        low, high, at_low, at_high = mode, mode, at_mode, at_mode
        if point < 0:
            return mode
        while at_low + at_high > 1e-20:
            at_high *= float(good - high) * (taken - high)
            high += 1
            at_high /= float(high) * (bad - taken + high)
            point -= at_high
            if point < 0:
                return high
            at_low *= float(low) * (bad - taken + low)
            low -= 1
            at_low /= float(good - low) * (taken - low)
            point -= at_low
            if point < 0:
                return low
