"""Build the network one layer at a time. Its nodes are the partial sums of X'v.

A count v of a pattern with row x moves a state s to s + v x. So a state and all its children lie on
one line, and each is the line's base point plus a whole `position` times x. Once the states are
sorted by line and position, the parents of a node are neighbours in that order, and the count on
an arc is the difference of two positions. Arcs therefore take no memory: only nodes do.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gofdist.arrays import Ints
from gofdist.exact.tables.bounds import bounds_along
from gofdist.exact.tables.budget import Allowance
from gofdist.exact.tables.space import Space, reach
from gofdist.numerics.compiled import borrowing, inlined, kernel
from gofdist.numerics.instructions import prefetch

Ids = NDArray[np.int32]
_ROOM = 43.0  # the log of the most keys that int64 is to hold
_AHEAD = 16  # states, which are asked of memory before they are needed


class Arcs(NamedTuple):
    """The arcs into node c are k = begin[c] to end[c]: from parent[k], by cell c - origin[k]."""

    begin: Ids
    end: Ids
    parent: Ids
    origin: Ids


class Lines(NamedTuple):
    """A layer's states, as the next pattern sees them."""

    bases: Ints  # for each state: its line's base point
    positions: Ints
    order: Ints  # of the states, by line and then position


class Window(NamedTuple):
    """One layer's row of `Bounds`: what each form may sum to once the pattern is added."""

    forms: Ints
    slopes: Ints  # the change in each form for one more event
    least: Ints
    most: Ints


# A state's children: their first and last position, and the first one's number in its layer.
_CHILDREN = np.dtype([("first", "i8"), ("last", "i8"), ("number", "i8")])


@dataclass(frozen=True, eq=False)
class Layer:
    arcs: Arcs
    states: Ints  # nodes x columns; the next layer overwrites these
    n_arcs: int


@dataclass
class Numbering:
    """The numbers of the next node and the next parent."""

    node: int = 0
    parent: int = 0


def layers_along(
    space: Space,
    order: Ints,
    depth: int,
    allowance: Allowance,
    numbering: Numbering,
    *,
    carried: Ints | None = None,
    thorough: bool = True,
) -> Iterator[Layer]:
    """Yield the root, and a layer for each of the first `depth` patterns of `order`.

    Each is charged to the allowance, which may refuse it, before it is made. States end with the
    sums of the `carried` columns, on which there is no condition.
    """
    matrix = space.matrix if carried is None else np.hstack([space.matrix, carried])
    states = np.zeros((1, matrix.shape[1]), np.int64)
    nothing = np.zeros(1, np.int32)
    numbering.node += 1
    yield Layer(Arcs(begin=nothing, end=nothing, parent=nothing[:0], origin=nothing[:0]), states, 0)
    if not depth:
        return
    bounds = bounds_along(space, order, thorough)
    # Measuring position along this coordinate keeps the lines' own coordinates small.
    pivots = (np.abs(matrix) / (1 + reach(matrix, space.trials))).argmax(axis=1).tolist()
    for k, pattern in enumerate(order[:depth].tolist()):
        row, trials = matrix[pattern], int(space.trials[pattern])
        first_cell = int(space.first_cell[pattern])
        if row[pivots[pattern]]:
            positions = np.empty(len(states), np.int64)
            _to_lines(states, positions, row, pivots[pattern])
            lines = Lines(states, positions, _sorted_order(states, positions))
            window = Window(bounds.forms, bounds.values[k], bounds.least[k], bounds.most[k])
            children = np.empty(len(states), _CHILDREN)
            n_nodes, n_arcs, n_bounds = _measure(lines, trials, window, children)
            allowance.spend(n_nodes, n_arcs, matrix.shape[1], n_bounds)
            begin, end = np.empty((2, n_nodes), np.int32)
            parent, origin = np.empty((2, len(states)), np.int32)
            arcs = Arcs(begin, end, parent, origin)
            states = np.empty((n_nodes, matrix.shape[1]), np.int64)
            _fill(lines, children, row, numbering.node, numbering.parent, first_cell, arcs, states)
        else:
            n_arcs = len(states) * (trials + 1)
            allowance.spend(n_arcs, n_arcs, matrix.shape[1])
            arcs = _standing_arcs(len(states), trials, first_cell, numbering)
        numbering.node += len(states)
        numbering.parent += len(arcs.parent)
        yield Layer(arcs, states, n_arcs)


def _standing_arcs(n_nodes: int, trials: int, first_cell: int, numbering: Numbering) -> Arcs:
    """The arcs of a pattern whose row is all zeros: each count leaves each state where it is."""
    nodes = numbering.node + np.arange(n_nodes)
    begin = numbering.parent + (trials + 1) * np.arange(n_nodes)
    origin = nodes[:, None] - (first_cell + np.arange(trials + 1))
    parent = np.repeat(nodes - n_nodes, trials + 1)
    return arcs_of(begin, begin + trials + 1, parent, origin.ravel())


def arcs_of(begin: Ints, end: Ints, parent: Ints, origin: Ints) -> Arcs:
    """Arcs from arrays of int64."""
    return Arcs(*(array.astype(np.int32) for array in (begin, end, parent, origin)))


def row_order(rows: Ints) -> Ints:
    """The lexicographic order of rows of whole numbers."""
    return _sorted_order(rows, np.zeros(len(rows), np.int64))


def matched_rows(first: Ints, second: Ints) -> tuple[Ints, Ints]:
    """Sort the rows of two arrays together, with those of `first` leading among equals.

    Returns their order, in which those of `second` are numbered after those of `first`; and the
    places in it where each run of equal rows starts, and then its length.
    """
    both = np.concatenate([first, second])
    order = _sorted_order(both, np.repeat([0, 1], [len(first), len(second)]))
    changes = np.zeros(len(order) + 1, bool)
    changes[[0, -1]] = True
    for column in both.T:
        values = column[order]
        changes[1:-1] |= values[1:] != values[:-1]
    return order, np.flatnonzero(changes)


def _sorted_order(rows: Ints, last: Ints) -> Ints:
    """The lexicographic order of the rows, with ties broken by `last`."""
    keys = np.empty(len(rows), np.int64)
    bits, room = len(rows).bit_length(), _pack(rows, last, keys)
    if room + bits * math.log(2) < _ROOM:  # sorting is far quicker than finding the order
        keys <<= bits
        keys |= np.arange(len(keys))
        keys.sort()
        keys &= (1 << bits) - 1
        return keys
    if room < _ROOM:
        return keys.argsort()
    # The first columns that do fit in one number leave few ties for the slower sort.
    fitting = max(1, int((np.log1p(np.ptp(rows, axis=0)).cumsum() < _ROOM - 1).sum()))
    _pack(rows[:, :fitting].copy(), np.zeros_like(last), keys)
    order = keys.argsort()
    is_like_next = np.diff(keys[order]) == 0
    tied = np.flatnonzero(np.append(is_like_next, False) | np.append(False, is_like_next))
    order[tied] = order[tied][np.lexsort([last[order[tied]], *rows[order[tied]].T[::-1]])]
    return order


@kernel
def _to_lines(states: Ints, positions: Ints, row: Ints, pivot: int) -> None:
    """Fill in each state's position along `row`, and overwrite the state by its base point."""
    step = row[pivot]
    for i in range(len(states)):
        coordinate = states[i, pivot]
        positions[i] = position = coordinate * step if abs(step) == 1 else coordinate // step
        for j in range(len(row)):
            states[i, j] -= position * row[j]


@kernel
def _pack(rows: Ints, last: Ints, keys: Ints) -> float:
    """Write each row and its `last` as one key, in mixed radix. Returns the log of their range.

    The keys are of no use if that range overflows.
    """
    size, width = rows.shape
    least, span, room = np.empty(width + 1, np.int64), np.empty(width + 1, np.int64), 0.0
    for j in range(width + 1):
        low, high = 2**62, -(2**62)
        for i in range(size):
            value = rows[i, j] if j < width else last[i]
            low, high = min(low, value), max(high, value)
        least[j], span[j] = low, high + 1 - low if size else 1
        room += math.log(span[j])
    for i in range(size):
        key = 0
        for j in range(width):
            key = key * span[j] + rows[i, j] - least[j]
        keys[i] = key * span[width] + last[i] - least[width]
    return room


@inlined
def narrow(low: int, high: int, slope: int, least: int, most: int) -> tuple[int, int]:
    """The part of low..high in which least <= slope * v <= most, for a slope that is not 0."""
    if slope < 0:
        slope, least, most = -slope, -most, -least
    if slope > 1:
        least, most = -(-least // slope), most // slope
    return max(low, least), min(high, most)


@inlined
def _line_end(lines: Lines, start: int) -> int:
    """The first place in the order after `start` whose state is on another line."""
    bases, order, stop = lines.bases, lines.order, start + 1
    while stop < len(order):
        coming = order[np.uint64(min(stop + _AHEAD, len(order) - 1))]
        prefetch(bases, coming * bases.shape[1])
        prefetch(bases, (coming + 1) * bases.shape[1] - 1)
        prefetch(lines.positions, coming)
        differing = 0
        for j in range(bases.shape[1]):
            differing |= bases[np.uint64(order[start]), j] ^ bases[np.uint64(order[stop]), j]
        if differing:
            break
        stop += 1
    return stop


@borrowing
def _measure(
    lines: Lines, trials: int, window: Window, children: NDArray[Any]
) -> tuple[int, int, int]:
    """Fill in each state's children, and count the nodes, the arcs and the bounds worked out.

    The window allows one range of positions on a line, so it is worked out once for each. Along a
    line both ends of the children's range only rise, so those up to `reached` already have numbers.
    """
    bases, positions, order = lines.bases, lines.positions, lines.order
    forms, slopes, least, most = window.forms, window.slopes, window.least, window.most
    n_nodes = n_arcs = n_bounds = stop = 0
    while stop < len(order):
        start, stop = stop, _line_end(lines, stop)
        base, zero = bases[np.uint64(order[start])], positions[np.uint64(order[start])]
        # Relative to the line's first state, so that no product leaves the range of int64.
        low, high = 0, positions[np.uint64(order[stop - 1])] + trials - zero
        for f in range(len(forms)):
            if slopes[f] and low <= high:
                at, n_bounds = zero * slopes[f], n_bounds + 1
                for j in range(forms.shape[1]):
                    at += forms[f, j] * base[j]
                one, other = at + low * slopes[f], at + high * slopes[f]
                if min(one, other) < least[f] or max(one, other) > most[f]:  # few forms bind
                    low, high = narrow(low, high, slopes[f], least[f] - at, most[f] - at)
        reached = -(2**62)
        for k in range(start, stop):
            brood, position = children[np.uint64(k)], positions[np.uint64(order[np.uint64(k)])]
            first, last = max(zero + low, position), min(zero + high, position + trials)
            brood.first, brood.last = first, last
            if first <= last:
                brood.number = n_nodes - max(0, reached + 1 - first)
                n_nodes += last - max(reached, first - 1)
                n_arcs += last + 1 - first
                reached = last
    return n_nodes, n_arcs, n_bounds


@borrowing
def _fill(
    lines: Lines,
    children: NDArray[Any],
    row: Ints,
    first_node: int,
    first_parent: int,
    first_cell: int,
    arcs: Arcs,
    states: Ints,
) -> None:
    """Make the nodes. A node's parents run from the first state that reaches it to the last."""
    bases, positions, order = lines.bases, lines.positions, lines.order
    begin, end, parent, origin = arcs
    n_made = n_parents = 0
    for k in range(len(order)):
        state, child = order[k], children[k].number
        first, last = children[k].first, children[k].last
        prefetch(bases, order[min(k + _AHEAD, len(order) - 1)] * bases.shape[1])
        if first > last:
            continue
        parent[n_parents] = first_node - len(order) + state
        # One more event means both the next node and the next cell, so their difference is fixed.
        origin[n_parents] = first_node + child - (first_cell + first - positions[state])
        stop = child + last + 1 - first
        for new in range(np.uint32(n_made), np.uint32(stop)):
            begin[new] = first_parent + n_parents
            for j in range(len(row)):
                states[new, j] = bases[np.uint64(state), j] + (first + int(new) - child) * row[j]
        n_made = stop
        n_parents += 1
        for reached in range(np.uint32(child), np.uint32(stop)):
            end[reached] = first_parent + n_parents
