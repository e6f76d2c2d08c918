"""Exact, independent draws when the whole network does not fit.

Hold the networks of some patterns only. Propose the others from their fitted binomials, accept with
probability proportional to the held networks' weights for what remains of X'y, and finish by walks.
"""

import math
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.exact.draws.held_networks import (
    ABSENT,
    LEVELS,
    Choice,
    Held,
    build_held,
    choose_held,
    find_hash,
)
from gofdist.exact.draws.proposals import Proposals, proposals_of
from gofdist.exact.draws.walks import walk_to_end
from gofdist.exact.tables.budget import NODE_SECONDS, Allowance, TooLarge
from gofdist.exact.tables.space import Space
from gofdist.numerics.compiled import kernel
from gofdist.numerics.streams import Words, key_of, next_word, open_stream, uniform
from gofdist.prices import draws as prices

_PILOT_DRAWS = 30


class Conditions(NamedTuple):
    """What a finished table is checked against: the fields of its `Space`."""

    matrix: Ints
    observed_cells: Ints
    blocks: Ints


class Accepted(NamedTuple):
    """Where a proposal leaves each held network to be walked from."""

    large_node: int
    small_node: int
    n_proposed: int


@dataclass(frozen=True, eq=False)
class Rejection:
    """Draws tables by rejection, with two held networks."""

    choice: Choice
    large: Held
    small: Held
    proposals: Proposals
    conditions: Conditions
    finish_seconds: float  # for each accepted proposal
    acceptance: float = 1.0  # the share of proposals, once a pilot has measured it

    @classmethod
    def of(cls, space: Space, weights: Floats, choice: Choice, allowance: Allowance) -> "Rejection":
        """Build the networks. The large one holds as many of its patterns as are allowed."""
        large, held = build_held(space, weights, choice.large, choice.small, allowance)
        small, _ = build_held(space, weights, choice.small, held, Allowance.unlimited())
        free = np.setdiff1d(np.arange(space.size), held + choice.small)
        return cls(
            choice=Choice(held, choice.small),
            large=large,
            small=small,
            proposals=proposals_of(space, free, weights, large.cell_hashes),
            conditions=Conditions(space.matrix, space.observed_cells, space.blocks),
            finish_seconds=prices.blind_finish_seconds(
                space.size, len(held), allowance.nodes, allowance.arcs
            ),
        )

    @property
    def scale(self) -> float:
        """The normalising constant is this, times the rate of acceptance."""
        return self.large.ends.greatest * self.small.ends.greatest * self.proposals.mass

    @property
    def proposal_seconds(self) -> float:
        return prices.blind_proposal_seconds(len(self.proposals.groups))

    @property
    def seconds(self) -> float:
        """The nominal cost of one table, rejected proposals included."""
        proposing = self.proposal_seconds / self.acceptance if self.acceptance else math.inf
        return proposing + self.finish_seconds

    def draw(
        self, key: Words, first: int, count: int, patience: int = 2**62
    ) -> tuple[Ints, Floats, int]:
        """Return draws number `first` onwards, their weights, and the proposals taken.

        It stops after `patience` proposals, and then returns fewer than `count`.
        """
        cells = np.empty((count, len(self.conditions.blocks)), np.int64)
        drawn, proposed = _draw(
            self.large, self.small, self.proposals, self.conditions, key, first, patience, cells
        )
        return cells[:drawn], np.ones(drawn), proposed

    def piloted(self, seconds: float) -> tuple["Rejection", float]:
        """Measure the acceptance for up to `seconds`. Returns the sampler and the time taken."""
        patience = int(max(1000, seconds / self.proposal_seconds))
        cells, _, proposed = self.draw(key_of("pilot"), 0, _PILOT_DRAWS, patience)
        return replace(self, acceptance=len(cells) / proposed), proposed * self.proposal_seconds


def choose_rejection(
    space: Space, weights: Floats, draws: int, memory: int, seconds: float
) -> tuple[Rejection, float, int]:
    """Try ever larger held networks, for as long as so many `draws` would repay them.

    Returns the quickest sampler, and the nominal seconds and the bytes that choosing took.
    """
    most_nodes = prices.most_held_nodes(space.matrix.shape[1], memory, seconds / NODE_SECONDS)
    growth = prices.BLIND_GROWTH
    n_stages = 1 + int(math.log(max(1, most_nodes / prices.BLIND_FIRST_NODES), growth))
    best, spent, peak = None, 0.0, 0
    for stage in range(n_stages):
        nodes = most_nodes / growth ** (n_stages - 1 - stage)
        allowance = Allowance(memory, 4 * nodes * NODE_SECONDS)
        sampler = Rejection.of(space, weights, choose_held(space, weights, nodes), allowance)
        spent += prices.HELD_FACTOR * allowance.spent_seconds
        peak = max(peak, allowance.peak_bytes)
        if best is None or sampler.scale < best.scale:
            sampler, piloting = sampler.piloted(allowance.seconds)
            best = min(sampler, best or sampler, key=attrgetter("seconds", "scale"))
            spent += piloting
        proposing = best.seconds - best.finish_seconds
        next_stage_seconds = prices.HELD_FACTOR * growth * allowance.seconds
        if draws * proposing < next_stage_seconds or proposing < 2 * best.finish_seconds:
            break
    assert best is not None
    if best.acceptance * allowance.seconds < _PILOT_DRAWS / 3 * best.proposal_seconds:
        best, piloting = best.piloted(seconds)
        spent += piloting
    if not best.acceptance:
        raise TooLarge(
            f"sampling accepted no table in {seconds / best.proposal_seconds:.1e} proposals",
            "Use --method weighted, raise --memory and --budget, or round with --decimals.",
            spent,
        )
    return best, spent, peak


@kernel
def _draw(
    large: Held,
    small: Held,
    proposals: Proposals,
    conditions: Conditions,
    key: Words,
    first: int,
    patience: int,
    cells: Ints,
) -> tuple[int, int]:
    """Fill the rows of `cells` with draws. Returns how many were made, and the proposals taken."""
    picked = np.empty(len(proposals.groups), np.int64)
    proposed = 0
    for row in range(len(cells)):
        state, table = open_stream(key, first + row), cells[row]
        while True:
            found = _propose(large, small, proposals, state, patience - proposed, picked, table)
            proposed += found.n_proposed
            if found.large_node == ABSENT:
                return row, proposed
            walk_to_end(large.ways, found.large_node, state, 0.0, table)
            walk_to_end(small.ways, found.small_node, state, 0.0, table)
            if _meets(conditions, table):
                break
    return len(cells), proposed


@kernel
def _propose(
    large: Held,
    small: Held,
    proposals: Proposals,
    state: Words,
    patience: int,
    picked: Ints,
    table: Ints,
) -> Accepted:
    """Propose until one is accepted, and put its cells in `table`.

    The chance of acceptance is the product, over both networks, of the weight of the node that
    completes the proposal, as a share of the greatest. That makes the finished table an exact draw.
    """
    groups, slots, outcome_cells = proposals.groups, proposals.slots, proposals.cells
    cell_pattern, small_cell_hashes = large.ways.cell_pattern, small.cell_hashes
    # Arrays are named out here, since numba would count a reference to each on every turn.
    mass, hashes, nodes = large.ways.mass, large.ends.hashes, large.ends.nodes
    starts, screen = large.ends.starts, large.ends.screen
    small_mass, small_hashes, small_nodes = small.ways.mass, small.ends.hashes, small.ends.nodes
    small_starts = small.ends.starts
    target, small_target = large.target, small.target
    greatest, small_greatest = large.ends.greatest, small.ends.greatest
    shift, small_shift = large.ends.start_shift, small.ends.start_shift
    screen_shift = large.ends.screen_shift
    for used in range(1, patience + 1):
        remainder = target
        for g in range(len(groups)):
            # One word serves Walker's method: its top bits pick a slot, and the rest the alias.
            word, bits = next_word(state), groups[g].bits
            place = word >> (np.uint64(64) - bits)
            slot = slots[groups[g].first_slot + place]
            # All ones or all zeros: a mask, since a branch here could not be predicted.
            to_alias = np.uint64(0) - np.uint64((word << bits) >> np.uint64(11) >= slot.threshold)
            remainder -= slot.hash ^ ((slot.hash ^ slot.alias_hash) & to_alias)
            picked[g] = place ^ ((place ^ np.uint64(slot.alias)) & to_alias)
        # The screen is an upper bound and sees the same chance, so it rejects only what the true
        # weight would.
        chance = uniform(state)
        if chance * LEVELS >= screen[remainder >> screen_shift]:
            continue
        one = find_hash(hashes, starts, remainder, shift)
        if one == ABSENT or chance * greatest >= mass[nodes[one]]:
            continue
        remainder = small_target
        for g in range(len(groups)):
            start = groups[g].first_cell + picked[g] * groups[g].width
            for i in range(start, start + groups[g].width):
                table[cell_pattern[outcome_cells[i]]] = outcome_cells[i]
                remainder -= small_cell_hashes[outcome_cells[i]]
        other = find_hash(small_hashes, small_starts, remainder, small_shift)
        if other != ABSENT and uniform(state) * small_greatest < small_mass[small_nodes[other]]:
            return Accepted(nodes[one], small_nodes[other], used)
    return Accepted(ABSENT, ABSENT, patience)


@kernel
def _meets(conditions: Conditions, cells: Ints) -> bool:
    """Whether a table has the observed sums, which equal hashes only all but prove."""
    matrix, observed, blocks = conditions.matrix, conditions.observed_cells, conditions.blocks
    for j in range(matrix.shape[1]):
        gap = 0
        for i in range(len(cells)):
            if j == 0 and gap and blocks[i] != blocks[i - 1]:
                return False
            gap += matrix[i, j] * (cells[i] - observed[i])
        if gap:
            return False
    return True
