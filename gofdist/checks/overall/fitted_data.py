"""A fitted data set as the overall test sees it, and outcomes drawn from that fit."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.checks import status
from gofdist.checks.nulls import redraws
from gofdist.data.patterns import Patterns
from gofdist.model.basis import ADDED_TOLERANCE, DESIGN_TOLERANCE, orthonormal
from gofdist.model.fit import Fit
from gofdist.model.strata import (
    StrataFit,
    covariance_weights,
    informative_patterns,
    stratum_starts,
    within_basis,
)
from gofdist.model.within_strata import Stratified
from gofdist.numerics.logistic import expit
from gofdist.numerics.streams import Words

_TIE = 1e-9


class Fits(NamedTuple):
    """Some outcomes and their fits, one in each row."""

    etas: Floats
    residuals: Floats
    weights: Floats  # with strata, such that centring within them gives the counts' covariance


@dataclass(frozen=True, eq=False)
class FittedData:
    """The patterns whose counts can vary, by rising risk.

    That order depends on no unit, baseline or order of rows, and so neither do the draws.
    """

    patterns: Patterns
    rows: Ints  # their places among all the patterns
    basis: Floats  # of the estimated columns; with strata, of their variation within those
    starts: Ints  # of the strata; empty if there are none
    eta: Floats
    means: Floats

    @classmethod
    def of(cls, patterns: Patterns, fit: Fit | StrataFit, external: bool = False) -> Self:
        rows = np.flatnonzero(np.isfinite(fit.eta) & informative_patterns(patterns))
        rows = rows[np.argsort(fit.eta[rows], kind="stable")]
        ranks = np.cumsum(np.diff(fit.eta[rows], prepend=-np.inf) > _TIE)
        keys = [patterns.events[rows], patterns.trials[rows], ranks]
        if patterns.strata is not None:
            keys.append(patterns.strata[rows])
        if patterns.strata is not None or (len(rows) and ranks[-1] < len(rows)):
            rows = rows[np.lexsort(keys)]
        kept, eta = patterns.take(rows), fit.eta[rows]
        trials, starts = kept.trials.astype(float), np.zeros(0, np.int64)
        means = fit.means[rows] if isinstance(fit, StrataFit) else trials * expit(eta)
        if external or not len(rows):
            basis = np.zeros((0, len(rows)))
        elif kept.strata is None:
            tolerance = ADDED_TOLERANCE if fit.separated else DESIGN_TOLERANCE
            basis = orthonormal(np.ascontiguousarray(kept.design.T), trials, tolerance, 0.0)
        else:
            starts = stratum_starts(kept.strata)
            basis = within_basis(kept.design, starts, np.abs(patterns.design).max(axis=0))[0]
        return cls(kept, rows, basis, starts, eta, means)

    @cached_property
    def trials(self) -> Floats:
        return self.patterns.trials.astype(float)

    @cached_property
    def events(self) -> Floats:
        return self.patterns.events.astype(float)

    @property
    def n_strata(self) -> int:
        return max(0, len(self.starts) - 1)

    @property
    def is_fitted(self) -> bool:
        """False for risks from elsewhere."""
        return bool(len(self.basis) or self.n_strata)

    @cached_property
    def recalibration(self) -> Floats:
        """An intercept and a slope in the log odds, orthonormal under the weights."""
        line = np.array([np.ones(len(self.eta)), self.eta])
        return orthonormal(line, self.observed.weights[0], ADDED_TOLERANCE, 0.0)

    @property
    def freedom(self) -> int:
        return len(self.eta) - len(self.basis) - self.n_strata

    @cached_property
    def observed(self) -> Fits:
        return self._fits(self.events[None], self.eta[None], self.means[None])

    def drawn(self, key: Words, first: int, count: int) -> Fits:
        """Those of some draws that have a finite fit, as the data themselves have."""
        events = np.empty((count, len(self.eta)))
        if self.n_strata:
            data = Stratified(self.basis, self.trials, self.starts, True)
            redraws.draw_within_strata(data, self.events, expit(self.eta), key, first, events)
        else:
            redraws.draw_outcomes(self.trials, expit(self.eta), key, first, events)
        return self.refitted(events, self.basis)

    def refitted(self, events: Floats, basis: Floats, finite_only: bool = True) -> Fits:
        etas, statuses = np.tile(self.eta, (len(events), 1)), np.zeros(len(events), np.int64)
        if self.n_strata:
            data, means = Stratified(basis, self.trials, self.starts, True), np.empty_like(etas)
            redraws.refit_within_strata(data, events, etas, means, statuses)
        else:
            if len(basis):
                redraws.refit(basis, self.trials, events, etas, statuses, redraws.SCORE_ACCURACY)
            means = self.trials * expit(etas)
        kept = statuses == status.OK
        if kept.all() or not finite_only:
            return self._fits(events, etas, means)
        return self._fits(events[kept], etas[kept], means[kept])

    def _fits(self, events: Floats, etas: Floats, means: Floats) -> Fits:
        if self.patterns.strata is None:
            return Fits(etas, events - means, np.maximum(means * expit(-etas), 1e-280))
        weights = covariance_weights(means, self.trials, self.events, self.patterns.strata)
        return Fits(etas, events - means, np.ascontiguousarray(weights))
