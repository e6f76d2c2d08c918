"""`calibrate` as a Plan, whose counts are those that one unbroken loop would give.

A task counts one range of the draws. Sequential draws come in rounds, each as long as the counts so
far suggest. A last task then takes up the loop itself, where it has little left to do: just before
the range in which it stops, or near its end.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.checks.battery.context import DEFAULT_DRAWS
from gofdist.checks.nulls.calibrate import (
    MOST_TRIES,
    Counts,
    Draws,
    Simulator,
    Statistics,
    calibrate,
)
from gofdist.exact.draws.source import even_bounds
from gofdist.exact.tables.budget import task_count
from gofdist.runtime.plan import Layout, Output, Plan, Results

Simulation = Callable[[], tuple[Simulator, Statistics]]


def counts_output(n_tasks: int, n_statistics: int, dimension: str) -> Output:
    """A task's row holds each statistic's usable draws, and then each one's extreme draws."""
    return Output.per_task(n_tasks, 2 * n_statistics, dimension)


def _row(counts: Counts) -> Ints:
    return np.append(counts.n_usable, counts.n_extreme)


def _counts(n_tried: int, row: Any) -> Counts:
    n_usable, n_extreme = np.array(row, np.int64).reshape(2, -1)
    return Counts(int(n_tried), n_usable, n_extreme)


@dataclass(frozen=True, eq=False)
class _DrawTasks:
    output: str
    null: Simulator
    statistics: Statistics
    draws: Draws
    bounds: Ints
    last_from: Counts | None

    def __call__(self, task: int) -> dict[str, Ints]:
        if task == len(self.bounds) - 1:
            counts = calibrate(self.null, self.statistics, self.draws, self.last_from)
        else:
            first, stop = self.bounds[task : task + 2].tolist()
            in_range = replace(self.draws, first=first, wanted=stop - first, is_sequential=False)
            counts = calibrate(self.null, self.statistics, in_range)
        return {self.output: _row(counts)}


@dataclass(frozen=True, eq=False)
class DrawsPlan(Plan[Counts]):
    output: str
    dimension: str  # of that output's rows
    n_statistics: int
    simulation: Simulation  # called only when tasks are to run
    draws: Draws
    draw_seconds: float  # counted work
    bounds: Ints = field(default_factory=lambda: np.zeros(1, np.int64))  # of the ranges
    last_from: Counts | None = None  # where the last task takes up the loop, once there is one

    def started(self) -> Self:
        """With the tasks of its first round."""
        return self._continued(Counts.none(self.n_statistics))

    def continued_from(self, layout: Layout) -> Self:
        """With the tasks that a store holds."""
        last_from = layout.settings["last_from"]
        counts = _counts(**last_from) if last_from else None
        return replace(self, bounds=layout.arrays["bounds"], last_from=counts)

    def layout(self) -> Layout:
        last_from = None
        if self.last_from:
            last_from = {"n_tried": self.last_from.n_tried, "row": _row(self.last_from).tolist()}
        settings = {
            "draws": vars(self.draws),
            "draw_seconds": self.draw_seconds,
            "last_from": last_from,
        }
        return Layout(settings, {"bounds": self.bounds})

    @cached_property
    def costs(self) -> Floats:
        n_draws = np.diff(self.bounds)
        if self.last_from:
            n_draws = np.append(n_draws, self._most_left(self.last_from))
        return n_draws * self.draw_seconds

    def outputs(self) -> dict[str, Output]:
        return {self.output: counts_output(self.n_tasks, self.n_statistics, self.dimension)}

    def task_function(self) -> _DrawTasks:
        null, statistics = self.simulation()
        return _DrawTasks(self.output, null, statistics, self.draws, self.bounds, self.last_from)

    def grow(self, results: Results) -> Self | None:
        if self.last_from:
            return None
        counts = Counts.none(self.n_statistics)
        for stop, row in zip(
            self.bounds[1:], results.read(self.output).cumsum(axis=0), strict=True
        ):
            if self.draws.stop_early(_counts(stop, row)):
                return replace(self, last_from=counts)
            counts = _counts(stop, row)
        if self.draws.is_sequential and counts.n_tried > MOST_TRIES * counts.n_usable[0]:
            # The loop may run out of tries, and where it then stops depends on its own batches.
            return replace(self, last_from=Counts.none(self.n_statistics))
        return self._continued(counts) if self.draws.next_count(counts) else None

    def is_finished(self, results: Results) -> bool:
        return bool(results.done.all()) and self.grow(results) is None

    def reduce(self, results: Results) -> Counts:
        """The counts of the whole loop; or while it is unfinished, of the ranges that are done."""
        rows, n_ranges = results.read(self.output), len(self.bounds) - 1
        if self.last_from and results.done[-1]:
            return _counts(self.bounds[-1], rows[-1])
        done = results.done[:n_ranges]
        return _counts(np.diff(self.bounds)[done].sum(), rows[:n_ranges][done].sum(axis=0))

    def _continued(self, counts: Counts) -> Self:
        """With the next round, after ranges that gave these counts."""
        n_left = self.draws.wanted - int(counts.n_usable[0])
        is_brief = self.draws.wanted <= DEFAULT_DRAWS or task_count(n_left * self.draw_seconds) == 1
        if self.draws.is_sequential and is_brief:
            return replace(self, last_from=counts)
        count = self.draws.next_count(counts)
        added = counts.n_tried + even_bounds(count, task_count(count * self.draw_seconds))
        return replace(self, bounds=np.append(self.bounds, added[1:]))

    def _most_left(self, counts: Counts) -> int:
        """About how many draws the loop needs from there: a range, if it stops within the next."""
        later = self.bounds[self.bounds > counts.n_tried]
        if counts.n_tried and len(later):
            return int(later[0]) - counts.n_tried
        return self.draws.wanted - int(counts.n_usable[0])
