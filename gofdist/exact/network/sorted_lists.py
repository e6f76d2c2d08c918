"""Sorted lists of partial tables, and strands of them.

A strand is one such list continued by one path: every value shifted by the path's terms, and every
weight scaled by its weight. It stays sorted, and takes no memory of its own.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gofdist.arrays import Floats, Ints
from gofdist.exact.network.layers import Arcs
from gofdist.numerics import lanes
from gofdist.numerics.compiled import borrowing, inlined
from gofdist.numerics.instructions import lowest_one, prefetch
from gofdist.numerics.lanes import LANES

# An entry's own weight and count are differences from the next. What that cancels is a rounding
# error of weight that belongs to the tail anyway, so tiny p-values keep their relative accuracy.
ENTRY = np.dtype([("value", "i8"), ("above", "f8"), ("below", "f8")])
END = 2**61  # the value that closes each list; `above` there is the weight of all that was left out
Entries = NDArray[Any]

# A strand's list is entries `first` to `last`. Work on it goes on from `mark`, up or down,
# but never up to the value `cap`.
STRAND = np.dtype(
    [
        ("shift", "i8"),
        ("scale", "f8"),
        ("cap", "i8"),
        *((name, "i4") for name in ("first", "last", "mark", "earlier_mark")),
    ]
)
Strands = NDArray[Any]

# A level of the stack in `collect_strands`: a node, its next arc, and the path's sum and weight.
STEP = np.dtype([("node", "i8"), ("arc", "i8"), ("sum", "i8"), ("scale", "f8")])
_AHEAD = 6  # strands, whose entries are asked of memory before they are needed
WALK_OVER = -1  # the level of a walk that has ended, or not begun


class Marks(NamedTuple):
    """Where the strands' marks stand, summed over them."""

    n_entries: int  # before the marks
    n_below: float  # partial tables before them


class Loose(NamedTuple):
    """Entries taken from strands, in no order."""

    values: Ints
    amounts: Floats  # entries x 2: each one's weight, and its count of partial tables


def loose_entries(size: int) -> Loose:
    """Room for `size` entries, and for the lanes that are written past the last."""
    return Loose(np.empty(size + 2 * LANES, np.int64), np.empty((size + 2 * LANES, 2)))


class Paths(NamedTuple):
    """The network as the search sees it."""

    arcs: Arcs
    weights: Floats  # by cell
    terms: Ints
    mass: Floats  # by node: the weight of the paths from its end
    least: Ints  # and their least sum of terms

    @property
    def n_bytes(self) -> int:
        arrays = *self.arcs, self.weights, self.terms, self.mass, self.least
        return sum(array.nbytes for array in arrays)


class Lists(NamedTuple):
    """The list of node `first_node + i` is entries `starts[i]` to `starts[i + 1]`.

    `above` is the weight of an entry and of those after it, and `below` the count of those before.
    LANES closing entries pad each end of `entries`, so that any entry can be read with its
    neighbours.
    """

    first_node: int
    starts: Ints
    entries: Entries


@inlined
def first_at_least(entries: Entries, start: int, stop: int, bound: int) -> int:
    """Bisect for the first entry from `start` whose value is at least `bound`; or else `stop`."""
    length = stop - start
    while length > 0:
        half = length >> 1
        below = int(entries[np.uint64(start + half)].value < bound)
        start += below * (half + 1)
        length = half + below * (length - 2 * half - 1)
    return start


@borrowing
def collect_strands(
    paths: Paths,
    lists: Lists,
    top: int,
    room: int,
    level: int,
    stack: NDArray[Any],
    strands: Strands,
) -> tuple[int, int, float]:
    """Walk from node `top` to the lists, by the paths that can stay within `room`.

    Stops when `strands` is full. Returns the level to go on from, which is WALK_OVER at the end;
    the number of strands; and the weight that was passed over.
    """
    begin, end, parent, origin = paths.arcs
    weights, terms, mass, least = paths.weights, paths.terms, paths.mass, paths.least
    starts = lists.starts
    if level == WALK_OVER:
        level = 0
        stack[0].node, stack[0].arc, stack[0].sum, stack[0].scale = top, begin[top], 0, 1.0
    size, lump = 0, 0.0
    while level >= 0 and size < len(strands):
        here = stack[level]
        node, k = here.node, here.arc
        place = node - lists.first_node
        if place < len(starts) - 1:
            strand = strands[size]
            strand.shift, strand.scale, strand.last = here.sum, here.scale, starts[place + 1] - 1
            strand.first = strand.mark = starts[place]
            strand.cap = END
            size, level = size + 1, level - 1
            continue
        passed = 0.0
        while k < end[node] and here.sum + terms[node - origin[k]] + least[parent[k]] > room:
            passed += weights[node - origin[k]] * mass[parent[k]]
            k += 1
        lump += passed * here.scale
        here.arc = k + 1
        level += 1 if k < end[node] else -1
        if k < end[node]:
            step = stack[level]
            step.node, step.arc = parent[k], begin[parent[k]]
            step.sum = here.sum + terms[node - origin[k]]
            step.scale = here.scale * weights[node - origin[k]]
    return level, size, lump


@inlined
def gallop(entries: Entries, start: int, stop: int, bound: int, growth: int) -> int:
    """As `first_at_least`, where that is usually near `start`. Entry `stop` must be END.

    Steps grow by the factor `growth` until they pass the bound.
    """
    high, step = start, 1
    while entries[np.uint64(high)].value < bound:
        start, high, step = high + 1, min(high + step, stop), growth * step
    return first_at_least(entries, start, high, bound)


@borrowing
def seek(entries: Entries, strands: Strands, bound: int, step: int) -> Marks:
    """Put the mark of every `step`th strand at its first value from `bound` on."""
    n_entries, count = 0, 0.0
    for r in range(min(step, len(strands)) // 2, len(strands), step):
        strand, coming = strands[r], strands[min(r + _AHEAD * step, len(strands) - 1)].first
        prefetch(entries, coming)
        prefetch(entries, coming + 9)
        wanted = min(bound, strand.cap) - strand.shift
        strand.mark = gallop(entries, int(strand.first), int(strand.last), wanted, 8)
        n_entries += strand.mark - strand.first
        count += entries[np.uint64(strand.mark)].below
    return Marks(n_entries, count)


@borrowing
def weight_above(entries: Entries, strands: Strands) -> float:
    """The weight from the marks on, summed over the strands that have no cap."""
    weight = 0.0
    for r in range(len(strands)):
        strand = strands[r]
        weight += (strand.cap == END) * strand.scale * entries[np.uint64(strand.mark)].above
    return weight


class Move(NamedTuple):
    """Marks go up or down to the first value from `bound` on, or down and back by `overlap`."""

    bound: int
    upwards: bool
    overlap: int


@borrowing
def take(
    entries: Entries, strands: Strands, r: int, move: Move, room: int, loose: Loose
) -> tuple[int, int, float, float]:
    """Move the marks of the strands from `r` on, and copy out the entries that they pass.

    It pauses once it has over `room` of them. Returns the strand to go on from; the entries taken;
    the weight that the marks passed on the way up, or that lies above them after the way down; and
    the count below the bound. Sums at the marks are over the strands that it finished.
    Weight is passed strand by strand, so that what lies past a cap adds no rounding error.
    """
    values, amounts = loose
    size, weight, count, step = 0, 0.0, 0.0, LANES if move.upwards else -LANES
    while r < len(strands):
        strand = strands[r]
        coming = strands[min(r + _AHEAD, len(strands) - 1)].mark - (0 if move.upwards else LANES)
        for i in range(0, LANES + 1, 2):
            prefetch(entries, coming + i)
        ahead = strands[min(r + 1, len(strands) - 1)].mark + step - strand.mark
        mark, shift = int(strand.mark), strand.shift
        wanted, before = min(move.bound, strand.cap) - shift, entries[np.uint64(mark)].above
        factors, passed = lanes.pairs_of(-strand.scale, 1.0), 0
        while not passed and size <= room:
            for i in (0, 3, 6):  # as far into the next strand as this one has come
                prefetch(entries, mark + ahead + i)
            if move.upwards:
                listed, sums = lanes.read_records(entries, mark, False)
                _, next_sums = lanes.read_records(entries, mark + 1, False)
                passed = listed >= wanted
            else:
                listed, sums = lanes.read_records(entries, mark - LANES, True)
                _, next_sums = lanes.read_records(entries, mark - LANES + 1, True)
                passed = (listed < wanted) | (listed >= END)
            lanes.write(values, size, listed + shift)
            lanes.write(amounts, size, (next_sums - sums) * factors)
            size, mark = size + LANES, mark + step
        too_far = LANES - lowest_one(passed | 1 << LANES)
        size, mark = size - too_far, mark + (-too_far if move.upwards else too_far)
        strand.mark = mark
        if move.upwards:
            weight += strand.scale * (before - entries[np.uint64(mark)].above)
        if not passed:
            break
        count += entries[np.uint64(mark)].below
        if not move.upwards:
            while entries[np.uint64(mark)].value < wanted + move.overlap:
                strand.mark = mark = mark + 1
            weight += strand.scale * entries[np.uint64(mark)].above
        r += 1
    return r, size, weight, count
