"""Any statistic as a function of tables, for which larger is more extreme."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.checks.overall import OVERALL
from gofdist.data.patterns import Patterns
from gofdist.errors import InputError, unknown_name
from gofdist.exact.tables.problem import Problem, residual_freedom
from gofdist.exact.tables.scores import ADDITIVE_TESTS, TIE_TOLERANCE, cell_terms
from gofdist.exact.tables.space import Space
from gofdist.model.fit import fit_model
from gofdist.numerics.compiled import kernel
from gofdist.prices import draws as prices

Statistic = Callable[[Ints, Ints, Floats], float]  # a user's: of events, trials and fitted risks
_MOST_REFITTED = 30  # coefficients, where they are mostly the intercepts of small strata


@dataclass(frozen=True)
class Ranking:
    """How one test orders the tables, and where the observed table stands."""

    test: str
    status: str = "ok"
    reason: str | None = None  # why the status is not ok
    statistic: float | None = None  # as it is reported
    observed: float = 0.0  # as it is ranked
    seconds: float = 0.0  # for each table
    values: Callable[[Ints], Floats] | None = None  # see `values_of`; a store does not keep it
    df: int | None = None  # of its large-sample chi-square distribution

    @property
    def margin(self) -> float:
        """How near the observed value another must be to tie with it."""
        return TIE_TOLERANCE * max(1.0, abs(self.observed))

    def to_json(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "values"}


def standard_name(test: str) -> str:
    """Return the test as stores and results name it. Refuses one that is unknown."""
    if test in ADDITIVE_TESTS:
        return test
    from gofdist.checks.battery.calls import is_overall, named_options, parse_test
    from gofdist.checks.battery.registry import TESTS

    name, options = named_options(test)
    if is_overall(name, options):
        return OVERALL
    if name not in TESTS:
        raise unknown_name("test", name, ["probability", OVERALL, *TESTS])
    return parse_test(test).text


def rankings_of(
    problem: Problem, tests: list[str], functions: Mapping[str, Statistic]
) -> list[Ranking]:
    """Return a ranking for each of `tests`, which may name the user's `functions`.

    `overall` may be named several times: for its statistic, and then for its lesser findings.
    """
    of_check = [t for t in tests if t not in (*ADDITIVE_TESTS, OVERALL, *functions)]
    large_sample = iter(_large_sample(problem.patterns, of_check) if of_check else [])
    overall = iter(_overall(problem.patterns, tests.count(OVERALL)) if OVERALL in tests else [])
    rankings = []
    for test in tests:
        if test in ADDITIVE_TESTS:
            rankings.append(_additive(problem, test))
        elif test in functions:
            rankings.append(_of_user(problem, test, functions[test]))
        else:
            rankings.append(next(overall if test == OVERALL else large_sample))
    return rankings


def _additive(problem: Problem, test: str) -> Ranking:
    terms = cell_terms(problem.space, problem.eta, test)
    observed = max(0.0, float(terms[problem.space.observed_cells].sum()))
    return Ranking(
        test,
        statistic=observed,
        observed=observed,
        seconds=prices.SUM_SECONDS * problem.space.size,
        values=partial(_summed, terms),
        df=residual_freedom(problem.patterns),
    )


def _of_user(problem: Problem, test: str, function: Statistic) -> Ranking:
    values = partial(_of_each_table, test, function, problem.patterns.trials, problem.fitted)
    observed = float(values(problem.patterns.events[None].copy())[0])
    if not np.isfinite(observed):
        raise InputError(f"The statistic {test} must be finite for the observed table.")
    seconds = prices.USER_STATISTIC_SECONDS
    return Ranking(test, statistic=observed, observed=observed, seconds=seconds, values=values)


def _large_sample(patterns: Patterns, tests: list[str]) -> Iterator[Ranking]:
    """Yield the rankings of some tests of `check`, which share one fit."""
    from gofdist.checks.battery.calls import parse_test
    from gofdist.checks.battery.engine import strata_refusal, with_few_strata
    from gofdist.checks.battery.extremeness import extremeness

    if (refusal := strata_refusal(patterns, for_large_samples=False)) is not None:
        yield from (Ranking(test, *refusal) for test in tests)
        return
    refits_refused = strata_refusal(patterns, for_large_samples=True)
    patterns, rows = with_few_strata(patterns)
    fit = fit_model(patterns)
    for test in tests:
        call = parse_test(test)
        if refits_refused and call.entry.refits and fit.rank > _MOST_REFITTED:
            reason = "It would fit every stratum's intercept to each table."
            yield Ranking(test, "too_large", reason)
            continue
        measure = extremeness(call, patterns, fit, rows)
        if measure.status == "ok":
            yield Ranking(
                test,
                statistic=measure.statistic,
                observed=measure.observed,
                seconds=measure.seconds,
                values=measure,
                df=measure.df,
            )
        else:
            yield Ranking(test, measure.status, measure.reason)


def _overall(patterns: Patterns, count: int) -> list[Ranking]:
    """The verdict's one statistic, against the strengths of its `count` strongest findings."""
    from gofdist.checks.fit_summary import fit_of
    from gofdist.checks.overall.findings import candidates, strengths_of
    from gofdist.checks.overall.result import Undefined
    from gofdist.checks.overall.verdict import probe

    try:
        probed = probe(patterns, fit_of(patterns))
    except Undefined as refusal:
        return [Ranking(OVERALL, refusal.result.status, refusal.result.reason)] * count
    return [
        Ranking(
            OVERALL,
            statistic=strength,
            observed=strength,
            seconds=probed.table_seconds if place == 0 else 0.0,  # it is worked out once
            values=probed.of_tables,
        )
        for place, strength in enumerate(strengths_of(candidates(probed), count).tolist())
    ]


def values_of(
    rankings: list[Ranking], space: Space, observed: Ints, cells: Ints
) -> Iterator[Floats | None]:
    """Yield each ranking's value for each row of `cells`, or None if it is undefined.

    A sum over the patterns reads the cells. The others share one array of whole tables, in which
    the patterns that cannot vary have their `observed` counts.
    """
    tables, computed = None, {}
    for ranking in rankings:
        if ranking.values is not None and ranking.test not in computed:
            if ranking.test in ADDITIVE_TESTS:
                computed[ranking.test] = ranking.values(cells)
            else:
                tables = space.whole_tables(cells, observed) if tables is None else tables
                computed[ranking.test] = ranking.values(tables)
        yield computed.get(ranking.test)


def _summed(terms: Floats, cells: Ints) -> Floats:
    return cell_sums(terms, cells)  # a kernel itself would be compiled again by each worker


@kernel
def cell_sums(terms: Any, cells: Ints) -> Any:
    """Return the sum of each table's terms, which are by cell: whole numbers or floats."""
    sums = np.empty(len(cells), terms.dtype)
    for row in range(len(cells)):
        total = 0
        for i in range(cells.shape[1]):
            total += terms[np.uint64(cells[row, i])]
        sums[row] = total
    return sums


def _of_each_table(
    name: str, function: Statistic, trials: Ints, fitted: Floats, tables: Ints
) -> Floats:
    """Call a user's statistic on each table, and refuse what is not a number."""
    trials, fitted = trials.copy(), fitted.copy()
    trials.flags.writeable = fitted.flags.writeable = False
    returned = [function(events, trials, fitted) for events in tables]
    try:
        values = np.array(returned, float).reshape(len(tables))
    except (TypeError, ValueError):
        raise InputError(f"The statistic {name} must return one number for a table.") from None
    if np.isnan(values).any():
        table = tables[np.isnan(values).argmax()].tolist()
        raise InputError(
            f"The statistic {name} is NaN for the table {table}. It must give a number for every "
            "table; return inf for one that counts as extreme."
        )
    return values
