"""Subjects in clusters: how alike they are, how to draw them, and the sandwich's standard errors.

Risks are population averages, as in GEE, and the fit is the ordinary one. No random effect is
estimated. Arrays run over patterns, each of which lies in one cluster.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.model.basis import ADDED_TOLERANCE, orthonormal
from gofdist.model.fit import Fit
from gofdist.model.links import predictor_at

MOST_CORRELATION = 0.95
_USUAL_CORRELATION = 0.05  # at which the weights of large clusters are the best
_UNDILUTED = 20  # subjects in a cluster
_MOOT_SIZE = 1.5  # of a typical subject's cluster, under which dependence can do little
_SERIES_TERMS = 24
_LOW_LEVERAGE = 0.01  # of a cluster, under which three terms give its correction to 6 digits
_WHOLE = 1 - 1e-8  # a leverage at which a cluster has a coefficient to itself


@dataclass(frozen=True, eq=False)
class Clusters:
    """Each pattern's cluster, numbered from 0, and its subjects.

    Two subjects of a cluster have one correlation, times that cluster's *dilution*. With a `decay`
    of 0 that is 1. With 1, large clusters all have one dispersion, as in the quasi-binomial model.
    """

    labels: Ints
    trials: Floats
    decay: float = 0.0

    @cached_property
    def sizes(self) -> Floats:
        return self.sums(self.trials)

    def __len__(self) -> int:
        return len(self.sizes)

    def sums(self, values: Floats) -> Floats:
        """Along the last axis, from patterns to clusters."""
        if values.ndim == 1:
            return np.bincount(self.labels, values).astype(float, copy=False)
        if self._starts is not None:
            return np.add.reduceat(values, self._starts, axis=1)
        return np.array([self.sums(row) for row in values]).reshape(len(values), len(self))

    @cached_property
    def _starts(self) -> Ints | None:
        """Where each cluster starts, if they are in order."""
        steps = np.diff(self.labels, prepend=-1)
        return np.flatnonzero(steps) if steps.min() >= 0 else None

    def constant_parts(self, columns: Floats, weights: Floats) -> Floats:
        """How much of some orthonormal columns lies in each cluster's mean."""
        return (self.sums(columns * weights) ** 2).sum(axis=0) / np.maximum(
            self.sums(weights), 1e-280
        )

    @cached_property
    def dilutions(self) -> Floats:
        return np.minimum(1, _UNDILUTED / self.sizes) ** self.decay

    @cached_property
    def weights(self) -> Floats:
        """Of each cluster's pairs, so that one large cluster does not drown the others."""
        return self.dilutions / (1 + _USUAL_CORRELATION * self.dilutions * (self.sizes - 1)) ** 2

    @property
    def n_informative(self) -> float:
        """How many like clusters would tell as much of the correlation. Infinite if moot."""
        if self.sizes @ self.sizes < _MOOT_SIZE * self.sizes.sum():
            return math.inf
        pairs = self.weights * self.dilutions * self.sizes * (self.sizes - 1)
        return float(pairs.sum() ** 2 / (pairs @ pairs))

    def with_likeliest_decay(self, events: Floats, risks: Floats, leverages: Floats) -> Self:
        """By the normal likelihood of the clusters' totals. A step from 0 needs some evidence."""
        variances = np.maximum(self.sums(self.trials * risks * (1 - risks)), 1e-280)
        squares = self.sums(events - self.trials * risks) ** 2 / variances
        free = np.maximum(1 - leverages, 0)  # the fit takes the rest of a total's scatter

        def loss(option: Self) -> float:
            alike = max(option.correlation(events, risks), 0.0) * option.dilutions
            spreads = 1 + alike * (self.sizes - 1)
            return float((squares / spreads + free * np.log(spreads)).sum()) + 4 * option.decay

        options = [replace(self, decay=decay) for decay in (0.0, 0.5, 1.0)]
        return min(options, key=loss) if self.sizes.max() > _UNDILUTED else self

    def _pairs(self, totals: Floats, squares: Floats, power: int = 0) -> float:
        """The weighted sum of products within clusters, from each pattern's sum and squares."""
        weights = self.weights * self.dilutions**power
        return float(weights @ (self.sums(totals) ** 2 - self.sums(squares)))

    def _of_values(self, values: Floats, power: int) -> float:
        """Where a pattern's subjects have one value; times this power of the dilutions."""
        return self._pairs(self.trials * values, self.trials * values**2, power)

    def _of_residuals(self, events: Floats, risks: Floats) -> float:
        squares = events * (1 - risks) ** 2 + (self.trials - events) * risks**2
        return self._pairs(events - self.trials * risks, squares)

    def correlation(self, events: Floats, risks: Floats) -> float:
        """Between the outcomes of two subjects in a cluster, by moments. 0 if there are no two."""
        if self.sizes.max() < 2:
            return 0.0
        most = self._of_values(np.sqrt(risks * (1 - risks)), power=1)
        return self._of_residuals(events, risks) / most if most > 1e-12 else 0.0

    def latent_correlation(self, events: Floats, risks: Floats, cuts: Floats) -> float:
        """That of normal variables which, cut at the risks, give the residuals' covariance.

        The covariance is a power series in it (the tetrachoric one), of Hermite's polynomials.
        """
        observed = self._of_residuals(events, risks)
        if self.correlation(events, risks) <= 0:
            return 0.0
        before, term = np.zeros(len(cuts)), np.exp(-(cuts**2) / 2) / math.sqrt(2 * math.pi)
        series = [0.0]
        for k in range(1, _SERIES_TERMS + 1):
            series.append(self._of_values(term, power=k) / k)
            before, term = term, (cuts * term - math.sqrt(k - 1) * before) / math.sqrt(k)
        grid = np.linspace(0, MOST_CORRELATION, 200)
        return float(np.interp(observed, np.polyval(series[::-1], grid), grid))


def normal_cuts(eta: Floats) -> Floats:
    """The points under which a standard normal variable falls with these log odds."""
    return predictor_at("probit", eta)


def risks_given(cuts: Any, shared: Any, correlation: Floats | float) -> Floats:
    """The risks once each subject's `shared` standard normal, its cluster's, is known."""
    from scipy.special import ndtr

    return ndtr((cuts - np.sqrt(correlation) * shared) / np.sqrt(1 - correlation))


@dataclass(frozen=True, eq=False)
class Sandwich:
    """What the clusters say of a fit that is not separated."""

    fit: Fit
    clusters: Clusters

    @cached_property
    def _basis(self) -> Floats:
        return orthonormal(self.fit.tangents, self.fit.weights, ADDED_TOLERANCE**2, 0.0)

    @property
    def _residuals(self) -> Floats:
        return self.fit.events - self.fit.trials * self.fit.probabilities

    @property
    def dispersion(self) -> float | None:
        """Pearson's statistic of the clusters' totals, over its df. None if it has none."""
        sums, weights = self.clusters.sums, self.fit.weights
        variances = np.maximum(sums(weights), 1e-280)
        freedom = len(self.clusters) - self.clusters.constant_parts(self._basis, weights).sum()
        if freedom < 0.5:
            return None
        return float((sums(self._residuals) ** 2 / variances).sum() / freedom)

    @property
    def standard_errors(self) -> Floats:
        """With Bell and McCaffrey's correction for few clusters, known as CR2 or HC2.

        NaN for a coefficient that rests on one cluster, whose residuals cannot show its error.
        """
        basis, weights, clusters = self._basis, self.fit.weights, self.clusters
        scores = clusters.sums(basis * self._residuals)  # rank x clusters
        once = self._leveraged(scores)
        corrected = scores + once / 2 + 3 / 8 * self._leveraged(once)  # (I - A)^(-1/2), as a series
        unseen = np.zeros((len(basis), len(basis)))
        leverages = clusters.sums(weights * np.einsum("ji,ji->i", basis, basis))
        order = np.argsort(clusters.labels, kind="stable")
        starts = np.searchsorted(clusters.labels[order], np.arange(len(clusters) + 1))
        for cluster in np.flatnonzero(leverages > _LOW_LEVERAGE):
            members = order[starts[cluster] : starts[cluster + 1]]
            axes, roots, _ = np.linalg.svd(basis[:, members] * np.sqrt(weights[members]), False)
            is_whole = roots**2 > _WHOLE
            stretches = np.where(is_whole, 0.0, 1 / np.sqrt(1 - np.minimum(roots**2, _WHOLE)))
            corrected[:, cluster] = axes @ (stretches * (scores[:, cluster] @ axes))
            unseen += axes[:, is_whole] @ axes[:, is_whole].T
        to_coefficients = np.linalg.inv((basis * weights) @ self.fit.tangents.T)
        errors = np.linalg.norm(to_coefficients @ corrected, axis=1)
        shares = ((to_coefficients @ unseen) * to_coefficients).sum(axis=1)
        return np.where(shares > 1e-6 * (to_coefficients**2).sum(axis=1), np.nan, errors)

    def _leveraged(self, scores: Floats) -> Floats:
        """Each cluster's scores times its share A of the information."""
        along = np.einsum("ji,ji->i", self._basis, scores[:, self.clusters.labels])
        return self.clusters.sums(self._basis * (self.fit.weights * along))
