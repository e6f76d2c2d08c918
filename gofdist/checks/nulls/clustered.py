"""Subjects who share a cluster. Each keeps its fitted risk, and those of a cluster are alike.

A subject has the event if a normal variable falls under its cut, and those of a cluster have one
correlation. The verdict's statistic is studentised, so this law need only be near the truth.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.checks.nulls.base import Fits, NullModel
from gofdist.checks.nulls.independent import Independent, draw_outcomes
from gofdist.model.basis import DESIGN_TOLERANCE, orthonormal
from gofdist.model.dependence import MOST_CORRELATION, Clusters, normal_cuts, risks_given
from gofdist.model.strata import stratum_starts
from gofdist.numerics import streams
from gofdist.prices import checks as prices


@dataclass(frozen=True, eq=False)
class Clustered(NullModel):
    """Its patterns are in the order of their clusters."""

    marginal: NullModel  # the model of the risks, which fits as if subjects were independent

    has_normal_law: ClassVar[bool] = True

    @classmethod
    def of(cls, marginal: Independent) -> Self:
        return cls(marginal.patterns, marginal.rows, marginal.eta, marginal.basis, marginal)

    def draw(self, key: streams.Words, first: int, count: int) -> Floats:
        shared = streams.normals(streams.key_of(key.tolist()), first, count, len(self.clusters))
        labels = self.clusters.labels
        correlations = self.latent_correlation * self.clusters.dilutions[labels]
        risks = risks_given(self._cuts, shared[:, labels], correlations)
        events = np.empty((count, self.size))
        for row, risk in enumerate(np.ascontiguousarray(risks)):
            draw_outcomes(self.trials, risk, key, first + row, events[row : row + 1])
        return events

    def fit(self, events: Floats, keep_separated: bool = False) -> Fits:
        return self.marginal.fit(events, keep_separated)

    def score_covariance(self, columns: Floats, left_out: Ints) -> Floats:
        """If all the pairs in a cluster have the same correlation."""
        spreads, apart = self.spreads(columns), super().score_covariance(columns, left_out)
        return (
            1 - self.correlation * self.dilution
        ) * apart + self.correlation * spreads @ spreads.T

    def spreads(self, columns: Floats) -> Floats:
        """Columns x clusters: the scores' deviations, if the correlation were 1."""
        spreads = self.clusters.sums(columns * np.sqrt(self.trials * self.weights))
        return spreads * np.sqrt(self.clusters.dilutions)

    def in_log_odds(self, columns: Floats) -> Floats:
        return self.marginal.in_log_odds(columns)

    def with_columns(self, added: Floats) -> NullModel:
        marginal = self.marginal.with_columns(added)
        return replace(self, basis=marginal.basis, marginal=marginal)

    def extra_price(self, n_probe_columns: int) -> float:
        extra = prices.clustered(n_probe_columns, self.size / len(self.clusters))
        return extra + self.marginal.extra_price(n_probe_columns)

    @cached_property
    def clusters(self) -> Clusters:
        assert self.patterns.clusters is not None
        clusters = Clusters(self.patterns.clusters, self.trials)
        basis = orthonormal(self.basis, self.weights, DESIGN_TOLERANCE, 0.0)
        leverages = clusters.constant_parts(basis, self.weights)
        return clusters.with_likeliest_decay(self.events, self.risks, leverages)

    @cached_property
    def dilution(self) -> float:
        """The mean over subjects."""
        return float(np.average(self.clusters.dilutions, weights=self.clusters.sizes))

    @cached_property
    def cluster_starts(self) -> Ints:
        return stratum_starts(self.clusters.labels)

    @cached_property
    def correlation(self) -> float:
        """Of two outcomes in a cluster."""
        found = self.clusters.correlation(self.events, self.risks)
        return min(max(found, 0.0), MOST_CORRELATION)

    @cached_property
    def latent_correlation(self) -> float:
        return self.clusters.latent_correlation(self.events, self.risks, self._cuts)

    @cached_property
    def _cuts(self) -> Floats:
        return normal_cuts(self.eta)
