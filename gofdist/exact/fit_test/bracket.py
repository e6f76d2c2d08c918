"""`--method bracket`: an interval that is certain to hold the p-value, refined in rounds."""

import math
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Self

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.data.patterns import Patterns
from gofdist.exact.fit_test.histograms import Histograms, least_seconds
from gofdist.exact.fit_test.survey import Survey, SurveyedPlan
from gofdist.exact.network.scored_network import ScoredNetwork
from gofdist.exact.plans.base import SMALLEST_PVALUE
from gofdist.exact.plans.result import ExactResult
from gofdist.exact.plans.sums import column_sums
from gofdist.exact.tables.budget import TooLarge, require_installed
from gofdist.exact.tables.scores import ONE
from gofdist.formatting import number
from gofdist.prices import enumeration as prices
from gofdist.runtime.plan import Layout, Output, Results

DEFAULT_WIDTH = 1e-3
DEFAULT_SHARE = 0.01  # of the p-value, if that is narrower
_NEGLIGIBLE = 1e-12  # a width that `auto` spends no more of its budget on
_FIRST_BINS = 16  # for each pattern
_MOST_REFINEMENT = 100
_FINEST_STEP = 2**12

STEP = 0  # a task is its step, which one round shares, and its range of the cut


@dataclass(frozen=True, eq=False)
class BracketTasks:
    scored: ScoredNetwork
    tasks: Ints

    def __call__(self, task: int) -> dict[str, Floats]:
        step, first, stop = self.tasks[task].tolist()
        return {"sums": Histograms(self.scored, step, slice(first, stop)).sums()}


@dataclass(frozen=True)
class Scope:
    """How narrow a bracket should get, and what it may take."""

    width: float | None
    memory: int
    seconds: float | None  # for all the rounds
    tasks: int | None


@dataclass(eq=False)
class BracketPlan(SurveyedPlan):
    method = "bracket"

    scope: Scope
    tasks: Ints = field(default_factory=lambda: np.zeros((0, 3), np.int64))
    task_costs: Floats = field(default_factory=lambda: np.zeros(0))
    histogram_bytes: int = 0  # of the last round
    later_seconds: float = 0.0  # foreseen for the rounds to come

    @classmethod
    def make(cls, survey: Survey, scope: Scope) -> "BracketPlan":
        plan = cls(survey.problem, survey.facts(), survey.route, scope, built=survey.scored)
        if plan.facts.no_information:
            return plan
        scored = survey.scored
        span = scored.scores.low - int(scored.paths.least[scored.network.cut].sum(axis=0).min())
        step = max(span, ONE >> 10) // (_FIRST_BINS * survey.problem.space.size)
        first = plan._with_round(max(step, _FINEST_STEP), coarsest=ONE)
        if first is None:
            raise TooLarge(
                "even a coarse bracket needs more memory or time than it is allowed",
                "Raise --memory, or use --method sample.",
            )
        return first

    @classmethod
    def restore(cls, patterns: Patterns, layout: Layout) -> Self:
        return cls(
            **cls.stored_fields(patterns, layout),
            scope=Scope(**layout.settings["limits"]),
            tasks=layout.arrays["tasks"],
            task_costs=layout.arrays["costs"],
        )

    def layout(self) -> Layout:
        settings = {"limits": vars(self.scope)}
        return self.layout_with(self.method, settings, tasks=self.tasks, costs=self.costs)

    @property
    def costs(self) -> Floats:
        return self.task_costs

    @property
    def core_seconds(self) -> float:
        return super().core_seconds + self.later_seconds

    def outputs(self) -> dict[str, Output]:
        return {"sums": Output.per_task(self.n_tasks, 3)}

    def task_function(self) -> BracketTasks:
        return BracketTasks(self.scored, self.tasks)

    def goal(self, interval: list[float]) -> float:
        """The width that is narrow enough, for a p-value in this interval."""
        least = 0.0 if self.scope.seconds is None else _NEGLIGIBLE
        return self.scope.width or max(least, min(DEFAULT_WIDTH, DEFAULT_SHARE * interval[1]))

    def intervals(self, results: Results) -> list[list[float]]:
        """What is known after each round. Every round's interval holds, so they intersect."""
        known, sums, steps = [[0.0, 1.0]], results.read("sums"), self.tasks[:, STEP]
        for step in dict.fromkeys(steps.tolist()):
            total, least, most = column_sums(sums[(steps == step) & results.done])
            whole = bool(results.done[steps == step].all())
            if whole:
                self.audit(total)
            low, high = self.interval_so_far(total, least, most, whole)
            known_low, known_high = known[-1]
            known.append([max(low, known_low), min(high, known_high)])
        return known

    def grow(self, results: Results) -> "BracketPlan | None":
        known = self.intervals(results)
        widths = [high - low for low, high in known]
        if not self.n_tasks or widths[-1] <= self.goal(known[-1]) or _stalled(widths, 2):
            return None
        # The width is about proportional to the step.
        finer = max(1.1 * widths[-1] / self.goal(known[-1]), 1.5 if len(widths) > 2 else 1.25)
        if _stalled(widths, 1):
            finer = max(finer, 8)
        step = int(self.tasks[-1, STEP])
        wanted = max(_FINEST_STEP, int(step / min(finer, _MOST_REFINEMENT)))
        return self._with_round(wanted, coarsest=int(step / 1.2))

    def _with_round(self, step: int, coarsest: int) -> "BracketPlan | None":
        """With one more round at `step`, or at the finest coarser one within its scope."""
        seconds_left = (self.scope.seconds or math.inf) - float(self.costs.sum())
        fixed = least_seconds(self.scored.network)
        while step <= coarsest and seconds_left > 1.2 * fixed:
            edges, costs, n_bytes = self._split(step, seconds_left)
            excess = max(
                n_bytes / self.scope.memory, (costs.sum() - fixed) / (seconds_left - fixed)
            )
            if excess <= 1:
                require_installed(n_bytes)
                tasks = np.column_stack([np.full(len(costs), step), edges[:-1], edges[1:]])
                return replace(
                    self,
                    facts=replace(self.facts, memory_bytes=max(n_bytes, self.facts.memory_bytes)),
                    tasks=np.vstack([self.tasks, tasks]),
                    task_costs=np.concatenate([self.costs, costs]),
                    histogram_bytes=max(1, n_bytes),
                    later_seconds=0.0,
                )
            step = math.ceil(step * max(excess, 1.25))
        return None

    def _split(self, step: int, seconds_left: float) -> tuple[Ints, Floats, int]:
        """Ranges of the cut share their inner layers, so they are split only while that pays."""
        edges, costs, n_bytes = self._ranges(step, self.scope.tasks or 1)
        short = max(prices.BRACKET_SPLIT_SECONDS, 20 * least_seconds(self.scored.network))
        while self.scope.tasks is None and len(costs) < 64:
            crowded = n_bytes > self.scope.memory
            if not (crowded or costs.max() > short) or 1.5 * costs.sum() > seconds_left:
                break
            new_edges, new_costs, new_bytes = self._ranges(step, 2 * len(costs))
            lighter = crowded and new_bytes < 0.8 * n_bytes
            if len(new_costs) == len(costs) or not (lighter or new_costs.max() < 0.7 * costs.max()):
                break
            edges, costs, n_bytes = new_edges, new_costs, new_bytes
        return edges, costs, n_bytes

    def _ranges(self, step: int, n_parts: int) -> tuple[Ints, Floats, int]:
        """Split the cut into ranges. Returns their edges, their seconds and the most bytes."""
        left = self.scored.network.cut[0]
        room = np.maximum(0, self.scored.ceilings[left] - self.scored.paths.least[left]) + 1.0
        reached = np.cumsum(room)
        inner = np.searchsorted(reached, np.arange(1, n_parts) * (reached[-1] / n_parts))
        edges = np.unique([0, *inner, len(left)])
        parts = (Histograms(self.scored, step, slice(*ends)) for ends in pairwise(edges.tolist()))
        costs, sizes = zip(*((part.seconds, part.n_bytes) for part in parts), strict=True)
        return edges, np.array(costs), max(sizes)

    def reduce(self, results: Results) -> ExactResult:
        constant = self.facts.constant
        if self.facts.no_information:
            values = {"status": "no_information", "pvalue": 1.0, "interval": [1.0, 1.0]}
            return self.result(results, constant, **values)
        known = self.intervals(results)
        low, high = interval = known[-1]
        if not results.done.all():
            return self.result(results, constant, status="unfinished", interval=interval)
        notes = []
        if high - low > self.goal(interval) and high > SMALLEST_PVALUE:
            limit = "--memory" if self.scope.seconds is None else "--memory or --budget"
            cause = (
                "a finer grid did not narrow it"
                if _stalled([high - low for low, high in known], 1)
                else f"a finer grid needs a larger {limit}"
            )
            notes.append(
                f"The interval is {number(high - low)} wide, not the {number(self.goal(interval))} "
                f"that was aimed for: {cause}. No grid can place tables that tie with the observed "
                "one; --method network and --method sample can."
            )
        return self.result(
            results, constant, pvalue=high, is_bound=True, interval=interval, notes=notes
        )


def _stalled(widths: list[float], rounds: int) -> bool:
    """Whether each of the last rounds, the first aside, left the width much as it was."""
    recent = widths[1:][-rounds - 1 :]
    return len(recent) > rounds and all(new > 0.85 * old for old, new in pairwise(recent))
