"""Where a plan's draws come from, how many it may make, and when it has enough."""

import math
from dataclasses import replace

from gofdist.exact.draws.source import HELD, STEERED, WALKED, Source
from gofdist.exact.plans.options import ExactOptions
from gofdist.exact.tables.budget import TooLarge, nothing_fits
from gofdist.exact.tables.problem import Problem
from gofdist.exact.tables.tail_bounds import TailBounds
from gofdist.formatting import duration
from gofdist.numerics.monte_carlo import GOAL, Weights

USUAL_DRAWS = round(0.25 / GOAL**2)  # effective ones, which meet the goal at a p-value of one half
FIRST_DRAWS, FEWEST_DRAWS = 5_000, 100
_MOST_GROWTH = 20
_GROSS_WEIGHT, _GROSS_CHANCE = 1e7, 1e-3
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


def choose_source(problem: Problem, options: ExactOptions, whole_network: bool = True) -> Source:
    ways = {"sample": [WALKED, HELD], "weighted": [STEERED]}.get(
        options.method, [WALKED] * whole_network + [HELD, STEERED]
    )
    wanted = options.draws or USUAL_DRAWS
    try:
        return Source.best(problem, wanted, options.memory, options.budget / 5, ways)
    except TooLarge as refusal:
        raise (nothing_fits(refusal.reason) if options.method == "auto" else refusal) from None


def judged(weights: Weights, problem: Problem, least_constant: float | None) -> Weights:
    """Where the observed table's weight dwarfs those drawn, whether to doubt the draws for it.

    A gross misfit has such a weight because it is unlike every likely table. Any other table with
    one may stand for a likely part of the set, which the steering fails to reach.
    """
    if not weights.miss_observed or weights.observed > _GROSS_WEIGHT:
        return weights
    if least_constant and TailBounds(problem, least_constant).of_anything_so_odd() < _GROSS_CHANCE:
        return weights
    return replace(weights, may_miss_mass=True)


def most_draws(options: ExactOptions, seconds_spent: float, seconds_each: float) -> int:
    """As many as the budget allows. With a method, those that were asked for whatever it allows."""
    if options.draws is not None and options.method != "auto":
        return options.draws
    affordable = _rounded(min(1e12, max(0.0, options.budget - seconds_spent) / seconds_each))
    if options.method != "auto":
        return max(affordable, FEWEST_DRAWS)
    if affordable < min(options.draws or FEWEST_DRAWS, FEWEST_DRAWS):
        raise nothing_fits(f"each draw takes about {duration(seconds_each)}")
    return min(affordable, options.draws or affordable)


def draws_for(effective: float, source: Source, most: int) -> int:
    return min(most, _rounded(effective / source.efficiency))


def next_draws(made: int, weights: Weights, excess: float, most: int) -> int:
    """The draws to have made after one more round. `excess` is the error over its goal."""
    if weights.are_dominated:
        excess = max(excess, 2.0)
    if excess <= 1:
        return made
    return max(made, min(most, _rounded(made * min(1.15 * excess**2, _MOST_GROWTH))))


def _rounded(draws: float) -> int:
    """To two digits, so that the last bits of a sum do not decide how many are made."""
    return math.floor(float(f"{draws:.2g}"))
