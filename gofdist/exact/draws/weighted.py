"""`--method weighted`: independent draws that are steered towards X'y, each with its exact weight.

Rejection proposes blindly, so its acceptance falls exponentially with the number of covariates.
Here each count is proposed in the light of what the patterns still to come can make up, by the
normal law of their sums. A held network finishes the table.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.exact.draws.funnel import Guide, funnel_order, funnel_seconds, guide_of
from gofdist.exact.draws.held_networks import build_held
from gofdist.exact.draws.steering import MOST_TRIALS, Course, draw_steered, lanes_for, weight_of
from gofdist.exact.tables.budget import NODE_SECONDS, Allowance, TooLarge
from gofdist.exact.tables.space import Space, reach
from gofdist.numerics.streams import Words, key_of
from gofdist.prices import draws as prices

_PILOT_DRAWS = 1500
_FEWEST_PILOT_DRAWS = 10
_LIGHT = 0.3  # the least weight, as a share of that which half of all weight lies above
_MOST_GUIDE_CELLS = 20_000_000  # numbers in the guide's covariances and `rests`
_CURE = "Raise --budget and --memory, round the covariates with --decimals, or drop a term."


@dataclass(frozen=True, eq=False)
class Steered:
    """Draws weighted tables. A pilot must set its `scale` before its draws are used."""

    course: Course
    observed_counts: Ints  # in the funnel's order
    finish_seconds: float  # for each table that arrives
    scale: float = 0.0  # the least weight, in whose units weights are given
    acceptance: float = 1.0  # draws for each proposal
    efficiency: float = 1.0  # effective draws for each draw

    @classmethod
    def of(
        cls,
        space: Space,
        weights: Floats,
        order: Ints,
        n_held: int,
        allowance: Allowance,
        guide: Guide | None = None,
    ) -> "Steered":
        """Hold as many of the first `n_held` patterns of `order` as the allowance lets it."""
        ordered, first_cell = space.in_order(order), space.first_cell[order]
        weights = weights[first_cell[ordered.cell_pattern] + ordered.cell_count]
        guide = guide or guide_of(ordered, weights)
        held, members = build_held(ordered, weights, list(range(n_held)), [], allowance)
        course = Course(
            guide=guide,
            held=held,
            n_held=len(members),
            target=ordered.events @ guide.rows,
            anchor=ordered.matrix[0] - guide.rows[0].astype(np.int64),
            order=order,
            first_cell=first_cell,
        )
        finish = prices.steered_finish_seconds(
            space.size, len(members), allowance.nodes, allowance.arcs
        )
        return cls(course, ordered.events, finish)

    @cached_property
    def proposal_seconds(self) -> float:
        guide, n_held = self.course.guide, self.course.n_held
        counts = np.diff(guide.first_cell)[n_held:]
        if len(guide.rests):
            n_weighed = counts.sum() * prices.BLOCKED_COUNT_FACTOR
        else:  # a single subject has a quicker way
            n_weighed = counts[counts > 2].sum()
        return prices.steered_proposal_seconds(len(counts), guide.rows.shape[1], float(n_weighed))

    @property
    def seconds(self) -> float:
        """The nominal cost of one table, failed proposals included."""
        proposing = self.proposal_seconds / self.acceptance if self.acceptance else math.inf
        return proposing + self.finish_seconds

    @cached_property
    def observed_weight(self) -> float:
        """What the observed table would weigh, had it been drawn, in units of `scale`."""
        weight = weight_of(self.course, self.observed_counts, lanes_for(self.course.guide))
        return min(1e100, max(1.0, weight / self.scale))

    def draw(
        self, key: Words, first: int, count: int, patience: int = 2**62
    ) -> tuple[Ints, Floats, int]:
        """Return draws number `first` onwards, their weights, and the proposals taken."""
        cells, weights = np.empty((count, len(self.course.order)), np.int64), np.zeros(count)
        lanes = lanes_for(self.course.guide)
        proposed = draw_steered(
            self.course, self.scale, key, first, patience, lanes, cells, weights
        )
        return cells, weights / (self.scale or 1.0), proposed

    def piloted(self, seconds: float) -> tuple["Steered", float]:
        """Measure the scale, acceptance and efficiency. Returns the sampler and the time taken.

        The acceptance is 0 if too few proposals arrive in about `seconds`.
        """
        patience = int(max(500, seconds / self.proposal_seconds))
        count = min(_PILOT_DRAWS, max(200, 5_000_000 // len(self.course.order)))
        _, weights, proposed = replace(self, scale=0.0).draw(key_of("pilot"), 0, count, patience)
        weights = np.sort(weights[weights > 0])
        spent = proposed * self.proposal_seconds + len(weights) * self.finish_seconds
        if len(weights) < _FEWEST_PILOT_DRAWS or not 1e-290 < weights[-1] < 1e290:
            return replace(self, acceptance=0.0), spent
        # The few heaviest are left out: they would make the scale depend on luck.
        usual = np.minimum(weights, weights[-1 - len(weights) // 50])
        middle = usual[np.searchsorted(np.cumsum(usual), usual.sum() / 2)]
        scale = 2.0 ** (round(4 * math.log2(_LIGHT * middle)) / 4)
        scaled = weights / scale
        kept = np.minimum(scaled, 1).sum()
        efficiency = scaled.sum() ** 2 / (scaled @ np.maximum(scaled, 1)) / kept
        return replace(self, scale=scale, acceptance=kept / proposed, efficiency=efficiency), spent


def choose_steered(
    space: Space,
    weights: Floats,
    effective: float,
    memory: int,
    seconds: float,
    order: Ints | None = None,
) -> tuple[Steered, float, int]:
    """Try ever larger held networks, for as long as so many `effective` draws would repay them.

    Returns the quickest sampler, and the nominal seconds and the bytes that choosing took.
    """
    width = space.matrix.shape[1]
    if space.trials.max() > MOST_TRIALS or reach(space.matrix, space.trials).max() > 2.0**51:
        raise TooLarge(
            "the counts or the covariates are too large for weighted draws", "Use --method sample."
        )
    guide_cells = space.size * width**2
    if space.blocked:
        guide_cells += np.bincount(space.blocks) @ np.bincount(space.blocks, space.events)
    if guide_cells > _MOST_GUIDE_CELLS:
        raise TooLarge("there are too many patterns and terms for weighted draws", "Drop a term.")
    spent = prices.guide_seconds(space.size, width, space.blocked)
    if order is None:
        order = funnel_order(space, weights)
        spent += funnel_seconds(space)
    most_nodes = prices.most_held_nodes(width, memory, seconds / NODE_SECONDS)
    nodes, best, peak = min(prices.STEERED_FIRST_NODES, most_nodes), None, 0
    while True:
        allowance = Allowance(memory, 2 * nodes * NODE_SECONDS)
        guide = best.course.guide if best else None
        sampler = Steered.of(space, weights, order, space.size, allowance, guide)
        pilot_seconds = max(allowance.seconds, seconds / prices.STEERED_PILOT_PARTS)
        sampler, piloting = sampler.piloted(pilot_seconds)
        spent = spent + prices.HELD_FACTOR * allowance.spent_seconds + piloting
        peak = max(peak, allowance.peak_bytes)
        improved = best is None or _slowness(sampler) < 0.8 * _slowness(best) or not best.acceptance
        best = min(sampler, best or sampler, key=_slowness)
        nodes *= prices.STEERED_GROWTH
        proposing = (best.seconds - best.finish_seconds) / best.efficiency
        is_repaid = effective * proposing > prices.STEERED_REPAYMENT * nodes * NODE_SECONDS
        is_mostly_proposing = proposing * best.efficiency > best.finish_seconds
        if not (improved and is_repaid and is_mostly_proposing and nodes <= most_nodes):
            break
    if not best.acceptance:
        best, piloting = best.piloted(seconds / 2)
        spent += piloting
    if not best.acceptance:
        raise TooLarge("hardly any steered proposal arrives at the observed sums", _CURE, spent)
    return best, spent, peak


def _slowness(sampler: Steered) -> float:
    """The nominal cost of one effective draw."""
    return sampler.seconds / sampler.efficiency
