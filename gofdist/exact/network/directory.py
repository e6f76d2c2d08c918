"""Sort loose entries into a list, by way of a directory that finds any value's place in it.

Values are cut into equal stretches, far more than there are entries, and a word of the directory
covers 32 of them. Its high bits are the place of its first entry. Each entry marks one of its low
bits: that of its own stretch, or if that is marked, the next free one. So counting the marks below
a value's stretch never overshoots the value's place, and gives it exactly if that stretch is free.
"""

from typing import NamedTuple

import numpy as np

from gofdist.arrays import Ints
from gofdist.exact.network.sorted_lists import END, Entries, Loose, loose_entries
from gofdist.numerics.compiled import borrowing
from gofdist.numerics.instructions import count_ones

_STRETCHES = 32  # for each entry, at most; and at least half as many
PLACE_SHIFT = 33
_NEXT_WORD = 2**32  # always marked, since the next word's first stretch may be in use
_ROUNDING = 32  # values this near are one value summed in two ways: a 10,000th of a tie's margin
DIRECTORY_BYTES = 24 + _STRETCHES // 4  # for each entry


class Directory(NamedTuple):
    """Entries to be sorted, and the words that say where each value belongs."""

    loose: Loose
    words: Ints


class Ruler(NamedTuple):
    """How values are cut into stretches: a value's is `(value - origin) >> shift`."""

    origin: int
    shift: int
    last: int  # stretch. No value lies in it, nor in the first


def empty_directory(size: int) -> Directory:
    """Room for `size` loose entries."""
    return Directory(loose_entries(size), np.empty(size * _STRETCHES // 32 + 16, np.int64))


@borrowing
def mark_stretches(directory: Directory, size: int) -> Ruler:
    """Fill the words for the first `size` loose values."""
    (values, _), words = directory
    least, most, shift = END, 0, 0
    for i in range(size):
        least, most = min(least, values[i]), max(most, values[i])
    least = min(least, most)
    while (most - least) >> shift >= _STRETCHES * (size + 2):
        shift += 1
    origin = least - (1 << shift)
    last = ((most - origin) >> shift) + 1
    for at in range((last >> 5) + 1):
        words[at] = _NEXT_WORD
    for i in range(size):
        stretch = (values[i] - origin) >> (shift & 63)
        word = words[np.uint64(stretch >> 5)]
        carried = (word & (_NEXT_WORD - 1)) + (1 << (stretch & 31))  # up to the next free mark
        words[np.uint64(stretch >> 5)] = word + (1 << PLACE_SHIFT) | carried
    before = 0
    for at in range((last >> 5) + 1):
        in_word = words[at] >> PLACE_SHIFT << PLACE_SHIFT
        words[at] += before - in_word
        before += in_word
    return Ruler(origin, shift, last)


@borrowing
def sort_into_list(
    directory: Directory, size: int, lump: float, most_gaps: int, out: Entries
) -> tuple[Ruler, int]:
    """Make one list of `size` loose entries. Returns the ruler, and the length less END.

    `lump` is the weight of what was left out of the list, which its closing entry takes.

    Equal values are merged, which leaves gaps. Up to `most_gaps` stay, as entries of no weight. If
    there are more, the list is closed up, and the directory's words are out of date.
    """
    ruler = mark_stretches(directory, size)
    if _place_entries(directory, ruler, size, out) > most_gaps:
        size = _close_gaps(out, size)
    out[size].value, out[size].above, out[size].below = END, lump, 0.0
    value, weight, count = END, 0.0, 0.0
    for i in range(size + 1):
        from_end, entry = out[np.uint64(size - i)], out[i]
        from_end.value = value = min(value, from_end.value)
        from_end.above = weight = weight + from_end.above
        entry.below, count = count, count + entry.below
    return ruler, size


@borrowing
def _place_entries(directory: Directory, ruler: Ruler, size: int, out: Entries) -> int:
    """Put each loose entry where the directory says. Returns how many places may be gaps.

    Where a place is taken, the greater value moves on. `above` and `below` are left as each entry's
    weight and count, not yet summed.
    """
    (values, amounts), words = directory
    for i in range(size):
        out[i].value, out[i].above, out[i].below = END, 0.0, 0.0
    n_gaps, patience = 0, 8 * size + 100
    for i in range(size):
        value, weight, count = values[i], amounts[i, 0], amounts[i, 1]
        stretch = (value - ruler.origin) >> (ruler.shift & 63)
        word = words[np.uint64(stretch >> 5)]
        place = (word >> PLACE_SHIFT) + count_ones(word & ((1 << (stretch & 31)) - 1))
        while out[np.uint64(place)].value != END:
            held = out[np.uint64(place)]
            if abs(held.value - value) <= _ROUNDING:
                value = min(value, held.value)
                weight, count = weight + held.above, count + held.below
                n_gaps += 1
                break
            if held.value > value:
                held.value, value = value, held.value
                held.above, weight = weight, held.above
                held.below, count = count, held.below
            place, patience = place + 1, patience - 1
        placed = out[np.uint64(place)]
        placed.value, placed.above, placed.below = value, weight, count
        if patience < 0:  # many different values crowd a few stretches
            _shell_sort(directory.loose, out[:size])
            return size
    return n_gaps


@borrowing
def _close_gaps(entries: Entries, size: int) -> int:
    """Close up the gaps in placed entries, and merge equal neighbours. Returns how many remain."""
    kept, latest = 0, -END
    for i in range(size):
        value, weight, count = entries[i].value, entries[i].above, entries[i].below
        if value - latest <= _ROUNDING:
            entries[kept - 1].above += weight
            entries[kept - 1].below += count
        else:
            entry = entries[np.uint64(kept)]
            entry.value, entry.above, entry.below = value, weight, count
            kept, latest = kept + (value != END), value if value != END else latest
    return kept


@borrowing
def _shell_sort(loose: Loose, entries: Entries) -> None:
    """Copy the loose entries into `entries`, and sort them there, however their values crowd."""
    for i in range(len(entries)):
        entries[i].value = loose.values[i]
        entries[i].above, entries[i].below = loose.amounts[i, 0], loose.amounts[i, 1]
    gap = len(entries)
    while gap > 1:
        gap = max(1, gap * 3 // 7) | 1
        for i in range(gap, len(entries)):
            value, weight, count, j = entries[i].value, entries[i].above, entries[i].below, i
            while j >= gap and entries[j - gap].value > value:
                entries[j] = entries[j - gap]
                j -= gap
            entries[j].value, entries[j].above, entries[j].below = value, weight, count
