"""A large-sample statistic as a function of tables, for conditional p-values."""

from dataclasses import dataclass

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.checks import status
from gofdist.checks.battery.calls import TestCall
from gofdist.checks.battery.engine import ReadyTest, batch_of, ready_tests, run_test
from gofdist.checks.statistics.common.sample import Samples
from gofdist.checks.statistics.common.slots import DF, STATISTIC
from gofdist.data.patterns import Patterns
from gofdist.errors import RunFailed
from gofdist.model.fit import Fit
from gofdist.prices import checks as prices


@dataclass(frozen=True)
class Extremeness:
    """Maps tables with the observed X'y to one number each. Larger is more extreme.

    That is the statistic itself, or |z| for a two-sided test. The fit, and so the groups, weights
    and added columns, are the same for every table; they are set up once for each call.
    """

    test: ReadyTest
    samples: Samples
    order: Ints  # where each pattern of the sample is in a table
    status: str  # "ok", or why the test is undefined; then this must not be called
    reason: str | None
    statistic: float  # as `check` reports it
    observed: float  # the observed table's extremeness
    df: int | None  # where that is referred to a chi-square distribution
    seconds: float  # counted work for each table

    def __call__(self, tables: Ints) -> Floats:
        if not len(tables):
            return np.empty(0)
        ordered = np.take(tables, self.order, axis=1).astype(np.float64, order="C")
        outcomes = run_test(self.test, self.samples, ordered)
        if (name := status.NAMES[outcomes.statuses[0]]) != "ok":
            raise RunFailed(f"{self.test.call.text} failed on a table. {status.REASONS[name]}")
        return outcomes.extremeness


def extremeness(
    call: TestCall, patterns: Patterns, fit: Fit, rows: Ints | None = None
) -> Extremeness:
    """`rows` are the places of these patterns in a table, if that has others too."""
    (test,), context = ready_tests(patterns, [call])
    samples = batch_of(patterns, fit, context).samples(call.estimator)
    outcomes = run_test(test, samples)
    name = status.NAMES[outcomes.statuses[0]]
    is_chi_square = name == "ok" and call.entry.reference == "chi_square"
    size = patterns.n_patterns
    return Extremeness(
        test=test,
        samples=samples,
        order=samples.order if rows is None or name != "ok" else rows[samples.order],
        status=name,
        reason=test.refusal if name == "not_applicable" else status.REASONS.get(name),
        statistic=float(outcomes.numbers[0, STATISTIC]),
        observed=float(outcomes.extremeness[0]) if name == "ok" else np.nan,
        df=int(outcomes.numbers[0, DF]) if is_chi_square else None,
        seconds=prices.test_of_table(size=size, table_cost=call.entry.table_cost(size, fit.rank)),
    )
