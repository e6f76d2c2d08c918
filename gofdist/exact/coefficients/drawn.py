"""P-values, estimates and limits from sets of draws of a sufficient statistic.

A set is drawn with the term's coefficient at some value. P-values come from the set at zero, or
from another where that one seldom reaches the observed value. Each estimate or limit comes from one
set, reweighted, and only if that set lies near enough to it.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from gofdist.arrays import Bools, Floats, Ints
from gofdist.exact.coefficients.inference import Equation, Summary, equations, scores_of, solve
from gofdist.exact.coefficients.sufficient import Support, Target
from gofdist.exact.plans.base import SMALLEST_PVALUE
from gofdist.numerics.monte_carlo import Tail, Weights

_MOST_DOUBT = 0.05  # in a p-value, from values that the draws cannot order
_ENOUGH_SEEN = 30  # draws of the observed value, before its own probability is known well enough
_WELL_REACHED = 400  # effective draws in a tail, which give it to a twentieth
_FEWEST_EACH_SIDE = 20  # effective draws, of both signs of an equation
_FARTHEST = 2.5  # the square of the standard deviations over which a set may be reweighted


@dataclass(frozen=True, eq=False)
class Draws:
    """One set of draws of a target's statistics, made with its coefficient at one value."""

    coefficient: float  # for each whole unit
    n_draws: int
    gaps: Ints  # values x statistics: the distinct ones drawn, in order
    sums: Floats  # of each value's weights
    squares: Floats  # and of their squares
    weights: Weights
    log_chance: float | None  # of the observed table, at this coefficient; None in older stores

    @cached_property
    def support(self) -> Support:
        return Support(self.gaps, np.log(self.sums))

    @cached_property
    def is_observed(self) -> Bools:
        return np.logical_not(self.gaps.any(axis=1))

    @property
    def half_tie(self) -> float:
        """What a mid-p value from these draws lacks of its p-value."""
        return self.weights.half_tie(self.sums[self.is_observed].sum())

    def tail(self, members: Bools) -> Tail:
        """Estimate the probability of the values that `members` marks."""
        return self.weights.tail(self.sums[members].sum(), self.squares[members].sum())

    def tail_at_zero(self, side: int, null: "Draws") -> tuple[Tail, float] | None:
        """Estimate the null tail on one side, and half its tie, by weighting these draws to zero.

        A table's probability at zero is its probability here, times exp(-coefficient x gap), times
        the ratio of the two for the observed table. None if these draws cannot tell.
        """
        if self.log_chance is None or null.log_chance is None or side * self.coefficient <= 0:
            return None
        members = side * self.gaps[:, 0] >= 0
        tilts = np.exp(-self.coefficient * self.gaps[members, 0])
        weight, squares = self.sums[members] @ tilts, self.squares[members] @ tilts**2
        if self.weights.are_dominated or not weight**2 > _FEWEST_EACH_SIDE * squares:
            return None
        unit = math.exp(min(0.0, null.log_chance - self.log_chance)) / self.weights.total
        error = math.sqrt(squares / weight**2 + 1 / null.weights.n_effective)
        tail = Tail(unit * weight, unit * weight * error, extreme=error**-2, draws=math.inf)
        return tail, unit * self.sums[self.is_observed].sum() / 2


def smaller_tail(sets: list[Draws]) -> tuple[Tail, float]:
    """Return one statistic's smaller null tail and half its tie, from the best set for it."""
    null, gaps = sets[0], sets[0].gaps[:, 0]
    side = min((1, -1), key=lambda side: null.sums[side * gaps >= 0].sum())
    tail, half_tie = null.tail(side * gaps >= 0), null.half_tie
    if tail.extreme < _WELL_REACHED and not null.weights.are_dominated:
        reweighted = (draws.tail_at_zero(side, null) for draws in sets[1:])
        for other, other_tie in filter(None, reweighted):
            if other.extreme > tail.extreme:
                tail, half_tie = other, other_tie
    return tail, half_tie


def drawn_pvalues(sets: list[Draws]) -> Summary:
    """Return the p-values that the draws can give, with their errors. The first set is at zero.

    The key `bound_KEY` is there if KEY is only an upper limit.
    """
    null = sets[0]
    two_sided = _twice_smaller_tail(sets) if null.gaps.shape[1] == 1 else {}
    return two_sided if null.weights.are_dominated else two_sided | _ordered_pvalues(null)


def _twice_smaller_tail(sets: list[Draws]) -> Summary:
    weights, (tail, half_tie) = sets[0].weights, smaller_tail(sets)
    if weights.only_bound(tail.extreme):
        bound = 2 * weights.upper_limit(tail.extreme / tail.draws * weights.total)
        return {"pvalue": min(1.0, bound), "bound_pvalue": True}
    if tail.pvalue < SMALLEST_PVALUE:
        return {"pvalue": SMALLEST_PVALUE, "bound_pvalue": True}
    pvalue, mid_pvalue = min(1, 2 * tail.pvalue), min(1, 2 * (tail.pvalue - half_tie))
    return {"pvalue": pvalue, "stderr": 2 * tail.stderr, "mid_pvalue": mid_pvalue}


def _ordered_pvalues(null: Draws) -> Summary:
    """Return the probability and score tests, but for one whose order is in too much doubt."""
    weights, is_observed, total = null.weights, null.is_observed, null.weights.n_effective
    counts = null.sums * (total / weights.total)  # effective draws of each value
    variances = null.squares * (total / weights.total) ** 2
    seen = float(counts[is_observed].sum())
    scores, score, rank = scores_of(null.support)
    summary: Summary = {"score": score, "df": rank}
    # These two tests order the values by quantities that are themselves estimated, with this noise.
    orderings: dict[str, tuple[Floats, Floats | float]] = {
        "probability": (seen - counts, np.sqrt(variances[is_observed].sum() + variances)),
        "score": (np.sqrt(scores) - math.sqrt(score), math.sqrt((4 + score) / total)),
    }
    for name, (excess, noise) in orderings.items():
        # A value that cannot be told from the observed one may tie with it. If it is heavy enough
        # to matter alone, it counts into the tail. The light ones err both ways, and mostly cancel.
        doubtful = (np.abs(excess) <= 3 * noise) & ~is_observed
        heavy = doubtful & (counts**2 > counts[excess >= 0].sum())
        tail = null.tail((excess >= 0) | heavy | is_observed)
        doubt = (counts[heavy].sum() / 2 + counts[doubtful & ~heavy].sum() / 6) / total
        thin = name == "probability" and seen < _ENOUGH_SEEN and doubt > 1e-3
        if not tail.extreme and not thin:
            bound = weights.upper_limit(null.sums[doubtful].sum())
            summary |= {f"pvalue_{name}": bound, f"bound_pvalue_{name}": True}
        elif doubt <= _MOST_DOUBT and not thin:
            summary[f"pvalue_{name}"] = tail.pvalue
            summary[f"mid_pvalue_{name}"] = tail.pvalue - null.half_tie
            summary[f"stderr_pvalue_{name}"] = math.hypot(tail.stderr, doubt)
    return summary


def reconciled(summary: Summary, null: Draws, level: float) -> Summary:
    """Return the summary with each p-value under 1 - level just when its limits leave out zero.

    They come from different draws, so by chance they can disagree where a limit is near zero. That
    limit is then taken from the p-value, by one Newton step from zero, or else left out.
    """
    summary, gaps = dict(summary), null.gaps[:, 0]
    mean = null.support.probabilities @ gaps
    for mid in ("", "mid_"):
        pvalue, low, high = summary.get(f"{mid}pvalue"), f"{mid}ci_low", f"{mid}ci_high"
        key = low if mean < 0 else high  # the limit that is nearer zero
        leaves_zero_out = summary.get(low, 0) > 0 or summary.get(high, 0) < 0
        if pvalue is None or key not in summary or leaves_zero_out == (pvalue <= 1 - level):
            continue
        if "bound_pvalue" in summary:  # it says less than the limits do
            del summary["pvalue" if leaves_zero_out else key]
            continue
        in_tail = gaps * mean <= 0
        slope = math.nan  # of the log of the tail, as the coefficient rises
        if in_tail.any() and mean:
            slope = float(np.average(gaps[in_tail], weights=null.sums[in_tail]) - mean)
        limit = math.log((1 - level) / pvalue) / slope
        error = summary["stderr"] / pvalue / abs(slope)
        if abs(limit - summary[key]) <= 4 * math.hypot(error, summary.get(f"stderr_{key}", 0)):
            summary |= {key: limit, f"stderr_{key}": error}
        else:
            del summary[key]
            summary.pop(f"stderr_{key}", None)
    return summary


class Reweighting:
    """What some sets of draws of one statistic say of its coefficient.

    `ends` say whether the observed value is proved the least, and the greatest. Draws cannot.
    """

    def __init__(self, target: Target, sets: list[Draws], level: float, ends: list[bool]) -> None:
        self.sets = sorted(sets, key=lambda draws: draws.coefficient)
        self.cumulant = cache(target.cumulant)
        self.is_least, self.is_greatest = ends
        self.equations = equations(level, self.is_least, self.is_greatest)

    @cached_property
    def estimates(self) -> Summary:
        """The estimate and the limits that are within reach, with their Monte Carlo errors."""
        summary: Summary = {}
        if self.is_least:
            summary["ci_low"] = summary["mid_ci_low"] = -math.inf
        if self.is_greatest:
            summary["ci_high"] = summary["mid_ci_high"] = math.inf
        for key, equation in self.equations.items():
            if key in summary:
                continue
            roots = (self._root(draws, equation) for draws in self.sets)
            for error, root, start in sorted(filter(None, roots)):
                if self.distance(start, root) <= _FARTHEST:
                    summary |= {key: root, f"stderr_{key}": error}
                    break
        is_at_end = self.is_least or self.is_greatest
        return summary | {"median_unbiased": is_at_end and "estimate" in summary}

    def distance(self, start: float, end: float) -> float:
        """Return the log of the factor by which reweighting would inflate a variance.

        It comes from the model, since the draws cannot tell of a value that they missed and that
        would weigh heavily at the other coefficient.
        """
        return self.cumulant(2 * end - start) - 2 * self.cumulant(end) + self.cumulant(start)

    def _root(self, draws: Draws, equation: Equation) -> tuple[float, float, float] | None:
        """Solve an equation from one set. None if too few draws lie on either side of it.

        Returns the root's error, by the delta method; the root; and the set's coefficient.
        """
        gaps = draws.gaps[:, 0].astype(float)
        values = equation(gaps)
        if draws.weights.are_dominated or math.isinf(shift := solve(draws.support, values)):
            return None
        tilts = np.exp(shift * gaps - (shift * gaps).max())
        terms, squares = draws.sums * tilts * values, draws.squares * (tilts * values) ** 2
        for side in (values > 0, values < 0):
            if not terms[side].sum() ** 2 > _FEWEST_EACH_SIDE * squares[side].sum():
                return None
        error = math.sqrt(squares.sum()) / (terms @ gaps)
        return error, draws.coefficient + shift, draws.coefficient

    def wanted(self, step: float) -> list[float]:
        """Return the coefficients at which further sets would reach the missing estimates."""
        places: list[float] = []
        for key, equation in self.equations.items():
            place = None if key in self.estimates else self._place_for(equation, step)
            if place is not None and all(self.distance(other, place) > 1 for other in places):
                places.append(place)
        return places

    def _place_for(self, equation: Equation, step: float) -> float | None:
        """Guess an equation's root, from the sets on either side of it.

        Failing that, go half way between them; or beyond the last, by at least `step`.
        """
        values = [equation(draws.gaps[:, 0].astype(float)) for draws in self.sets]
        n_below = sum(bool(draws.sums @ values[at] < 0) for at, draws in enumerate(self.sets))
        coefficients = [-math.inf, *(draws.coefficient for draws in self.sets), math.inf]
        low, high = coefficients[n_below : n_below + 2]
        beside = [at for at in (n_below - 1, n_below) if 0 <= at < len(self.sets)]
        misses = {at: abs(self.sets[at].support.probabilities @ values[at]) for at in beside}
        for at in sorted(beside, key=lambda at: misses[at]):
            root = self.sets[at].coefficient + solve(self.sets[at].support, values[at])
            if low < root < high:
                return root
        if math.isfinite(high - low):
            return (low + high) / 2
        last = self.sets[beside[0]]
        if len(last.gaps) == 1 and last.is_observed.all():  # going further would show nothing new
            return None
        reach = max(step, coefficients[-2] - coefficients[1])
        return low + reach if math.isfinite(low) else high - reach
