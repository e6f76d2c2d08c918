"""`check` as a Plan.

Its tasks are the draws of --bootstrap, then the tables of conditional p-values, and then the
verdict's draws, unless the tables gave the verdict. When all are done, the plan grows once more:
by no task, but by its conclusion. A store keeps that, and shows it from then on.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

from gofdist.arrays import Bools
from gofdist.checks.battery.bootstrap import bootstrap_draws
from gofdist.checks.battery.engine import ready_tests
from gofdist.checks.nulls.calibrate import Counts, Draws, Simulator, Statistics
from gofdist.checks.overall.findings import MOST_FINDINGS, strengths_of
from gofdist.checks.overall.pvalues import (
    Pvalues,
    draw_seconds,
    pvalues_of,
    simulation,
    verdict_draws,
)
from gofdist.checks.overall.result import OverallResult, Undefined
from gofdist.checks.overall.verdict import verdict
from gofdist.checks.result import CheckResult
from gofdist.data.patterns import Patterns, is_aliasing_warning
from gofdist.exact.plans.base import ConditionalPlan
from gofdist.exact.plans.result import ExactResult
from gofdist.exact.plans.tally import TallyPlan
from gofdist.exact.tables.budget import TooLarge
from gofdist.exact.tables.plan_facts import Facts
from gofdist.jobs.checking import keeping
from gofdist.jobs.checking.conclusion import conclude, with_source
from gofdist.jobs.checking.draws import DrawsPlan, counts_output
from gofdist.jobs.checking.earlier import verdict_of_1_1_0
from gofdist.jobs.checking.subject import Subject
from gofdist.jobs.checking.tables import (
    UNFINISHED,
    asked_tables,
    pvalues_from_tables,
    unasked_tables,
)
from gofdist.prices import checks as prices
from gofdist.runtime.joined import JoinedPlan
from gofdist.runtime.plan import Layout, Output, Plan, Results

_VERDICT = "verdict"
_VERDICT_DIMENSION = "verdict_count"


@dataclass(eq=False)
class CheckPlan(JoinedPlan[CheckResult], ConditionalPlan[CheckResult]):
    subject: Subject
    facts: Facts = field(default_factory=Facts)  # of the tables that were asked for
    bootstrap: DrawsPlan | None = None
    tally: TallyPlan | None = None
    verdict: DrawsPlan | None = None
    has_verdict_tasks: bool = True  # in a store of 1.1.0 it has none, and is drawn when it is shown
    conclusion: CheckResult | None = None

    def __post_init__(self) -> None:
        self.method = "none"
        if self.tally:
            self.method, self.n_draws = self.tally.method, self.tally.n_draws
        elif drawing := self.bootstrap or self.verdict:
            refits = drawing is self.bootstrap or drawing.draws.is_sequential
            self.method, self.n_draws = "bootstrap" if refits else "normal", drawing.draws.wanted

    @classmethod
    def make(cls, patterns: Patterns, settings: Mapping[str, Any]) -> Self:
        subject = Subject(patterns, settings)
        facts, tally, bootstrap, drawn = Facts(), None, None, None
        if subject.conditional:
            try:
                tally = asked_tables(subject)
                facts = tally.facts
            except TooLarge as refusal:
                if settings["method"] != "auto":
                    raise
                facts.notes.append(f"There are no conditional p-values. {refusal}")
        elif subject.wants_verdict:
            tally = unasked_tables(subject.trial, settings["draws"], subject.seed)
        if subject.wants_bootstrap and subject.bootstrap is not None:
            bootstrap = _bootstrap_plan(subject, subject.bootstrap.draw_seconds).started()
        if subject.wants_verdict and tally is None:
            drawn = _verdict_plan(subject)
        ready_tests(patterns, subject.calls, subject.external)  # refuses a bad option before a draw
        return cls(subject, facts, bootstrap=bootstrap, tally=tally, verdict=drawn)

    @classmethod
    def restore(cls, patterns: Patterns, settings: Mapping[str, Any], layout: Layout) -> Self:
        subject, stored, arrays = Subject(patterns, settings), layout.settings, layout.arrays
        facts = Facts.from_json(stored["facts"]) if subject.conditional else Facts()
        plan = cls(subject, facts, has_verdict_tasks=_VERDICT in stored)
        if len(arrays.get("bootstrap", ())) > 1:
            bootstrap = _bootstrap_plan(subject, stored["draw_seconds"])
            plan = replace(plan, bootstrap=replace(bootstrap, bounds=arrays["bootstrap"]))
        if stored["method"] != "none":
            plan = replace(plan, tally=TallyPlan.restore(patterns, layout, {}))
        if stored.get(_VERDICT):
            kept = Layout(stored[_VERDICT], {"bounds": arrays[_VERDICT]})
            draws = Draws(**kept.settings["draws"])
            drawn = _unstarted_verdict(subject, draws, kept.settings["draw_seconds"])
            plan = replace(plan, verdict=drawn.continued_from(kept))
        if "conclusion" in arrays:
            plan.conclusion = keeping.from_bytes(arrays["conclusion"], subject, plan.tally)
        return plan

    def layout(self) -> Layout:
        base = Layout({"method": "none", "facts": self.facts.to_json()})
        if self.tally:
            base = self.tally.layout()
        settings, arrays = dict(base.settings), dict(base.arrays)
        if self.bootstrap:
            settings["draw_seconds"] = self.bootstrap.draw_seconds
            arrays["bootstrap"] = self.bootstrap.bounds
        if self.verdict:
            settings[_VERDICT] = self.verdict.layout().settings
            arrays[_VERDICT] = self.verdict.bounds
        elif self.has_verdict_tasks:
            settings[_VERDICT] = None
        if self.conclusion:
            arrays["conclusion"] = keeping.to_bytes(self.conclusion, self.subject)
        return Layout(settings, arrays)

    @property
    def patterns(self) -> Patterns:
        return self.subject.patterns

    @property
    def parts(self) -> list[Plan[Any]]:
        return [part for part in (self.bootstrap, self.tally, self.verdict) if part]

    @property
    def core_seconds(self) -> float:
        """At most, since the verdict's draws may stop early."""
        drawing = [part for part in (self.bootstrap, self.verdict) if part]
        seconds = sum(part.draws.wanted * part.draw_seconds for part in drawing)
        return float(seconds + (self.tally.core_seconds if self.tally else 0.0))

    def outputs(self) -> dict[str, Output]:
        outputs = super().outputs()
        if self.has_verdict_tasks and self.subject.wants_verdict:  # a later round cannot add one
            outputs[_VERDICT] = counts_output(self.n_tasks, MOST_FINDINGS, _VERDICT_DIMENSION)
        return outputs

    def brief_tasks(self) -> Bools:
        """The usual verdict is over before workers would have started, whatever its tasks."""
        is_brief = super().brief_tasks()
        if self.tally and not self.subject.conditional:
            is_brief[self.tasks_of(self.tally)] = True
        if self.verdict and self.verdict.costs.sum() <= prices.INLINE_VERDICT_SECONDS:
            is_brief[self.tasks_of(self.verdict)] = True
        return is_brief

    def grow(self, results: Results) -> Self | None:
        if self.conclusion:
            return None
        if self.verdict:
            if drawn := self.verdict.grow(self.results_of(self.verdict, results)):
                return replace(self, verdict=drawn)
        elif self.tally:
            if tally := self.tally.grow(self.results_of(self.tally, results)):
                return replace(self, tally=tally)
            if drawn := self._verdict_after_tables(results):
                return replace(self, verdict=drawn)
        return replace(self, conclusion=self._conclude(results))

    def reduce(self, results: Results) -> CheckResult:
        result = self.conclusion or self._conclude(results)
        warnings = list(self.patterns.warnings)
        if self.subject.external:  # where one risk for all is no fault
            warnings = [note for note in warnings if not is_aliasing_warning(note)]
        result = replace(result, warnings=warnings + result.warnings)
        return with_source(result, self.subject)

    def _tables(self, results: Results) -> list[ExactResult]:
        return self.tally.reduce(self.results_of(self.tally, results)) if self.tally else []

    def _verdict_after_tables(self, results: Results) -> DrawsPlan | None:
        """The verdict's draws, if the tables turned out to be too few to judge by."""
        if self.has_verdict_tasks and self.subject.wants_verdict:
            with suppress(Undefined):
                if pvalues_from_tables(self._tables(results)) is None:
                    return _verdict_plan(self.subject)
        return None

    def _conclude(self, results: Results) -> CheckResult:
        subject, tables = self.subject, self._tables(results)
        counts = Counts.none(len(subject.calls))
        if self.bootstrap:
            counts = self.bootstrap.reduce(self.results_of(self.bootstrap, results))
        overall, notes = self._overall(results, tables) if subject.wants_verdict else (None, [])
        return conclude(
            subject,
            overall=overall,
            diagnoses=self.has_verdict_tasks,
            bootstrap=counts,
            conditional=tables if subject.conditional else [],
            notes=self.facts.notes + notes,
            is_finished=bool(results.done.all()),
        )

    def _overall(
        self, results: Results, tables: list[ExactResult]
    ) -> tuple[OverallResult, list[str]]:
        """The verdict, and any warning about how it was come by."""
        try:
            probed = self.subject.probed
            pvalues = pvalues_from_tables(tables)
            if pvalues is None and not self.has_verdict_tasks:
                return verdict_of_1_1_0(self.subject)
            pvalues = pvalues or self._drawn_pvalues(results)
            overall = verdict(probed, self.subject.candidates, pvalues)
            if self.has_verdict_tasks and (rows := self.subject.between_rows):
                overall = rows.added_to(overall, pvalues)
            return overall, []
        except Undefined as refusal:
            return refusal.result, []

    def _drawn_pvalues(self, results: Results) -> Pvalues:
        subject = self.subject
        if self.verdict is None:  # it may have been refused, and this then says why
            verdict_draws(subject.probed, subject.n_verdict_draws, subject.seed)
        else:
            counted = self.results_of(self.verdict, results)
            if self.verdict.is_finished(counted):
                return pvalues_of(subject.probed, self.verdict.draws, self.verdict.reduce(counted))
        raise Undefined("unfinished", UNFINISHED)


def _bootstrap_plan(subject: Subject, seconds: float) -> DrawsPlan:
    return DrawsPlan(
        output="bootstrap",
        dimension="count",
        n_statistics=len(subject.calls),
        simulation=partial(_bootstrap_simulation, subject),
        draws=bootstrap_draws(subject.n_draws, subject.seed),
        draw_seconds=seconds,
    )


def _bootstrap_simulation(subject: Subject) -> tuple[Simulator, Statistics]:
    assert subject.bootstrap is not None
    return subject.bootstrap.null, subject.bootstrap.statistics


def _verdict_plan(subject: Subject) -> DrawsPlan | None:
    """The first round of the verdict's draws. None if the data have no verdict."""
    try:
        draws = verdict_draws(subject.probed, subject.n_verdict_draws, subject.seed)
    except Undefined:
        return None
    return _unstarted_verdict(subject, draws, draw_seconds(subject.probed)).started()


def _unstarted_verdict(subject: Subject, draws: Draws, seconds: float) -> DrawsPlan:
    return DrawsPlan(
        output=_VERDICT,
        dimension=_VERDICT_DIMENSION,
        n_statistics=MOST_FINDINGS,
        simulation=lambda: simulation(subject.probed, strengths_of(subject.candidates), draws),
        draws=draws,
        draw_seconds=seconds,
    )
