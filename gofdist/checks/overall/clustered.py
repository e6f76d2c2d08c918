"""The overall test of subjects in clusters."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gofdist.arrays import Floats
from gofdist.checks.nulls.base import Fits
from gofdist.checks.nulls.clustered import Clustered
from gofdist.checks.overall import scores
from gofdist.checks.overall.probed import Probed
from gofdist.checks.overall.probes import SCATTER, Probe
from gofdist.checks.overall.studentised import Grouping, studentise, studentise_fits

# The sandwich's share in the variance of a column that varies within the clusters, and of one that
# does not. One common correlation says little of the first, where slopes may vary.
_WITHIN = 0.9
_BETWEEN = 0.25
_CLUSTERS_PER_COLUMN = 3  # that a probe needs, for its variance to be seen


@dataclass(frozen=True, eq=False)
class ClusteredProbed(Probed):
    null: Clustered

    @classmethod
    def can_use(cls, null: Clustered, probe: Probe) -> bool:  # type: ignore[override]
        """Scatter is what dependence itself makes, and so says nothing of the risks."""
        is_narrow = probe.width * _CLUSTERS_PER_COLUMN <= len(null.clusters) + 1
        return probe.kind != SCATTER and probe.levels is None and is_narrow

    @cached_property
    def grouping(self) -> Grouping:
        null, sums = self.null, self.null.clusters.sums
        shares = np.full(len(self.probes), _WITHIN)
        for at in self.live:
            columns = self.columns_of(at)
            constant = (sums(columns * null.weights) ** 2 / sums(null.weights)).sum() / len(columns)
            shares[at] += (_BETWEEN - _WITHIN) * constant
        return Grouping(null.cluster_starts, null.clusters.weights, shares)

    @cached_property
    def observed_statistics(self) -> Floats:
        null, statistics = self.null, np.empty(len(self.probes))
        fitted = null.risks, null.residuals, null.weights
        studentise(self.layout, self.grouping, self.standardised, *fitted, statistics)
        return statistics

    def score_fits(
        self, layout: scores.Layout, fits: Fits, rows: slice, statistics: Floats, dfs: Floats
    ) -> None:
        fitted = fits.etas[rows], fits.means[rows], fits.residuals[rows], fits.weights[rows]
        studentise_fits(layout, self.grouping, *fitted, statistics, dfs)

    def inflation(self, at: int) -> float:
        """From the clusters' scores, once the probe's own columns are fitted."""
        null, columns = self.null, self.columns_of(at)
        left = null.residuals - null.weights * ((columns @ null.residuals) @ columns)
        sandwich = (null.clusters.sums(columns * left) ** 2).sum()
        common = np.trace(null.score_covariance(columns, np.zeros(0, np.int64)))
        return float(sandwich + common) / 2 / len(columns)
