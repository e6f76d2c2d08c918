"""A probe for a column whose levels are too many, or too small, for a coefficient each.

It asks whether subjects of one level stray the same way. Its statistic sums, over the levels, the
products of two different subjects' residuals: the score for a random intercept, with large levels
weighted down. That is scaled to a chi-square with the same first three moments.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.checks.nulls.base import Fits, NullModel
from gofdist.numerics.logistic import expit

_NO_VARIANCE = 1e-8  # of a level's total, as a share of what it has before the fit


@dataclass(frozen=True, eq=False)
class LevelSums:
    """The probe of one column. `of` takes each pattern's level, numbered from 0."""

    null: NullModel
    members: Any  # a sparse matrix of levels x patterns, for the levels that can tell something
    model: Floats  # a basis of what is allowed for, orthonormal under the observed weights
    free: Floats  # the share of each level's variance that the model and the strata leave

    @classmethod
    def of(cls, null: NullModel, levels: Ints, model: Floats) -> Self | None:
        """None if no level holds two subjects and a total that can vary."""
        from scipy.sparse import csr_array

        weights, places = null.weights, np.arange(len(levels))
        members = csr_array((np.ones(len(levels)), (levels, places)))
        explained = ((members @ (model * weights).T) ** 2).sum(axis=1)
        if null.n_strata:
            strata = null.patterns.strata
            assert strata is not None
            shares = weights / np.sqrt(np.bincount(strata, weights))[strata]
            explained += (csr_array((shares, (levels, strata))) ** 2).sum(axis=1)
        free = 1 - explained / (members @ weights)
        kept = np.flatnonzero((free > _NO_VARIANCE) & (members @ null.trials > 1))
        return cls(null, members[kept], model, free[kept]) if len(kept) else None

    def _sums(self, values: Floats) -> Floats:
        """From rows x patterns to rows x levels."""
        return (self.members @ values.T).T

    def _parts(self, fits: Fits, residuals: Floats) -> tuple[Floats, Floats, Floats]:
        """For each row and level: the sum of products, half its variance, and its weight."""
        projected = residuals - (residuals @ self.model.T) @ self.model * fits.weights
        information = self._sums(fits.weights)
        # A subject's own square is its variance, and a multiple of its residual.
        squares = self.free * information + self._sums(residuals * (1 - 2 * expit(fits.etas)))
        pairs = np.maximum(information**2 - self._sums(fits.weights**2 / self.null.trials), 1e-60)
        return self._sums(projected) ** 2 - squares, self.free**2 * pairs, 1 / (1 + information)

    def statistics(self, fits: Fits, residuals: Floats) -> tuple[Floats, Floats]:
        """The statistic of each row of residuals, and its df at each fit. One fit may serve all."""
        products, pairs, weights = self._parts(fits, residuals)
        variance = 2 * (weights**2 * pairs).sum(axis=1)
        third = (weights**3 * (8 * pairs**1.5 + 4 * pairs)).sum(axis=1)
        scale = 4 * variance / third
        dfs = scale**2 * variance / 2
        return np.maximum(dfs + scale * (weights * products).sum(axis=1), 0), dfs

    @property
    def spread(self) -> float:
        """The standard deviation of the levels' log odds, by the method of moments."""
        products, pairs, weights = self._parts(self.null.observed, self.null.observed.residuals)
        return float(np.sqrt(max(0.0, (weights * products).sum() / (weights * pairs).sum())))
