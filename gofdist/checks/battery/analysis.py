"""Runs the large-sample tests on one fitted data set, and describes each."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gofdist.checks import status
from gofdist.checks.battery.calls import TestCall
from gofdist.checks.battery.cautions import cause_of
from gofdist.checks.battery.context import DEFAULT_DRAWS
from gofdist.checks.battery.details import Computed, group_table
from gofdist.checks.battery.engine import (
    Batch,
    ReadyTest,
    batch_of,
    ready_tests,
    strata_refusal,
    with_few_strata,
)
from gofdist.checks.battery.result import RiskTable, TestResult
from gofdist.checks.fit_summary import finite
from gofdist.checks.nulls.given_risks import expects_few
from gofdist.checks.statistics.common import flaws, grouping
from gofdist.checks.statistics.common.sample import sample_at
from gofdist.checks.statistics.common.slots import DF, STATISTIC
from gofdist.conventions import DEFAULT_SEED
from gofdist.data.patterns import Patterns
from gofdist.model.fit import Fit, fit_model
from gofdist.model.strata import StrataFit

_GROUP_COUNTS = range(5, 16)  # over which C's p-value is shown to swing
_HUGE = 1e15  # no number of subjects makes a statistic so large
_NEEDS_INDEPENDENCE = "It takes the subjects to be independent."
_UNBOUNDED = "An outcome occurred where its risk is 0 or all but 0, so the statistic has no bound."


def run_tests(
    patterns: Patterns,
    fit: Fit | StrataFit,
    calls: Sequence[TestCall],
    *,
    external: bool = False,
    seed: int = DEFAULT_SEED,
    draws: int = DEFAULT_DRAWS,
) -> tuple[list[TestResult], RiskTable | None]:
    """Each test's result, with a caution that does not yet say what to use instead."""
    ready, context = ready_tests(patterns, calls, external, draws)
    if patterns.clusters is not None:
        return [_undefined(call, "not_applicable", _NEEDS_INDEPENDENCE) for call in calls], None
    if isinstance(fit, StrataFit):
        if (refusal := strata_refusal(patterns, for_large_samples=True)) is not None:
            return [_undefined(call, *refusal) for call in calls], None
        patterns = with_few_strata(patterns)[0]
        fit = fit_model(patterns)
    batch = batch_of(patterns, fit, context, seed)
    tests = [run_and_describe(test, batch) for test in ready]
    if batch.samples().statuses[0] == status.SEPARATED:
        return tests, None
    return tests, _risk_table(batch, ready)


def _undefined(call: TestCall, name: str, reason: str | None) -> TestResult:
    return TestResult(
        test=call.name,
        options=dict(call.options),
        label=call.text,
        status=name,
        details={"reason": reason},
    )


def run_and_describe(test: ReadyTest, batch: Batch) -> TestResult:
    """The result of one test, on a batch of one data set."""
    call, outcomes = test.call, batch.run(test)
    name = status.NAMES[outcomes.statuses[0]]
    if name != "ok":
        reason = status.REASONS[name]
        if name == "not_applicable" and test.refusal:
            reason = test.refusal
        elif name == "too_large":
            reason = f"The data are past this test's limit of {call.entry.limit}."
        return _undefined(call, name, reason)
    numbers = outcomes.numbers[0]
    if abs(numbers[STATISTIC]) > _HUGE:
        return _undefined(call, "no_variance", _UNBOUNDED)
    sample, flaw = sample_at(batch.samples(call.estimator), 0), int(outcomes.flaws[0])
    if flaw == flaws.NONE and not batch.rank and expects_few(sample.risk, sample.trials):
        flaw = flaws.FEW_EVENTS
    details = call.entry.describe(Computed(sample, test.settings, numbers, outcomes.groups))
    if call.name == "hosmer_lemeshow_c":
        _, rule = test.settings
        swings = (batch.run(replace(test, settings=(count, rule))) for count in _GROUP_COUNTS)
        details["pvalue_by_groups"] = {
            str(count): finite(other.pvalues[0])
            for count, other in zip(_GROUP_COUNTS, swings, strict=True)
        }
    return TestResult(
        test=call.name,
        options=dict(call.options),
        label=call.text,
        statistic=float(numbers[STATISTIC]),
        df=int(numbers[DF]) if numbers[DF].is_integer() else finite(numbers[DF]),
        pvalue=float(outcomes.pvalues[0]),
        caution=cause_of(flaw, call),
        details=details,
        is_meaningless=flaw == flaws.SINGLE_SUBJECTS,
    )


def _risk_table(batch: Batch, tests: Sequence[ReadyTest]) -> RiskTable:
    """By the rule of the first Hosmer-Lemeshow test that was asked for, or else by deciles."""
    target, rule, estimator = 10, grouping.STATA, "ml"
    for test in reversed(tests):
        is_grouped = test.call.name in ("hosmer_lemeshow_c", "hosmer_lemeshow_h")
        if not is_grouped or test.refusal is not None:
            continue
        if batch.samples(test.call.estimator).statuses[0] == status.OK:
            (target, rule), estimator = test.settings, test.call.estimator
    sample = sample_at(batch.samples(estimator), 0)
    groups = np.empty(len(sample.eta), np.int64)
    count = grouping.risk_groups(sample, target, rule, groups)
    table, edges = group_table(sample, groups), np.searchsorted(groups, np.arange(count + 1))
    return RiskTable(
        sizes=np.array(table["sizes"]),
        observed=np.array(table["observed"]),
        expected=np.array(table["expected"]),
        lowest=sample.risk[edges[:-1]],
        highest=sample.risk[edges[1:] - 1],
    )
