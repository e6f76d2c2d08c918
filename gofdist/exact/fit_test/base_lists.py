"""Sorted lists of the partial tables that can still end below the observed statistic.

Each half of the network keeps such lists at one inner layer, its *base*. They are shared by all the
nodes of the cut: a half-table is an entry of a base list, and a path from there to the cut.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gofdist.arrays import Ints
from gofdist.exact.network.directory import Directory, empty_directory, sort_into_list
from gofdist.exact.network.scored_network import ScoredNetwork
from gofdist.exact.network.sorted_lists import (
    END,
    ENTRY,
    STEP,
    STRAND,
    WALK_OVER,
    Lists,
    Move,
    Paths,
    Strands,
    collect_strands,
    seek,
    take,
    weight_above,
)
from gofdist.numerics.compiled import borrowing
from gofdist.numerics.lanes import LANES

_PADDING = np.array([(END, 0.0, 1.0)] * LANES, ENTRY)
_ROOT_LIST = np.concatenate([_PADDING, np.array([(0, 1.0, 0.0)], ENTRY), _PADDING[:1], _PADDING])
_NO_ENTRIES = np.empty(0, ENTRY)
_NO_DIRECTORY = empty_directory(0)


@dataclass(frozen=True, eq=False)
class Base:
    """The lists of one half of the network, at the layer `depth` patterns from its end."""

    side: int  # 0 is the left half
    depth: int
    lists: Lists
    merged: int = 0  # the entries that were sorted on the way here
    repeats: float = 0.0  # the share of the last layer's that were equal to another

    @classmethod
    def at_end(cls, scored: ScoredNetwork, side: int) -> Self:
        """The one list of the half's root, which holds the empty partial table."""
        starts = np.array([LANES, LANES + 2])
        return cls(side, 0, Lists(scored.network.layer_starts[side][0], starts, _ROOT_LIST))

    def deepened(
        self, scored: ScoredNetwork, most_entries: float, most_depth: int | None = None
    ) -> "Base":
        """Carry the lists toward the cut, a layer at a time, but no further than `most_depth`.

        It stops before a layer of over `most_entries`, or one that brings their sum to six times
        that.
        """
        starts = scored.network.layer_starts[self.side]
        paths, ceilings = scored.paths, scored.ceilings
        lists, depth, merged, repeats = self.lists, self.depth, 0, self.repeats
        stack, strands = np.empty(2, STEP), np.empty(scored.network.most_arcs + 1, STRAND)
        while depth < (len(starts) - 2 if most_depth is None else most_depth):
            first, stop = starts[depth + 1 : depth + 3]
            places = np.empty(stop - first + 1, np.int64)
            limit = int(min(most_entries, 6 * most_entries - merged, 2**31 - 1 - 2 * LANES))
            given = paths, ceilings, lists, stack, strands, limit
            total, longest = _merge_layer(*given, Lists(first, places, _NO_ENTRIES), _NO_DIRECTORY)
            if total > limit:
                break
            entries = np.empty(total + 2 * LANES, ENTRY)
            kept, _ = _merge_layer(*given, Lists(first, places, entries), empty_directory(longest))
            entries[:LANES] = entries[kept + LANES : kept + 2 * LANES] = _PADDING
            lists = Lists(first, places, entries[: kept + 2 * LANES])
            depth, merged, repeats = depth + 1, merged + total, 1 - kept / max(1, total)
        return Base(self.side, depth, lists, merged=self.merged + merged, repeats=repeats)


@borrowing
def _merge_layer(
    paths: Paths,
    ceilings: Ints,
    old: Lists,
    stack: NDArray[Any],
    strands: Strands,
    limit: int,
    new: Lists,
    directory: Directory,
) -> tuple[int, int]:
    """Fill `new` from `old`, the lists one layer before. If `new` has no room, only count.

    Returns the number of entries in the layer, and in its longest list. It gives up past `limit`.
    """
    least, starts = paths.least, new.starts
    total = longest = 0
    for place in range(len(starts) - 1):
        node = new.first_node + place
        starts[place] = LANES + total
        if least[node] > ceilings[node] or total > limit:
            continue
        _, n_strands, lump = collect_strands(
            paths, old, node, ceilings[node], WALK_OVER, stack, strands
        )
        arriving, bound = strands[:n_strands], ceilings[node] + 1
        if len(new.entries):
            out, move = new.entries[LANES + total :], Move(bound, True, 0)
            size = take(old.entries, arriving, 0, move, END, directory.loose)[1]
            _, size = sort_into_list(
                directory, size, lump + weight_above(old.entries, arriving), 0, out
            )
        else:
            size = seek(old.entries, arriving, bound, 1).n_entries
        total, longest = total + size + 1, max(longest, size)
    starts[-1] = LANES + total
    return total, longest
