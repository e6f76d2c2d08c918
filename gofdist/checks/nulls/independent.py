"""Independent subjects: each pattern's count is binomial, and Newton's method fits a draw."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from gofdist.arrays import Bools, Floats, Ints
from gofdist.checks.nulls.base import Fits, NullModel
from gofdist.data.patterns import Patterns
from gofdist.model import newton
from gofdist.model.basis import ADDED_TOLERANCE, DESIGN_TOLERANCE, orthonormal
from gofdist.model.fit import Fit, full_design
from gofdist.numerics import streams
from gofdist.numerics.compiled import borrowing, inlined, kernel
from gofdist.numerics.logistic import expit


@dataclass(frozen=True, eq=False)
class Independent(NullModel):
    has_exact_tables: ClassVar[bool] = True
    has_normal_law: ClassVar[bool] = True
    has_binomial_counts: ClassVar[bool] = True

    @classmethod
    def of(cls, patterns: Patterns, fit: Fit, rows: Ints) -> Self:
        kept = patterns.take(rows)
        # Without its separated patterns, a design may have lost rank.
        tolerance = ADDED_TOLERANCE if fit.separated else DESIGN_TOLERANCE
        columns = np.ascontiguousarray(full_design(kept).T)
        basis = orthonormal(columns, kept.trials.astype(float), tolerance, 0.0)
        return cls(patterns=kept, rows=rows, eta=fit.eta[rows], basis=basis)

    def draw(self, key: streams.Words, first: int, count: int) -> Floats:
        events = np.empty((count, self.size))
        draw_outcomes(self.trials, expit(self.eta), key, first, events)
        return events

    def fit(self, events: Floats, keep_separated: bool = False) -> Fits:
        etas, is_finite = np.tile(self.eta, (len(events), 1)), np.empty(len(events), bool)
        _refit(self.basis, self.trials, events, etas, is_finite, self.accuracy)
        if keep_separated or is_finite.all():
            return Fits(self.trials, events, etas)
        return Fits(self.trials, events[is_finite], etas[is_finite])


@inlined
def draw_count(state: streams.Words, trials: float, risk: float) -> float:
    if trials == 1:
        return 1.0 if np.int64(streams.next_word(state) >> np.uint64(11)) < risk * 2.0**53 else 0.0
    return streams.binomial(state, trials, risk)


@borrowing
def fill_counts(state: streams.Words, trials: Floats, risk: Floats, events: Floats) -> None:
    for i in range(len(trials)):
        events[i] = draw_count(state, trials[i], risk[i])


@kernel
def draw_outcomes(
    trials: Floats, risk: Floats, key: streams.Words, first: int, events: Floats
) -> None:
    """Fills each row of `events` with binomial counts, from the stream of that draw's number."""
    for row in range(len(events)):
        fill_counts(streams.open_stream(key, first + row), trials, risk, events[row])


@kernel
def _refit(
    basis: Floats, trials: Floats, events: Floats, etas: Floats, is_finite: Bools, accuracy: float
) -> None:
    """Moves each row of `etas` from the fit that was drawn from to that of its row of `events`."""
    for row in range(len(events)):
        outcome = newton.maximise(basis, events[row], trials, etas[row], accuracy)
        is_finite[row] = outcome == newton.CONVERGED
