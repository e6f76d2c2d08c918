"""Exact, independent draws when the whole network does not fit.

Hold the network of some patterns only. Propose the others from their fitted binomials, accept with
probability proportional to the held network's weight for what remains of X'y, and finish by a walk.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gofdist.arrays import Floats, Ints
from gofdist.checks.streams import Words, key_of, next_word, open_stream, uniform
from gofdist.compiled import kernel
from gofdist.exact.layers import Arcs, Numbering, layers_along
from gofdist.exact.limits import Allowance, TooLarge
from gofdist.exact.network import joined, path_sums
from gofdist.exact.ordering import Route, held_order
from gofdist.exact.proposals import BITS, FIRST_CELL, FIRST_SLOT, WIDTH, Proposals, proposals_of
from gofdist.exact.space import Space
from gofdist.exact.walks import Ways, walk_to_end

_PROPOSAL_SECONDS, _GROUP_SECONDS, _FINISH_SECONDS = 25e-9, 4e-9, 60e-9
_PILOT_DRAWS = 30
_LEVELS = 255


class Frontier(NamedTuple):
    """The held network's last layer, by the hash of each node's sums."""

    hashes: Words  # sorted
    nodes: Ints
    starts: Ints  # of the hashes with each value of the top bits
    screen: NDArray[np.uint8]  # by more of the top bits: a bound on the chance of acceptance
    shifts: tuple[np.uint64, np.uint64]
    greatest: float  # weight
    target: np.uint64


class Conditions(NamedTuple):
    matrix: Ints
    observed_cells: Ints
    blocks: Ints


@dataclass(frozen=True, eq=False)
class Rejection:
    route: Route  # its first `cut` patterns are held
    ways: Ways
    frontier: Frontier
    proposals: Proposals
    conditions: Conditions
    acceptance: float = 1.0

    @property
    def scale(self) -> float:
        """The normalising constant is this, times the rate of acceptance."""
        return self.frontier.greatest * self.proposals.mass

    @property
    def proposal_seconds(self) -> float:
        return _PROPOSAL_SECONDS + _GROUP_SECONDS * len(self.proposals.groups)

    @property
    def seconds(self) -> float:
        """For each table."""
        finish = _FINISH_SECONDS * len(self.route.order)
        return finish + self.proposal_seconds / self.acceptance if self.acceptance else math.inf

    def draw(self, key: Words, first: int, count: int, patience: int = 2**62) -> tuple[Ints, int]:
        """Draws number `first` onwards, and the proposals that they took: at most `patience`."""
        cells = np.empty((count, len(self.route.order)), np.int64)
        parts = self.ways, self.frontier, self.proposals, self.conditions
        drawn, proposed = _draw(*parts, key, first, patience, cells)
        return cells[:drawn], proposed

    def piloted(self, seconds: float) -> tuple["Rejection", float]:
        """With its rate of acceptance measured, and the nominal seconds that this took."""
        patience = int(max(1000, seconds / self.proposal_seconds))
        cells, proposed = self.draw(key_of("pilot"), 0, _PILOT_DRAWS, patience)
        return replace(self, acceptance=len(cells) / proposed), proposed * self.proposal_seconds


def choose_rejection(
    space: Space, weights: Floats, draws: int, allowance: Allowance
) -> tuple[Rejection, float]:
    """Hold more patterns for as long as that is repaid. Also returns the nominal seconds spent."""
    order = held_order(space, weights, allowance.memory / (16 * space.matrix.shape[1] + 150))
    next_pilot = pilots = 0.0
    for held in _held_networks(space, order, space.size, allowance):
        if allowance.spent_seconds >= next_pilot:
            next_pilot = max(0.01, 3 * allowance.spent_seconds)
            sampler, seconds = _sampler(space, weights, order, held).piloted(next_pilot / 6)
            pilots += seconds
            if draws * sampler.seconds < next_pilot:
                return sampler, pilots + allowance.spent_seconds
    sampler, seconds = _sampler(space, weights, order, held).piloted(allowance.seconds)
    if not sampler.acceptance:
        proposed = seconds / sampler.proposal_seconds
        raise TooLarge(
            f"sampling accepted no table in {proposed:.1e} proposals",
            "Raise --memory and --budget, round the covariates with --decimals, or drop a term.",
        )
    return sampler, pilots + seconds + allowance.spent_seconds


def rejection_along(space: Space, weights: Floats, route: Route) -> Rejection:
    """The sampler of a stored plan."""
    for held in _held_networks(space, route.order, route.cut, Allowance.unlimited()):
        last = held
    return _sampler(space, weights, route.order, last)


class _Held(NamedTuple):
    layers: list[Arcs]
    hashes: Words


def _held_networks(space: Space, order: Ints, depth: int, allowance: Allowance) -> Iterator[_Held]:
    """Ever larger ones, each of whole strata, until the allowance runs out."""
    layers: list[Arcs] = []
    salts = _salts(space)[0]
    with suppress(TooLarge):
        for held, layer in enumerate(layers_along(space, order, depth, allowance, Numbering())):
            layers.append(layer.arcs)
            if not space.blocked or held in space.block_starts:
                yield _Held(layers.copy(), layer.states.view(np.uint64) @ salts)


def _salts(space: Space) -> tuple[Words, Words]:
    """Random multipliers for the columns and for the blocks, which make sums into a hash."""
    width, state = space.matrix.shape[1], open_stream(key_of("salts"), 0)
    salts = _words(state, width + len(space.block_starts))
    return salts[:width], salts[width:]


def _sampler(space: Space, weights: Floats, order: Ints, held: _Held) -> Rejection:
    depth, arcs = len(held.layers) - 1, joined(held.layers)
    mass = path_sums(arcs, weights)
    by_column, by_block = _salts(space)
    rows = np.ascontiguousarray(space.matrix).view(np.uint64) @ by_column
    if space.blocked:
        rows[order[depth:]] += by_block[space.blocks[order[depth:]]]
    hashes = rows[space.cell_pattern] * space.cell_count.view(np.uint64)
    return Rejection(
        Route(order, depth),
        Ways(arcs, weights, mass, space.cell_pattern),
        _frontier(held.hashes, mass, hashes[space.observed_cells].sum()),
        proposals_of(space, order[depth:], weights, hashes),
        Conditions(space.matrix, space.observed_cells, space.blocks),
    )


def _frontier(hashes: Words, mass: Floats, target: np.uint64) -> Frontier:
    by_hash = np.argsort(hashes)
    hashes, nodes = hashes[by_hash], by_hash + (len(mass) - len(hashes))
    if (hashes[1:] == hashes[:-1]).any():
        raise TooLarge("two states of the held network have one hash", "Change --memory.")
    greatest = float(mass[nodes].max())
    levels = np.ceil(mass[nodes] / greatest * _LEVELS).astype(np.uint8)
    bits = len(hashes).bit_length(), int(np.clip(int((levels > 1).sum()).bit_length() + 3, 12, 24))
    shifts = np.uint64(64 - bits[0]), np.uint64(64 - bits[1])
    in_each = np.bincount((hashes >> shifts[0]).view(np.int64), minlength=2 ** bits[0])
    screen = np.zeros(2 ** bits[1], np.uint8)
    np.maximum.at(screen, (hashes >> shifts[1]).view(np.int64), levels)
    starts = np.concatenate([[0], np.cumsum(in_each)])
    return Frontier(hashes, nodes, starts, screen, shifts, greatest, target)


@kernel
def _words(state: Words, count: int) -> Words:
    words = np.empty(count, np.uint64)
    for i in range(count):
        words[i] = next_word(state)
    return words


@kernel
def _draw(
    ways: Ways,
    frontier: Frontier,
    proposals: Proposals,
    conditions: Conditions,
    key: Words,
    first: int,
    patience: int,
    cells: Ints,
) -> tuple[int, int]:
    groups, outcome_cells = proposals.groups, proposals.cells
    picked = np.empty(len(groups), np.int64)
    proposed = 0
    for row in range(len(cells)):
        state = open_stream(key, first + row)
        while True:
            node, used = _propose(
                frontier, proposals, ways.mass, state, patience - proposed, picked
            )
            proposed += used
            if node < 0:
                return row, proposed
            walk_to_end(ways, node, state, 0.0, cells[row])
            for g in range(len(groups)):
                start = groups[g, FIRST_CELL] + picked[g] * groups[g, WIDTH]
                for i in range(start, start + groups[g, WIDTH]):
                    cells[row, ways.cell_pattern[outcome_cells[i]]] = outcome_cells[i]
            if _meets(conditions, cells[row]):
                break
    return len(cells), proposed


@kernel
def _propose(
    frontier: Frontier,
    proposals: Proposals,
    mass: Floats,
    state: Words,
    patience: int,
    picked: Ints,
) -> tuple[int, int]:
    """Until one is accepted. Returns its node, or -1, and the number of proposals."""
    hashes, nodes, starts, screen, shifts, greatest, target = frontier
    groups, slots = proposals.groups, proposals.slots
    for used in range(1, patience + 1):
        remainder = target
        for g in range(len(groups)):
            word, bits = next_word(state), np.uint64(groups[g, BITS])
            place = word >> (np.uint64(64) - bits)
            slot = slots[np.uint64(groups[g, FIRST_SLOT]) + place]
            # By masks, since a branch here could not be predicted.
            to_alias = np.uint64(0) - np.uint64((word << bits) >> np.uint64(11) >= slot.threshold)
            remainder -= slot.own ^ ((slot.own ^ slot.other) & to_alias)
            picked[g] = place ^ ((place ^ np.uint64(slot.alias)) & to_alias)
        chance = uniform(state)
        if chance * _LEVELS < screen[remainder >> shifts[1]]:
            top = np.int64(remainder >> shifts[0])
            for i in range(starts[top], starts[top + 1]):
                if hashes[i] == remainder and chance * greatest < mass[nodes[i]]:
                    return nodes[i], used
    return -1, patience


@kernel
def _meets(conditions: Conditions, cells: Ints) -> bool:
    """Equal hashes all but prove equal sums. This proves it."""
    matrix, observed, blocks = conditions
    for j in range(matrix.shape[1]):
        gap = 0
        for i in range(len(cells)):
            if j == 0 and gap and blocks[i] != blocks[i - 1]:
                return False
            gap += matrix[i, j] * (cells[i] - observed[i])
        if gap:
            return False
    return True
