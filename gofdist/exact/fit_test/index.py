"""A sorted list with its directory, which pairs any entry with all of the list in one look-up.

The directory's answer never overshoots. It is in doubt only where a stretch is marked that the
wanted value, or a tie with it, lies in. Those few look-ups are settled one by one, and the rest
in lanes.
"""

from typing import Any, NamedTuple

import numpy as np

from gofdist.arrays import Ints
from gofdist.exact.network.directory import (
    DIRECTORY_BYTES,
    PLACE_SHIFT,
    Directory,
    Ruler,
    empty_directory,
    mark_stretches,
    sort_into_list,
)
from gofdist.exact.network.sorted_lists import ENTRY, Entries, gallop
from gofdist.exact.tables.scores import Range
from gofdist.numerics import lanes
from gofdist.numerics.compiled import borrowing, inlined
from gofdist.numerics.instructions import lowest_one
from gofdist.numerics.lanes import LANES

BLOCK = 512  # entries that are looked up together
INDEX_BYTES = ENTRY.itemsize + DIRECTORY_BYTES  # for each entry


class Index(NamedTuple):
    """A sorted list, its directory, and room to look up one block of other entries."""

    entries: Entries
    directory: Directory  # whose loose entries are first its own, and then each block in turn
    places: Ints  # of a block
    doubts: Ints  # a bit for each of a block


def empty_index(capacity: int) -> Index:
    size = max(capacity, BLOCK) + 2 * LANES
    return Index(
        entries=np.empty(size, ENTRY),
        directory=empty_directory(size),
        places=np.empty(BLOCK + 4 * LANES, np.int64),
        doubts=np.empty(BLOCK // 64 + 1, np.int64),
    )


@inlined
def fill_index(index: Index, size: int) -> tuple[Ruler, int]:
    """Sort the index's first `size` loose entries into its list. Returns its ruler and length."""
    ruler, length = sort_into_list(index.directory, size, 0.0, size // 8, index.entries)
    if length < size:
        for i in range(length):
            index.directory.loose.values[i] = index.entries[i].value
        ruler = mark_stretches(index.directory, length)
    return ruler, length


@borrowing
def pair_with_index(
    index: Index, ruler: Ruler, length: int, size: int, ties: Range, sums: Any
) -> None:
    """Add to `sums` all the pairs of the index's `length` entries with `size` loose ones.

    From a loose entry's place on, the index's entries bring the pair into the tail.
    Indices are cast to unsigned, which spares numba's test for negative ones.
    """
    entries, ((values, amounts), directory), places, doubts = index
    origin, shift, last = ruler
    need, margin = ties.low - origin, ties.high - ties.low
    lanes.write(amounts, size, lanes.pairs_of(0.0, 0.0))  # so that the last lanes add nothing
    for j in range(size, size + LANES):
        values[j] = ties.low - origin

    for j in range(0, size, LANES):
        lanes.write(places, j, lanes.clip((need - lanes.read(values, j)) >> shift, 0, last) >> 5)
    for part in range((size + 63) >> 6):
        doubtful = 0
        for j in range(64 * part, min(size, 64 * part + 64), LANES):
            wanted, word = need - lanes.read(values, j), lanes.gather(directory, places, j)
            bit = lanes.clip(wanted >> shift, 0, last) & 31
            past_bit = lanes.clip(bit + (((wanted + margin) >> shift) - (wanted >> shift)), 0, 32)
            before = lanes.count_ones(word & ((1 << bit) - 1))
            lanes.write(places, j, (word >> PLACE_SHIFT) + before)
            doubtful |= (word & ((2 << past_bit) - (1 << bit)) != 0) << (j & 63)
        doubts[part] = doubtful

    tied = 0.0
    for part in range((size + 63) >> 6):
        doubtful = doubts[part]
        while doubtful:
            j, doubtful = 64 * part + lowest_one(doubtful), doubtful & (doubtful - 1)
            wanted, place = ties.low - values[np.uint64(j)], places[np.uint64(j)]
            place += entries[np.uint64(place)].value < wanted
            past = place + (entries[np.uint64(place)].value <= wanted + margin)
            if (entries[np.uint64(place)].value < wanted) | (
                entries[np.uint64(past)].value <= wanted + margin
            ):
                place = gallop(entries, place, length, wanted, 2)
                past = gallop(entries, place, length, wanted + margin + 1, 2)
            places[np.uint64(j)] = place
            weight = entries[np.uint64(place)].above - entries[np.uint64(past)].above
            tied += amounts[np.uint64(j), 0] * weight

    totals = lanes.pairs_of(0.0, 0.0)
    for j in range(0, size, LANES):
        totals = totals + lanes.read(amounts, j) * lanes.gather(entries, places, j)
    tail, less = lanes.sum_of_pairs(totals)
    sums.tail += tail
    sums.tied += tied
    sums.n_less += less
