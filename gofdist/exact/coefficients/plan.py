"""The plan of conditional inference on terms.

In the first round each term, and the joint test, tries for its exact distribution. Those that do
not get it are drawn in later rounds, and each set of draws is shared among many tasks.
"""

import math
from collections.abc import Sequence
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
from gofdist.exact.coefficients.outcomes import Outcome, joint_result, notes_on, term_result
from gofdist.exact.coefficients.result import CoefficientsResult
from gofdist.exact.coefficients.sampling import Sampling
from gofdist.exact.coefficients.sufficient import Target
from gofdist.exact.coefficients.tasks import (
    SUMMARY,
    Summary,
    drawn_values,
    exact_summary,
    gathered,
    named,
    room_for_draws,
    table_of,
)
from gofdist.exact.draws.source import STEERED, drawing_tasks, even_bounds
from gofdist.exact.plans.base import ConditionalPlan
from gofdist.exact.plans.drawing import OUTDATED
from gofdist.exact.plans.options import DEFAULT_BUDGET, DRAWING, ExactOptions
from gofdist.exact.tables.budget import NODE_SECONDS, Allowance, task_count
from gofdist.exact.tables.plan_facts import Facts
from gofdist.model.profiles import Approximate, approximations
from gofdist.model.strata import informative_patterns
from gofdist.runtime.plan import Layout, Output, Region, Results

_LONGEST_TABLE = 2**19  # numbers
_MOST_IN_ROUND = 20_000_000  # numbers that one set's tasks may return
_NODES_PER_ESTIMATE = 2
_MANY_STRATA, _BRIEF = 2_500, 0.3  # past which `auto` tries only so many seconds for exact values
_TASK_SECONDS = 0.15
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
    return any(f":{name}:" in f":{other}:" for other in columns if other != name)


def chosen_columns(patterns: Patterns, names: list[str]) -> list[int]:
    """A name is a column of the design, or a term of the formula with all of its columns."""
    known = {name: (j,) for j, name in enumerate(patterns.columns)} | dict(patterns.terms)
    spaceless = {name.replace(" ", ""): columns for name, columns in known.items()}
    columns: list[int] = []
    for name in names:
        if not spaceless.get(name.replace(" ", "")):
            raise unknown_name("term", name, [name for name in known if known[name]])
        columns += spaceless[name.replace(" ", "")]
    everything = [j for j, name in enumerate(patterns.columns) if name != "Intercept"]
    if not columns and not everything:
        raise InputError(
            "The model has no term to estimate. Add one that varies (within the strata, if there "
            "are any), or ask for --term Intercept."
        )
    return list(dict.fromkeys(columns)) or everything


@dataclass(frozen=True, eq=False)
class TermTasks:
    targets: list[Target | None]
    levels: list[float | None]
    options: ExactOptions  # with each target's share of the budget
    bounds: Ints
    rooms: Ints
    samplings: dict[int, Sampling]
    drawing: Ints

    def __call__(self, task: int) -> dict[str, Floats]:
        if (later := task - len(self.bounds) + 1) < 0:
            parts = (self.exact(row) for row in range(*self.bounds[task : task + 2]))
            rows = [
                np.append([found.get(key, np.nan) for key in SUMMARY], table)
                for found, table in parts
            ]
            return {"values": np.concatenate(rows)}
        row, number, first, stop = self.drawing[later].tolist()
        target = self.targets[row]
        assert target is not None
        sampling, names = self.samplings[row], (self.options.seed, row, number)
        source = sampling.sets[number].source(target)
        return {"values": drawn_values(target, source, names, first, stop, sampling.head)}

    def exact(self, row: int) -> tuple[Summary, Floats]:
        if (target := self.targets[row]) is None:
            return {}, np.full(self.rooms[row], np.nan)
        return exact_summary(target, self.levels[row], self.options, self.rooms[row])


@dataclass(eq=False)
class CoefficientsPlan(ConditionalPlan[CoefficientsResult]):
    data: Patterns
    columns: list[int]
    joint: bool
    level: float
    listing: bool  # whether the result lists the distributions
    options: ExactOptions
    facts: Facts = field(default_factory=Facts)
    bounds: Ints = field(
        default_factory=lambda: np.zeros(1, np.int64)
    )  # of the first round's tasks, among the targets
    rooms: Ints = field(
        default_factory=lambda: np.zeros(0, np.int64)
    )  # for each target's distribution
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
        for columns in [[column] for column in self.columns] + [self.columns] * self.joint:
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
        return [None if isinstance(each, str) else each for each in self._prepared]

    def _target(self, row: int) -> Target:
        target = self._prepared[row]
        assert isinstance(target, Target)
        return target

    @cached_property
    def approximate(self) -> list[Approximate]:
        return approximations(self.data, self.columns, self.level)

    @cached_property
    def _is_brief(self) -> bool:
        """With thousands of strata the approximation is all but exact, and draws are slow."""
        strata = self.data.strata
        many = (
            strata is not None
            and len(np.unique(strata[informative_patterns(self.data)])) > _MANY_STRATA
        )
        return (
            many
            and self.method == "auto"
            and self.options.draws is None
            and self.options.budget <= DEFAULT_BUDGET
        )

    @property
    def share(self) -> ExactOptions:
        budget = self.options.budget / len(self.targets)
        return replace(self.options, budget=min(budget, _BRIEF) if self._is_brief else budget)

    def planned(self) -> Self:
        costs, widest = np.full(len(self.targets), 1e-3), 0.0
        self.rooms = np.zeros(len(costs), np.int64)
        for row, target in enumerate(self.targets):
            if target is not None and self.method not in DRAWING:
                nodes = _NODES_PER_ESTIMATE * (target.route.nodes or target.space.size**2)
                allowance = Allowance(
                    self.options.memory, self.share.budget if self.method == "auto" else 1e9, False
                )
                allowance.foresee(target.route.nodes)
                costs[row] += min(nodes * NODE_SECONDS, allowance.seconds)
                self.rooms[row] = min(target.most_values * (1 + len(target.units)), _LONGEST_TABLE)
                widest = max(widest, nodes / 4 * (16 * len(self.data.columns) + 80))
        apart = task_count(float(costs.sum())) > 1
        self.bounds = np.arange(len(costs) + 1) if apart else np.array([0, len(costs)])
        self.task_costs = np.add.reduceat(costs, self.bounds[:-1])
        self.facts.memory_bytes = int(min(widest, self.options.memory))
        return self

    def restored(self, layout: Layout) -> Self:
        arrays = layout.arrays
        self.bounds, self.rooms, self.task_costs, self.drawing = (
            arrays[name] for name in ("bounds", "rooms", "costs", "drawing")
        )
        self.samplings = {row: Sampling.from_json(own) for row, own in layout.settings["samplings"]}
        return self

    def layout(self) -> Layout:
        samplings = [[row, own.to_json()] for row, own in self.samplings.items()]
        arrays = {
            "bounds": self.bounds,
            "rooms": self.rooms,
            "costs": self.costs,
            "drawing": self.drawing,
        }
        return Layout({"summary": list(SUMMARY), "samplings": samplings}, arrays)

    @property
    def patterns(self) -> Patterns:
        return self.data

    @property
    def costs(self) -> Floats:
        return self.task_costs

    @property
    def core_seconds(self) -> float:
        return float(self.costs.sum()) + sum(own.setup_seconds for own in self.samplings.values())

    @cached_property
    def _target_starts(self) -> Ints:
        return np.cumsum([0, *(len(SUMMARY) + self.rooms)])

    @cached_property
    def _task_starts(self) -> Ints:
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
        levels = [self.level] * len(self.columns) + [None] * self.joint
        return TermTasks(
            self.targets, levels, self.share, self.bounds, self.rooms, self.samplings, self.drawing
        )

    def _summary(self, results: Results, row: int) -> Summary | None:
        """What the first round said of a target, once it has."""
        if not results.done[np.searchsorted(self.bounds, row, side="right") - 1]:
            return None
        start = int(self._target_starts[row])
        return named(SUMMARY, results.read("values", (slice(start, start + len(SUMMARY)),)))

    def _table(self, results: Results, row: int, size: int) -> Floats:
        start = int(self._target_starts[row]) + len(SUMMARY)
        return results.read("values", (slice(start, start + size),))

    def _drawn(self, results: Results, row: int, target: Target) -> list[Draws] | None:
        """Each of a target's sets, once all that are planned are done."""
        drawn, head = [], self.samplings[row].head
        for number, own in enumerate(self.samplings[row].sets):
            tasks = (
                len(self.bounds)
                - 1
                + np.flatnonzero((self.drawing[:, :2] == [row, number]).all(axis=1))
            )
            if not results.done[tasks].all():
                return None
            parts = [results.read("values", self.region(task)) for task in tasks.tolist()]
            drawn.append(gathered(own.coefficient, own.n_draws, len(target.units), parts, head))
        return drawn

    def grow(self, results: Results) -> "CoefficientsPlan | None":
        samplings = dict(self.samplings)
        for row, target in enumerate(self.targets):
            summary = self._summary(results, row) or {}
            if target is None or "degenerate" in summary or self._is_brief:
                continue
            share = self.share
            # The driver holds every set of a round at once.
            memory = max(min(share.memory, 10**7), share.memory // (3 * len(self.targets)))
            options = replace(
                share,
                budget=max(share.budget - summary["seconds"], share.budget / 2),
                memory=memory,
            )
            if row in samplings:
                samplings[row] = samplings[row].continued(
                    target, options, self._drawn(results, row, target) or [], self.level
                )
            else:
                guess = self.approximate[row] if row < len(self.columns) else None
                samplings[row] = Sampling.begin(target, options, guess)
        return None if samplings == self.samplings else self._with_tasks_for(samplings)

    def _with_tasks_for(self, samplings: dict[int, Sampling]) -> "CoefficientsPlan":
        wanted = []
        for row, sampling in samplings.items():
            before = self.samplings[row].sets if row in self.samplings else []
            for number, own in enumerate(sampling.sets):
                made = before[number].n_draws if number < len(before) else 0
                if own.n_draws > made:
                    wanted.append((row, number, made, own))
                elif number:
                    own.built = None
        drawing, costs = [self.drawing], [self.task_costs]
        for row, number, made, own in wanted:
            count, target = own.n_draws - made, self._target(row)
            if (room := room_for_draws(target, count, samplings[row].head)) > 5 * _MOST_IN_ROUND:
                raise InputError(
                    f"{count:,} draws of this statistic are too many to keep. Lower --draws."
                )
            n_tasks = drawing_tasks(own.described["way"], count, own.seconds_each)
            n_tasks = min(n_tasks, math.ceil(count * own.seconds_each / _TASK_SECONDS))
            if count > target.most_values:  # each task may then see every value
                n_tasks = min(n_tasks, _MOST_IN_ROUND // room)
            edges = made + even_bounds(count, n_tasks)
            drawing.append(np.array([[row, number, *ends] for ends in pairwise(edges.tolist())]))
            costs.append(np.diff(edges) * own.seconds_each)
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
        if "degenerate" in summary:
            size = int(summary.get("n_values", 0)) * (len(target.units) + 1)
            table = (
                self._table(results, row, size).reshape(-1, len(target.units) + 1) if size else None
            )
            return Outcome.of(target, "network", summary, table)
        if self._is_brief:
            return Outcome(self.method, "over_budget", reason=_BRIEF_REASON)
        if row not in self.samplings or (drawn := self._drawn(results, row, target)) is None:
            return Outcome(self.method, "unfinished")
        if not drawn:
            return Outcome("sample", "over_budget", reason=_BUDGET_REASON)
        sampling, null = self.samplings[row], drawn[0]
        method = "weighted" if sampling.sets[0].described["way"] == STEERED else "sample"
        if sampling.is_outdated(drawn):
            return Outcome(method, "outdated", reason=OUTDATED)
        found = drawn_pvalues(drawn) | {
            "n_draws": null.n_draws,
            "n_effective": null.weights.n_effective,
        }
        found["degenerate"] = all(each.is_observed.all() for each in drawn)
        if row < len(self.columns) and not found["degenerate"]:
            found |= Reweighting(target, drawn, self.level, sampling.ends).found
            found = reconciled(found, null, self.level)
        return Outcome.of(target, method, found, table_of(null.support))

    def reduce(self, results: Results) -> CoefficientsResult:
        names = [self.data.columns[j] for j in self.columns]
        outcomes = [self._outcome(results, row) for row in range(len(self.targets))]
        terms = [
            term_result(*each, self.listing)
            for each in zip(outcomes, names, self.approximate, strict=False)
        ]
        joint = joint_result(outcomes[-1], names, self.listing) if self.joint else None
        notes = notes_on(outcomes, [*terms, *filter(None, [joint])])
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
