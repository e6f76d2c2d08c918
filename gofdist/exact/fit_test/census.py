"""Count the half-tables and the strands at each meeting, without listing them.

A node's *counts* are a pair for each bin of steps above its least value: half-tables, and strands.
A pair of zeros comes first, so that every bin has one before it.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.exact.fit_test.base_lists import Base
from gofdist.exact.fit_test.meetings import EarlyCut, Side
from gofdist.exact.network.layers import Ids, arcs_of
from gofdist.exact.network.scored_network import ScoredNetwork
from gofdist.exact.network.sorted_lists import END, Lists, Paths, gallop
from gofdist.numerics.compiled import borrowing

_HISTOGRAM_BYTES = 30e6
_FEW_HALF_TABLES = 5e7  # in the tail or not; a rough count of so few will do


class Counted(NamedTuple):
    """The meetings where some table lies outside the tail."""

    places: Ints  # among the nodes of the cut, and then the early meetings
    least: Ints  # of their left halves
    slack: Ints  # by how much a table can exceed its meeting's least and stay outside the tail
    counts: Floats  # side x meetings x counts


class Census:
    """Counts carried from the base lists to the cut, in bins of `step` units of the statistic.

    Only nodes that are *alive*, with a path to them under their ceiling, have a row of counts.
    """

    def __init__(self, scored: ScoredNetwork, bases: list[Base]) -> None:
        self.scored, network = scored, scored.network
        self._slots = np.zeros(network.n_nodes + 1, np.int32)  # the alive nodes before each
        self._slots[1:] = scored.paths.least <= scored.ceilings
        np.add.accumulate(self._slots, out=self._slots)
        self._layers = [self._slots[starts].tolist() for starts in network.layer_starts]
        widest = max(stop - first for half in self._layers for first, stop in pairwise(half))
        self._nodes = network.cut[:, scored.live]
        is_brief = network.paths[self._nodes].sum() < _FEW_HALF_TABLES
        self._n_bins = min(11 if is_brief else 47, max(4, int(_HISTOGRAM_BYTES / 16 / widest)))
        self._slack = scored.scores.high - scored.paths.least[self._nodes].sum(axis=0)
        self.step = max(1.0, float(self._slack.max()) / (self._n_bins - 1))
        self._before_cut, self._left = self._last_layers(bases[0])
        _, self._right = self._last_layers(bases[1])

    def at_cut(self, last_layer: Floats | None = None) -> Counted:
        """Count the meetings of the cut. A `last_layer` stands for the left half's counts there."""
        last_layer = self._left if last_layer is None else last_layer
        (left_nodes, right_nodes), within = self._nodes, self._within(self._slack)
        left = last_layer[self._rows(0, left_nodes)] * within
        right = self._right[self._rows(1, right_nodes)] * within
        least = self.scored.paths.least[left_nodes]
        return Counted(self.scored.live, least, self._slack, np.array([left, right]))

    def with_early(self, early: EarlyCut) -> Counted:
        """Count the meetings of the cut and then the early ones, each without the other's tables.

        The left lists must stop short of the cut.
        """
        scored, (before, onward, floors) = self.scored, early.meetings
        layer = slice(early.first_node, early.first_node + len(early.levels))
        least, high = scored.paths.least[layer], scored.scores.high
        low = self._before_cut * self._within(
            (early.levels - least)[least <= scored.ceilings[layer]]
        )
        late = self.at_cut(self._carried(0, len(self._layers[0]) - 2, low))
        rows, slack = (
            self._rows(0, before.roots["node"], back=1),
            high - before.least - onward.least,
        )
        left = self._before_cut[rows] * self._within(slack)
        left[:, ::2] = np.maximum(0, left - low[rows])[:, ::2]
        right = self._of_roots(onward, high - floors) * self._within(high - floors - onward.least)
        places = scored.network.cut.shape[1] + np.arange(len(floors))
        return Counted(
            places=np.append(late.places, places),
            least=np.append(late.least, before.least),
            slack=np.append(late.slack, slack),
            counts=np.append(late.counts, [left, right], axis=1),
        )

    def _last_layers(self, base: Base) -> tuple[Floats, Floats]:
        """One half's counts at the layer before the cut, and at the cut."""
        inner = outer = self._zeros(base.side, base.depth)
        _count_lists(base.lists, self.step, outer)
        for depth in range(base.depth + 1, len(self._layers[base.side]) - 1):
            inner, outer = outer, self._carried(base.side, depth, outer)
        return inner, outer

    def _zeros(self, side: int, depth: int) -> Floats:
        first, stop = self._layers[side][depth : depth + 2]
        return np.zeros((stop - first, 2 * (1 + self._n_bins)))

    def _carried(self, side: int, depth: int, inner: Floats) -> Floats:
        """The counts at `depth`, from `inner`, those one layer before."""
        scored, outer = self.scored, self._zeros(side, depth)
        first = scored.network.layer_starts[side][depth]
        _carry_counts(scored.paths, scored.ceilings, self._slots, first, self.step, inner, outer)
        return outer

    def _of_roots(self, side: Side, rooms: Ints) -> Floats:
        """The right side's counts at the early meetings, up to their `rooms`.

        They are carried through a network of two layers: the right half's last, and the meetings.
        """
        sources, size = self._rows(1, side.roots["node"]), len(self._right)
        least = np.append(np.zeros(size, np.int64), side.least)
        least[sources] = self.scored.paths.least[side.roots["node"]]
        starts = np.append(np.zeros(size, np.int64), side.starts)
        owners = np.arange(size, len(least)).repeat(np.diff(side.starts))
        arcs = arcs_of(starts[:-1], starts[1:], sources, origin=owners - np.arange(len(owners)))
        paths = self.scored.paths._replace(arcs=arcs, terms=side.roots["shift"].copy(), least=least)
        ceilings, slots = np.append(least[:size], rooms), np.arange(len(least), dtype=np.int32)
        counts = np.zeros((len(rooms), self._right.shape[1]))
        _carry_counts(paths, ceilings, slots, size, self.step, self._right, counts)
        return counts

    def _rows(self, side: int, nodes: Ints, back: int = 0) -> Ints:
        """The rows, in their layer's counts, of nodes that lie `back` layers before the cut."""
        return self._slots[nodes] - self._layers[side][-2 - back]

    def _within(self, rooms: Ints) -> Floats:
        """The share of each count that lies within its row's room."""
        shares = (rooms[:, None] / self.step + 0.5 - np.arange(-1, self._n_bins)).clip(0, 1)
        shares[:, 1] = 1
        return shares.repeat(2, axis=1)


@borrowing
def _count_lists(lists: Lists, step: float, counts: Floats) -> None:
    """Fill a row of counts for each list that was made. A list is one strand, in its first bin."""
    starts, entries = lists.starts, lists.entries
    slot, last_bin = 0, counts.shape[1] // 2 - 2
    for place in range(len(starts) - 1):
        first = start = starts[place]
        stop = starts[place + 1] - 1
        while start < stop:
            steps = min(int((entries[start].value - entries[first].value) / step + 0.5), last_bin)
            bound = entries[first].value + int((steps + 0.5) * step) if steps < last_bin else END
            reached = gallop(entries, start + 1, stop, bound, 4)
            counts[slot, 2 * steps + 2] += reached - start
            counts[slot, 3], start = 1, reached
        slot += first <= stop


@borrowing
def _carry_counts(
    paths: Paths, ceilings: Ints, slots: Ids, node: int, step: float, inner: Floats, outer: Floats
) -> None:
    """Fill `outer`, the counts of the layer that begins at `node`, from the layer before.

    A value between two bins is shared between them, so that rounding adds no drift.
    """
    (begin, end, parent, origin), terms, least = paths.arcs, paths.terms, paths.least
    first_inner = slots[node] - len(inner)
    for counts in outer:
        while least[node] > ceilings[node]:
            node += 1
        for k in range(begin[node], end[node]):
            value = least[parent[k]] + terms[node - origin[k]]
            if value <= ceilings[node]:
                steps = (value - least[node]) / step
                given, taking = inner[slots[parent[k]] - first_inner], counts[2 * int(steps) + 2 :]
                moved = steps - int(steps)
                for i in range(len(taking)):
                    taking[i] += (1 - moved) * given[i + 2] + moved * given[i]
        for i in range(len(counts)):
            counts[i] = min(counts[i], 1e100)
        node += 1
