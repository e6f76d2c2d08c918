"""The parametric bootstrap of the large-sample tests: all run on each outcome that is drawn."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gofdist.arrays import Floats
from gofdist.checks.battery.calls import TestCall
from gofdist.checks.battery.engine import (
    Batch,
    ReadyTest,
    batch_of,
    ready_tests,
    strata_refusal,
    with_few_strata,
)
from gofdist.checks.battery.result import BootstrapResult
from gofdist.checks.nulls.base import Fits, NullModel
from gofdist.checks.nulls.calibrate import Counts, Draws, Statistics, calibrate
from gofdist.checks.nulls.choice import null_model_of
from gofdist.checks.nulls.given_risks import stand_in_fit
from gofdist.checks.nulls.too_few import are_too_few
from gofdist.checks.statistics.common.sample import Pooled, sample_at
from gofdist.checks.status import OK
from gofdist.data.patterns import Patterns
from gofdist.model.fit import fit_model
from gofdist.model.newton import FULL_ACCURACY
from gofdist.numerics.monte_carlo import sampled_pvalue
from gofdist.prices import checks as prices


@dataclass(frozen=True, eq=False)
class Bootstrap:
    null: NullModel
    tests: list[ReadyTest]
    observed: Floats  # each test's pivot, or NaN where it is undefined
    columns: Floats  # of the design: columns x the null model's patterns
    variables: Floats  # likewise, those that the tests name

    @classmethod
    def of(cls, patterns: Patterns, calls: list[TestCall], external: bool = False) -> Self | None:
        """None if there is no fit to draw from. Strata get an intercept each, as in the tests."""
        if not calls or strata_refusal(patterns, for_large_samples=True):
            return None
        patterns = with_few_strata(patterns)[0]
        fit = stand_in_fit(patterns) if external else fit_model(patterns)
        tests, context = ready_tests(patterns, calls, external)
        batch = batch_of(patterns, fit, context)
        samples = batch.samples()
        if samples.statuses[0] != OK:
            return None
        # In the tests' own order, by rising risk, and with their log odds and their accuracy.
        sample = sample_at(samples, 0)
        null = null_model_of(patterns, fit, external, rows=samples.order)
        null = replace(null, eta=sample.eta, basis=sample.basis, accuracy=FULL_ACCURACY)
        observed = np.array([batch.run(test).pivots[0] for test in tests])
        return cls(null, tests, observed, columns=sample.columns, variables=sample.variables)

    @property
    def statistics(self) -> Statistics:
        return Statistics(self.observed, self._pivots)

    @property
    def draw_seconds(self) -> float:
        size, rank = self.null.size, len(self.columns)
        test_costs = [test.call.entry.cost(size, rank, 1) for test in self.tests]
        extra = self.null.extra_price(0)
        return prices.bootstrap_draw(size=size, rank=rank, test_costs=test_costs, extra=extra)

    def results(self, n_draws: int, seed: int) -> list[BootstrapResult]:
        counts = calibrate(self.null, self.statistics, bootstrap_draws(n_draws, seed))
        return bootstrap_results(counts, n_draws)

    def _pivots(self, fits: Fits) -> Floats:
        """Draws x tests."""
        pivots = np.full((len(fits.events), len(self.tests)), np.nan)
        if len(pivots):
            batch = self._batch(fits)
            for at in np.flatnonzero(~np.isnan(self.observed)):
                pivots[:, at] = batch.run(self.tests[at]).pivots
        return pivots

    def _batch(self, fits: Fits) -> Batch:
        count, null = len(fits.events), self.null
        rows = np.vstack([null.events, null.trials, self.columns, self.variables])
        values = np.tile(rows, (count, 1, 1))
        values[:, 0] = fits.events
        if fits.tilts is not None:
            values[:, 2 : 2 + len(self.columns)] *= fits.tilts[:, None]
        starts = null.size * np.arange(count + 1)
        return Batch(
            pooled=Pooled(values.ravel(), starts, len(self.columns), len(self.variables)),
            eta=fits.etas.ravel(),
            statuses=np.full(count, OK),
            rank=len(null.basis),
            seeds=np.zeros(count, np.int64),
        )


def bootstrap_draws(n_draws: int, seed: int) -> Draws:
    return Draws("bootstrap", seed, n_draws)


def bootstrap_results(counts: Counts, n_wanted: int) -> list[BootstrapResult]:
    """Each test's p-value, from the draws on which it was defined."""
    results = []
    for n_usable, n_extreme in zip(
        counts.n_usable.tolist(), counts.n_extreme.tolist(), strict=True
    ):
        pvalue = stderr = None
        if not are_too_few(n_usable, n_wanted):
            pvalue, stderr = sampled_pvalue(n_extreme, n_usable)
        results.append(BootstrapResult(pvalue=pvalue, stderr=stderr, n_draws=n_usable))
    return results
