"""The tests of a study that take one data set at a time: overall, exact, and users' own."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from gofdist import validate
from gofdist.checks import status
from gofdist.checks.battery.calls import TestCall, is_overall, make_call, named_options
from gofdist.checks.battery.registry import TESTS
from gofdist.checks.overall import OVERALL
from gofdist.checks.overall.between_rows import FEWEST_BESIDE, BetweenRows
from gofdist.checks.overall.probed import Probed
from gofdist.checks.overall.pvalues import drawn_pvalues
from gofdist.checks.overall.result import Undefined
from gofdist.checks.overall.verdict import probe
from gofdist.data.files.reader import read_table
from gofdist.data.formulas.design import build_design, evaluate_variable
from gofdist.data.formulas.formula import parse_formula
from gofdist.data.formulas.response import read_response
from gofdist.data.options import DataOptions
from gofdist.data.prepare import prepare
from gofdist.errors import InputError
from gofdist.exact.plans.options import ExactOptions
from gofdist.exact.plans.result import ExactResult
from gofdist.exact.tables.budget import TooLarge
from gofdist.model.fit import fit_arrays, fit_model
from gofdist.runtime.inline import run_inline
from gofdist.runtime.plan import Plan
from gofdist.study.scenarios import Scenario
from gofdist.study.term_tests import TERM_TESTS, TermTest

EXACT = "exact"
_EXACT_OPTIONS = ("test", "method", "width", "memory", "draws", "budget", "decimals")
_MOST_REMEMBERED = 10_000


class Verdict(NamedTuple):
    """One test's answer on one data set."""

    statistic: float
    pvalue: float
    status: int


def _no_answer(cause: int) -> Verdict:
    return Verdict(np.nan, np.nan, cause)


def reading_options(scenario: Scenario, decimals: int | None = None) -> DataOptions:
    study = scenario.study
    return DataOptions(
        by=study.settings["by"], decimals=decimals, totals="keep", link_function=study.link
    )


@dataclass(frozen=True)
class ExactTest:
    """As `gofdist exact` runs it, within one task."""

    model: str
    options: ExactOptions
    reading: DataOptions
    # Sparse designs give the same table again and again.
    _remembered: dict[bytes, Verdict] = field(default_factory=dict)

    def plan(self, data: Any) -> Plan[ExactResult]:
        from gofdist.exact.fit_test.planner import exact_plan

        patterns = prepare(data, self.model, self.reading)
        patterns.require_exact("It")
        return exact_plan(patterns, self.options)

    def __call__(self, data: Any, seed: int) -> Verdict:
        from gofdist.exact.fit_test.planner import exact_plan

        try:
            patterns = prepare(data, self.model, self.reading)
            counts = patterns.events, patterns.trials, patterns.offset_or_zeros
            table = np.column_stack([patterns.design, *counts])
            key = repr(table.shape).encode() + table.tobytes()
            if key in self._remembered:
                return self._remembered[key]
            result = run_inline(exact_plan(patterns, replace(self.options, seed=seed)))
        except InputError as refusal:
            return _no_answer(status.TOO_LARGE if isinstance(refusal, TooLarge) else status.ERROR)
        if result.pvalue is None:
            known = result.status in status.NAMES[1:]
            return _no_answer(status.NAMES.index(result.status) if known else status.ERROR)
        statistic = np.nan if result.statistic is None else result.statistic
        verdict = Verdict(statistic, result.pvalue, status.OK)
        if result.n_draws is None and len(self._remembered) < _MOST_REMEMBERED:
            self._remembered[key] = verdict
        return verdict


@dataclass(frozen=True)
class OverallTest:
    """As `check` runs it, without the findings."""

    model: str
    reading: DataOptions
    draws: int
    sees_rows: bool = True  # a store from before 1.2.0 goes on without `BetweenRows`

    def probed(self, data: Any) -> Probed:
        patterns = prepare(data, self.model, self.reading)
        return probe(patterns, fit_model(patterns))

    def __call__(self, data: Any, seed: int) -> Verdict:
        try:
            patterns = prepare(data, self.model, self.reading)
            probed = probe(patterns, fit_model(patterns))
            greatest = probed.observed_strengths.max(keepdims=True)
            rows = BetweenRows.of(patterns, seed) if self.sees_rows else None
            draws = max(self.draws, FEWEST_BESIDE) if rows else self.draws
            pvalues = drawn_pvalues(probed, greatest, draws, seed)
            (pvalue,) = (rows.joined(pvalues) if rows else pvalues).values
            return Verdict(greatest[0], pvalue, status.OK)
        except Undefined as refusal:
            return _no_answer(status.NAMES.index(refusal.result.status))
        except InputError:
            return _no_answer(status.ERROR)


@dataclass(frozen=True)
class OwnTest:
    """A user's `function(data, fitted)`, given a pandas frame and each row's fitted risk.

    `fitted` is None where the model has no fit to test.
    """

    name: str
    scenario: Scenario

    def __call__(self, data: Any, model_status: int) -> Verdict:
        function, has_fit = self.scenario.study.function(self.name), model_status == status.OK
        try:
            verdict = self.verdict(function, data, has_fit)
        except Exception:  # a failure of the user's test is a result, counted by its cause
            verdict = _no_answer(status.ERROR)
        # If it gives no answer without a fit, then the cause is the model's.
        return verdict if has_fit or verdict.status == status.OK else _no_answer(model_status)

    def verdict(self, function: Callable[..., Any], data: Any, has_fit: bool) -> Verdict:
        import pandas as pd

        frame = data.to_pandas() if hasattr(data, "to_pandas") else pd.DataFrame(data)
        answer = function(frame, self._fitted(frame) if has_fit else None)
        if hasattr(answer, "pvalue"):
            answer = getattr(answer, "statistic", None), answer.pvalue
        statistic, pvalue = answer if isinstance(answer, tuple) else (None, answer)
        if pvalue is None or (isinstance(pvalue, Real) and np.isnan(float(pvalue))):
            return _no_answer(status.NOT_APPLICABLE)
        if not 0 <= float(pvalue) <= 1:
            raise InputError(f"It returned {pvalue!r}, which is not a p-value.")
        return Verdict(np.nan if statistic is None else float(statistic), float(pvalue), status.OK)

    def _fitted(self, frame: Any) -> Any:
        formula, table = parse_formula(self.scenario.family.model), read_table(frame, DataOptions())
        columns = {
            name: table.column(name) for name in (*formula.columns, *formula.response.columns)
        }
        variables = [evaluate_variable(variable, columns) for variable in formula.variables]
        events, trials, _ = read_response(formula.response, columns, None, table.place)
        design = build_design(formula, variables, len(trials))
        link = self.scenario.study.link
        return fit_arrays(design.matrix(), events, trials, design.offset, link).probabilities


StudyTest = TestCall | OverallTest | ExactTest | OwnTest | TermTest


def needs_fit(test: StudyTest) -> bool:
    if isinstance(test, TestCall):
        return test.estimator != "known"
    return test.needs_fit if isinstance(test, TermTest) else isinstance(test, OverallTest)


def study_test(text: str, scenario: Scenario) -> StudyTest:
    """Options may name values of the grid."""
    if text in scenario.study.settings.get("functions", {}):
        return OwnTest(text, scenario)
    name, options = named_options(text, scenario.values)
    model, study = scenario.family.model, scenario.study
    reading = replace(reading_options(scenario), **study.clustering)
    if is_overall(name, options):
        return OverallTest(model, reading, study.settings["draws"])
    if name in TERM_TESTS:
        return TermTest.of(name, options, model, reading)
    if validate.one_of("test", name, [OVERALL, *TESTS, EXACT, *TERM_TESTS]) != EXACT:
        return make_call(name, options)
    return _exact_test(options, scenario)


def _exact_test(given: Mapping[str, Any], scenario: Scenario) -> ExactTest:
    options = {
        validate.one_of("option of exact:", key, _EXACT_OPTIONS): given[key] for key in given
    }
    reading = reading_options(scenario, options.pop("decimals", None))
    return ExactTest(scenario.family.model, ExactOptions.from_keys(options), reading)
