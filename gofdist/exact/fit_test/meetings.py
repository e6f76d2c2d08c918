"""Where each table's two halves meet: at a node of the cut, or one pattern before it.

With one cut, most half-tables lie just under the observed statistic, where they have few partners.
So a table whose statistic is already high one pattern before the cut is joined there instead. Its
right half is then a pattern longer, but has little room, and so there are few of them. And at the
cut itself, the many left halves that began high are no longer listed.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from gofdist.arrays import Ints
from gofdist.exact.network.layers import Arcs
from gofdist.exact.network.scored_network import ScoredNetwork
from gofdist.exact.network.sorted_lists import END, Paths

# The half-tables that end at a node, shifted and scaled by an arc. Those from `cap` on are left to
# another meeting.
ROOT = np.dtype([("node", "i8"), ("shift", "i8"), ("scale", "f8"), ("cap", "i8")])
Roots = NDArray[Any]
WHOLE_LEVEL = 64  # the level of an early cut that lies at each node's ceiling


class Side(NamedTuple):
    """The left or the right halves of some meetings.

    Meeting i has the roots `starts[i]` to `starts[i + 1]`, whose least value is `least[i]`.
    """

    starts: Ints
    roots: Roots
    least: Ints

    @classmethod
    def of_nodes(cls, nodes: Ints, paths: Paths) -> Self:
        """One meeting for each node, with all the half-tables that end there."""
        roots = _roots(nodes, shifts=0, scales=1.0)
        return cls(np.arange(len(nodes) + 1), roots, paths.least[nodes])

    def part(self, start: int, stop: int) -> "Side":
        return Side(self.starts[start : stop + 1], self.roots, self.least[start:stop])


class Meetings(NamedTuple):
    """Places where left and right half-tables are to be joined."""

    left: Side
    right: Side
    floors: Ints  # left halves under these are left to other meetings


@dataclass(frozen=True, eq=False)
class EarlyCut:
    """The meetings one pattern before the cut.

    A table meets here if its left half reaches its node's level, and its next arc is *near*: some
    table that goes on by it from that level is not certainly in the tail.
    """

    level: int  # of every node: so many parts in WHOLE_LEVEL of the way up to its ceiling
    first_node: int  # of the layer before the cut
    levels: Ints  # of the nodes of the layer
    meetings: Meetings  # in the order of their first arcs, by place in the cut and then by count

    @classmethod
    def at(cls, scored: ScoredNetwork, level: int) -> Self:
        paths, high = scored.paths, scored.scores.high
        first, stop = scored.network.layer_starts[0][-3:-1]
        least, ceilings = paths.least[first:stop], scored.ceilings[first:stop]
        levels = least + np.maximum(ceilings - least, 0) * level // WHOLE_LEVEL
        left, right = scored.network.cut[:, scored.live]
        _, places, nodes, cells = _arcs_into(paths.arcs, left)
        rests = paths.terms[cells] + paths.least[right[places]]
        (near,) = (levels[nodes - first] + rests <= high).nonzero()
        near = near[np.lexsort([cells[near], places[near]])]
        _, firsts, owners = np.unique(nodes[near], return_index=True, return_inverse=True)
        near = near[np.argsort(firsts[owners], kind="stable")]
        starts = np.flatnonzero(np.diff(nodes[near], prepend=-1, append=-1))
        cells, nodes = cells[near], nodes[near[starts[:-1]]]
        roots = _roots(right[places[near]], paths.terms[cells], paths.weights[cells])
        onward = Side(starts, roots, np.minimum.reduceat(rests[near], starts[:-1]))
        meetings = Meetings(Side.of_nodes(nodes, paths), onward, levels[nodes - first])
        return cls(level, first, levels, meetings)

    def rest_of(self, left: Ints, rooms: Ints, paths: Paths) -> Side:
        """The left halves at these nodes of the cut, less those that met earlier."""
        starts, places, nodes, cells = _arcs_into(paths.arcs, left)
        caps = self.levels[nodes - self.first_node] + paths.terms[cells]
        caps[caps > rooms[places]] = END
        roots = _roots(nodes, paths.terms[cells], paths.weights[cells], caps)
        return Side(starts, roots, paths.least[left])


def meetings_between(
    paths: Paths, cut: Ints, high: int, early: EarlyCut | None, start: int, stop: int
) -> Iterator[tuple[Meetings, float]]:
    """The meetings at places `start` to `stop`, which count the cut's nodes and then early ones.

    With the meetings comes the weight of the nodes that lie wholly in the tail, and need none.
    """
    size = cut.shape[1]
    if start < size:
        nodes = cut[:, start:stop]
        is_live = paths.least[nodes].sum(axis=0) <= high
        left_nodes, right_nodes = nodes[:, is_live]
        right = Side.of_nodes(right_nodes, paths)
        if early:
            left = early.rest_of(left_nodes, high - right.least, paths)
        else:
            left = Side.of_nodes(left_nodes, paths)
        settled = paths.mass[nodes[:, ~is_live]].prod(axis=0).sum()
        yield Meetings(left, right, floors=left.least), float(settled)
    if early and stop > size:
        left, right, floors = early.meetings
        start, stop = max(0, start - size), stop - size
        yield Meetings(left.part(start, stop), right.part(start, stop), floors[start:stop]), 0.0


def _roots(nodes: Ints, shifts: Any, scales: Any, caps: Any = END) -> Roots:
    roots = np.empty(len(nodes), ROOT)
    roots["node"], roots["shift"], roots["scale"], roots["cap"] = nodes, shifts, scales, caps
    return roots


def _arcs_into(arcs: Arcs, nodes: Ints) -> tuple[Ints, Ints, Ints, Ints]:
    """Where each node's arcs start; and each arc's place in `nodes`, its parent and its cell."""
    sizes = arcs.end[nodes] - arcs.begin[nodes]
    starts, places = np.append(0, sizes.cumsum()), np.arange(len(nodes)).repeat(sizes)
    into = np.arange(len(places)) + (arcs.begin[nodes] - starts[:-1])[places]
    return starts, places, arcs.parent[into].astype(np.int64), nodes[places] - arcs.origin[into]
