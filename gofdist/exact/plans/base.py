"""What the plans of the conditional methods share."""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from gofdist.arrays import Floats
from gofdist.conventions import ALPHA
from gofdist.data.patterns import BINOMIAL, MULTINOMIAL, Patterns
from gofdist.errors import RunFailed
from gofdist.exact.draws.distribution import distribution_of
from gofdist.exact.plans.count_summary import CountSummary
from gofdist.exact.plans.result import ExactResult, Forecast, table_count
from gofdist.exact.plans.sums import Sums, column_sums
from gofdist.exact.tables.plan_facts import Facts
from gofdist.exact.tables.problem import Problem
from gofdist.formatting import interval_text
from gofdist.runtime.plan import Layout, Output, Plan, Results, TaskFunction

Answer = TypeVar("Answer", covariant=True)

_AUDIT_TOLERANCE = 1e-10
_ROUNDING = 1e-11  # relative; more than the error of sums of positive terms
SMALLEST_PVALUE = 1e-280  # below this, weights underflow
BOUND_NOTE = f"A p-value of {SMALLEST_PVALUE:g} is a bound: the true one is smaller still."


class ConditionalPlan(Plan[Answer]):
    method: str
    facts: Facts
    n_draws: int | None = None

    @property
    @abstractmethod
    def patterns(self) -> Patterns: ...

    @property
    def core_seconds(self) -> float:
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

    def test_result(
        self, results: Results, test: str, notes: list[str] | None = None, **values: Any
    ) -> ExactResult:
        notes = list(notes or [])
        values.setdefault("n_tables", table_count(self.facts.n_tables))
        if values.get("status") == "no_information":
            notes.append(
                no_information_note(values["n_tables"], values.get("n_draws"), self.patterns.family)
            )
        if (pvalue := values.get("pvalue")) is not None and pvalue < SMALLEST_PVALUE:
            values |= {"pvalue": SMALLEST_PVALUE, "interval": [0.0, SMALLEST_PVALUE]}
            values |= {"mid_pvalue": None, "is_bound": True}
            notes.append(BOUND_NOTE)
        if (least := values.get("least_pvalue")) is not None:
            values["least_pvalue"] = values["least_seen"] = min(1.0, max(least, SMALLEST_PVALUE))
        if values.get("status", "ok") == "ok" and (pvalue or 0) > ALPHA:
            values["blindness"] = blindness(self.patterns, test, values.get("least_seen"))
            notes += filter(None, [values["blindness"]])
        elif (pvalue or 1) <= ALPHA and (sight := _narrow_sight(self.patterns, test)):
            notes.append(
                f"{sight} It can find that those depart from the model, and says nothing of the "
                "others. The overall test of `gofdist check` looks at every subject for curves, "
                "interactions and the link, so the two may disagree."
            )
        return ExactResult(test=test, method=self.method, **self.common(results, notes), **values)

    def common(self, results: Results, notes: list[str]) -> dict[str, Any]:
        """The fields of `ConditionalResult`."""
        return {
            "n_patterns": self.patterns.n_patterns,
            "n_subjects": self.patterns.n_subjects,
            "n_tasks": self.n_tasks,
            "seconds": results.seconds,
            "model": self.patterns.model,
            "event": self.patterns.event,
            "warnings": [*self.patterns.warnings, *self.facts.notes, *notes],
        }

    def audit(self, total: float) -> None:
        """Tasks that were lost, repeated or wrong would not add up to the network's constant."""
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
        """The weight that no task has reached yet may lie on either side."""
        constant = self.facts.constant
        assert constant is not None
        unseen = 0.0 if whole else max(0.0, constant * (1 + _ROUNDING) - done)
        low, high = enclosing(least_tail / constant, (most_tail + unseen) / constant)
        first = self.facts.first_interval or [0.0, 1.0]
        return [max(low, first[0]), min(high, first[1])]

    def in_words(self, result: ExactResult) -> str | None:
        """An unfinished result, with what the first look found."""
        words = [self.facts.first_estimate]
        if result.interval is not None and result.interval != [0.0, 1.0]:
            words.append(interval_words(result.interval, is_certain=result.n_draws is None))
        return ", and ".join(filter(None, words)) or None


@dataclass(eq=False)
class Mapped(ConditionalPlan[Answer]):
    """Another plan, whose answer passes through a function."""

    inner: ConditionalPlan[Any]
    finish: Callable[[Any], Answer]

    def __post_init__(self) -> None:
        self.method, self.facts, self.n_draws = (
            self.inner.method,
            self.inner.facts,
            self.inner.n_draws,
        )

    @property
    def patterns(self) -> Patterns:
        return self.inner.patterns

    @property
    def costs(self) -> Floats:
        return self.inner.costs

    def layout(self) -> Layout:
        return self.inner.layout()

    def outputs(self) -> Mapping[str, Output]:
        return self.inner.outputs()

    def task_function(self) -> TaskFunction:
        return self.inner.task_function()

    @property
    def core_seconds(self) -> float:
        return self.inner.core_seconds

    def grow(self, results: Results) -> "Mapped[Answer] | None":
        grown = self.inner.grow(results)
        return None if grown is None else Mapped(cast(ConditionalPlan[Any], grown), self.finish)

    def so_far(self, results: Results) -> str | None:
        return self.inner.so_far(results)

    def reduce(self, results: Results) -> Answer:
        return self.finish(self.inner.reduce(results))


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
        if self.problem.space.is_poisson:
            values["counts"] = CountSummary.of(self.problem, test)
        return super().test_result(results, test, notes, **values)

    def layout_with(self, name: str, settings: Mapping[str, Any], **arrays: NDArray[Any]) -> Layout:
        """The fields that all such plans have, and a subclass's own."""
        return self.problem.layout(name, {"facts": self.facts.to_json(), **settings}, **arrays)

    @classmethod
    def stored_fields(cls, patterns: Patterns, layout: Layout) -> dict[str, Any]:
        """The fields that `layout_with` saves unasked."""
        facts = Facts.from_json(layout.settings["facts"])
        return {"problem": Problem.from_layout(patterns, layout), "facts": facts}


class AdditivePlan(ProblemPlan[ExactResult]):
    """A test whose statistic is a sum over the patterns."""

    def so_far(self, results: Results) -> str | None:
        return self.in_words(self.reduce(results))

    def result(self, results: Results, constant: float | None, **values: Any) -> ExactResult:
        problem = self.problem
        assert problem.test is not None
        return self.test_result(
            results,
            problem.test,
            statistic=table_probability(problem, constant)
            if problem.test == "probability"
            else problem.observed,
            distribution=partial(distribution_of, problem, problem.test),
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
        sums, others = Sums(*row[: len(Sums._fields)]), row[len(Sums._fields) :]
        if results.done.all():
            self.audit(sums.constant)
            return self.result(results, sums.constant, **self.answer(sums, *others))
        known = self.facts.constant is not None
        interval = self.interval_so_far(sums.constant, sums.tail, sums.tail) if known else None
        return self.result(results, self.facts.constant, status="unfinished", interval=interval)

    def answer(self, sums: Sums, *others: float) -> dict[str, Any]:
        return exact_answer(sums, self.facts.no_information)


def exact_answer(sums: Sums, no_information: bool) -> dict[str, Any]:
    tail = sums.tail if sums.n_less else sums.constant
    return {
        "status": "no_information" if no_information else "ok",
        "pvalue": min(1.0, tail / sums.constant),
        "mid_pvalue": min(1.0, (tail - sums.tied / 2) / sums.constant),
        "n_less_extreme": table_count(sums.n_less),
    }


def table_probability(problem: Problem, constant: float | None) -> float | None:
    """The observed table's conditional probability."""
    return (
        min(1.0, math.exp(problem.log_observed_weight - math.log(constant))) if constant else None
    )


def interval_words(interval: list[float], is_certain: bool) -> str:
    how = "for certain" if is_certain else "with 99% confidence"
    return f"p lies in {interval_text(interval)}, {how}"


def enclosing(low: float, high: float) -> list[float]:
    return [min(1.0, low) * (1 - _ROUNDING), min(1.0, high * (1 + _ROUNDING))]


def no_information_note(n_tables: float | None, n_draws: int | None, family: str = BINOMIAL) -> str:
    cause = (
        "the observed table is the only one with these sufficient statistics"
        if n_tables == 1
        else f"each of the {n_draws:,} tables drawn ties with the observed one"
        if n_draws
        else "every table with these sufficient statistics ties with the observed one"
    )
    cure = " Group the covariates, round them with --decimals, or use the overall test of "
    cure = f"{cure}`gofdist check`." * (family == BINOMIAL)
    return f"The test has no information: {cause}, so p = 1 says nothing about the fit.{cure}"


def blindness(patterns: Patterns, test: str, least_pvalue: float | None) -> str | None:
    """Why a test could hardly have found misfit in these data, and what could."""
    reasons, cure = [], "the overall test of `gofdist check`, which does not rest on these tables"
    if least_pvalue is not None and least_pvalue > ALPHA:
        floor = math.floor(100 * least_pvalue) / 100
        reasons.append(f"This test cannot reject here: no table gives p under {floor}.")
    if patterns.family != BINOMIAL:
        sizes: Any = (
            np.bincount(patterns.strata, patterns.events) if patterns.strata is not None else []
        )
        if (
            patterns.family == MULTINOMIAL
            and test != "pearson"
            and 3 * np.sum(np.equal(sizes, 1)) > patterns.n_subjects
        ):
            reasons.append(
                f"The {test} statistic sees only the replicated patterns, and over a third of the "
                "subjects are in none. Group the covariates, or use --test pearson."
            )
        return " ".join(reasons) or None
    if sight := _narrow_sight(patterns, test):
        reasons.append(sight)
        cure = "the overall test or stukel_score in `gofdist check`, which see every pattern"
    return " ".join([*reasons, f"Use {cure}."]) if reasons else None


def _narrow_sight(patterns: Patterns, test: str) -> str | None:
    """These statistics' terms for a single subject add up to the same in every table."""
    replicated = patterns.trials[patterns.trials > 1]
    if (
        patterns.family == BINOMIAL
        and test in ("probability", "deviance")
        and 2 * len(replicated) < patterns.n_patterns
        and 3 * replicated.sum() < 2 * patterns.n_subjects
    ):
        return (
            f"The {test} statistic sees only the replicated patterns, those with several "
            f"subjects: {len(replicated):,} of {patterns.n_patterns:,}."
        )
    return None
