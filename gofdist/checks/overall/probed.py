"""A null model with its probes, and the statistic of the overall test."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.checks.nulls.base import Fits, NullModel
from gofdist.checks.overall import scores
from gofdist.checks.overall.covariates import Model
from gofdist.checks.overall.levels import LevelSums
from gofdist.checks.overall.omitted import omitted_probes, recalibration
from gofdist.checks.overall.probes import SCATTER, Probe, choose_probes, shares_of
from gofdist.checks.statistics.common.reference import log_chi_square_tail
from gofdist.prices import checks as prices

FEWEST_DF = 0.05
_MOST_STEPS = 200  # in drawing one binomial, however many trials it has


@dataclass(frozen=True, eq=False)
class Probed:
    """A probe's *strength* is -log(p / share), and the test's statistic is the greatest.

    Here p is the chi-square tail of its score statistic, and the share is its part of the level.
    """

    null: NullModel
    probes: list[Probe]
    n_left_out: int  # probes that were too large
    layout: scores.Layout
    standardised: scores.Standardised  # for the observed fit
    level_sums: dict[int, LevelSums]  # by probe, for those that `scores` leaves blank
    too_wide: tuple[str, ...]  # the terms whose probes the null model cannot use

    @classmethod
    def of(cls, null: NullModel, external: bool = False) -> Self:
        model = Model.of(null.patterns)
        probes, n_left_out = choose_probes(null, model, external)
        probes = [*omitted_probes(null, model), *probes]
        usable = [probe for probe in probes if cls.can_use(null, probe)]
        unusable = [p for p in probes if p.kind != SCATTER and not cls.can_use(null, p)]
        names = (" x ".join(covariate.name for covariate in p.covariates) for p in unusable)
        return cls.with_probes(null, usable, n_left_out, tuple(dict.fromkeys(names)))

    @classmethod
    def can_use(cls, null: NullModel, probe: Probe) -> bool:
        return True

    @classmethod
    def with_probes(
        cls,
        null: NullModel,
        probes: list[Probe],
        n_left_out: int = 0,
        too_wide: tuple[str, ...] = (),
    ) -> Self:
        """Lays the probes' columns end to end, and standardises them at the observed fit."""
        widths = [probe.width or scores.width_of(probe.shape) for probe in probes]
        edges = np.cumsum([0, *widths])
        columns = np.zeros((edges[-1], null.size))
        for probe, first, stop in zip(probes, edges, edges[1:], strict=False):
            if probe.columns is not None and probe.width:
                columns[first:stop] = null.in_log_odds(probe.columns())
        layout = scores.Layout(
            basis=null.basis,
            trials=null.trials,
            starts=null.starts,
            fixed=columns,
            edges=edges,
            shapes=np.array([probe.shape for probe in probes], np.int64),
        )
        # In place: what is new in a probe's columns serves the draws as well as they do.
        standardised = scores.standardise(layout, null.eta, null.weights, columns)
        for first, stop, df in zip(edges, edges[1:], standardised.dfs, strict=False):
            columns[min(first + int(df), stop) : stop] = 0
        probes = [replace(probe, columns=None) for probe in probes]  # which frees their arrays
        level_sums = {}
        for at, probe in enumerate(probes):
            if probe.levels is not None:
                allowed_for = standardised.model if null.is_fitted else recalibration(null)
                if sums := LevelSums.of(null, probe.levels, allowed_for):
                    level_sums[at] = sums
        return cls(null, probes, n_left_out, layout, standardised, level_sums, too_wide)

    @cached_property
    def dfs(self) -> Floats:
        """Each probe's degrees of freedom at the observed fit."""
        dfs = self.standardised.dfs.copy()
        for at, sums in self.level_sums.items():
            _, (dfs[at],) = sums.statistics(self.null.observed, self.null.observed.residuals)
        return dfs

    @cached_property
    def live(self) -> Ints:
        """The probes that add something to the model."""
        return np.flatnonzero(self.dfs > 0)

    @cached_property
    def log_shares(self) -> Floats:
        return np.log(shares_of([self.probes[at] for at in self.live]))

    @cached_property
    def unstudentised(self) -> Floats:
        """The observed statistics, for independent subjects."""
        return self.statistics(self.null.observed.residuals)[0]

    @cached_property
    def observed_statistics(self) -> Floats:
        return self.unstudentised

    @cached_property
    def observed_strengths(self) -> Floats:
        return self.strengths(self.observed_statistics)

    def reported(self, at: int) -> tuple[float, int]:
        """A probe's statistic and df as they are shown: Pearson's without its scale."""
        statistic = float(self.observed_statistics[at])
        if self.probes[at].shape == scores.PEARSON:
            return statistic / self.standardised.pearson_scale, self.null.freedom
        return statistic, max(1, round(self.dfs[at]))

    @property
    def n_columns(self) -> int:
        return int(self.layout.edges[-1])

    def columns_of(self, at: int) -> Floats:
        """What a probe adds to the model: df x patterns, orthonormal under the weights."""
        first, stop = self.layout.edges[at : at + 2]
        return self.standardised.columns[first:stop][: int(self.standardised.dfs[at])]

    def statistics(self, residuals: Floats) -> Floats:
        """From rows of residuals about the observed fit to rows x probes."""
        statistics = np.empty((len(residuals), len(self.probes)))
        scores.score(self.layout, self.standardised, self.null.weights, residuals, statistics)
        for at, sums in self.level_sums.items():
            statistics[:, at], _ = sums.statistics(self.null.observed, residuals)
        return statistics

    def strengths(self, statistics: Floats, dfs: Floats | None = None) -> Floats:
        """From every probe's statistic to the live probes' strengths, along the last axis."""
        dfs = self.dfs if dfs is None else dfs
        # A risk very near 0 or 1 scales Pearson's statistic and its df down to nothing, or to NaN.
        # On so few df every value has a tiny tail, which would drown the other probes.
        statistics, dfs = np.fmax(statistics, 0), np.fmax(dfs, FEWEST_DF)
        log_tails = log_chi_square_tail(statistics[..., self.live], dfs[..., self.live])
        return self.log_shares - log_tails

    def greatest_strength(self, statistics: Floats, dfs: Floats | None = None) -> Floats:
        """The test's statistic, from rows x probes to rows x 1."""
        return self.strengths(statistics, dfs).max(axis=1, keepdims=True)

    def greatest_of_fits(self, fits: Fits) -> Floats:
        """The test's statistic for outcomes that were drawn from the null model: draws x 1."""
        if not self.null.is_fitted:
            return self.greatest_strength(self.statistics(fits.residuals))
        statistics, dfs = np.empty((2, len(fits.etas), len(self.probes)))
        for rows, layout in self._layouts(fits):
            self.score_fits(layout, fits, rows, statistics[rows], dfs[rows])
        for at, sums in self.level_sums.items():
            statistics[:, at], dfs[:, at] = sums.statistics(fits, fits.residuals)
        return self.greatest_strength(statistics, dfs)

    def score_fits(
        self, layout: scores.Layout, fits: Fits, rows: slice, statistics: Floats, dfs: Floats
    ) -> None:
        """Fills in each probe's statistic and df, for some of the fits."""
        fitted = fits.etas[rows], fits.residuals[rows], fits.weights[rows]
        scores.score_fits(layout, *fitted, statistics, dfs)

    def inflation(self, at: int) -> float:
        """The variance of a probe's scores, over that for independent subjects."""
        return 1.0

    def _layouts(self, fits: Fits) -> Iterator[tuple[slice, scores.Layout]]:
        """Ranges of the fits, each with its columns. Under the logit, all have the same."""
        if fits.tilts is None:
            yield slice(None), self.layout
            return
        basis, fixed = self.layout.basis, self.layout.fixed
        for row, tilts in enumerate(fits.tilts):
            yield (
                slice(row, row + 1),
                self.layout._replace(basis=basis * tilts, fixed=fixed * tilts),
            )

    def of_tables(self, tables: Ints) -> Floats:
        """The statistic of tables of all the patterns. They share the data's X'y, and its fit."""
        residuals = np.ascontiguousarray(np.take(tables, self.null.rows, axis=1) - self.null.means)
        return self.greatest_strength(self.statistics(residuals)).ravel()

    @property
    def table_seconds(self) -> float:
        return prices.verdict_table(
            size=self.null.size,
            n_columns=self.n_columns,
            n_probes=len(self.live),
            n_level_sums=len(self.level_sums),
        )

    @property
    def refit_seconds(self) -> float:
        return prices.verdict_refit(
            size=self.null.size,
            rank=len(self.null.basis),
            n_columns=self.n_columns,
            n_level_sums=len(self.level_sums),
            extra=self.null.extra_price(self.n_columns),
            n_steps=float(np.minimum(self.null.trials, _MOST_STEPS).sum()),
        )
