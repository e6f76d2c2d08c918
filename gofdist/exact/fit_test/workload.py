"""Weigh the search's work, choose how deep its lists go, and share it out among tasks."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.exact.fit_test.base_lists import Base
from gofdist.exact.fit_test.census import Census, Counted
from gofdist.exact.fit_test.join import INDEX_PER_STRAND, SMALL_INDEX
from gofdist.exact.fit_test.meetings import EarlyCut
from gofdist.exact.fit_test.survey import Survey
from gofdist.exact.network.scored_network import ScoredNetwork
from gofdist.exact.network.sorted_lists import END, ENTRY
from gofdist.prices import enumeration as prices

_INDEXED = 0.17  # the share of half-tables that are sorted, allowing for slices that are not full
_LEVEL = 28  # of an early cut. The work changes by a few percent between 22 and 34
_FEW_ENTRIES = 12_000  # in a layer of lists, which is made without weighing its worth
_CACHED_ENTRIES = 1_000_000  # about what the processor's cache holds


@dataclass(frozen=True, eq=False)
class Workload:
    """The counted work at each meeting. The *live* ones have some table outside the tail."""

    live: Counted
    step: float  # the width of a bin
    n_places: int  # live or not
    early: EarlyCut | None = None

    @property
    def profiles(self) -> Floats:
        """Side x live x bins: the half-tables, by steps above their least value."""
        return self.live.counts[:, :, 2::2]

    @cached_property
    def strands(self) -> Floats:
        """Side x live: the number of strands."""
        return np.maximum(self.live.counts[:, :, 3::2].sum(axis=2), 1)

    @cached_property
    def half_tables(self) -> float:
        return float(self.profiles.sum())

    @cached_property
    def strand_seconds(self) -> Floats:
        """Side x live: the cost of finding and visiting strands, which deeper lists save."""
        capacity = SMALL_INDEX + INDEX_PER_STRAND * self.strands.max(axis=0)
        slices = 2 + _INDEXED * self.profiles.sum(axis=(0, 2)) / capacity
        return self.strands * (prices.STRAND_SECONDS + slices * prices.VISIT_SECONDS)

    def costs(self, most_strands: int) -> Floats:
        """The seconds at each place. One side is gone through again for each batch of the other."""
        each_side = self.profiles.sum(axis=2) * prices.HALF_TABLE_SECONDS + self.strand_seconds
        costs = np.full(self.n_places, prices.MEETING_SECONDS)
        batches = np.ceil(self.strands / most_strands)
        with np.errstate(over="ignore"):
            costs[self.live.places] += (each_side * batches[::-1]).sum(axis=0)
        return np.minimum(costs, 1e200)

    def split(self, costs: Floats, n_tasks: int) -> tuple[Ints, Floats]:
        """Task bounds of equal cost, as (place, value of the left half), and the costs.

        A costly meeting is shared between tasks by the value of its left half.
        """
        if n_tasks == 1:
            return np.array([[0, 0], [self.n_places, 0]]), costs.sum(keepdims=True)
        reached = np.concatenate([[0], np.cumsum(costs)])
        rows = np.full(self.n_places, -1)
        rows[self.live.places] = np.arange(len(self.live.places))
        bounds = {(0, 0): 0.0}
        for goal in np.arange(1, n_tasks) * (reached[-1] / n_tasks):
            place = int(np.searchsorted(reached, goal, side="right")) - 1
            share = (goal - reached[place]) / costs[place]
            if rows[place] >= 0 and costs[place] > 0.1 * reached[-1] / n_tasks:
                bounds.setdefault((place, self._value_at(rows[place], share)), goal)
            else:
                bounds.setdefault((place + round(share), 0), reached[place + round(share)])
        bounds[self.n_places, 0] = reached[-1]
        ordered = sorted(bounds)
        return np.array(ordered), np.diff([bounds[bound] for bound in ordered])

    def _value_at(self, row: int, share: float) -> int:
        """The left value under which lies this share of a live meeting's work.

        Low left values are paired with high right values, so the right side counts backwards.
        """
        left, right = np.cumsum(self.profiles[:, row], axis=1)
        slack = self.live.slack[row] / self.step
        edges, points = np.minimum(np.arange(len(left)) + 0.5, slack), np.linspace(0, slack, 65)
        work = np.interp(points, edges, left) - np.interp(points[::-1], edges, right)
        steps = np.interp(work[0] + share * (work[-1] - work[0]), work, points)
        return min(END - 1, int(self.live.least[row] + steps * self.step) + 1)


def choose_bases(
    survey: Survey, foresee: Callable[[float], None] | None = None
) -> tuple[list[Base], Workload]:
    """Deepen each half's lists while that repays its cost. Returns them, and the work left.

    Deeper lists make strands fewer and longer, but are made before any task can start. `foresee` is
    given an early estimate of the search's seconds.
    """
    scored, allowance = survey.scored, survey.allowance
    # Three layers of lists are alive at once, beside the network.
    room = (allowance.memory - allowance.kept_bytes) / 3.3
    seconds = allowance.seconds / prices.BASE_LISTS_DIVISOR
    most = min(room / ENTRY.itemsize, seconds / prices.MERGE_SECONDS)
    early = None
    if survey.route.suits_early_cut and len(scored.live) * scored.network.most_arcs < most / 4:
        early = EarlyCut.at(scored, _LEVEL)
    limits = [min(_FEW_ENTRIES, most)] * 2
    bases = [Base.at_end(scored, side).deepened(scored, limits[side]) for side in range(2)]
    workload = _count_workload(scored, bases, early)
    if foresee:
        foresee(workload.half_tables * prices.HALF_TABLE_SECONDS)
    while True:
        wanted = []
        for side, limit in enumerate(limits):
            spared = bases[side].repeats * workload.profiles[side].sum() * prices.HALF_TABLE_SECONDS
            repaid = (workload.strand_seconds[side].sum() + spared) / (3 * prices.MERGE_SECONDS)
            listed = workload.half_tables
            negligible = max(min(listed / 1000, _CACHED_ENTRIES), listed / 100_000)
            wanted.append(min(most, repaid, max(negligible, 15 * limit)))
        growing = [side for side in range(2) if wanted[side] > 1.5 * limits[side]]
        if not growing:
            return bases, workload
        depths = [base.depth for base in bases]
        for side in growing:
            limits[side] = wanted[side]
            bases[side] = bases[side].deepened(scored, wanted[side])
        if depths != [base.depth for base in bases]:
            workload = _count_workload(scored, bases, early)


def _count_workload(scored: ScoredNetwork, bases: list[Base], early: EarlyCut | None) -> Workload:
    """Count the work from these lists: with the early cut, if they leave room and it is less."""
    census, network = Census(scored, bases), scored.network
    workload = Workload(census.at_cut(), census.step, n_places=network.cut.shape[1])
    if early is None or bases[0].depth == len(network.layer_starts[0]) - 2:
        return workload
    n_places = workload.n_places + len(early.meetings.floors)
    staggered = Workload(census.with_early(early), census.step, n_places, early)
    return staggered if staggered.costs(END).sum() < workload.costs(END).sum() else workload
