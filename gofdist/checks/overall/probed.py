"""A data set with its probes, and the statistic of the overall test."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.checks.overall import scores
from gofdist.checks.overall.covariates import Model
from gofdist.checks.overall.fitted_data import Fits, FittedData
from gofdist.checks.overall.levels import LevelSums
from gofdist.checks.overall.omitted import omitted_probes
from gofdist.checks.overall.probes import Probe, choose_probes, shares_of
from gofdist.checks.statistics.common.reference import log_chi_square_tail

_FEWEST_DF = 0.05


@dataclass(frozen=True, eq=False)
class Probed:
    """A probe's *strength* is -log(p / share), and the test's statistic is the greatest."""

    data: FittedData
    model: Model
    probes: list[Probe]
    n_left_out: int
    layout: scores.Layout
    found: scores.Standardised  # for the observed fit
    level_sums: dict[int, LevelSums]  # by probe, for those that `scores` leaves blank

    @classmethod
    def of(cls, data: FittedData, external: bool = False) -> Self:
        model = Model.of(data.patterns)
        probes, n_left_out = choose_probes(data, model, external)
        return cls.with_probes(data, model, [*omitted_probes(data, model), *probes], n_left_out)

    @classmethod
    def with_probes(
        cls, data: FittedData, model: Model, probes: list[Probe], n_left_out: int = 0
    ) -> Self:
        widths = [probe.width or scores.width_of(probe.shape) for probe in probes]
        edges = np.cumsum([0, *widths])
        columns = np.zeros((edges[-1], len(data.eta)))
        for probe, first, stop in zip(probes, edges, edges[1:], strict=False):
            if probe.columns is not None and probe.width:
                columns[first:stop] = probe.columns()
        shapes = np.array([probe.shape for probe in probes], np.int64)
        layout = scores.Layout(data.basis, data.trials, data.starts, columns, edges, shapes)
        # In place: what is new in a probe's columns serves the draws as well as they do.
        found = scores.standardise(layout, data.eta, data.observed.weights[0], columns)
        for first, stop, df in zip(edges, edges[1:], found.dfs, strict=False):
            columns[min(first + int(df), stop) : stop] = 0
        level_sums = {}
        for at, probe in enumerate(probes):
            if probe.levels is not None:
                allowed_for = found.model if data.is_fitted else data.recalibration
                if sums := LevelSums.of(data, probe.levels, allowed_for):
                    level_sums[at] = sums
        return cls(data, model, probes, n_left_out, layout, found, level_sums)

    @cached_property
    def dfs(self) -> Floats:
        dfs = self.found.dfs.copy()
        for at, sums in self.level_sums.items():
            dfs[at] = sums.statistics(self.data.observed)[1][0]
        return dfs

    @cached_property
    def live(self) -> Ints:
        """The probes that add something to the model."""
        return np.flatnonzero(self.dfs > 0)

    @cached_property
    def log_shares(self) -> Floats:
        return np.log(shares_of([self.probes[at] for at in self.live]))

    def columns_of(self, at: int) -> Floats:
        first, stop = self.layout.edges[at : at + 2]
        return self.found.columns[first:stop][: int(self.found.dfs[at])]

    def statistics(self, residuals: Floats) -> Floats:
        """Rows of residuals from the observed fit x probes."""
        statistics = np.empty((len(residuals), len(self.probes)))
        scores.score(self.layout, self.found, self.data.observed.weights[0], residuals, statistics)
        for at, sums in self.level_sums.items():
            statistics[:, at] = sums.statistics(self.data.observed._replace(residuals=residuals))[0]
        return statistics

    def strengths(self, statistics: Floats, dfs: Floats | None = None) -> Floats:
        """Of the live probes."""
        dfs = self.dfs if dfs is None else dfs
        # A risk very near 0 or 1 scales Pearson's statistic and its df down to nothing, or to NaN.
        # On so few df every value has a tiny tail, which would drown the other probes.
        statistics, dfs = np.fmax(statistics, 0), np.fmax(dfs, _FEWEST_DF)
        return self.log_shares - log_chi_square_tail(
            statistics[..., self.live], dfs[..., self.live]
        )

    @cached_property
    def observed_statistics(self) -> Floats:
        return self.statistics(self.data.observed.residuals)[0]

    @cached_property
    def observed(self) -> Floats:
        return self.strengths(self.observed_statistics)

    def of_fits(self, fits: Fits) -> Floats:
        """The test's statistic, for outcomes that were each fitted anew."""
        if not self.data.is_fitted:
            return self.strengths(self.statistics(fits.residuals)).max(axis=1)
        statistics, dfs = np.empty((2, len(fits.etas), len(self.probes)))
        scores.score_fits(self.layout, *fits, statistics, dfs)
        for at, sums in self.level_sums.items():
            statistics[:, at], dfs[:, at] = sums.statistics(fits)
        return self.strengths(statistics, dfs).max(axis=1)

    def of_tables(self, tables: Ints) -> Floats:
        """The same for tables of all the patterns with the observed X'y, which share its fit."""
        residuals = np.ascontiguousarray(np.take(tables, self.data.rows, axis=1) - self.data.means)
        return self.strengths(self.statistics(residuals)).max(axis=1)

    @property
    def table_seconds(self) -> float:
        """Counted work."""
        each = 4 + 0.12 * self.layout.edges[-1] + 15 * len(self.level_sums)
        return 1e-9 * (70 * len(self.live) + len(self.data.eta) * each)

    @property
    def refit_seconds(self) -> float:
        size, rank, width = len(self.data.eta), len(self.data.basis), int(self.layout.edges[-1])
        each = 60 + 0.4 * rank**2 + (0.3 * rank + 2.5) * width + 40 * len(self.level_sums)
        if n_strata := self.data.n_strata:
            each += (
                1500
                + 40 * rank
                + 3 * width
                + 4 * self.data.trials.mean() * np.sqrt(size / n_strata)
            )
        return 1e-9 * (
            size * each + 25 * width * (rank + 8) + 2 * np.minimum(self.data.trials, 200).sum()
        )
