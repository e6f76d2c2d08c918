"""What the plans of the conditional methods share."""

import math
from abc import abstractmethod
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar, TypeVar

import numpy as np

from gofdist.arrays import Floats
from gofdist.data.patterns import Patterns
from gofdist.errors import RunFailed
from gofdist.exact.distribution import additive_distribution
from gofdist.exact.join import CONSTANT, LESS, TAIL, TIED
from gofdist.exact.problem import Problem
from gofdist.exact.result import ExactResult, Forecast, table_count
from gofdist.runtime.plan import Output, Plan, Results

Answer = TypeVar("Answer", covariant=True)

_AUDIT_TOLERANCE = 1e-10
_ROUNDING = 1e-11  # relative; more than the error of sums of positive terms
SMALLEST_PVALUE = 1e-280  # below this, weights underflow


@dataclass(kw_only=True)
class Facts:
    """What planning found out. A store keeps it, so that a result needs no network."""

    constant: float | None = None
    n_tables: float | None = None
    no_information: bool = False
    memory_bytes: int = 0
    setup_seconds: float = 0.0
    notes: list[str] = field(default_factory=list)

    def to_json(self) -> dict[str, Any]:
        return {**vars(self), "n_tables": None if self.n_tables is None else repr(self.n_tables)}

    @classmethod
    def from_json(cls, values: dict[str, Any]) -> "Facts":
        """`n_tables` is text, since it may be infinite."""
        count = values["n_tables"]
        return cls(**{**values, "n_tables": None if count is None else float(count)})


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
        notes = [*self.patterns.warnings, *self.facts.notes, *(notes or [])]
        if values.get("status") == "no_information":
            notes.append(no_information_note(self.facts.n_tables))
        if (pvalue := values.get("pvalue")) is not None and pvalue < SMALLEST_PVALUE:
            values |= {"pvalue": SMALLEST_PVALUE, "interval": [0.0, SMALLEST_PVALUE]}
            values["mid_pvalue"] = None
            notes.append(f"The p-value is under {SMALLEST_PVALUE:g}, which is given as its bound.")
        values.setdefault("n_tables", table_count(self.facts.n_tables))
        return ExactResult(
            test=test,
            method=self.method,
            n_patterns=self.patterns.n_patterns,
            n_subjects=self.patterns.n_subjects,
            n_tasks=self.n_tasks,
            seconds=results.seconds,
            model=self.patterns.model,
            event=self.patterns.event,
            warnings=notes,
            **values,
        )


class AdditivePlan(ConditionalPlan[ExactResult]):
    """A test whose statistic is a sum over the patterns."""

    problem: Problem

    @property
    def patterns(self) -> Patterns:
        return self.problem.patterns

    def result(self, results: Results, constant: float | None, **values: Any) -> ExactResult:
        problem = self.problem
        assert problem.test is not None
        return self.test_result(
            results,
            problem.test,
            statistic=additive_statistic(problem, constant),
            distribution=partial(additive_distribution, problem),
            **values,
        )

    def audit(self, total: float) -> None:
        """Tasks that were lost, repeated or wrong would not add up to the network's constant."""
        expected = self.facts.constant
        if expected is not None and not abs(total - expected) <= _AUDIT_TOLERANCE * expected:
            raise RunFailed(
                f"The audit failed: the tasks' normalising constants add up to {total!r}, and the "
                f"network's is {expected!r}. No p-value is given. Run the job again in a new store, "
                "and report this if it happens again."
            )

    def interval_so_far(self, done: float, least_tail: float, most_tail: float) -> list[float]:
        """The weight that no task has reached yet may lie on either side."""
        constant = self.facts.constant
        assert constant is not None
        unseen = max(0.0, constant * (1 + _ROUNDING) - done)
        return enclosing(least_tail / constant, (most_tail + unseen) / constant)


class EnumerationPlan(AdditivePlan):
    """Each task returns its part of the normalising constant, the tail, the ties and the counts."""

    row_width: ClassVar[int] = 4

    def outputs(self) -> dict[str, Output]:
        return {"sums": Output.per_task(self.n_tasks, self.row_width)}

    def totals(self, results: Results) -> list[float]:
        return column_sums(results.read("sums")[results.done])

    def reduce(self, results: Results) -> ExactResult:
        sums = self.totals(results)
        if results.done.all():
            self.audit(sums[CONSTANT])
            return self.result(results, sums[CONSTANT], **self.answer(sums))
        known = self.facts.constant is not None
        interval = self.interval_so_far(sums[CONSTANT], sums[TAIL], sums[TAIL]) if known else None
        return self.result(results, self.facts.constant, status="unfinished", interval=interval)

    def answer(self, sums: list[float]) -> dict[str, Any]:
        return exact_answer(sums, self.facts.no_information)


def exact_answer(sums: list[float], no_information: bool) -> dict[str, Any]:
    tail = sums[TAIL] if sums[LESS] else sums[CONSTANT]
    return {
        "status": "no_information" if no_information else "ok",
        "pvalue": min(1.0, tail / sums[CONSTANT]),
        "mid_pvalue": min(1.0, (tail - sums[TIED] / 2) / sums[CONSTANT]),
        "n_less_extreme": table_count(sums[LESS]),
    }


def additive_statistic(problem: Problem, constant: float | None) -> float | None:
    if problem.test != "probability":
        return problem.observed
    return (
        min(1.0, math.exp(problem.log_observed_weight - math.log(constant))) if constant else None
    )


def column_sums(rows: Floats) -> list[float]:
    """Correctly rounded, so that the order of the rows does not matter."""
    return [math.fsum(column) if np.isfinite(column).all() else math.inf for column in rows.T]


def enclosing(low: float, high: float) -> list[float]:
    return [min(1.0, low) * (1 - _ROUNDING), min(1.0, high * (1 + _ROUNDING))]


def no_information_note(n_tables: float | None) -> str:
    cause = (
        "the observed table is the only one with these sufficient statistics"
        if n_tables == 1
        else "every table with these sufficient statistics ties with the observed one"
    )
    return (
        f"The test has no information: {cause}, so p = 1 says nothing about the fit. Group the "
        "covariates, or round them with --decimals."
    )
