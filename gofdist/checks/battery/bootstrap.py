"""`check --bootstrap`: every test on one set of outcomes, drawn from the fit and fitted again."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gofdist.arrays import Floats
from gofdist.checks.battery.calls import TestCall
from gofdist.checks.battery.engine import Batch, ReadyTest, batch_of, context_of
from gofdist.checks.battery.registry import fit_cost
from gofdist.checks.battery.result import BootstrapResult
from gofdist.checks.nulls import redraws
from gofdist.checks.statistics.common.sample import Pooled, sample_at
from gofdist.checks.status import OK
from gofdist.data.patterns import Patterns
from gofdist.model.fit import Fit
from gofdist.model.newton import FULL_ACCURACY
from gofdist.numerics.monte_carlo import sampled_pvalue
from gofdist.numerics.streams import Words, key_of

_CELLS_AT_ONCE = 60_000
_TIE = 1e-7


@dataclass(frozen=True, eq=False)
class Bootstrap:
    tests: list[ReadyTest]
    rows: Floats  # of `Pooled`, by rising risk, so that the draws depend on no unit or baseline
    n_columns: int
    basis: Floats  # empty where nothing is estimated
    eta: Floats
    risk: Floats
    observed: Floats  # each test's pivot
    key: Words

    @classmethod
    def of(
        cls, patterns: Patterns, fit: Fit, calls: list[TestCall], external: bool, seed: int
    ) -> Self | None:
        """None if the model has no fit to draw from."""
        context = context_of(patterns, draws=0, external=external)
        tests = [ReadyTest.of(call, context) for call in calls]
        batch = batch_of(patterns, fit, context)
        if (samples := batch.samples()).statuses[0] != OK:
            return None
        sample, observed = sample_at(samples, 0), [batch.run(test).pivots[0] for test in tests]
        rows = np.vstack([sample.events, sample.trials, sample.columns, sample.variables])
        fitted = sample.basis, sample.eta, sample.risk
        return cls(tests, rows, fit.rank, *fitted, np.array(observed), key_of("bootstrap", seed))

    @property
    def seconds(self) -> float:
        """Counted work for each draw."""
        size, rank = len(self.eta), self.n_columns
        tests = sum(300 + test.call.entry.cost(size, rank, 1) for test in self.tests)
        return 1e-9 * (2 * fit_cost(size, rank) + 30 * size + tests)

    def counts(self, first: int, stop: int) -> Floats:
        """For each test, the draws on which it is defined; then, for each, those as extreme."""
        counts = np.zeros((2, len(self.tests)))
        at_once = max(1, _CELLS_AT_ONCE // len(self.eta))
        least = self.observed - _TIE * np.maximum(1, np.abs(self.observed))
        for start in range(first, stop, at_once):
            batch = self._batch(start, min(at_once, stop - start))
            for at in np.flatnonzero(~np.isnan(least)):
                pivots = batch.run(self.tests[at]).pivots
                counts[:, at] += (
                    np.count_nonzero(~np.isnan(pivots)),
                    np.count_nonzero(pivots >= least[at]),
                )
        return counts.ravel()

    def _batch(self, first: int, count: int) -> Batch:
        size, trials = len(self.eta), self.rows[1]
        events, etas = np.empty((count, size)), np.tile(self.eta, (count, 1))
        statuses = np.zeros(count, np.int64)
        redraws.draw_outcomes(trials, self.risk, self.key, first, events)
        if len(self.basis):
            redraws.refit(self.basis, trials, events, etas, statuses, FULL_ACCURACY)
        values = np.tile(self.rows, (count, 1, 1))
        values[:, 0] = events
        n_variables = len(self.rows) - 2 - self.n_columns
        pooled = Pooled(values.ravel(), size * np.arange(count + 1), self.n_columns, n_variables)
        return Batch(pooled, etas.ravel(), statuses, len(self.basis), np.zeros(count, np.int64))


def bootstrap_results(counts: Floats, n_wanted: int) -> list[BootstrapResult]:
    results = []
    for draws, extreme in counts.reshape(2, -1).T.astype(int).tolist():
        too_few = redraws.are_too_few(draws, n_wanted)
        pvalue, stderr = (None, None) if too_few else sampled_pvalue(extreme, draws)
        results.append(BootstrapResult(pvalue=pvalue, stderr=stderr, n_draws=draws))
    return results
