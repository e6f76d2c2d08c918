"""`--method loops`: Tang's nested loops, which need no memory. A task is a range of outer loops."""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.data.patterns import Patterns
from gofdist.errors import RunFailed
from gofdist.exact.network.layers import narrow
from gofdist.exact.plans.base import EnumerationPlan, exact_answer
from gofdist.exact.plans.result import table_count
from gofdist.exact.plans.sums import Sums
from gofdist.exact.tables.bounds import Bounds, bounds_along, independent_rows
from gofdist.exact.tables.budget import task_count
from gofdist.exact.tables.plan_facts import Facts
from gofdist.exact.tables.problem import Problem
from gofdist.exact.tables.scores import BEYOND, Range, Scores
from gofdist.exact.tables.space import Space
from gofdist.numerics.compiled import kernel
from gofdist.prices import enumeration as prices
from gofdist.runtime.plan import Layout

_FEW_OUTER = 4000  # turns of the outer loops, which are listed at first
_MOST_OUTER = 5_000_000  # numbers that the planner holds at a time, roughly
_PAST_THE_END = 2**62


@dataclass(frozen=True, eq=False)
class LoopTasks:
    bounds: Bounds
    trials: Ints  # these two are in the order of the loops
    first_cells: Ints
    scores: Scores
    ranges: Ints  # the outer counts at which each task starts, and a last row past the end

    def __call__(self, task: int) -> dict[str, Floats]:
        limits = self.bounds.values, self.bounds.least, self.bounds.most, self.trials
        cells = self.first_cells, self.scores.weights, self.scores.terms
        start, stop = self.ranges[task : task + 2]
        return {"sums": np.array(_run_loops(*limits, *cells, self.scores.ties, start, stop))}


@dataclass(eq=False)
class LoopsPlan(EnumerationPlan):
    method = "loops"
    row_width = len(Sums._fields) + 3  # the tables, the tied tables, and turns of the outer loops

    order: Ints  # of the patterns, from the outermost loop in
    bounds: Bounds
    ranges: Ints
    n_outer: int  # turns of the outer loops, which the tasks must add up to
    task_costs: Floats

    @classmethod
    def make(cls, problem: Problem, tasks: int | None, most_seconds: float) -> Self:
        """List enough turns of the outer loops to split them into tasks of equal cost.

        A plan that takes over `most_seconds` is good only for its estimate of the time.
        """
        space = problem.space
        order = _solving_order(space)
        bounds, trials = bounds_along(space, order), space.trials[order]
        wanted = _FEW_OUTER
        while True:
            outer, sums = _outer_turns(bounds, trials, wanted)
            costs = _probe(bounds, trials, outer.shape[1], sums)
            n_tasks = task_count(float(costs.sum()), tasks)
            if wanted >= 20 * n_tasks or costs.sum() > most_seconds:
                break
            wanted = 40 * n_tasks
        reached = np.concatenate([[0], np.cumsum(costs)])
        goals = np.arange(n_tasks) * (reached[-1] / n_tasks)
        starts = np.unique(np.minimum(np.searchsorted(reached, goals), len(outer) - 1))
        ranges = np.vstack([outer[starts], np.full(outer.shape[1], _PAST_THE_END)])
        costs = np.add.reduceat(costs, starts)
        return cls(problem, Facts(), order, bounds, ranges, n_outer=len(outer), task_costs=costs)

    @classmethod
    def restore(cls, patterns: Patterns, layout: Layout) -> Self:
        arrays, settings = layout.arrays, layout.settings
        return cls(
            **cls.stored_fields(patterns, layout),
            order=arrays["order"],
            bounds=Bounds(**{field.name: arrays[field.name] for field in fields(Bounds)}),
            ranges=arrays["ranges"],
            n_outer=settings["n_outer"],
            task_costs=arrays["costs"],
        )

    def layout(self) -> Layout:
        settings = {"n_outer": self.n_outer}
        arrays = {"order": self.order, "ranges": self.ranges, "costs": self.costs}
        return self.layout_with(self.method, settings, **arrays, **vars(self.bounds))

    @property
    def costs(self) -> Floats:
        return self.task_costs

    def task_function(self) -> LoopTasks:
        space = self.problem.space
        trials, first_cells = space.trials[self.order], space.first_cell[self.order]
        return LoopTasks(self.bounds, trials, first_cells, self.problem.scores, self.ranges)

    def answer(self, sums: Sums, *others: float) -> dict[str, Any]:
        n_tables, n_tied, n_outer = others
        if n_outer != self.n_outer:
            raise RunFailed(
                f"The audit failed: the tasks made {n_outer:.0f} turns of the outer loops, "
                f"which have {self.n_outer}. No p-value is given. Run the job again in a new store."
            )
        return exact_answer(sums, n_tied == n_tables) | {"n_tables": table_count(n_tables)}


def _solving_order(space: Space) -> Ints:
    """The order of the loops. X'y fixes the last counts, so the largest patterns go there."""
    if space.blocked:
        return np.arange(space.size)
    by_size = np.argsort(-space.trials, kind="stable")
    solved = by_size[independent_rows(space.matrix[by_size].tolist())]
    return np.concatenate([np.setdiff1d(by_size, solved), solved[::-1]])


def _turns(bounds: Bounds, trials: Ints, level: int, sums: Ints) -> tuple[Ints, Ints]:
    """For each row of partial sums, the first count of one loop and how many counts follow."""
    low, high = np.zeros(len(sums), np.int64), np.full(len(sums), trials[level])
    for form in np.flatnonzero(bounds.values[level]):
        slope = bounds.values[level, form]
        ends = [limit[level, form] - sums[:, form] for limit in (bounds.least, bounds.most)]
        least, most = ends if slope > 0 else ends[::-1]
        low, high = np.maximum(low, -(-least // slope)), np.minimum(high, most // slope)
    return low, np.maximum(0, high + 1 - low)


def _outer_turns(bounds: Bounds, trials: Ints, wanted: int) -> tuple[Ints, Ints]:
    """The counts and partial sums at each turn of enough outer loops, in the loops' order."""
    outer, sums = np.zeros((1, 0), np.int64), np.zeros((1, len(bounds.forms)), np.int64)
    for level in range(len(trials)):
        low, length = _turns(bounds, trials, level, sums)
        if level and length.sum() * (sums.shape[1] + level) > 4 * _MOST_OUTER:
            break
        parents = np.repeat(np.arange(len(low)), length)
        counts = np.arange(len(parents)) - (np.cumsum(length) - length - low)[parents]
        outer = np.column_stack([outer[parents], counts])
        sums = sums[parents] + counts[:, None] * bounds.values[level]
        if len(outer) >= wanted:
            break
    return outer, sums


def _probe(bounds: Bounds, trials: Ints, depth: int, sums: Ints) -> Floats:
    """The seconds under each outer turn, by Knuth's estimate from a few random descents."""
    n_outer, generator = len(sums), np.random.default_rng(0)
    repeats = 1 + min(7, _MOST_OUTER // max(1, sums.size * len(trials)))
    sums = np.tile(sums, (repeats, 1))
    turns, product = np.ones(len(sums)), np.ones(len(sums))
    for level in range(depth, len(trials)):
        low, length = _turns(bounds, trials, level, sums)
        product = np.minimum(product * length, 1e200)
        turns += product
        if not 0 < product.mean() * prices.TURN_SECONDS < prices.BEYOND_REACH:
            break
        counts = (low + (generator.random(len(low)) * length).astype(np.int64)) * (length > 0)
        sums += counts[:, None] * bounds.values[level]
    turn_seconds = prices.TURN_SECONDS + prices.FORM_SECONDS * sums.shape[1]
    return turns.reshape(repeats, n_outer).mean(axis=0) * turn_seconds


@kernel
def _run_loops(
    values: Ints,
    least: Ints,
    most: Ints,
    trials: Ints,
    first_cells: Ints,
    weights: Floats,
    terms: Ints,
    ties: Range,
    start: Ints,
    stop: Ints,
) -> tuple[Any, ...]:
    """Visit the tables whose outer counts are from `start` up to, and not including, `stop`.

    Returns the fields of `Sums`; and the numbers of tables, of tied tables and of outer turns.
    """
    size, n_forms = values.shape
    sums, lost = np.zeros(3), np.zeros(3)  # the weight of all tables, of the tail, of the ties
    n_less = n_tables = n_tied = n_outer = 0
    partial, weight = np.zeros((size + 1, n_forms), np.int64), np.ones(size + 1)
    count, last = np.zeros(size + 1, np.int64), np.zeros(size + 1, np.int64)
    statistic = np.zeros(size + 1, np.int64)
    level, entering, starting = 0, True, True
    while level >= 0:
        if entering and level == len(start):
            starting, place = False, 0
            while place < level - 1 and count[place] == stop[place]:
                place += 1
            if level and count[place] >= stop[place]:
                break
            n_outer += 1
        if level == size:
            in_tail = statistic[size] >= ties.low
            tied = in_tail and statistic[size] <= ties.high
            n_tables += 1
            n_less += not in_tail
            n_tied += 1 if tied else 0
            for part in range(3 if tied else 2 if in_tail else 1):
                added = weight[size] - lost[part]  # Kahan's sum: there may be trillions of terms
                total = sums[part] + added
                sums[part], lost[part] = total, (total - sums[part]) - added
            level, entering = level - 1, False
            continue
        if entering:
            low, high = start[level] if starting else 0, trials[level]
            for f in range(n_forms):
                if values[level, f]:
                    room = least[level, f] - partial[level, f], most[level, f] - partial[level, f]
                    low, high = narrow(low, high, values[level, f], room[0], room[1])
            count[level], last[level] = low, high
        else:
            count[level] += 1
        entering = count[level] <= last[level]
        if entering:
            cell = first_cells[level] + count[level]
            for f in range(n_forms):
                partial[level + 1, f] = partial[level, f] + count[level] * values[level, f]
            weight[level + 1] = weight[level] * weights[cell]
            statistic[level + 1] = min(BEYOND, statistic[level] + terms[cell])
        level += 1 if entering else -1
    return sums[0], sums[1], sums[2], n_less, n_tables, n_tied, n_outer
