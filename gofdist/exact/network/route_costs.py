"""Estimate the work that an order of the patterns would take.

The partial sums of some patterns fill about sqrt(det(I + sum of width^2 x x')) lattice points.
The share of them that the other patterns can complete is a ratio of two such volumes.
"""

import math
from typing import NamedTuple

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.numerics.compiled import borrowing

# Costs in units of one listed half-table.
NODE_COST, _ARC_COST, _PAIR_COST = 30.0, 1.0, 0.3
_EARLY_CUT_COST = 3e7  # of setting it up
_MOST_LIVE = 1e4  # nodes of the cut that need a join, if an early cut is to hold all their arcs
SLACK = 8.0
_SURELY_KEPT = 5e5  # half-tables, up to which a layer's are in lists, with equal ones merged
_MANY_LISTS = 3000  # from which they are so short that their strands cost more than their entries
_CROWDED_NODE = 2.5e8  # half-tables, at which an early cut's extra strands halve the join's speed

# By depth: the nodes and arcs so far; and the layer's nodes, half-tables and cost of strands.
_NODES, _ARCS, _WIDTH, _LISTED, _STRANDS = range(5)


class Shapes(NamedTuple):
    """The patterns, as the estimate sees them."""

    states: Floats  # their rows of the matrix, and then of any carried columns
    rows: Floats
    widths: Floats  # how many counts each can take
    near: Floats  # how many of them are usual outside the tail; 0 if nothing is to be listed
    kinds: Ints  # the first with the same covariates and trials


class Scratch(NamedTuple):
    sizes: Floats
    built: Floats
    work: Floats
    seen: Ints


def scratch_for(size: int, width: int) -> Scratch:
    by_depth = np.empty((6, 3, size + 1)), np.empty((2, 5, size + 1))
    return Scratch(*by_depth, np.empty((width + 1, width)), np.empty(size, np.int64))


@borrowing
def absorb(factor: Floats, row: Floats, width: float, work: Floats) -> float:
    """Add a pattern to a Cholesky factor. Returns the factor by which the volume grows."""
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
    """For the first k patterns: the volume, the distinct sums, and the partial tables.

    With `corners` 1, ranges add as those of all possible counts do; with 0, in quadrature.
    `work` is room for a Cholesky factor, and for a row more.
    """
    size, width = rows.shape
    for j in range(width):
        for i in range(width):
            work[j, i] = i == j
    out[0, 0] = out[1, 0] = out[2, 0] = 1.0
    for k in range(size):
        pattern = order[size - 1 - k if backwards else k]
        growth = absorb(work, rows[pattern], widths[pattern], work[width])
        growth += corners * (1 - 1 / growth)
        out[0, k + 1] = min(out[0, k] * growth, 1e150)
        out[1, k + 1] = min(out[1, k] * min(growth, widths[pattern]), 1e150)
        out[2, k + 1] = min(out[2, k] * widths[pattern], 1e150)


@borrowing
def best_cut(
    shapes: Shapes, order: Ints, one_way: bool, room: Scratch
) -> tuple[float, int, float, bool]:
    """The cost at the best cut; that cut; the nodes that it takes; and if an early cut pays."""
    states, rows, widths, near, _ = shapes
    size, carrying = len(order), states.shape[1] > rows.shape[1]
    sizes, built, work, seen = room
    whole, close, own = sizes[:2], sizes[2:4], sizes[4:] if carrying else sizes[:2]
    for side in range(2):
        volumes(rows, widths, order, side, 1.0, work, whole[side])
        if carrying:
            volumes(states, widths, order, side, 1.0, work, own[side])
        if near[0] > 0:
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
            share = min(1.0, SLACK * whole[1 - side, 0, size - k] / whole[1, 0, size])
            half[_WIDTH, k] = own[side, 1, k] * share
            half[_NODES, k] = half[_NODES, k - 1] + half[_WIDTH, k]
            half[_ARCS, k] = half[_ARCS, k - 1] + own[side, 1, k - 1] * widths[pattern] * share
            half[_LISTED, k] = half[_STRANDS, k] = 0.0
            if near[0] > 0:
                share = close[1 - side, 0, size - k] / close[1, 0, size]
                listed, alike = close[side, 2, k] * share, seen[shapes.kinds[pattern]]
                if listed * distinct < _SURELY_KEPT:  # like patterns swap counts to no effect
                    distinct *= (1 + alike / near[pattern]) / (1 + alike)
                seen[shapes.kinds[pattern]] += 1
                half[_LISTED, k] = listed = listed * distinct
                if listed < _SURELY_KEPT:
                    n_lists = close[side, 1, k] * share
                else:
                    half[_STRANDS, k] = listed * n_lists / _MANY_LISTS
    left, right, best = built[0], built[1], (np.inf, size, np.inf, False)
    for cut in range(size if one_way else 1, size + 1):
        rest = size - cut
        nodes = left[_NODES, cut] + right[_NODES, rest]
        cost = NODE_COST * nodes + _ARC_COST * (left[_ARCS, cut] + right[_ARCS, rest])
        if carrying:  # the two sides' carried sums are paired at each node of the cut
            cost += _PAIR_COST * left[_WIDTH, cut] * own[1, 1, rest] / whole[1, 1, rest]
        plain, early = left[_LISTED, cut] + right[_LISTED, rest], np.inf
        if rest and plain > _EARLY_CUT_COST:
            live = close[0, 0, cut] * close[1, 0, rest] / close[1, 0, size]
            early = _with_early_cut(left, right, cut, max(0, size - 2 * rows.shape[1]) / 2, live)
        plain += left[_STRANDS, cut] + right[_STRANDS, rest]
        if cost + min(plain, early) < best[0]:
            best = (cost + min(plain, early), cut, nodes, early < plain)
    return best


@borrowing
def _with_early_cut(left: Floats, right: Floats, cut: int, freedom: float, live: float) -> float:
    """Each of the two longer halves has half its room, in the `freedom` counts that can vary.

    Their strands are pruned far less than their entries. The constants are rough.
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
    return _EARLY_CUT_COST + listed * (1 + crowding * crowding) + strands
