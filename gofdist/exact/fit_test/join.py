"""Sum the tail at each meeting, by joining its left and right half-tables.

A table is a left half and a right half. Its statistic is the sum of their values, and its weight
the product of their weights. Half-tables are never stored: each side is a set of strands.

The left values are taken in slices. Against one slice, most right values are so large that every
pair is in the tail, or so small that none is, and those are summed without being looked at. Only
the stretch between needs pairing. The smaller of the two sets is sorted into an index that fits
the cache, and the larger streams past it.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gofdist.exact.fit_test.index import (
    BLOCK,
    INDEX_BYTES,
    Index,
    empty_index,
    fill_index,
    pair_with_index,
)
from gofdist.exact.fit_test.meetings import Meetings, Roots
from gofdist.exact.network.sorted_lists import (
    END,
    STEP,
    STRAND,
    WALK_OVER,
    Entries,
    Lists,
    Move,
    Paths,
    Strands,
    collect_strands,
    seek,
    take,
    weight_above,
)
from gofdist.exact.tables.scores import Range
from gofdist.numerics.compiled import borrowing, inlined

SMALL_INDEX = 16_384
INDEX_PER_STRAND = 2  # so that moving every strand's mark is a small part of a slice's work
STRAND_BYTES = 2 * STRAND.itemsize + INDEX_PER_STRAND * INDEX_BYTES
_SAMPLED = 8  # one strand in so many, where a rough count will do
_PER_MIDWAY = 8  # a side's half-tables, for each that lies in the lower half of its range


class Share(NamedTuple):
    """The tables whose left half's value is at least `begun` and below `ended`."""

    begun: int
    ended: int


class Half(NamedTuple):
    """Half-tables on one side of a node."""

    entries: Entries
    strands: Strands
    lump: float  # the weight of those left out, which are in the tail with any partner


class Walk(NamedTuple):
    """Where the search for a side's strands goes on, and the batch that it last found."""

    root: int
    level: int  # of the stack
    size: int  # the batch's strands
    lump: float  # the weight that it passed over


class Workspace(NamedTuple):
    """The memory that one task reuses at all its meetings."""

    strands: Strands  # by side
    stacks: NDArray[Any]  # by side
    smaller: Index


def workspace(most_strands: int, depth: int) -> Workspace:
    return Workspace(
        strands=np.empty((2, most_strands), STRAND),
        stacks=np.empty((2, depth + 2), STEP),
        smaller=empty_index(SMALL_INDEX + INDEX_PER_STRAND * most_strands),
    )


@borrowing
def join(
    paths: Paths,
    left_lists: Lists,
    right_lists: Lists,
    meetings: Meetings,
    ties: Range,
    share: Share,
    work: Workspace,
    sums: NDArray[Any],
) -> None:
    """Add each meeting's tables within `share` to its record in `sums`, of the type `SUMS`."""
    lefts, rights, floors = meetings
    # Of the tasks that share a meeting, only the last adds what lies wholly in the tail.
    closing = share.ended == END
    for at in range(len(floors)):
        left_roots = lefts.roots[lefts.starts[at] : lefts.starts[at + 1]]
        right_roots = rights.roots[rights.starts[at] : rights.starts[at + 1]]
        # Above its room, a half is in the tail even with the least extreme partner.
        left_room, right_room = ties.high - rights.least[at], ties.high - floors[at]
        span = Share(max(share.begun, floors[at]), min(share.ended, left_room + 1))
        whole = Share(lefts.least[at], left_room + 1)
        # Where strands outnumber the workspace, each left batch meets each right batch in turn.
        left_walk = Walk(0, WALK_OVER, 0, 0.0)
        while left_walk.root < len(left_roots):
            left_walk = _collect(paths, left_lists, left_roots, left_room, left_walk, work, 0)
            left = Half(left_lists.entries, work.strands[0][: left_walk.size], left_walk.lump)
            right_walk = Walk(0, WALK_OVER, 0, 0.0)
            while right_walk.root < len(right_roots):
                right_walk = _collect(
                    paths, right_lists, right_roots, right_room, right_walk, work, 1
                )
                right = Half(
                    right_lists.entries, work.strands[1][: right_walk.size], right_walk.lump
                )
                turn = _turn(left, right, whole, ties.high)
                _join_halves(left, right, ties, span, turn, closing, work.smaller, sums[at])


@borrowing
def _collect(
    paths: Paths, lists: Lists, roots: Roots, room: int, walk: Walk, work: Workspace, side: int
) -> Walk:
    """Fill one side's workspace with the next batch of the strands that can stay within `room`."""
    at, level, size, lump = walk.root, walk.level, 0, 0.0
    while at < len(roots) and size < work.strands.shape[1]:
        root, strands = roots[at], work.strands[side][size:]
        root_room = min(room, root.cap - 1) - root.shift
        count, passed = 0, paths.mass[root.node]
        if paths.least[root.node] <= root_room:
            level, count, passed = collect_strands(
                paths, lists, root.node, root_room, level, work.stacks[side], strands
            )
        for r in range(count):
            strands[r].shift += root.shift
            strands[r].scale *= root.scale
            strands[r].cap = root.cap
        size, lump = size + count, lump + (root.cap == END) * root.scale * passed
        at += level == WALK_OVER
    return Walk(at, level, size, lump)


@borrowing
def _turn(left: Half, right: Half, whole: Share, high: int) -> int:
    """The left value from which the right side is the smaller one in a slice.

    Each side's count grows about as the cube of the distance from its least value.
    """
    middle = (whole.begun + whole.ended) // 2
    n_left = 1 + seek(left.entries, left.strands, middle, _SAMPLED).n_entries
    n_right = 1 + seek(right.entries, right.strands, high - middle, _SAMPLED).n_entries
    n_left *= _PER_MIDWAY * min(_SAMPLED, len(left.strands))
    n_right *= _PER_MIDWAY * min(_SAMPLED, len(right.strands))
    if n_right <= len(left.strands) + _PER_MIDWAY * _SAMPLED:  # too few to repay a second slice
        return whole.begun
    if n_left <= len(right.strands) + _PER_MIDWAY * _SAMPLED:
        return whole.ended
    return whole.begun + int((whole.ended - whole.begun) / (1 + math.sqrt(n_left / n_right)))


@inlined
def _join_halves(
    left: Half,
    right: Half,
    ties: Range,
    span: Share,
    turn: int,
    closing: bool,
    index: Index,
    sums: Any,
) -> None:
    """Add to `sums` the pairs of two batches whose left value lies in `span`, slice by slice.

    As the left slice moves up, the right values that need pairing move down. `closing` also adds
    the left halves that are in the tail with any partner.
    """
    capacity = SMALL_INDEX + INDEX_PER_STRAND * max(len(left.strands), len(right.strands))
    right_mass = right.lump
    for r in range(len(right.strands)):
        right_mass += right.strands[r].scale * right.entries[right.strands[r].first].above
    begun, width, margin = span.begun, span.ended - span.begun, ties.high - ties.low
    n_before = seek(left.entries, left.strands, min(begun, span.ended), 1).n_below
    # These right halves are in the tail even with the slice's least value.
    seek(right.entries, right.strands, ties.high + 1 - begun, 1)
    too_large = weight_above(right.entries, right.strands)
    while begun < span.ended:
        while True:  # narrow the slice until the smaller side fits the index
            # However narrow it is, it meets all the right values of a tie, but one left value.
            is_left = begun < turn or width == 1
            reached = min(span.ended, begun + width, turn if begun < turn else END)
            few, many = (left, right) if is_left else (right, left)
            # Right halves below these are outside the tail even with the slice's greatest value.
            rising, falling = Move(reached, True, 0), Move(ties.low + 1 - reached, False, margin)
            few_move, many_move = (rising, falling) if is_left else (falling, rising)
            strands = few.strands
            for r in range(len(strands)):
                strands[r].earlier_mark = strands[r].mark
            n_done, size, few_weight, few_count = take(
                few.entries, strands, 0, few_move, capacity, index.directory.loose
            )
            foreseen = (size + 1) * (len(strands) + 1) / (n_done + 1)
            change = min(3.0, max(0.1, 0.7 * capacity / foreseen))
            width = max(1, int((reached - begun) * change))
            if n_done == len(strands):
                break
            for r in range(n_done + 1):
                strands[r].mark = strands[r].earlier_mark
        many_weight, many_count = _stream(many, many_move, index, size, ties, sums)
        weight, n_after = (few_weight, few_count) if is_left else (many_weight, many_count)
        sums.constant += weight * right_mass
        sums.tail += weight * (right.lump + too_large)
        sums.n_less += (n_after - n_before) * (many_count if is_left else few_count)
        if reached == turn and size < capacity // 4:
            width = span.ended - reached
        begun, n_before = reached, n_after
        too_large = many_weight if is_left else few_weight
    if closing:
        weight = left.lump + weight_above(left.entries, left.strands)
        sums.constant += weight * right_mass
        sums.tail += weight * right_mass


@inlined
def _stream(
    half: Half, move: Move, index: Index, length: int, ties: Range, sums: Any
) -> tuple[float, float]:
    """Pair the entries that the marks pass with the index's `length` loose ones.

    Returns the weight and the count that `take` gives.
    """
    ruler, length = fill_index(index, length)
    r, weight, count = 0, 0.0, 0.0
    while r < len(half.strands):
        r, size, above, below = take(
            half.entries, half.strands, r, move, BLOCK, index.directory.loose
        )
        pair_with_index(index, ruler, length, size, ties, sums)
        weight, count = weight + above, count + below
    return weight, count
