"""Draws of the studentised statistics with no refit, for clustered data that are large.

Each of the most influential clusters has its scores drawn from their normal law, and the refit and
the sandwich are worked out from those. The other clusters are so many that they are drawn as one.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gofdist.arrays import Floats
from gofdist.checks.overall.clustered import ClusteredProbed
from gofdist.model.dependence import MOST_CORRELATION
from gofdist.numerics import streams

MOST_DRAWN_CLUSTERS = 100


@dataclass(frozen=True, eq=False)
class ClusterLaw:
    """It stands for the null model in `calibrate`.

    The scores are those of the model's basis, of the probes' columns, and of a column of ones.
    """

    probed: ClusteredProbed
    roots: Floats  # of their covariance: in each drawn cluster, and then in all the others
    pulls: Floats  # drawn clusters x basis x scores: how the refit moves the scores
    others: Floats  # the other clusters' part of the sandwich
    shared: Floats  # what a correlation of 1 would give as the scores' covariance
    rises: Floats  # of the correlation, with the square of each drawn cluster's residual
    least: float  # the correlation if those were all 0
    draws_at_once = 128

    @classmethod
    def of(cls, probed: ClusteredProbed) -> Self:
        null, (probes, _, model, *_) = probed.null, probed.standardised
        clusters, starts, weights = null.clusters, null.cluster_starts, null.weights
        columns = np.vstack([model, probes, np.ones(null.size)])
        influence = clusters.sums(weights * np.einsum("ji,ji->i", probes, probes))
        drawn = np.sort(
            np.argsort(-influence.astype(np.float32), kind="stable")[:MOST_DRAWN_CLUSTERS]
        )
        spreads = null.spreads(columns)
        scores = clusters.sums(columns * null.residuals)
        others = np.delete(scores, drawn, axis=1)
        members = (slice(starts[cluster], starts[cluster + 1]) for cluster in drawn)
        informations = np.array([(columns[:, m] * weights[m]) @ columns[:, m].T for m in members])
        alike = spreads.T[drawn, :, None] * spreads.T[drawn, None, :]
        covariances = (
            1 - null.correlation * null.dilution
        ) * informations + null.correlation * alike
        sizes, axes = np.linalg.eigh([*covariances, others @ others.T])
        most = clusters.weights @ (spreads[-1] ** 2 - clusters.dilutions * clusters.sums(weights))
        rises = clusters.weights[drawn] / most if most > 1e-12 else np.zeros(len(drawn))
        return cls(
            probed=probed,
            roots=(axes * np.sqrt(np.maximum(sizes, 0))[:, None]) @ axes.transpose(0, 2, 1),
            pulls=informations[:, : len(model)],
            others=others @ others.T,
            shared=spreads @ spreads.T,
            rises=rises,
            least=clusters.correlation(null.events, null.risks) - rises @ scores[-1, drawn] ** 2,
        )

    def simulate(self, key: streams.Words, first: int, count: int) -> Floats:
        """The probes' statistics: draws x probes."""
        probed, rank = self.probed, self.pulls.shape[1]
        normals = streams.normals(key, first, count, self.roots[..., 0].size)
        scores = normals.reshape(count, len(self.roots), -1).transpose(1, 0, 2) @ self.roots
        totals = scores.sum(axis=0)
        refitted = scores[:-1] - totals[:, :rank] @ self.pulls  # clusters x draws x scores
        correlations = np.clip(
            self.least + self.rises @ refitted[..., -1] ** 2, 0, MOST_CORRELATION
        )
        correlations = correlations[:, None, None]
        statistics = np.zeros((count, len(probed.probes)))
        for at in probed.live:
            start, df = rank + probed.layout.edges[at], int(probed.dfs[at])
            part, share = slice(start, start + df), probed.grouping.shares[at]
            by_draw = refitted[..., part].transpose(1, 2, 0)
            sandwich = by_draw @ by_draw.transpose(0, 2, 1) + self.others[part, part]
            common = (1 - correlations * probed.null.dilution) * np.eye(df)
            common += correlations * self.shared[part, part]
            variance = share * sandwich + (1 - share) * common
            solved = np.linalg.solve(variance, totals[:, part, None])[..., 0]
            statistics[:, at] = (solved * totals[:, part]).sum(axis=1)
        return probed.stretched(statistics, probed.dfs)
