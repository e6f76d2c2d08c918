"""Choose and build the networks that rejection sampling holds.

The rate of acceptance is inversely proportional to the held networks' greatest weights. Two are
held, with independent spans, so that their gains multiply while their nodes only add: a large one
of patterns that agree in some columns, and a small one that spans the rest.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from operator import mul
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gofdist.arrays import Floats, Ints
from gofdist.exact.draws.walks import Ways
from gofdist.exact.network.build import joined, path_sums
from gofdist.exact.network.layers import Numbering, layers_along
from gofdist.exact.network.route import count_widths
from gofdist.exact.network.route_costs import absorb
from gofdist.exact.tables.bounds import independent_rows, unit_forms
from gofdist.exact.tables.budget import Allowance, TooLarge
from gofdist.exact.tables.space import Space
from gofdist.numerics.compiled import inlined
from gofdist.numerics.streams import Words, key_of

LEVELS = 255  # of the screen
ABSENT = -1  # in place of a node
_FEW_NODES = 20_000  # in the small network


class Ends(NamedTuple):
    """The last layer of a network, arranged so that a node is found from the hash of its sums."""

    hashes: Words  # sorted
    nodes: Ints  # with each hash
    starts: Ints  # of the hashes with each value of their top bits
    start_shift: np.uint64  # which leaves those bits
    # For each value of some more top bits: no node with them has a greater weight than this many
    # LEVELS-ths of the greatest. It is small enough to stay in the cache.
    screen: NDArray[np.uint8]
    screen_shift: np.uint64
    greatest: float  # weight


class Held(NamedTuple):
    """A network of some of the patterns.

    A hash is linear in X'v, modulo 2^64. So the hash of what the other patterns leave of X'y is
    `target` less their cells' hashes, and no vector of sums is ever formed.
    """

    ways: Ways
    salts: Words  # by column: the hash of some sums is their product with these
    cell_hashes: Words
    target: np.uint64  # the observed table's hash
    ends: Ends


@dataclass(frozen=True)
class Choice:
    """The patterns of the two held networks."""

    large: list[int]  # patterns, in the order of their layers
    small: list[int]
    gain: float = 0.0  # an estimate of -log(the product of the greatest weights)


def choose_held(space: Space, weights: Floats, most_nodes: float) -> Choice:
    """Choose the patterns of both networks, for a large one of about `most_nodes` nodes.

    The large one is tried among all the patterns, and then among ever fewer that agree in more
    columns. With blocks, it is simply offered all the blocks but the last.
    """
    if not space.size:
        return Choice([], [])
    if space.blocked:
        return Choice(list(range(space.block_starts[-1])), [])
    spreads = np.maximum(1 / np.maximum.reduceat(weights, space.first_cell[:-1]), 1 + 1e-9)
    widths = np.array([spreads, count_widths(space)])
    by_spread = np.argsort(-spreads, kind="stable")
    choices, members = [], np.arange(space.size)
    while len(members):
        for thrift in (1.0, 0.5):
            large, gain = _greedy(space.matrix[members], widths[:, members], most_nodes, thrift)
            rows = np.concatenate([members[large], by_spread])
            independent = independent_rows(space.matrix[rows].tolist())
            small = rows[[place for place in independent if place >= len(large)]]
            small = small[np.cumprod(widths[1, small]) <= max(_FEW_NODES, most_nodes / 10)]
            gain += float(np.log(spreads[small]).sum())
            choices.append(Choice(members[large].tolist(), small.tolist(), gain))
        members = members[_heaviest_face(space.matrix[members], np.log(spreads[members]))]
    return max(choices, key=lambda choice: choice.gain)


def _heaviest_face(rows: Ints, worth: Floats) -> Ints:
    """Return the places of the rows of most worth that agree in one more column, if any."""
    best, most = np.zeros(0, np.int64), 0.0
    for column in rows.T:
        places = np.unique(column, return_inverse=True)[1]
        totals = np.bincount(places, worth)
        if len(totals) > 1 and totals.max() > most:
            best, most = np.flatnonzero(places == totals.argmax()), totals.max()
    return best


def _greedy(
    matrix: Ints, widths: Floats, most_nodes: float, thrift: float
) -> tuple[list[int], float]:
    """Take the pattern that flattens the weights most for the nodes it adds, while any fits.

    Row 0 of `widths` is each count's likely spread, which gives the gain, and row 1 its whole
    range, which gives the cost. Both are growths in volume, as in `route`. Returns the rows taken,
    in order, and the log of their gain.
    """
    rows = matrix.astype(float)
    factors = np.array([np.eye(rows.shape[1])] * 2)
    waiting, order, nodes, total = np.ones(len(rows), bool), [], 1.0, 0.0
    for _ in range(min(len(rows), 2 + 2_000_000 // rows.size, 100)):
        lengths = (np.linalg.solve(factors.transpose(0, 2, 1), rows.T[None]) ** 2).sum(axis=1)
        gain, cost = np.sqrt(1 + (widths**2 - 1) * lengths)
        gain, cost = np.minimum([gain, cost + 1 - 1 / cost], widths)
        if not (fitting := waiting & (nodes * cost <= most_nodes)).any():
            break
        best = int(np.where(fitting, np.log(gain) / (np.log(cost) + 0.05) ** thrift, -1).argmax())
        for factor, width in zip(factors, widths[:, best], strict=True):
            absorb(factor, rows[best], width, np.empty(rows.shape[1]))
        waiting[best] = False
        nodes, total = nodes * cost[best], total + math.log(gain[best])
        order.append(best)
    return order, total


def build_held(
    space: Space, weights: Floats, wanted: list[int], unseen: list[int], allowance: Allowance
) -> tuple[Held, list[int]]:
    """Build the network of as many of the `wanted` patterns as fit, in whole strata.

    Returns it and those patterns. Its hash does not change with the counts of the `unseen` ones.
    """
    order = np.concatenate([wanted, np.setdiff1d(np.arange(space.size), wanted)]).astype(np.int64)
    salts, layers = _salts(space, unseen), []
    depth, hashes = 0, np.zeros(1, np.uint64)
    with suppress(TooLarge):
        for layer in layers_along(space, order, len(wanted), allowance, Numbering()):
            layers.append(layer.arcs)
            if not space.blocked or len(layers) - 1 in space.block_starts:
                depth, hashes = len(layers) - 1, layer.states.view(np.uint64) @ salts
    arcs = joined(layers[: depth + 1])
    ways = Ways(arcs, weights, path_sums(arcs, weights), space.cell_pattern)
    rows = np.ascontiguousarray(space.matrix).view(np.uint64) @ salts
    if space.blocked:  # the other strata must keep their own totals too
        by_block = np.array([key_of("block", block)[0] for block in range(space.blocks[-1] + 1)])
        rows[depth + len(unseen) :] += by_block[space.blocks[depth + len(unseen) :]]
    cell_hashes = rows[space.cell_pattern] * space.cell_count.view(np.uint64)
    target = cell_hashes[space.observed_cells].sum()
    return Held(ways, salts, cell_hashes, target, _ends(hashes, ways.mass)), wanted[:depth]


def _salts(space: Space, unseen: list[int]) -> Words:
    """Return a multiplier for each column: a random mix of the forms that vanish on `unseen`.

    The counts of those patterns then leave the hash as it is, so each held network can be looked up
    without knowing what the other will draw.
    """
    rows, forms = space.matrix[unseen].tolist(), unit_forms(space.matrix.shape[1])
    independent_rows(rows, forms)
    vanishing = [form for form in forms if not any(sum(map(mul, form, row)) for row in rows)]
    factors = [int(key_of("salt", place)[0]) for place in range(len(vanishing))]
    columns = ([form[j] for form in vanishing] for j in range(len(forms)))
    return np.array([sum(map(mul, factors, column)) % 2**64 for column in columns], np.uint64)


def _ends(hashes: Words, mass: Floats) -> Ends:
    """Index the last layer, whose nodes have these `hashes` and are the last of `mass`."""
    by_hash = np.argsort(hashes)
    hashes, nodes = hashes[by_hash], by_hash + (len(mass) - len(hashes))
    if (hashes[1:] == hashes[:-1]).any():
        raise TooLarge("two states of the held network have one hash", "Change --memory.")
    last = mass[nodes]
    greatest = float(last.max())
    levels = np.ceil(last / greatest * LEVELS).astype(np.uint8)
    start_bits = len(hashes).bit_length()
    screen_bits = int(np.clip(int(levels.sum() // 16).bit_length() + 2, 12, 24))
    start_shift, screen_shift = np.uint64(64 - start_bits), np.uint64(64 - screen_bits)
    in_bucket = np.bincount((hashes >> start_shift).view(np.int64), minlength=2**start_bits)
    starts = np.concatenate([[0], np.cumsum(in_bucket)])
    screen = np.zeros(2**screen_bits, np.uint8)
    np.maximum.at(screen, (hashes >> screen_shift).view(np.int64), levels)
    return Ends(
        hashes=hashes,
        nodes=nodes,
        starts=starts,
        start_shift=start_shift,
        screen=screen,
        screen_shift=screen_shift,
        greatest=greatest,
    )


@inlined
def find_hash(hashes: Words, starts: Ints, wanted: np.uint64, shift: np.uint64) -> int:
    """Return the place of `wanted` among the sorted hashes of an `Ends`, or ABSENT."""
    top, found = np.int64(wanted >> shift), ABSENT
    for i in range(starts[top], starts[top + 1]):
        found = i if hashes[i] == wanted else found
    return found
