"""Estimate the work that an order of the patterns would take.

The partial sums of some patterns fill about sqrt(det(I + sum of width^2 x x')) lattice points.
The share of them that the other patterns can complete is a ratio of two such volumes.
"""

import math
from typing import NamedTuple

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.numerics.compiled import borrowing
from gofdist.prices import enumeration as prices

_MOST_LIVE = 1e4  # nodes of the cut that need a join, if an early cut is to hold all their arcs
SLACK = 8.0  # the bounds keep about so many times the partial sums that can be completed
_SURELY_KEPT = 5e5  # half-tables, up to which a layer's are in lists, with equal ones merged
_MANY_LISTS = 3000  # from which they are so short that their strands cost more than their entries
_CROWDED_NODE = 2.5e8  # half-tables, at which an early cut's extra strands halve the join's speed

# The rows that `volumes` fills, by depth.
_VOLUME = 0  # the lattice points that the partial sums spread over
_SUMS = 1  # the distinct partial sums
_TABLES = 2  # the partial tables

# The rows that `best_cut` fills for each half, by depth.
_NODES = 0  # so far
_ARCS = 1  # so far
_WIDTH = 2  # the layer's nodes
_LISTED = 3  # its half-tables
_STRANDS = 4  # the cost of their strands


class Shapes(NamedTuple):
    """The patterns, as the estimate sees them."""

    states: Floats  # their rows of the matrix, and then of any carried columns
    rows: Floats
    widths: Floats  # how many counts each can take
    near: Floats  # how many of them are usual outside the tail; 0 if nothing is to be listed
    kinds: Ints  # the first with the same covariates and trials
    is_listing: bool  # whether half-tables will be listed


class Estimate(NamedTuple):
    """The work of an order at its best cut."""

    cost: float  # in listed half-tables
    cut: int
    nodes: float
    suits_early_cut: bool


class Scratch(NamedTuple):
    """Room for `best_cut`, which makes no array."""

    sizes: Floats  # for three kinds of `volumes`, from each end
    built: Floats  # side x 5 x depth
    work: Floats  # for `volumes`
    seen: Ints  # by kind: how many patterns of it have come


def scratch_for(size: int, width: int) -> Scratch:
    sizes, built = np.empty((6, 3, size + 1)), np.empty((2, 5, size + 1))
    return Scratch(sizes, built, work=np.empty((width + 1, width)), seen=np.empty(size, np.int64))


def half_widths(states: Floats, rows: Floats, widths: Floats, order: Ints, side: int) -> Floats:
    """The nodes of each layer from one end, as `best_cut` estimates them."""
    passed, rest = np.empty((2, 3, len(order) + 1))
    work = scratch_for(*states.shape).work
    volumes(states, widths, order, side, 1.0, work, passed)
    volumes(rows, widths, order, 1 - side, 1.0, work, rest)
    shares = np.minimum(1, SLACK * rest[_VOLUME, ::-1] / rest[_VOLUME, -1])
    return (passed[_SUMS] * shares)[1:]


@borrowing
def absorb(factor: Floats, row: Floats, width: float, work: Floats) -> float:
    """Add (width^2 - 1) row row' to the matrix whose upper Cholesky factor is `factor`.

    Returns the ratio by which the factor's determinant, the volume, grows.
    """
    scale = math.sqrt(width * width - 1.0)
    for j in range(len(row)):
        work[j] = scale * row[j]
    growth = 1.0
    for j in range(len(row)):
        if work[j] != 0:
            length = math.sqrt(factor[j, j] * factor[j, j] + work[j] * work[j])
            cosine, sine = factor[j, j] / length, work[j] / length
            growth /= cosine
            for i in range(j, len(row)):
                kept = factor[j, i]
                factor[j, i] = cosine * kept + sine * work[i]
                work[i] = cosine * work[i] - sine * kept
    return growth


@borrowing
def volumes(
    rows: Floats,
    widths: Floats,
    order: Ints,
    backwards: int,
    corners: float,
    work: Floats,
    out: Floats,
) -> None:
    """Fill column k of `out`, 3 x (patterns + 1), for the first k patterns from one end.

    With `corners` 1, ranges add as those of all possible counts do; with 0, in quadrature. `work`
    is room for a Cholesky factor, and for a row more.
    """
    size, width = rows.shape
    for j in range(width):
        for i in range(width):
            work[j, i] = i == j
    out[_VOLUME, 0] = out[_SUMS, 0] = out[_TABLES, 0] = 1.0
    for k in range(size):
        pattern = order[size - 1 - k if backwards else k]
        growth = absorb(work, rows[pattern], widths[pattern], work[width])
        growth += corners * (1 - 1 / growth)
        out[_VOLUME, k + 1] = min(out[_VOLUME, k] * growth, 1e150)
        out[_SUMS, k + 1] = min(out[_SUMS, k] * min(growth, widths[pattern]), 1e150)
        out[_TABLES, k + 1] = min(out[_TABLES, k] * widths[pattern], 1e150)


@borrowing
def best_cut(shapes: Shapes, order: Ints, one_way: bool, room: Scratch) -> Estimate:
    """Estimate both halves at every depth, and choose the cut where they cost least."""
    states, rows, widths, near, kinds, is_listing = shapes
    size, carrying = len(order), states.shape[1] > rows.shape[1]
    sizes, built, work, seen = room
    # By side, the volumes of: all counts; those outside the tail; all counts, with carried sums.
    whole, close, full = sizes[:2], sizes[2:4], sizes[4:] if carrying else sizes[:2]
    for side in range(2):
        volumes(rows, widths, order, side, 1.0, work, whole[side])
        if carrying:
            volumes(states, widths, order, side, 1.0, work, full[side])
        if is_listing:
            volumes(rows, near, order, side, 0.0, work, close[side])
    for side in range(2):
        half = built[side]
        half[_NODES, 0] = half[_ARCS, 0] = half[_LISTED, 0] = half[_STRANDS, 0] = n_lists = 0.0
        half[_WIDTH, 0] = distinct = 1.0
        for k in range(size):
            seen[k] = 0
        for k in range(1, size + 1):
            pattern = order[size - k if side else k - 1]
            # Few partial sums are ruled out until the patterns left cannot make up for them.
            share = min(1.0, SLACK * whole[1 - side, _VOLUME, size - k] / whole[1, _VOLUME, size])
            half[_WIDTH, k] = full[side, _SUMS, k] * share
            half[_NODES, k] = half[_NODES, k - 1] + half[_WIDTH, k]
            half[_ARCS, k] = half[_ARCS, k - 1] + full[side, _SUMS, k - 1] * widths[pattern] * share
            half[_LISTED, k] = half[_STRANDS, k] = 0.0
            if is_listing:
                share = close[1 - side, _VOLUME, size - k] / close[1, _VOLUME, size]
                listed, alike = close[side, _TABLES, k] * share, seen[kinds[pattern]]
                if listed * distinct < _SURELY_KEPT:  # like patterns swap counts to no effect
                    distinct *= (1 + alike / near[pattern]) / (1 + alike)
                seen[kinds[pattern]] += 1
                half[_LISTED, k] = listed = listed * distinct
                if listed < _SURELY_KEPT:
                    n_lists = close[side, _SUMS, k] * share
                else:
                    half[_STRANDS, k] = listed * n_lists / _MANY_LISTS
    left, right, best = built[0], built[1], Estimate(np.inf, size, np.inf, False)
    for cut in range(size if one_way else 1, size + 1):
        rest = size - cut
        nodes, arcs = left[_NODES, cut] + right[_NODES, rest], left[_ARCS, cut] + right[_ARCS, rest]
        cost = prices.ROUTE_NODE_COST * nodes + prices.ROUTE_ARC_COST * arcs
        if carrying:  # the two sides' carried sums are paired at each node of the cut
            pairing = prices.ROUTE_PAIR_COST * left[_WIDTH, cut]
            cost += pairing * full[1, _SUMS, rest] / whole[1, _SUMS, rest]
        plain, early = left[_LISTED, cut] + right[_LISTED, rest], np.inf
        if rest and plain > prices.ROUTE_EARLY_CUT_COST:
            live = close[0, _VOLUME, cut] * close[1, _VOLUME, rest] / close[1, _VOLUME, size]
            early = _with_early_cut(left, right, cut, max(0, size - 2 * rows.shape[1]) / 2, live)
        plain += left[_STRANDS, cut] + right[_STRANDS, rest]
        if cost + min(plain, early) < best.cost:
            best = Estimate(cost + min(plain, early), cut, nodes, early < plain)
    return best


@borrowing
def _with_early_cut(left: Floats, right: Floats, cut: int, freedom: float, live: float) -> float:
    """The cost of the search with an early cut, where `live` nodes of the cut need a join.

    Each of the two longer halves has half its room, in the `freedom` counts that can vary. Their
    strands are pruned far less than their entries. The constants are rough.
    """
    if live > _MOST_LIVE:
        return np.inf
    rest = right.shape[1] - 1 - cut
    kept = math.exp(-freedom * math.log(2) / 2) * (1 + freedom / 20) + 0.02
    listed = kept * (left[_LISTED, cut] + right[_LISTED, rest + 1])
    listed += left[_LISTED, cut - 1] + right[_LISTED, rest]
    strands = 0.4 * (left[_STRANDS, cut] + right[_STRANDS, rest + 1])
    strands += left[_STRANDS, cut - 1] + right[_STRANDS, rest]
    crowding = listed / live / _CROWDED_NODE
    return prices.ROUTE_EARLY_CUT_COST + listed * (1 + crowding * crowding) + strands
