"""Where a plan's draws come from, how many it may make, and when it has enough."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

from gofdist.arrays import Ints
from gofdist.data.patterns import Patterns
from gofdist.exact.draws.source import HELD, STEERED, WALKED, Source
from gofdist.exact.plans.base import Answer, ProblemPlan
from gofdist.exact.plans.options import ExactOptions
from gofdist.exact.tables.budget import TooLarge, nothing_fits
from gofdist.exact.tables.problem import Problem
from gofdist.exact.tables.scores import ADDITIVE_TESTS, cell_terms
from gofdist.exact.tables.tail_bounds import TailBounds
from gofdist.formatting import duration
from gofdist.numerics.monte_carlo import GOAL, Weights
from gofdist.prices import draws as prices
from gofdist.runtime.plan import Layout

USUAL_DRAWS = round(0.25 / GOAL**2)  # effective ones, which meet the goal at a p-value of one half
FIRST_DRAWS = 5_000  # effective ones, in the first round
_FEWEST_DRAWS = 100
_MOST_GROWTH = 20  # of the draws, from one round to the next
# An observed table is a gross misfit if it weighs more than this, or is less likely than that.
_GROSS_WEIGHT = 1e7
_GROSS_CHANCE = 1e-3
DOMINATED = (
    "A few draws, or tables that the draws seldom reach, carry most of the weight. So there is no "
    "estimate, but only an upper bound on the p-value. Raise --draws or --budget, or try --method "
    "sample."
)
OUTDATED = (
    "This answer is outdated. It came from weighted draws that did not reach tables like the "
    "observed one, which release 1.1.0 could turn into a p-value near 1. To renew it, run the job "
    "again with a new --store."
)


@dataclass(eq=False, kw_only=True)
class SourcePlan(ProblemPlan[Answer]):
    """A plan whose tasks share out the numbered tables of one source."""

    source: Source
    bounds: Ints  # task t has the tables from bounds[t] up to bounds[t + 1]
    seed: int
    # Chernoff's bounds, once worked out: by test, and under None that of any oddity. A plan that
    # grows hands them on.
    known_bounds: dict[str | None, float] = field(default_factory=dict)

    @classmethod
    def stored_fields(cls, patterns: Patterns, layout: Layout) -> dict[str, Any]:
        stored, settings = super().stored_fields(patterns, layout), layout.settings
        stored["source"] = Source.from_json(stored["problem"], settings["source"])
        return stored | {"bounds": layout.arrays["bounds"], "seed": settings["seed"]}

    def computed_bound(self, test: str) -> float:
        """Bound a p-value without any draw. It is 1 unless the test is a sum over the patterns."""
        problem, least_constant = self.problem, self.facts.least_constant
        if test not in ADDITIVE_TESTS or not least_constant or not problem.space.size:
            return 1.0
        if test not in self.known_bounds:
            terms = cell_terms(problem.space, problem.eta, test)
            self.known_bounds[test] = TailBounds(problem, least_constant).of_sum(terms)
        return self.known_bounds[test]

    def judged(self, weights: Weights) -> Weights:
        """Mark the draws as doubtful if the observed table dwarfs them and is no gross misfit.

        A gross misfit has such a weight because it is unlike every likely table. Any other table
        with one may stand for a likely part of the set, which the steering fails to reach.
        """
        if not weights.miss_observed or weights.observed > _GROSS_WEIGHT:
            return weights
        if self.facts.least_constant and None not in self.known_bounds:
            bounds = TailBounds(self.problem, self.facts.least_constant)
            self.known_bounds[None] = bounds.of_anything_so_odd()
        is_gross = self.known_bounds.get(None, 1.0) < _GROSS_CHANCE
        return weights if is_gross else replace(weights, may_miss_mass=True)


def choose_source(problem: Problem, options: ExactOptions, whole_network: bool = True) -> Source:
    """Choose the quickest way to draw that the method allows.

    `whole_network` is false where the caller has already found that one too large for `auto`.
    """
    if options.method == "weighted":
        ways = [STEERED]
    elif options.method == "sample":
        ways = [WALKED, HELD]
    else:
        ways = [WALKED, HELD, STEERED] if whole_network else [HELD, STEERED]
    seconds = options.budget / prices.CHOOSING_PARTS
    try:
        return Source.best(problem, options.draws or USUAL_DRAWS, options.memory, seconds, ways)
    except TooLarge as refusal:
        raise (nothing_fits(refusal.reason) if options.method == "auto" else refusal) from None


def is_outdated(weights: Weights, is_of_earlier_release: bool) -> bool:
    """Whether stored draws missed the observed table, in a release that did not allow for that."""
    return is_of_earlier_release and weights.miss_observed


def most_draws(options: ExactOptions, seconds_spent: float, seconds_each: float) -> int:
    """Return the number of draws that the rest of the budget allows, up to those asked for.

    With a method other than `auto`, those that were asked for are made whatever they cost.
    """
    if options.draws is not None and options.method != "auto":
        return options.draws
    affordable = _rounded(min(1e12, max(0.0, options.budget - seconds_spent) / seconds_each))
    if options.method != "auto":
        return max(affordable, _FEWEST_DRAWS)
    if affordable < min(options.draws or _FEWEST_DRAWS, _FEWEST_DRAWS):
        raise nothing_fits(f"each draw takes about {duration(seconds_each)}")
    return min(affordable, options.draws or affordable)


def draws_for(effective: float, source: Source, most: int) -> int:
    """Return the draws that are worth so many effective ones, but at most `most`."""
    return min(most, _rounded(effective / source.efficiency))


def next_draws(made: int, weights: Weights, excess: float, most: int) -> int:
    """Return the draws to have made after one more round. `excess` is the error over its goal."""
    if weights.are_dominated:
        excess = max(excess, 2.0)
    if excess <= 1:
        return made
    return max(made, min(most, _rounded(made * min(1.15 * excess**2, _MOST_GROWTH))))


def _rounded(draws: float) -> int:
    """Round to two digits, so that the last bits of a sum do not decide how many are made."""
    return math.floor(float(f"{draws:.2g}"))
