"""Weigh the search's work, choose how deep its lists go, and share it out among tasks."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.exact.fit_test.base_lists import Base
from gofdist.exact.fit_test.census import Census, Counted
from gofdist.exact.fit_test.join import INDEX_PER_STRAND, SMALL_INDEX
from gofdist.exact.fit_test.meetings import EarlyCut
from gofdist.exact.fit_test.survey import Survey
from gofdist.exact.network.scored_network import ScoredNetwork
from gofdist.exact.network.sorted_lists import END, ENTRY

# Nominal core-seconds.
_HALF_TABLE_SECONDS = 5e-9
_STRAND_SECONDS, _VISIT_SECONDS = 250e-9, 25e-9  # to find it; and again in each slice
_NODE_SECONDS = 30e-9
MERGE_SECONDS = 40e-9

_INDEXED = 0.17  # the share of half-tables that are sorted, allowing for slices that are not full
_LEVEL = 28  # of an early cut. The work changes by a few percent between 22 and 34
_FEW_ENTRIES, _CACHED_ENTRIES = 12_000, 1_000_000


@dataclass(frozen=True, eq=False)
class Workload:
    live: Ints  # the places of the meetings where some table lies outside the tail
    least: Ints  # of their left halves
    step: float
    profiles: Floats  # side x live x bins: half-tables by steps above their least value
    strands: Floats  # side x live
    slack: Floats  # in steps
    n_places: int
    early: EarlyCut | None

    @classmethod
    def of(cls, counted: Counted, step: float, n_places: int, early: EarlyCut | None) -> Self:
        places, least, slack, *sides = counted
        counts = np.array(sides)
        strands = np.maximum(counts[:, :, 3::2].sum(axis=2), 1)
        return cls(places, least, step, counts[:, :, 2::2], strands, slack / step, n_places, early)

    @cached_property
    def half_tables(self) -> float:
        return float(self.profiles.sum())

    @cached_property
    def strand_seconds(self) -> Floats:
        """Side x live. This is the work that deeper lists save."""
        capacity = SMALL_INDEX + INDEX_PER_STRAND * self.strands.max(axis=0)
        slices = 2 + _INDEXED * self.profiles.sum(axis=(0, 2)) / capacity
        return self.strands * (_STRAND_SECONDS + slices * _VISIT_SECONDS)

    def costs(self, most_strands: int) -> Floats:
        """By place. One side is gone through again for each batch of the other."""
        each_side = self.profiles.sum(axis=2) * _HALF_TABLE_SECONDS + self.strand_seconds
        costs = np.full(self.n_places, _NODE_SECONDS)
        with np.errstate(over="ignore"):
            costs[self.live] += (each_side * np.ceil(self.strands / most_strands)[::-1]).sum(axis=0)
        return np.minimum(costs, 1e200)

    def split(self, costs: Floats, n_tasks: int) -> tuple[Ints, Floats]:
        """Task bounds of equal cost, as (place, value of the left half), and the costs.

        A costly meeting is shared between tasks by the value of its left half.
        """
        if n_tasks == 1:
            return np.array([[0, 0], [self.n_places, 0]]), costs.sum(keepdims=True)
        reached = np.concatenate([[0], np.cumsum(costs)])
        rows = np.full(self.n_places, -1)
        rows[self.live] = np.arange(len(self.live))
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
        """Low left values are paired with high right values, so the right side counts backwards."""
        left, right = np.cumsum(self.profiles[:, row], axis=1)
        edges = np.minimum(np.arange(len(left)) + 0.5, self.slack[row])
        points = np.linspace(0, self.slack[row], 65)
        work = np.interp(points, edges, left) - np.interp(points[::-1], edges, right)
        steps = np.interp(work[0] + share * (work[-1] - work[0]), work, points)
        return min(END - 1, int(self.least[row] + steps * self.step) + 1)


def choose_bases(survey: Survey, foresee: Callable[[float], None]) -> tuple[list[Base], Workload]:
    """Deeper lists make strands fewer and longer, but are made before any task can start."""
    scored, allowance = survey.scored, survey.allowance
    # Three layers of lists are alive at once, beside the network.
    room = (allowance.memory - allowance.kept_bytes) / 3.3
    most = min(room / ENTRY.itemsize, allowance.seconds / 12 / MERGE_SECONDS)
    early = None
    if survey.route.suits_early_cut and len(scored.live) * scored.network.most_arcs < most / 4:
        early = EarlyCut.at(scored, _LEVEL)
    limits = [min(_FEW_ENTRIES, most)] * 2
    bases = [Base.at_end(scored, side).deepened(scored, limits[side]) for side in range(2)]
    workload = _count_workload(scored, bases, early)
    foresee(workload.half_tables * _HALF_TABLE_SECONDS)
    while True:
        wanted = []
        for side, limit in enumerate(limits):
            spared = bases[side].repeats * workload.profiles[side].sum() * _HALF_TABLE_SECONDS
            repaid = (workload.strand_seconds[side].sum() + spared) / (3 * MERGE_SECONDS)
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
    """With the early cut, if the lists leave room for it and it is less work."""
    census, network = Census(scored, bases), scored.network
    workload = Workload.of(census.at_cut(), census.step, network.cut.shape[1], None)
    if early is None or bases[0].depth == len(network.layer_starts[0]) - 2:
        return workload
    n_places = workload.n_places + len(early.meetings.floors)
    staggered = Workload.of(census.with_early(early), census.step, n_places, early)
    return min(workload, staggered, key=lambda own: own.costs(END).sum())
