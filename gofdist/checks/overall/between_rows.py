"""The verdict's look at rows of counts that share a pattern, such as the litters at one dose.

The probes see only each pattern's total. Given those totals, the rows are hypergeometric whatever
the coefficients, so this test is independent of the probes, and Sidak's rule joins the two.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.checks.nulls.calibrate import Draws, Statistics, calibrate
from gofdist.checks.nulls.within_strata import WithinStrata
from gofdist.checks.overall.probes import DISPERSION
from gofdist.checks.overall.pvalues import Pvalues
from gofdist.checks.overall.result import Finding, OverallResult
from gofdist.checks.statistics.common.reference import chi_square_tail
from gofdist.conventions import ALPHA
from gofdist.data.patterns import Patterns
from gofdist.numerics.logistic import logit
from gofdist.numerics.monte_carlo import sampled_pvalue
from gofdist.numerics.streams import Words
from gofdist.prices import checks as prices

SHARE = 0.2  # of the level
FEWEST_BESIDE = 39  # draws of the probes, so that they can reach their share of it
_DRAWS = 999
_IN_DOUBT = 0.1  # an approximate p-value under which the rows are drawn


@dataclass(frozen=True, eq=False)
class _Rows:
    """As a null model whose strata are the patterns, and in which nothing is fitted."""

    null: WithinStrata

    @classmethod
    def of(cls, patterns: Patterns) -> Self | None:
        """Of the patterns that have several rows, both outcomes, and at least four subjects."""
        if patterns.given_rows is None or patterns.strata is not None:
            return None
        places, events, trials = patterns.given_rows.T
        n_rows = np.bincount(places, minlength=patterns.n_patterns)
        is_mixed = (patterns.events > 0) & (patterns.events < patterns.trials)
        kept = (is_mixed & (n_rows > 1) & (patterns.trials > np.maximum(n_rows, 3)))[places]
        if not kept.any():
            return None
        risks = (patterns.events / patterns.trials)[places[kept]]
        strata = np.unique(places[kept], return_inverse=True)[1]
        rows = Patterns(np.zeros((len(risks), 0)), events[kept], trials[kept], (), strata=strata)
        basis, means = rows.design.T.copy(), rows.trials * risks
        return cls(WithinStrata(rows, np.flatnonzero(kept), logit(risks), basis, means))

    @property
    def draws_at_once(self) -> int:
        return self.null.draws_at_once

    def simulate(self, key: Words, first: int, count: int) -> Floats:
        return self.null.draw(key, first, count)

    def pearson(self, events: Floats) -> Floats:
        """Within the patterns: from draws x rows to draws x 1."""
        means = self.null.means
        terms = (events - means) ** 2 / (means * (1 - means / self.null.trials))
        return terms.sum(axis=1, keepdims=True)

    def _by_pattern(self, values: Floats | Ints) -> Floats:
        return np.add.reduceat(values, self.null.starts[:-1]).astype(float)

    def moments(self) -> tuple[float, float]:
        """The exact mean and variance of that statistic (Haldane 1940; Dawson 1954)."""
        n, events = self._by_pattern(self.null.trials), self._by_pattern(self.null.events)
        rows = np.diff(self.null.starts)
        uneven_rows = (n * self._by_pattern(1 / self.null.trials) - rows**2) / (n - 2)
        uneven_outcomes = (n / events + n / (n - events) - 4) / (n - 2)
        rest = ((rows - 1) * (n - rows) / (n - 1) - uneven_rows) * (
            (n - 2) / (n - 1) - uneven_outcomes
        )
        variances = 2 * n / (n - 3) * rest + n**2 / (n - 1) * uneven_rows * uneven_outcomes
        return float((n * (rows - 1) / (n - 1)).sum()), float(variances.sum())

    @property
    def draw_seconds(self) -> float:
        variances = self._by_pattern(self.null.means * (1 - self.null.means / self.null.trials))
        steps = self._by_pattern(np.minimum(self.null.trials, 100))
        return prices.rows_given_totals(float(np.sqrt(variances) @ steps))


@dataclass(frozen=True, kw_only=True)
class BetweenRows:
    statistic: float
    df: int
    risk_change: float
    pvalue: float
    method: str = "normal"  # from its moments; or "conditional", from draws
    n_draws: int | None = None
    stderr: float | None = None
    is_bound: bool = False

    @classmethod
    def of(cls, patterns: Patterns, seed: int) -> Self | None:
        """None if no pattern has rows that could differ."""
        rows = _Rows.of(patterns)
        if rows is None or (moments := rows.moments())[1] < 1e-6:
            return None
        null, (mean, variance) = rows.null, moments
        observed, scale = rows.pearson(null.events[None])[0], 2 * mean / variance
        test = cls(
            statistic=float(observed[0]),
            df=null.freedom,
            risk_change=float(np.sqrt((null.residuals**2 / null.trials).sum() / null.trials.sum())),
            pvalue=float(chi_square_tail(scale * observed[0], scale * mean)),
        )
        if test.pvalue > _IN_DOUBT:
            return test
        if rows.draw_seconds * _DRAWS > prices.GIVEN_ROWS_SECONDS:  # and so it is near enough
            least = 1 / (_DRAWS + 1)
            return replace(test, pvalue=max(test.pvalue, least), is_bound=test.pvalue < least)
        counts = calibrate(rows, Statistics(observed, rows.pearson), Draws("rows", seed, _DRAWS))
        pvalue, stderr = sampled_pvalue(counts.n_extreme[0], _DRAWS)
        return replace(
            test,
            pvalue=pvalue,
            method="conditional",
            n_draws=_DRAWS,
            stderr=stderr,
            is_bound=not counts.n_extreme[0],
        )

    def finding(self, pvalue: float) -> Finding:
        return Finding(
            kind=DISPERSION,
            terms=[],
            statistic=self.statistic,
            df=self.df,
            pvalue=pvalue,
            risk_change=self.risk_change,
            model=None,
            is_bound=self.is_bound,
        )

    def joined(self, probes: Pvalues) -> Pvalues:
        """The probes' p-values, allowing for this test too. The first is the least of all."""
        values = [_allowing(value, 1 - SHARE) for value in probes.values]
        share, least = (1 - SHARE, probes) if values[0] <= self.adjusted else (SHARE, self)
        return replace(
            probes,
            values=[min(values[0], self.adjusted), *values[1:]],
            stderr=None if least.stderr is None else least.stderr / share,
            is_bound=least.is_bound,
            method=least.method,
            n_draws=least.n_draws,
        )

    @property
    def adjusted(self) -> float:
        return _allowing(self.pvalue, SHARE)

    def added_to(self, overall: OverallResult, probes: Pvalues) -> OverallResult:
        """The verdict `overall`, which came from `probes` alone, with this test too."""
        joined = self.joined(probes)
        findings = [replace(f, pvalue=_allowing(f.pvalue, 1 - SHARE)) for f in overall.findings]
        first, *others = sorted([*findings, self.finding(self.adjusted)], key=lambda f: f.pvalue)
        return replace(
            overall,
            pvalue=joined.values[0],
            stderr=joined.stderr,
            is_bound=joined.is_bound,
            findings=[first, *(other for other in others if other.pvalue <= ALPHA)],
            rests_on_rows=self.adjusted == joined.values[0],
            method=joined.method,
            n_draws=joined.n_draws,
            looked_for={**(overall.looked_for or {}), DISPERSION: 1},
        )


def _allowing(pvalue: float, share: float) -> float:
    """The p-value of the whole, from that of an independent part with this share of the level."""
    return 1 - (1 - pvalue) ** (1 / share)
