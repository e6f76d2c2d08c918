"""Which sets of draws a term needs next, round by round, within its share of the budget."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from gofdist.errors import InputError
from gofdist.exact.coefficients.drawn import Draws, Reweighting, drawn_pvalues, smaller_tail
from gofdist.exact.coefficients.sufficient import Target
from gofdist.exact.coefficients.tasks import head_size
from gofdist.exact.draws.source import Source, from_earlier_release
from gofdist.exact.draws.walks import Walker
from gofdist.exact.network.build import least_sums
from gofdist.exact.plans.drawing import (
    FIRST_DRAWS,
    choose_source,
    draws_for,
    most_draws,
    next_draws,
)
from gofdist.exact.plans.options import ExactOptions
from gofdist.exact.tables.budget import TooLarge
from gofdist.exact.tables.problem import Problem
from gofdist.exact.tables.scores import BEYOND
from gofdist.model.profiles import Approximate
from gofdist.numerics.monte_carlo import goal_for

_MOST_SETS = 12
_TILTED_DRAWS = 20_000  # effective ones, which place a limit within a fiftieth of a standard error
_FEWEST_TO_ESTIMATE = 200
_WIDE_LIMITS, _FEW_PATTERNS = 4.0, 40
_NULL_SHARE, _TILTED_SHARE = 0.6, 0.15  # of the budget


@dataclass
class DrawSet:
    coefficient: float  # for each whole unit
    described: dict[str, Any]  # its source, as a store keeps it
    n_draws: int
    built: Source | None = field(default=None, compare=False)

    def source(self, target: Target) -> Source:
        if self.built is None:
            self.built = Source.from_json(
                Problem.of(target.tilted(self.coefficient)), self.described
            )
        return self.built

    @property
    def seconds_each(self) -> float:
        return self.described["seconds"] + 2e-9 * len(self.described["order"]) + 1e-7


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
        return head_size(self.is_of_earlier_release)

    def is_outdated(self, drawn: list[Draws]) -> bool:
        return self.is_of_earlier_release and drawn[0].weights.miss_observed

    def to_json(self) -> dict[str, Any]:
        sets = [[each.coefficient, each.described, each.n_draws] for each in self.sets]
        return vars(self) | {"sets": sets}

    @classmethod
    def from_json(cls, values: dict[str, Any]) -> Self:
        return replace(cls(**values), sets=[DrawSet(*each) for each in values["sets"]])

    @classmethod
    def begin(cls, target: Target, options: ExactOptions, guess: Approximate | None) -> Self:
        """`guess` says where a term's limits should be. The joint test has none."""
        own = replace(options, budget=options.budget * (1 if guess is None else _NULL_SHARE))
        try:
            source = choose_source(Problem.of(target.rest), own, whole_network=True)
            null = DrawSet(0.0, source.to_json(), 0, source)
            most = most_draws(own, source.setup_seconds, null.seconds_each)
        except TooLarge as refusal:
            return cls([], [False, False], 0, refusal.seconds, is_closed=True)
        null.n_draws = most if options.draws else draws_for(FIRST_DRAWS, source, most)
        ends = [False, False] if guess is None else _ends(target, source, guess)
        begun = cls(
            [null],
            ends,
            most,
            source.setup_seconds,
            guess is None or all(ends) or most < _FEWEST_TO_ESTIMATE,
        )
        return (
            begun
            if guess is None
            else begun._with_sets(target, options, _first_places(target, guess, ends))
        )

    def continued(
        self, target: Target, options: ExactOptions, drawn: list[Draws], level: float
    ) -> Self:
        if not self.sets or self.is_outdated(drawn):
            return self
        null = drawn[0]
        if null.gaps.shape[1] == 1:
            tail, _ = smaller_tail(drawn)
            excess = 2 * tail.stderr / goal_for(2 * tail.pvalue)
        else:  # the doubt about the order of values shrinks too slowly to wait for
            found = drawn_pvalues(drawn)
            pvalue = 0.0 if "bound_pvalue_score" in found else found.get("pvalue_score", 0.5)
            excess = null.weights.tail(
                *np.multiply(pvalue, [null.weights.total, null.weights.squares])
            ).stderr / goal_for(pvalue)
        wanted = next_draws(null.n_draws, null.weights, excess, self.most_null_draws)
        longer = replace(self, sets=[replace(self.sets[0], n_draws=wanted), *self.sets[1:]])
        if self.is_closed:
            return longer
        step = 1 / max(1.0, max(float(np.abs(each.gaps).max()) for each in drawn) / 8)
        return longer._with_sets(
            target, options, Reweighting(target, drawn, level, self.ends).wanted(step)
        )

    def _with_sets(self, target: Target, options: ExactOptions, places: list[float]) -> Self:
        sets, setup = list(self.sets), self.setup_seconds
        own = replace(options, budget=options.budget * _TILTED_SHARE)
        for place in places if not self.is_closed else []:
            spent = setup + sum(each.n_draws * each.seconds_each for each in sets)
            if len(sets) == _MOST_SETS or (
                options.method == "auto" and len(sets) > 2 and spent > options.budget
            ):
                return replace(self, sets=sets, setup_seconds=setup, is_closed=True)
            place = float(f"{place:.7g}")  # so that a processor's last digits change no draw
            try:
                problem, draws = Problem.of(target.tilted(place)), options.draws or _TILTED_DRAWS
                null = sets[0].source(target)
                source = null.reweighted(problem, draws, options.memory, own.budget / 2)
                added = DrawSet(place, source.to_json(), 0, source)
                most = most_draws(own, source.setup_seconds, added.seconds_each)
            except InputError:
                return replace(self, sets=sets, setup_seconds=setup, is_closed=True)
            added.n_draws = most if options.draws else draws_for(_TILTED_DRAWS, source, most)
            sets, setup = [*sets, added], setup + source.setup_seconds
        return replace(self, sets=sets, setup_seconds=setup)


def _ends(target: Target, source: Source, guess: Approximate) -> list[bool]:
    """A whole network knows its extremes. Without one, an end must be proved another way."""
    if not isinstance(walker := source.sampler, Walker):
        # The search is worth its time only where the statistic takes few values.
        width = ((guess.ci_high or 0) - (guess.ci_low or 0)) * float(target.units[0])
        is_coarse = width > _WIDE_LIMITS or target.space.size <= _FEW_PATTERNS
        return [
            target.is_separated_towards(side) or (is_coarse and target.has_no_table_beyond(side))
            for side in (-1, 1)
        ]
    space = source.problem.space
    terms = target.values[space.free, 0][space.cell_pattern] * (
        space.cell_count - space.events[space.cell_pattern]
    )
    if np.abs(terms).sum(dtype=float) >= BEYOND:
        return [target.is_separated_towards(side) for side in (-1, 1)]
    return [
        bool(least_sums(walker.ways.arcs, sign * terms)[walker.cut].sum(axis=0).min() == 0)
        for sign in (1, -1)
    ]


def _first_places(target: Target, guess: Approximate, ends: list[bool]) -> list[float]:
    """Half way from the estimate to each limit, so that two sets serve all three."""
    low, centre, high = (
        np.nan if value is None else value * float(target.units[0])
        for value in (guess.ci_low, guess.estimate, guess.ci_high)
    )
    limits = [
        limit
        for limit, is_end in zip((low, high), ends, strict=True)
        if np.isfinite(limit) and not is_end
    ]
    return [
        (limit + centre) / 2 if np.isfinite(centre) and not any(ends) else limit for limit in limits
    ]
