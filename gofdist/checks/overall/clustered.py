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
from gofdist.conventions import FEWEST_CLUSTERS
from gofdist.model.dependence import Clusters

# The sandwich's share in the variance of a column that varies within the clusters, and of one that
# does not. One common correlation says little of the first, where slopes may vary.
_WITHIN = 0.95
_BETWEEN = 0.5
_FEWEST_INFORMATIVE = 5.0
_CLUSTERS_PER_COLUMN = 2  # that a probe needs, for its variance to be seen


@dataclass(frozen=True, eq=False)
class ClusteredProbed(Probed):
    null: Clustered

    @classmethod
    def can_use(cls, null: Clustered, probe: Probe) -> bool:  # type: ignore[override]
        """Scatter is what dependence itself makes, and so says nothing of the risks."""
        is_narrow = probe.width * _CLUSTERS_PER_COLUMN <= len(null.clusters)
        return probe.kind != SCATTER and probe.levels is None and is_narrow

    @cached_property
    def grouping(self) -> Grouping:
        null = self.null
        shares = np.full(len(self.probes), _WITHIN)
        for at in self.live:
            columns = self.columns_of(at)
            constant = null.clusters.constant_parts(columns, null.weights).sum() / len(columns)
            shares[at] += (_BETWEEN - _WITHIN) * constant
        return Grouping(
            starts=null.cluster_starts,
            weights=null.clusters.weights,
            dilutions=null.clusters.dilutions,
            dilution=null.dilution,
            shares=shares,
        )

    @cached_property
    def observed_statistics(self) -> Floats:
        null, statistics = self.null, np.empty(len(self.probes))
        fitted = null.risks, null.residuals, null.weights
        studentise(self.layout, self.grouping, self.standardised, *fitted, statistics)
        return self.stretched(statistics, self.dfs)

    def stretched(self, statistics: Floats, dfs: Floats) -> Floats:
        """A score that is in its own variance is bounded, and on many df could never stand out.

        This is Bartlett's transformation of it, which is nearer a chi-square.
        """
        most = len(self.null.clusters) / self.grouping.shares
        return -(most - dfs / 2 - 1) * np.log1p(-np.minimum(statistics / most, 1 - 1e-12))

    def score_fits(
        self, layout: scores.Layout, fits: Fits, rows: slice, statistics: Floats, dfs: Floats
    ) -> None:
        fitted = fits.etas[rows], fits.means[rows], fits.residuals[rows], fits.weights[rows]
        studentise_fits(layout, self.grouping, *fitted, statistics, dfs)
        statistics[:] = self.stretched(statistics, dfs)

    def inflation(self, at: int) -> float:
        """From the clusters' scores, once the probe's own columns are fitted."""
        null, columns = self.null, self.columns_of(at)
        left = null.residuals - null.weights * ((columns @ null.residuals) @ columns)
        sandwich = (null.clusters.sums(columns * left) ** 2).sum()
        common = np.trace(null.score_covariance(columns, np.zeros(0, np.int64)))
        return float(sandwich + common) / 2 / len(columns)


def too_few(clusters: Clusters, column: str | None) -> str | None:
    """Why these clusters cannot show their variance; or None if they can."""
    lead = f"Misfit cannot be told from dependence in fewer than {FEWEST_CLUSTERS}"
    if len(clusters) < FEWEST_CLUSTERS:
        found = f"there are {len(clusters)}"
    elif clusters.n_informative < _FEWEST_INFORMATIVE:
        found = f"all but about {clusters.n_informative:.0f} are too small to count"
    else:
        return None
    if column is None:
        return f"{lead} rows of counts, and {found}."
    return f"{lead} clusters, and {found}. Give {column} to --strata, or add it as a factor."
