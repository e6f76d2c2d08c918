"""P-values, estimates and limits from sets of draws of a sufficient statistic.

A set is drawn with the term's coefficient at some value. P-values come from the set at zero, or
from another where that one seldom reaches the observed value. Each estimate or limit comes from one
set, reweighted, and only if that set lies near enough to it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from gofdist.arrays import Bools, Floats, Ints
from gofdist.exact.coefficients.inference import equations, scores_of, solve
from gofdist.exact.coefficients.sufficient import Support, Target
from gofdist.exact.plans.base import SMALLEST_PVALUE
from gofdist.numerics.monte_carlo import Tail, Weights

_MOST_DOUBT = 0.05
_ENOUGH_SEEN = 30  # draws of the observed value, before its own probability is known well enough
_WELL_REACHED = 400  # effective draws in a tail, which give it to a twentieth
_FEWEST_EACH_SIDE = 20  # effective draws, of both signs of an equation
_FARTHEST = 2.5  # the square of the standard deviations over which a set may be reweighted

Equation = Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class Draws:
    coefficient: float
    n_draws: int
    gaps: Ints  # the distinct values drawn, in order, x statistics
    sums: Floats  # of each value's weights
    squares: Floats
    weights: Weights
    log_chance: float | None  # of the observed table, at this coefficient; None in older stores

    @cached_property
    def support(self) -> Support:
        return Support(self.gaps, np.log(self.sums))

    @cached_property
    def is_observed(self) -> Bools:
        return np.logical_not(self.gaps.any(axis=1))

    def tail(self, members: Bools) -> Tail:
        return self.weights.tail(self.sums[members].sum(), self.squares[members].sum())

    def tail_at_zero(self, side: int, null: "Draws") -> tuple[Tail, float] | None:
        """The null tail on one side, and half of its tie, by weighting these draws back to zero.

        A table's probability at zero is its probability here, times exp(-coefficient x gap), times
        the ratio of the two for the observed table.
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
    """Of one statistic, with half of its tie; from the set that knows it best."""
    null, gaps = sets[0], sets[0].gaps[:, 0]
    side = min((1, -1), key=lambda side: null.sums[side * gaps >= 0].sum())
    best = null.tail(side * gaps >= 0), null.weights.half_tie(null.sums[null.is_observed].sum())
    if best[0].extreme >= _WELL_REACHED or null.weights.are_dominated:
        return best
    others = filter(None, (each.tail_at_zero(side, null) for each in sets[1:]))
    return max([best, *others], key=lambda found: found[0].extreme)


def drawn_pvalues(sets: list[Draws]) -> dict[str, float]:
    """The first set is that at zero. `bound_KEY` is there if KEY is only an upper limit."""
    null = sets[0]
    weights, is_observed = null.weights, null.is_observed
    found: dict[str, float] = {}
    if null.gaps.shape[1] == 1:
        tail, half_tie = smaller_tail(sets)
        if weights.only_bound(tail.extreme):
            bound = 2 * weights.upper_limit(tail.extreme / tail.draws * weights.total)
            found = {"pvalue": min(1.0, bound), "bound_pvalue": True}
        elif tail.pvalue < SMALLEST_PVALUE:
            found = {"pvalue": SMALLEST_PVALUE, "bound_pvalue": True}
        else:
            found = {"pvalue": min(1, 2 * tail.pvalue), "stderr": 2 * tail.stderr}
            found["mid_pvalue"] = min(1, 2 * (tail.pvalue - half_tie))
    half_tie = weights.half_tie(null.sums[is_observed].sum())
    if weights.are_dominated:
        return found
    total = weights.n_effective
    counts, variances = (
        null.sums * (total / weights.total),
        null.squares * (total / weights.total) ** 2,
    )
    seen = float(counts[is_observed].sum())
    scores, score, rank = scores_of(null.support)
    found |= {"score": score, "df": rank}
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
            found |= {f"pvalue_{name}": bound, f"bound_pvalue_{name}": True}
        elif doubt <= _MOST_DOUBT and not thin:
            found[f"pvalue_{name}"] = tail.pvalue
            found[f"mid_pvalue_{name}"] = tail.pvalue - half_tie
            found[f"stderr_pvalue_{name}"] = math.hypot(tail.stderr, doubt)
    return found


def reconciled(found: dict[str, float], null: Draws, level: float) -> dict[str, float]:
    """With each p-value under 1 - level just when its limits leave out zero.

    They come from different draws, so by chance they can disagree where a limit is near zero. That
    limit is then taken from the p-value, by one Newton step from zero, or else left out.
    """
    found, gaps = dict(found), null.gaps[:, 0]
    mean = null.support.probabilities @ gaps
    for mid in ("", "mid_"):
        pvalue, key = found.get(f"{mid}pvalue"), mid + ("ci_low" if mean < 0 else "ci_high")
        leaves_zero_out = found.get(f"{mid}ci_low", 0) > 0 or found.get(f"{mid}ci_high", 0) < 0
        if pvalue is None or key not in found or leaves_zero_out == (pvalue <= 1 - level):
            continue
        if "bound_pvalue" in found:  # it says less than the limits do
            del found["pvalue" if leaves_zero_out else key]
            continue
        in_tail = gaps * mean <= 0
        slope = math.nan  # of the log of the tail, as the coefficient rises
        if in_tail.any() and mean:
            slope = float(np.average(gaps[in_tail], weights=null.sums[in_tail]) - mean)
        limit, error = math.log((1 - level) / pvalue) / slope, found["stderr"] / pvalue / abs(slope)
        if abs(limit - found[key]) <= 4 * math.hypot(error, found.get(f"stderr_{key}", 0)):
            found |= {key: limit, f"stderr_{key}": error}
        else:
            found.pop(key), found.pop(f"stderr_{key}", None)
    return found


class Reweighting:
    """What some sets of draws of one statistic say of its coefficient.

    `ends` say whether the observed value is proved the least, and the greatest. Draws cannot.
    """

    def __init__(self, target: Target, sets: list[Draws], level: float, ends: list[bool]) -> None:
        self.sets = sorted(sets, key=lambda each: each.coefficient)
        self.cumulant = cache(target.cumulant)
        self.edge = 1 if ends[1] else -1 if ends[0] else 0
        self.equations = equations(level, self.edge)
        self.unbounded = {
            f"{mid}ci_{name}": sign * math.inf
            for mid in ("", "mid_")
            for name, sign, is_end in (("low", -1, ends[0]), ("high", 1, ends[1]))
            if is_end
        }

    @cached_property
    def found(self) -> dict[str, float]:
        """The estimates that are within reach, with their Monte Carlo errors."""
        found = dict(self.unbounded)
        for key, equation in self.equations.items():
            roots = (self._root(each, equation) for each in self.sets if key not in found)
            for error, root, start in sorted(filter(None, roots)):
                if self.distance(start, root) <= _FARTHEST:
                    found |= {key: root, f"stderr_{key}": error}
                    break
        return found | {"median_unbiased": abs(self.edge) * ("estimate" in found)}

    def distance(self, start: float, end: float) -> float:
        """The log of the factor by which reweighting would inflate a variance.

        It comes from the model, since the draws cannot tell of a value that they missed and that
        would weigh heavily at the other coefficient.
        """
        return self.cumulant(2 * end - start) - 2 * self.cumulant(end) + self.cumulant(start)

    def _root(self, draws: Draws, equation: Equation) -> tuple[float, float, float] | None:
        """Its error, by the delta method; itself; and the set's own coefficient."""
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
        """Where further sets would bring the missing estimates within reach."""
        places: list[float] = []
        for key, equation in self.equations.items():
            place = None if key in self.found else self._place_for(equation, step)
            if place is not None and all(self.distance(other, place) > 1 for other in places):
                places.append(place)
        return places

    def _place_for(self, equation: Equation, step: float) -> float | None:
        values = [equation(each.gaps[:, 0].astype(float)) for each in self.sets]
        n_below = sum(
            bool(each.sums @ own < 0) for each, own in zip(self.sets, values, strict=True)
        )
        coefficients = [-math.inf, *(each.coefficient for each in self.sets), math.inf]
        low, high = coefficients[n_below : n_below + 2]
        beside = [at for at in (n_below - 1, n_below) if 0 <= at < len(self.sets)]
        for at in sorted(
            beside, key=lambda at: abs(self.sets[at].support.probabilities @ values[at])
        ):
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
