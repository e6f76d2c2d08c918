"""Matched sets and other strata: each keeps its total, and the fit is by conditional likelihood."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from gofdist.arrays import Bools, Floats, Ints
from gofdist.checks.nulls.base import Fits, NullModel
from gofdist.checks.nulls.independent import draw_count
from gofdist.data.patterns import Patterns
from gofdist.model.strata import StrataFit, covariance_weights, stratum_starts, within_basis
from gofdist.model.within_strata import State, Stratified, climb_within
from gofdist.numerics import streams
from gofdist.numerics.compiled import kernel
from gofdist.numerics.logistic import expit
from gofdist.numerics.vectors import copy_into, filled
from gofdist.prices import checks as prices


@dataclass(frozen=True, eq=False)
class _ConditionalFits(Fits):
    given_totals: Floats  # the means, which the log odds alone do not give
    patterns: Patterns

    @cached_property
    def means(self) -> Floats:
        return self.given_totals

    @cached_property
    def weights(self) -> Floats:
        """Such that columns centred within strata have the covariance that the totals leave."""
        observed, strata = self.patterns.events.astype(float), self.patterns.strata
        assert strata is not None
        return np.ascontiguousarray(covariance_weights(self.means, self.trials, observed, strata))


@dataclass(frozen=True, eq=False)
class WithinStrata(NullModel):
    """Its `basis` spans the columns' variation within the strata."""

    fitted_means: Floats

    has_exact_tables: ClassVar[bool] = True
    has_normal_law: ClassVar[bool] = True

    @classmethod
    def of(cls, patterns: Patterns, fit: StrataFit, rows: Ints) -> Self:
        kept = patterns.take(rows)
        assert kept.strata is not None
        scales = np.abs(patterns.design).max(axis=0)
        basis = within_basis(kept.design, stratum_starts(kept.strata), scales)[0]
        return cls(
            patterns=kept, rows=rows, eta=fit.eta[rows], basis=basis, fitted_means=fit.means[rows]
        )

    def draw(self, key: streams.Words, first: int, count: int) -> Floats:
        events = np.empty((count, self.size))
        _draw(self._stratified, self.events, expit(self.eta), key, first, events)
        return events

    def fit(self, events: Floats, keep_separated: bool = False) -> Fits:
        etas, is_finite = np.tile(self.eta, (len(events), 1)), np.empty(len(events), bool)
        means = np.empty_like(etas)
        _refit(self._stratified, events, etas, means, is_finite, self.accuracy)
        kept = slice(None) if keep_separated or is_finite.all() else is_finite
        return _ConditionalFits(self.trials, events[kept], etas[kept], means[kept], self.patterns)

    def extra_price(self, n_probe_columns: int) -> float:
        return prices.within_strata(
            rank=len(self.basis),
            n_probe_columns=n_probe_columns,
            mean_trials=float(self.trials.mean()),
            stratum_size=self.size / self.n_strata,
        )

    @cached_property
    def observed(self) -> Fits:
        events, etas, means = self.events[None], self.eta[None], self.fitted_means[None]
        return _ConditionalFits(self.trials, events, etas, means, self.patterns)

    @cached_property
    def starts(self) -> Ints:
        assert self.patterns.strata is not None
        return stratum_starts(self.patterns.strata)

    @property
    def _stratified(self) -> Stratified:
        return Stratified(self.basis, self.trials, self.starts, True)


@kernel
def _draw(
    data: Stratified, observed: Floats, risk: Floats, key: streams.Words, first: int, events: Floats
) -> None:
    """A stratum is drawn again until it has its observed total, which is its likeliest."""
    trials, starts = data.trials, data.starts
    for row in range(len(events)):
        state = streams.open_stream(key, first + row)
        for s in range(len(starts) - 1):
            gap = 1.0
            while gap != 0:
                gap = 0.0
                for i in range(starts[s], starts[s + 1]):
                    events[row, i] = draw_count(state, trials[i], risk[i])
                    gap += events[row, i] - observed[i]


@kernel
def _refit(
    data: Stratified, events: Floats, etas: Floats, means: Floats, is_finite: Bools, accuracy: float
) -> None:
    """Moves each row of `etas` to the fit of its row of `events`, and fills in its `means`."""
    width = len(data.columns)
    state = State(
        np.empty(etas.shape[1]),
        np.empty(etas.shape[1]),
        filled(width, 0.0),
        np.empty((width, width)),
    )
    for row in range(len(events)):
        copy_into(state.eta, etas[row])
        loss = climb_within(data, events[row], state, accuracy, 0.0)
        is_finite[row] = not np.isnan(loss)
        copy_into(etas[row], state.eta)
        copy_into(means[row], state.means)
