"""What the plans of the conditional methods share: their results, forecasts and audit."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, TypeVar

from numpy.typing import NDArray

from gofdist.conventions import ALPHA
from gofdist.data.patterns import Patterns
from gofdist.errors import RunFailed
from gofdist.exact.draws.distribution import distribution_of
from gofdist.exact.plans.blindness import blindness, narrow_rejection, no_information_note
from gofdist.exact.plans.count_summary import CountSummary
from gofdist.exact.plans.result import ExactResult, Forecast, table_count
from gofdist.exact.plans.sums import Sums, column_sums
from gofdist.exact.tables.plan_facts import Facts
from gofdist.exact.tables.problem import Problem
from gofdist.formatting import interval_text
from gofdist.runtime.plan import Layout, Output, Plan, Results

Answer = TypeVar("Answer", covariant=True)

_AUDIT_TOLERANCE = 1e-10
_ROUNDING = 1e-11  # relative; more than the error of sums of positive terms
SMALLEST_PVALUE = 1e-280  # below this, weights underflow
BOUND_NOTE = f"A p-value of {SMALLEST_PVALUE:g} is a bound: the true one is smaller still."


class ConditionalPlan(Plan[Answer]):
    """A plan of an analysis that conditions on sufficient statistics."""

    method: str
    facts: Facts
    n_draws: int | None = None  # that are foreseen

    @property
    @abstractmethod
    def patterns(self) -> Patterns: ...

    @property
    def core_seconds(self) -> float:
        """The counted work of the whole job, planning included."""
        return self.facts.setup_seconds + float(self.costs.sum())

    def forecast(self, kind: str) -> Forecast:
        return Forecast(
            kind=kind,
            method=self.method,
            n_patterns=self.patterns.n_patterns,
            n_subjects=self.patterns.n_subjects,
            n_tables=table_count(self.facts.n_tables),
            n_draws=self.n_draws,
            n_tasks=self.n_tasks,
            memory_bytes=self.facts.memory_bytes,
            core_seconds=self.core_seconds,
            model=self.patterns.model,
            warnings=[*self.patterns.warnings, *self.facts.notes],
        )

    def common(self, results: Results, notes: list[str]) -> dict[str, Any]:
        """Return the fields of `ConditionalResult`, with `notes` as the last warnings."""
        return {
            "n_patterns": self.patterns.n_patterns,
            "n_subjects": self.patterns.n_subjects,
            "n_tasks": self.n_tasks,
            "seconds": results.seconds,
            "model": self.patterns.model,
            "event": self.patterns.event,
            "warnings": [*self.patterns.warnings, *self.facts.notes, *notes],
        }


@dataclass(eq=False)
class ProblemPlan(ConditionalPlan[Answer]):
    """A plan on one reference set. A store keeps its problem and its facts."""

    problem: Problem
    facts: Facts

    @property
    def patterns(self) -> Patterns:
        return self.problem.patterns

    def test_result(
        self, results: Results, test: str, notes: list[str] | None = None, **values: Any
    ) -> ExactResult:
        """Make a test's result from `values`, its fields, and add the cautions that they call for.

        A p-value under `SMALLEST_PVALUE` becomes that bound.
        """
        notes = list(notes or [])
        if self.problem.space.is_poisson:
            values["counts"] = CountSummary.of(self.problem, test)
        values.setdefault("n_tables", table_count(self.facts.n_tables))
        if values.get("status") == "no_information":
            n_tables, n_draws = values["n_tables"], values.get("n_draws")
            notes.append(no_information_note(n_tables, n_draws, self.patterns.family))
        pvalue = values.get("pvalue")
        if pvalue is not None and pvalue < SMALLEST_PVALUE:
            values |= {"pvalue": SMALLEST_PVALUE, "interval": [0.0, SMALLEST_PVALUE]}
            values |= {"mid_pvalue": None, "is_bound": True}
            notes.append(BOUND_NOTE)
        if (least := values.get("least_pvalue")) is not None:
            values["least_pvalue"] = values["least_seen"] = min(1.0, max(least, SMALLEST_PVALUE))
        if pvalue and pvalue <= ALPHA:
            if caution := narrow_rejection(self.patterns, test):
                notes.append(caution)
        elif pvalue and values.get("status", "ok") == "ok":
            values["blindness"] = blindness(self.patterns, test, values.get("least_seen"))
            if values["blindness"]:
                notes.append(values["blindness"])
        return ExactResult(test=test, method=self.method, **self.common(results, notes), **values)

    def audit(self, total: float) -> None:
        """Raise unless the tasks' weights add up to the network's normalising constant.

        They would not if a task were lost, repeated or wrong.
        """
        expected = self.facts.constant
        if expected is not None and not abs(total - expected) <= _AUDIT_TOLERANCE * expected:
            raise RunFailed(
                f"The audit failed: the tasks' normalising constants add up to {total!r}, and the "
                f"network's is {expected!r}. No p-value is given. Run the job again in a new "
                "store, and report this if it happens again."
            )

    def interval_so_far(
        self, done: float, least_tail: float, most_tail: float, whole: bool = False
    ) -> list[float]:
        """Return an interval that is certain to hold the p-value.

        The finished tasks have seen tables of weight `done`, of which between `least_tail` and
        `most_tail` is in the tail. Unless they are the `whole` set, the rest may lie on either
        side.
        """
        constant = self.facts.constant
        assert constant is not None
        unseen = 0.0 if whole else max(0.0, constant * (1 + _ROUNDING) - done)
        low = min(1.0, least_tail / constant) * (1 - _ROUNDING)
        high = min(1.0, (most_tail + unseen) / constant * (1 + _ROUNDING))
        first_low, first_high = self.facts.first_interval or [0.0, 1.0]
        return [max(low, first_low), min(high, first_high)]

    def in_words(self, result: ExactResult) -> str | None:
        """Say what an unfinished result and the first look know of the p-value, if anything."""
        words = [self.facts.first_estimate]
        if result.interval is not None and result.interval != [0.0, 1.0]:
            words.append(interval_words(result.interval, is_certain=result.n_draws is None))
        return ", and ".join(filter(None, words)) or None

    def layout_with(self, name: str, settings: Mapping[str, Any], **arrays: NDArray[Any]) -> Layout:
        """Return the layout of the problem and the facts, with a subclass's settings and arrays."""
        return self.problem.layout(name, {"facts": self.facts.to_json(), **settings}, **arrays)

    @classmethod
    def stored_fields(cls, patterns: Patterns, layout: Layout) -> dict[str, Any]:
        """Read back the fields that `layout_with` saves unasked, as keywords of the plan."""
        facts = Facts.from_json(layout.settings["facts"])
        return {"problem": Problem.from_layout(patterns, layout), "facts": facts}


class AdditivePlan(ProblemPlan[ExactResult]):
    """A test whose statistic is a sum over the patterns."""

    def so_far(self, results: Results) -> str | None:
        return self.in_words(self.reduce(results))

    def result(self, results: Results, constant: float | None, **values: Any) -> ExactResult:
        """Make the test's result. `constant` is the normalising constant, if it is known."""
        problem, test = self.problem, self.problem.test
        assert test is not None
        is_probability = test == "probability"
        return self.test_result(
            results,
            test,
            statistic=table_probability(problem, constant) if is_probability else problem.observed,
            distribution=partial(distribution_of, problem, test),
            least_pvalue=self.facts.least_pvalue,
            **values,
        )


class EnumerationPlan(AdditivePlan):
    """Each task returns its part of the normalising constant, the tail, the ties and the counts."""

    row_width: ClassVar[int] = len(Sums._fields)  # a subclass may add columns after those

    def outputs(self) -> dict[str, Output]:
        return {"sums": Output.per_task(self.n_tasks, self.row_width)}

    def reduce(self, results: Results) -> ExactResult:
        row = column_sums(results.read("sums")[results.done])
        sums, others = Sums._make(row[: len(Sums._fields)]), row[len(Sums._fields) :]
        if results.done.all():
            self.audit(sums.constant)
            return self.result(results, sums.constant, **self.answer(sums, *others))
        known = self.facts.constant is not None
        interval = self.interval_so_far(sums.constant, sums.tail, sums.tail) if known else None
        return self.result(results, self.facts.constant, status="unfinished", interval=interval)

    def answer(self, sums: Sums, *others: float) -> dict[str, Any]:
        """Return the result's fields, from the totals of all the tasks' columns."""
        return exact_answer(sums, self.facts.no_information)


def exact_answer(sums: Sums, no_information: bool) -> dict[str, Any]:
    """Return the status and p-values from the sums over every table, as fields of a result."""
    tail = sums.tail if sums.n_less else sums.constant
    return {
        "status": "no_information" if no_information else "ok",
        "pvalue": min(1.0, tail / sums.constant),
        "mid_pvalue": min(1.0, (tail - sums.tied / 2) / sums.constant),
        "n_less_extreme": table_count(sums.n_less),
    }


def table_probability(problem: Problem, constant: float | None) -> float | None:
    """Return the observed table's conditional probability, if the constant is known."""
    if not constant:
        return None
    return min(1.0, math.exp(problem.log_observed_weight - math.log(constant)))


def interval_words(interval: list[float], is_certain: bool) -> str:
    how = "for certain" if is_certain else "with 99% confidence"
    return f"p lies in {interval_text(interval)}, {how}"
