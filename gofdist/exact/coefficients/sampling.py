"""Which sets of draws a term needs next, round by round, within its share of the budget."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from gofdist.errors import InputError
from gofdist.exact.coefficients.drawn import Draws, Reweighting, drawn_pvalues, smaller_tail
from gofdist.exact.coefficients.sufficient import Target
from gofdist.exact.draws.source import Source, from_earlier_release
from gofdist.exact.draws.walks import Walker
from gofdist.exact.network.build import least_sums
from gofdist.exact.plans.drawing import (
    FIRST_DRAWS,
    choose_source,
    draws_for,
    is_outdated,
    most_draws,
    next_draws,
)
from gofdist.exact.plans.options import ExactOptions
from gofdist.exact.tables.budget import TooLarge
from gofdist.exact.tables.problem import Problem
from gofdist.exact.tables.scores import BEYOND
from gofdist.model.profiles import Approximate
from gofdist.numerics.monte_carlo import goal_for
from gofdist.prices import draws as prices

_MOST_SETS = 12
_TILTED_DRAWS = 20_000  # effective ones, which place a limit within a fiftieth of a standard error
_FEWEST_TO_ESTIMATE = 200  # draws at zero that the budget must allow, for other sets to be tried
# A statistic takes few values if its limits are so far apart, or it has so few patterns.
_WIDE_LIMITS = 4.0
_FEW_PATTERNS = 40


@dataclass
class DrawSet:
    """The plan of one set of draws, with the term's coefficient at one value."""

    coefficient: float  # for each whole unit
    described: dict[str, Any]  # its source, as a store keeps it
    n_draws: int
    built: Source | None = field(default=None, compare=False)

    @classmethod
    def sized(
        cls, coefficient: float, source: Source, options: ExactOptions, effective: int
    ) -> tuple[Self, int]:
        """Return a set worth so many effective draws, and the most draws that the budget allows.

        Where the options ask for a number of draws, that is its size instead.
        """
        new = cls(coefficient, source.to_json(), n_draws=0, built=source)
        most = most_draws(options, source.setup_seconds, new.seconds_each)
        new.n_draws = most if options.draws else draws_for(effective, source, most)
        return new, most

    def source(self, target: Target) -> Source:
        if self.built is None:
            problem = Problem.of(target.tilted(self.coefficient))
            self.built = Source.from_json(problem, self.described)
        return self.built

    @property
    def seconds_each(self) -> float:
        return prices.term_draw_seconds(self.described["seconds"], len(self.described["order"]))


@dataclass(frozen=True)
class Sampling:
    """One target's sets so far. The first is drawn with its coefficient at zero."""

    sets: list[DrawSet]
    ends: list[bool]  # whether the observed value is proved the least, and the greatest
    most_null_draws: int
    setup_seconds: float
    is_closed: bool = False  # no further set can be had

    @property
    def is_of_earlier_release(self) -> bool:
        return bool(self.sets) and from_earlier_release(self.sets[0].described)

    @property
    def head(self) -> int:
        """How many numbers a drawing task's values start with.

        They are the number of distinct values, the heaviest weight and the observed table's; and,
        in stores from release 1.2.0 on, the log of the effort that the draws took.
        """
        return 3 if self.is_of_earlier_release else 4

    def to_json(self) -> dict[str, Any]:
        sets = [[drawn.coefficient, drawn.described, drawn.n_draws] for drawn in self.sets]
        return vars(self) | {"sets": sets}

    @classmethod
    def from_json(cls, values: dict[str, Any]) -> Self:
        return replace(cls(**values), sets=[DrawSet(*fields) for fields in values["sets"]])

    @classmethod
    def begin(cls, target: Target, options: ExactOptions, guess: Approximate | None) -> Self:
        """Plan the set at zero, and sets near the limits in `guess`. The joint test has no guess.

        There are no sets at all if the budget allows none.
        """
        share = replace(
            options, budget=options.budget * (1 if guess is None else prices.NULL_SHARE)
        )
        try:
            source = choose_source(Problem.of(target.rest), share)
            null, most = DrawSet.sized(0.0, source, share, FIRST_DRAWS)
        except TooLarge as refusal:
            return cls([], [False, False], 0, setup_seconds=refusal.seconds, is_closed=True)
        ends = [False, False] if guess is None else _ends(target, source, guess)
        begun = cls([null], ends, most_null_draws=most, setup_seconds=source.setup_seconds)
        if guess is None or all(ends) or most < _FEWEST_TO_ESTIMATE:
            return replace(begun, is_closed=True)
        return begun._with_sets(target, options, _first_places(target, guess, ends))

    def continued(
        self, target: Target, options: ExactOptions, drawn: list[Draws], level: float
    ) -> Self:
        """Plan the next round from the sets `drawn` so far. It equals this one if they are enough.

        The set at zero grows until the p-value is precise, and sets are added for missing limits.
        """
        if not self.sets or is_outdated(drawn[0].weights, self.is_of_earlier_release):
            return self
        null = drawn[0]
        if null.gaps.shape[1] == 1:
            tail, _ = smaller_tail(drawn)
            excess = 2 * tail.stderr / goal_for(2 * tail.pvalue)
        else:  # the doubt about the order of values shrinks too slowly to wait for
            tests, weights = drawn_pvalues(drawn), null.weights
            pvalue = 0.0 if "bound_pvalue_score" in tests else tests.get("pvalue_score", 0.5)
            tail = weights.tail(pvalue * weights.total, pvalue * weights.squares)
            excess = tail.stderr / goal_for(pvalue)
        wanted = next_draws(null.n_draws, null.weights, excess, self.most_null_draws)
        longer = replace(self, sets=[replace(self.sets[0], n_draws=wanted), *self.sets[1:]])
        if self.is_closed:
            return longer
        step = 1 / max(1.0, max(float(np.abs(draws.gaps).max()) for draws in drawn) / 8)
        places = Reweighting(target, drawn, level, self.ends).wanted(step)
        return longer._with_sets(target, options, places)

    def _with_sets(self, target: Target, options: ExactOptions, places: list[float]) -> Self:
        """Add a set at each of these coefficients, and close at the first that cannot be had."""
        sets, setup = list(self.sets), self.setup_seconds
        share = replace(options, budget=options.budget * prices.TILTED_SHARE)
        for place in places:
            spent = setup + sum(drawn.n_draws * drawn.seconds_each for drawn in sets)
            is_spent = options.method == "auto" and len(sets) > 2 and spent > options.budget
            if is_spent or len(sets) == _MOST_SETS:
                break
            place = float(f"{place:.7g}")  # so that a processor's last digits change no draw
            try:
                problem, draws = Problem.of(target.tilted(place)), options.draws or _TILTED_DRAWS
                null = sets[0].source(target)
                source = null.reweighted(problem, draws, options.memory, share.budget / 2)
                added, _ = DrawSet.sized(place, source, share, _TILTED_DRAWS)
            except InputError:
                break
            sets.append(added)
            setup += source.setup_seconds
        is_closed = len(sets) < len(self.sets) + len(places)
        return replace(self, sets=sets, setup_seconds=setup, is_closed=is_closed)


def _ends(target: Target, source: Source, guess: Approximate) -> list[bool]:
    """Return whether the observed value is proved the least possible, and the greatest.

    A whole network knows its extremes. Without one, separation or a search must prove it.
    """
    if not isinstance(walker := source.sampler, Walker):
        # The search is worth its time only where the statistic takes few values.
        width = ((guess.ci_high or 0) - (guess.ci_low or 0)) * float(target.units[0])
        is_coarse = width > _WIDE_LIMITS or target.space.size <= _FEW_PATTERNS
        return [
            target.is_separated_towards(side) or (is_coarse and target.has_no_table_beyond(side))
            for side in (-1, 1)
        ]
    terms = target.cell_gaps(source.problem.space)[:, 0]
    if np.abs(terms).sum(dtype=float) >= BEYOND:
        return [target.is_separated_towards(side) for side in (-1, 1)]
    return [
        bool(least_sums(walker.ways.arcs, sign * terms)[walker.cut].sum(axis=0).min() == 0)
        for sign in (1, -1)
    ]


def _first_places(target: Target, guess: Approximate, ends: list[bool]) -> list[float]:
    """Return the coefficients of the first sets, for each whole unit.

    They are half way from the estimate to each limit, so that two sets serve all three; or at the
    limit itself, where there is no such estimate or the observed value is an end.
    """
    low, centre, high = (
        np.nan if value is None else value * float(target.units[0])
        for value in (guess.ci_low, guess.estimate, guess.ci_high)
    )
    pairs = zip((low, high), ends, strict=True)
    limits = [limit for limit, is_end in pairs if np.isfinite(limit) and not is_end]
    if any(ends) or not np.isfinite(centre):
        return limits
    return [(limit + centre) / 2 for limit in limits]
