"""The plan of conditional inference on terms.

In the first round each term, and the joint test, tries for its exact distribution. Those that do
not get it are drawn in later rounds, and each set of draws is shared among many tasks.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.data.patterns import Patterns
from gofdist.errors import InputError, unknown_name
from gofdist.exact.coefficients.blindness import blindness
from gofdist.exact.coefficients.drawn import Draws, Reweighting, drawn_pvalues, reconciled
from gofdist.exact.coefficients.inference import Summary
from gofdist.exact.coefficients.outcomes import Outcome, joint_result, notes_on, term_result
from gofdist.exact.coefficients.result import CoefficientsResult
from gofdist.exact.coefficients.sampling import DrawSet, Sampling
from gofdist.exact.coefficients.sufficient import Target
from gofdist.exact.coefficients.tasks import (
    SUMMARY,
    TermTasks,
    gathered,
    named,
    room_for_draws,
    table_of,
)
from gofdist.exact.draws.source import STEERED, drawing_tasks, even_bounds
from gofdist.exact.plans.base import ConditionalPlan
from gofdist.exact.plans.drawing import OUTDATED, is_outdated
from gofdist.exact.plans.options import DEFAULT_BUDGET, DRAWING, ExactOptions
from gofdist.exact.tables.budget import Allowance, task_count
from gofdist.exact.tables.plan_facts import Facts
from gofdist.model.profiles import Approximate, approximations
from gofdist.model.strata import informative_patterns
from gofdist.prices import draws as prices
from gofdist.prices.enumeration import NODE_SECONDS
from gofdist.runtime.plan import Layout, Output, Region, Results

_LONGEST_TABLE = 2**19  # numbers in a stored distribution
_MOST_IN_ROUND = 20_000_000  # numbers that one set's tasks may return
_MANY_STRATA = 2_500  # past which `auto` tries only briefly for exact values
_BUDGET_REASON = "Neither the network nor enough draws fit the budget. Raise --budget or --memory."
_BRIEF_REASON = (
    "With so many strata the conditional likelihood is all but exact, so the exact values were not "
    "waited for. For those, raise --budget or give a --method."
)
_CROSSED_NOTE = (
    "The model also has an interaction with {}. Such a coefficient is the effect only where the "
    "other variable is 0 or at its first level."
)


def _is_crossed(name: str, columns: Sequence[str]) -> bool:
    """Whether another column is an interaction with this one."""
    return any(f":{name}:" in f":{other}:" for other in columns if other != name)


def named_columns(
    columns: Sequence[str], terms: Mapping[str, tuple[int, ...]], name: str
) -> tuple[int, ...]:
    """A name is a column of the design, or a term of the formula with all of its columns."""
    known = {column: (j,) for j, column in enumerate(columns)} | dict(terms)
    spaceless = {text.replace(" ", ""): places for text, places in known.items()}
    if not (places := spaceless.get(name.replace(" ", ""))):
        raise unknown_name("term", name, [text for text in known if known[text]])
    return places


def chosen_columns(patterns: Patterns, names: list[str]) -> list[int]:
    """Return the design's columns that `names` ask for; with none, all but the intercept."""
    columns = [j for name in names for j in named_columns(patterns.columns, patterns.terms, name)]
    everything = [j for j, name in enumerate(patterns.columns) if name != "Intercept"]
    if not columns and not everything:
        raise InputError(
            "The model has no term to estimate. Add one that varies (within the strata, if there "
            "are any), or ask for --term Intercept."
        )
    return list(dict.fromkeys(columns)) or everything


@dataclass(eq=False)
class CoefficientsPlan(ConditionalPlan[CoefficientsResult]):
    """Call `planned` or `restored` on a new one. A `row` is a target's place, the joint test last.

    The one output, "values", has each target's summary and distribution, and then what each drawing
    task returned, end to end.
    """

    data: Patterns
    columns: list[int]  # of the design: the terms
    joint: bool
    level: float
    listing: bool  # whether the result lists the distributions
    options: ExactOptions
    with_approximate: bool = True  # a study has no use for it, and it takes longer than the rest
    facts: Facts = field(default_factory=Facts)
    # Task t of the first round has the targets from bounds[t] up to bounds[t + 1].
    bounds: Ints = field(default_factory=lambda: np.zeros(1, np.int64))
    # For each target: how many numbers are kept for its distribution.
    rooms: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    task_costs: Floats = field(default_factory=lambda: np.zeros(0))
    samplings: dict[int, Sampling] = field(default_factory=dict)  # by target
    # For each later task: its target, its set, its first draw, and the one after its last.
    drawing: Ints = field(default_factory=lambda: np.zeros((0, 4), np.int64))

    def __post_init__(self) -> None:
        self.method = self.options.method

    @cached_property
    def _prepared(self) -> list[Target | str]:
        """Each target, or why it has no conditional distribution that can be worked out."""
        prepared: list[Target | str] = []
        tested = [[column] for column in self.columns]
        if self.joint:
            tested.append(self.columns)
        for columns in tested:
            try:
                target = Target.of(self.data, columns)
                _ = target.space  # which refuses other covariates that are off the grid
                prepared.append(target)
            except InputError as refusal:
                if self.method != "auto":
                    raise
                prepared.append(str(refusal))
        return prepared

    @property
    def targets(self) -> list[Target | None]:
        """None stands for one that has no conditional distribution."""
        return [None if isinstance(target, str) else target for target in self._prepared]

    def _target(self, row: int) -> Target:
        target = self._prepared[row]
        assert isinstance(target, Target)
        return target

    @cached_property
    def approximate(self) -> list[Approximate]:
        if not self.with_approximate:
            nothing = dict.fromkeys(["estimate", "ci_low", "ci_high", "pvalue"])
            return [Approximate(method="firth", **nothing)] * len(self.columns)
        return approximations(self.data, self.columns, self.level)

    @cached_property
    def _is_brief(self) -> bool:
        """Whether to spend only a moment on exact values, and to make no draws.

        With thousands of strata the approximation is all but exact, and draws are slow.
        """
        strata, options = self.data.strata, self.options
        is_usual = self.method == "auto" and not options.draws and options.budget <= DEFAULT_BUDGET
        if strata is None or not is_usual:
            return False
        return len(np.unique(strata[informative_patterns(self.data)])) > _MANY_STRATA

    @property
    def share(self) -> ExactOptions:
        """The options, with one target's share of the budget."""
        budget = self.options.budget / len(self.targets)
        if self._is_brief:
            budget = min(budget, prices.BRIEF_SECONDS)
        return replace(self.options, budget=budget)

    def planned(self) -> Self:
        """Lay out the first round: one task for each target, or one for all if they are quick."""
        costs, widest = np.full(len(self.targets), prices.LEAST_PASS_SECONDS), 0.0
        self.rooms = np.zeros(len(costs), np.int64)
        for row, target in enumerate(self.targets):
            if target is not None and self.method not in DRAWING:
                nodes = prices.NODES_PER_ESTIMATE * (target.route.nodes or target.space.size**2)
                seconds = self.share.budget if self.method == "auto" else 1e9
                allowance = Allowance(self.options.memory, seconds, keeps_layers=False)
                allowance.foresee(target.route.nodes)
                costs[row] += min(nodes * NODE_SECONDS, allowance.seconds)
                self.rooms[row] = min(target.most_values * (1 + len(target.units)), _LONGEST_TABLE)
                widest = max(widest, prices.term_bytes(nodes, len(self.data.columns)))
        apart = task_count(float(costs.sum())) > 1
        self.bounds = np.arange(len(costs) + 1) if apart else np.array([0, len(costs)])
        self.task_costs = np.add.reduceat(costs, self.bounds[:-1])
        self.facts.memory_bytes = int(min(widest, self.options.memory))
        return self

    def restored(self, layout: Layout) -> Self:
        self.bounds, self.rooms = layout.arrays["bounds"], layout.arrays["rooms"]
        self.task_costs, self.drawing = layout.arrays["costs"], layout.arrays["drawing"]
        stored = layout.settings["samplings"]
        self.samplings = {row: Sampling.from_json(values) for row, values in stored}
        return self

    def layout(self) -> Layout:
        samplings = [[row, sampling.to_json()] for row, sampling in self.samplings.items()]
        arrays = dict(bounds=self.bounds, rooms=self.rooms, costs=self.costs, drawing=self.drawing)
        return Layout({"summary": list(SUMMARY), "samplings": samplings}, arrays)

    @property
    def patterns(self) -> Patterns:
        return self.data

    @property
    def costs(self) -> Floats:
        return self.task_costs

    @property
    def core_seconds(self) -> float:
        setup_seconds = sum(sampling.setup_seconds for sampling in self.samplings.values())
        return float(self.costs.sum()) + setup_seconds

    @cached_property
    def _target_starts(self) -> Ints:
        """Where each target's summary starts in "values", and where the last one's table ends."""
        return np.cumsum([0, *(len(SUMMARY) + self.rooms)])

    @cached_property
    def _task_starts(self) -> Ints:
        """Where each task's results start in "values", and where the last one's end."""
        rooms = [
            room_for_draws(self._target(row), stop - first, self.samplings[row].head)
            for row, _, first, stop in self.drawing.tolist()
        ]
        first_round = self._target_starts[self.bounds]
        return np.append(first_round, first_round[-1] + np.cumsum(rooms, dtype=np.int64))

    def outputs(self) -> dict[str, Output]:
        return {"values": Output(("entry",), (int(self._task_starts[-1]),), (2**16,))}

    def region(self, task: int) -> Region:
        return (slice(*self._task_starts[task : task + 2].tolist()),)

    def task_function(self) -> TermTasks:
        n_terms = len(self.columns)
        return TermTasks(
            targets=self.targets,
            levels=[self.level if row < n_terms else None for row in range(len(self.targets))],
            options=self.share,
            bounds=self.bounds,
            rooms=self.rooms,
            samplings=self.samplings,
            drawing=self.drawing,
        )

    def _summary(self, results: Results, row: int) -> Summary | None:
        """Return what the first round said of a target, or None if its task is not done."""
        if not results.done[np.searchsorted(self.bounds, row, side="right") - 1]:
            return None
        start = int(self._target_starts[row])
        return named(SUMMARY, results.read("values", (slice(start, start + len(SUMMARY)),)))

    def _table(self, results: Results, row: int, size: int) -> Floats:
        start = int(self._target_starts[row]) + len(SUMMARY)
        return results.read("values", (slice(start, start + size),))

    def _drawn(self, results: Results, row: int, target: Target) -> list[Draws] | None:
        """Return each of a target's sets of draws, or None until all that are planned are done."""
        drawn, head = [], self.samplings[row].head
        for number, planned in enumerate(self.samplings[row].sets):
            in_set = (self.drawing[:, :2] == [row, number]).all(axis=1)
            tasks = len(self.bounds) - 1 + np.flatnonzero(in_set)
            if not results.done[tasks].all():
                return None
            parts = [results.read("values", self.region(task)) for task in tasks.tolist()]
            drawn.append(gathered(planned, len(target.units), parts, head))
        return drawn

    def grow(self, results: Results) -> "CoefficientsPlan | None":
        if self._is_brief:
            return None
        samplings, share = dict(self.samplings), self.share
        # The driver holds every set of a round at once.
        memory = max(min(share.memory, 10**7), share.memory // (3 * len(self.targets)))
        for row, target in enumerate(self.targets):
            summary = self._summary(results, row) or {}
            if target is None or "degenerate" in summary:
                continue
            budget = max(share.budget - summary["seconds"], share.budget / 2)
            options = replace(share, budget=budget, memory=memory)
            if row in samplings:
                drawn = self._drawn(results, row, target) or []
                samplings[row] = samplings[row].continued(target, options, drawn, self.level)
            else:
                guess = self.approximate[row] if row < len(self.columns) else None
                samplings[row] = Sampling.begin(target, options, guess)
        return None if samplings == self.samplings else self._with_tasks_for(samplings)

    def _with_tasks_for(self, samplings: dict[int, Sampling]) -> "CoefficientsPlan":
        """Return this plan with tasks for all the draws that `samplings` add to it."""
        drawing, costs = [self.drawing], [self.task_costs]
        for row, sampling in samplings.items():
            before = self.samplings[row].sets if row in self.samplings else []
            for number, planned in enumerate(sampling.sets):
                made = before[number].n_draws if number < len(before) else 0
                if planned.n_draws > made:
                    edges = _task_edges(self._target(row), planned, made, sampling.head)
                    drawing.append(np.array([[row, number, *ends] for ends in pairwise(edges)]))
                    costs.append(np.diff(edges) * planned.seconds_each)
                elif number:  # it is finished, and only the set at zero is built on
                    planned.built = None
        grown = replace(
            self, samplings=samplings, drawing=np.vstack(drawing), task_costs=np.concatenate(costs)
        )
        grown._prepared, grown.approximate = self._prepared, self.approximate
        return grown

    def _outcome(self, results: Results, row: int) -> Outcome:
        target, summary = self._prepared[row], self._summary(results, row)
        if isinstance(target, str):
            return Outcome(self.method, "not_applicable", reason=target)
        if summary is None:
            return Outcome(self.method, "unfinished")
        if "degenerate" in summary:  # true or false, so the exact task did not give up
            width = len(target.units) + 1
            size = int(summary.get("n_values", 0)) * width
            table = self._table(results, row, size).reshape(-1, width) if size else None
            return Outcome.of(target, "network", summary, table)
        if self._is_brief:
            return Outcome(self.method, "over_budget", reason=_BRIEF_REASON)
        if row not in self.samplings or (drawn := self._drawn(results, row, target)) is None:
            return Outcome(self.method, "unfinished")
        if not drawn:
            return Outcome("sample", "over_budget", reason=_BUDGET_REASON)
        sampling, null = self.samplings[row], drawn[0]
        method = "weighted" if sampling.sets[0].described["way"] == STEERED else "sample"
        if is_outdated(null.weights, sampling.is_of_earlier_release):
            return Outcome(method, "outdated", reason=OUTDATED)
        summary = drawn_pvalues(drawn)
        summary |= {"n_draws": null.n_draws, "n_effective": null.weights.n_effective}
        summary["degenerate"] = all(draws.is_observed.all() for draws in drawn)
        if row < len(self.columns) and not summary["degenerate"]:
            summary |= Reweighting(target, drawn, self.level, sampling.ends).estimates
            summary = reconciled(summary, null, self.level)
        return Outcome.of(target, method, summary, table_of(null.support))

    def reduce(self, results: Results) -> CoefficientsResult:
        names = [self.data.columns[j] for j in self.columns]
        outcomes = [self._outcome(results, row) for row in range(len(self.targets))]
        terms = [
            term_result(outcomes[row], name, self.approximate[row], self.listing)
            for row, name in enumerate(names)
        ]
        joint = joint_result(outcomes[-1], names, self.listing) if self.joint else None
        notes = notes_on(outcomes, terms if joint is None else [*terms, joint])
        for at, column in enumerate(self.columns):
            if reason := blindness(terms[at], self.data, column, self.level):
                terms[at] = replace(terms[at], blindness=reason)
                notes.insert(0, f"The test cannot tell: {reason}")
        if crossed := [name for name in names if _is_crossed(name, self.data.columns)]:
            notes.append(_CROSSED_NOTE.format(", ".join(crossed)))
        return CoefficientsResult(
            terms=terms,
            joint=joint,
            level=self.level,
            outcome_varies=bool(0 < self.data.events.sum() < self.data.n_subjects),
            **self.common(results, notes),
        )


def _task_edges(target: Target, planned: DrawSet, made: int, head: int) -> Ints:
    """Split among tasks the draws of a set that come after those already `made`."""
    count, seconds = planned.n_draws - made, planned.seconds_each
    room = room_for_draws(target, count, head)
    if room > 5 * _MOST_IN_ROUND:
        raise InputError(f"{count:,} draws of this statistic are too many to keep. Lower --draws.")
    n_tasks = drawing_tasks(planned.described["way"], count, seconds)
    n_tasks = min(n_tasks, math.ceil(count * seconds / prices.LEAST_TERM_TASK_SECONDS))
    if count > target.most_values:  # each task may then see every value
        n_tasks = min(n_tasks, _MOST_IN_ROUND // room)
    return made + even_bounds(count, n_tasks)
