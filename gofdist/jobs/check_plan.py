"""`check` as a Plan: the bootstrap's tasks, and then those of the conditional p-values.

All else is quick, and is worked out when the result is asked for.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gofdist.arrays import Bools, Floats, Ints
from gofdist.checks.battery.analysis import run_tests
from gofdist.checks.battery.as_given import tests_of_given_rows
from gofdist.checks.battery.bootstrap import Bootstrap, bootstrap_results
from gofdist.checks.battery.calls import TestCall, parse_test
from gofdist.checks.battery.cautions import with_advice
from gofdist.checks.battery.context import DEFAULT_DRAWS
from gofdist.checks.battery.engine import strata_refusal, with_few_strata
from gofdist.checks.battery.result import TestResult
from gofdist.checks.battery.small_pvalues import confirmed, is_in_doubt
from gofdist.checks.fit_summary import fit_of, separation_warning, summarise_fit, with_firth
from gofdist.checks.nulls.redraws import FEWEST_DRAWS, cure_for_too_few
from gofdist.checks.overall import OVERALL
from gofdist.checks.overall.calibration import Calibration
from gofdist.checks.overall.findings import MOST_FINDINGS
from gofdist.checks.overall.result import OverallResult
from gofdist.checks.overall.verdict import (
    Undefined,
    calibrate,
    probe,
    ruled_out,
    strengths_of,
    verdict,
)
from gofdist.checks.result import CheckResult
from gofdist.checks.validation.measures import calibration_of
from gofdist.conventions import ALPHA
from gofdist.data.patterns import Patterns
from gofdist.errors import InputError
from gofdist.exact.draws.source import even_bounds
from gofdist.exact.plans.base import ConditionalPlan
from gofdist.exact.plans.drawing import DOMINATED, OUTDATED
from gofdist.exact.plans.options import ExactOptions
from gofdist.exact.plans.result import ExactResult
from gofdist.exact.plans.tally import TallyPlan
from gofdist.exact.plans.tallying import tally_plan
from gofdist.exact.tables.budget import TooLarge, task_count
from gofdist.exact.tables.plan_facts import Facts
from gofdist.exact.tables.problem import Problem
from gofdist.model.fit import Fit, fit_model
from gofdist.model.strata import StrataFit
from gofdist.runtime.inline import run_inline
from gofdist.runtime.plan import Layout, Output, Region, Results, TaskFunction

_UNASKED_BUDGET, _UNASKED_DRAWS, _MOST_UNASKED_PATTERNS = 2.0, 9_999, 1_000
_COARSEST = 0.01  # the least p-value of a conditional overall test that is worth having
_LEFT_OUT = (
    "The overall test left out {:,} probes: interactions of over 50 df, or with very many terms "
    "those of the weakest covariates."
)
_BY_NOT_PROBED = (
    "This store is from a release whose overall test did not probe the columns of --by, so its "
    "verdict is outdated. To renew it, run the job into a new --store."
)


@dataclass(frozen=True)
class _From:
    """The results of the tasks from one on, numbered from there."""

    whole: Results
    first: int

    @property
    def done(self) -> Bools:
        return self.whole.done[self.first :]

    @property
    def seconds(self) -> float:
        return self.whole.seconds

    def read(self, output: str, region: Region = ()) -> NDArray[Any]:
        return self.whole.read(output)[self.first :][region]


@dataclass(frozen=True, eq=False)
class CheckTasks:
    bootstrap: Bootstrap | None
    bounds: Ints
    tally: TaskFunction | None
    blanks: dict[str, Floats]  # every task fills a row of every output

    def __call__(self, task: int) -> Mapping[str, NDArray[Any]]:
        if self.tally is not None and task >= len(self.bounds) - 1:
            return self.blanks | dict(self.tally(task - len(self.bounds) + 1))
        assert self.bootstrap is not None
        return self.blanks | {
            "bootstrap": self.bootstrap.counts(*self.bounds[task : task + 2].tolist())
        }


@dataclass(eq=False)
class CheckPlan(ConditionalPlan[CheckResult]):
    data: Patterns
    settings: Mapping[str, Any]
    facts: Facts
    tally: TallyPlan | None = None
    bounds: Ints = field(default_factory=lambda: np.zeros(1, np.int64))  # of the bootstrap's draws
    draw_seconds: float = 0.0

    def __post_init__(self) -> None:
        self.method = (
            self.tally.method if self.tally else "bootstrap" if self.bounds[-1] else "none"
        )
        self.n_draws = self.tally.n_draws if self.tally else int(self.bounds[-1]) or None

    @classmethod
    def make(cls, patterns: Patterns, settings: Mapping[str, Any]) -> Self:
        plan, options = (
            cls(patterns, settings, Facts()),
            ExactOptions.from_settings({**settings, "test": None}),
        )
        if settings["conditional"]:
            tests = [call.text for call in plan.calls] + [OVERALL] * MOST_FINDINGS * (
                OVERALL in settings["test"]
            )
            try:
                tally = tally_plan(Problem.of(patterns), tests, options, {})
                plan = replace(plan, facts=tally.facts, tally=tally)
            except TooLarge as refusal:
                if options.method != "auto":
                    raise
                plan.facts.notes.append(f"There are no conditional p-values. {refusal}")
        if (bootstrap := plan._bootstrap()) is not None:
            bounds = even_bounds(plan.draws, task_count(plan.draws * bootstrap.seconds))
            plan = replace(plan, bounds=bounds, draw_seconds=bootstrap.seconds)
        return plan

    @classmethod
    def restore(cls, patterns: Patterns, settings: Mapping[str, Any], layout: Layout) -> Self:
        tally = (
            None if layout.settings["method"] == "none" else TallyPlan.restore(patterns, layout, {})
        )
        facts = tally.facts if tally else Facts.from_json(layout.settings["facts"])
        if tally is None:  # no stored draw is of the probes, so an older store can have today's
            patterns = replace(patterns, by=tuple(settings["by"]))
        bounds = layout.arrays.get("bootstrap", np.zeros(1, np.int64))
        return cls(
            patterns, settings, facts, tally, bounds, layout.settings.get("draw_seconds", 0.0)
        )

    def layout(self) -> Layout:
        inner = (
            self.tally.layout()
            if self.tally
            else Layout({"method": "none", "facts": self.facts.to_json()})
        )
        settings = {**inner.settings, "draw_seconds": self.draw_seconds}
        return Layout(settings, {**inner.arrays, "bootstrap": self.bounds})

    @property
    def patterns(self) -> Patterns:
        return self.data

    @cached_property
    def calls(self) -> list[TestCall]:
        return [parse_test(text) for text in self.settings["test"] if text != OVERALL]

    @property
    def draws(self) -> int:
        """For all that refits. With --conditional, --draws is for the tables."""
        asked = not self.settings["conditional"] and self.settings["draws"]
        return max(asked or DEFAULT_DRAWS, FEWEST_DRAWS)

    def _bootstrap(self) -> Bootstrap | None:
        return self._bootstrap_of(self.calls if self.settings.get("bootstrap") else [])

    def _bootstrap_of(self, calls: list[TestCall]) -> Bootstrap | None:
        patterns, external = self.data, self.settings["external"]
        if not calls or strata_refusal(patterns, for_large_samples=True):
            return None
        patterns = with_few_strata(patterns)[0]
        fit = fit_of(patterns, external) if external else fit_model(patterns)
        assert isinstance(fit, Fit)
        return Bootstrap.of(patterns, fit, calls, external, self.settings["seed"])

    @property
    def _n_first(self) -> int:
        return len(self.bounds) - 1

    @property
    def costs(self) -> Floats:
        return np.append(
            np.diff(self.bounds) * self.draw_seconds, self.tally.costs if self.tally else []
        )

    @property
    def core_seconds(self) -> float:
        return float(self.bounds[-1] * self.draw_seconds) + (
            self.tally.core_seconds if self.tally else 0.0
        )

    def outputs(self) -> dict[str, Output]:
        outputs = self.tally.outputs() if self.tally else {}
        if self._n_first:
            outputs["bootstrap"] = Output.per_task(0, 2 * len(self.calls), "count")
        return {
            name: replace(own, shape=(self.n_tasks, own.shape[1])) for name, own in outputs.items()
        }

    def task_function(self) -> CheckTasks:
        blanks = {name: np.full(own.shape[1], np.nan) for name, own in self.outputs().items()}
        return CheckTasks(
            self._bootstrap(),
            self.bounds,
            self.tally.task_function() if self.tally else None,
            blanks,
        )

    def grow(self, results: Results) -> "CheckPlan | None":
        grown = self.tally and self.tally.grow(_From(results, self._n_first))
        return replace(self, tally=grown) if grown else None

    def reduce(self, results: Results) -> CheckResult:
        patterns, external, seed = self.data, self.settings["external"], self.settings["seed"]
        fit = fit_of(patterns, external)
        summary = with_firth(summarise_fit(patterns, fit, external), patterns)
        tests, risk_table = run_tests(
            patterns, fit, self.calls, external=external, seed=seed, draws=self.draws
        )
        warnings = list(patterns.warnings)
        if fit.separated:
            warnings.append(separation_warning(summary, patterns, fit.separated_patterns))
        warnings += self.facts.notes
        conditional = self.tally.reduce(_From(results, self._n_first)) if self.tally else []
        if conditional:
            tests = [
                replace(test, conditional=own)
                for test, own in zip(tests, conditional, strict=False)
            ]
            answered = [own for own in conditional if own.pvalue]
            if all(own.status == "no_information" for own in answered):
                warnings += [own.warnings[-1] for own in answered][:1]
            for note in (DOMINATED, OUTDATED):
                if any(note in answer.warnings for answer in conditional):
                    warnings.append(note)
        if self.settings.get("bootstrap"):
            tests = self._with_bootstrap(tests, results)
            if results.done.all() and (lacking := self._short_of_draws(tests)):
                warnings.append(
                    f"There is no bootstrap p-value for {', '.join(lacking)}: too few of the "
                    f"outcomes drawn from this fit could be used. {cure_for_too_few(patterns)}"
                )
        overall = calibration = None
        if external:
            assert isinstance(fit, Fit)
            calibration, notes = calibration_of(fit)
            warnings = [note for note in warnings if "aliased" not in note] + notes
        if OVERALL in self.settings["test"]:
            overall = self._overall(fit, conditional[len(tests) :])
            if calibration is not None and calibration.n_impossible:
                overall = ruled_out(overall, self.draws)
            warnings += [_LEFT_OUT.format(overall.n_left_out)] * (overall.n_left_out > 0)
            if self.settings["by"] and not patterns.by:
                warnings.append(_BY_NOT_PROBED)
        if overall is None or not overall.is_bound:  # else the model is plainly false
            tests = self._with_small_pvalues_confirmed(tests)
        tests = with_advice(tests, [OVERALL] * (overall is not None and overall.status == "ok"))
        return CheckResult(
            fit=summary,
            tests=tests,
            overall=overall,
            calibration=calibration,
            rows_as_given=None if external else tests_of_given_rows(patterns, seed),
            risk_table=risk_table,
            warnings=warnings,
        )

    def _with_bootstrap(self, tests: list[TestResult], results: Results) -> list[TestResult]:
        counts = np.zeros(2 * len(tests))
        if self._n_first:
            done = results.done[: self._n_first]
            counts = results.read("bootstrap")[: self._n_first][done].sum(axis=0)
        drawn = bootstrap_results(counts, int(self.bounds[-1]))
        return [replace(test, bootstrap=own) for test, own in zip(tests, drawn, strict=True)]

    def _with_small_pvalues_confirmed(self, tests: list[TestResult]) -> list[TestResult]:
        doubted = [at for at, test in enumerate(tests) if is_in_doubt(test)]
        bootstrap = self._bootstrap_of([self.calls[at] for at in doubted])
        checked = dict(
            zip(doubted, confirmed([tests[at] for at in doubted], bootstrap), strict=True)
        )
        return [checked.get(at, test) for at, test in enumerate(tests)]

    def _short_of_draws(self, tests: list[TestResult]) -> list[str]:
        """The tests that could have had a bootstrap p-value, and have none."""
        lacks = [test.bootstrap is None or test.bootstrap.pvalue is None for test in tests]
        if not any(lacks) or (bootstrap := self._bootstrap()) is None:
            return []
        return [tests[at].label for at in np.flatnonzero(lacks & ~np.isnan(bootstrap.observed))]

    def _overall(self, fit: Fit | StrataFit, conditional: list[ExactResult]) -> OverallResult:
        """Conditional where that is asked for or the fit is in doubt, given tables enough."""
        seed = self.settings["seed"]
        try:
            probed = probe(self.data, fit, self.settings["external"])
            if conditional and conditional[0].status == "unfinished":
                return OverallResult(status="unfinished", reason="Its draws are not finished.")
            if conditional and conditional[0].status == "outdated":
                return OverallResult(status="outdated", reason=OUTDATED)
            prefers_tables = fit.separated or self.data.strata is not None
            if (
                prefers_tables
                and not self.settings["conditional"]
                and len(probed.data.eta) <= _MOST_UNASKED_PATTERNS
            ):
                conditional = self._unasked_conditional()
            calibration = _from_tables(conditional) or calibrate(
                probed, strengths_of(probed), self.draws, seed
            )
        except Undefined as refusal:
            return refusal.result
        return verdict(probed, calibration, seed)

    def _unasked_conditional(self) -> list[ExactResult]:
        draws = max(self.settings["draws"] or _UNASKED_DRAWS, FEWEST_DRAWS)
        options = ExactOptions(budget=_UNASKED_BUDGET, draws=draws, seed=self.settings["seed"])
        with suppress(InputError):  # such as a covariate that is not on a grid
            return run_inline(
                tally_plan(Problem.of(self.data), [OVERALL] * MOST_FINDINGS, options, {})
            )
        return []


def _from_tables(answers: list[ExactResult]) -> Calibration | None:
    """None where the tables, or the draws of them, are too few to judge by."""
    if not answers or (first := answers[0]).pvalue is None or first.status != "ok":
        return None
    loosest = _COARSEST if first.method == "weighted" else ALPHA
    is_loose = DOMINATED in first.warnings or (first.is_bound and first.pvalue > loosest)
    are_few = first.n_draws is not None and first.n_draws < FEWEST_DRAWS
    if is_loose or are_few or (first.least_seen or 0) > _COARSEST:
        return None
    # A lesser finding is never more significant than the first, though that be only a bound.
    pvalues = [max(first.pvalue, answer.pvalue or 1.0) for answer in answers]
    return Calibration("conditional", first.n_draws, pvalues, first.stderr, first.is_bound)
