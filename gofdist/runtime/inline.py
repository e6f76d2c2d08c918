"""Results kept in memory, and the plainest way to run a plan: task by task in this thread."""

import time
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from gofdist.arrays import Bools
from gofdist.runtime.plan import History, Plan, Region, Sink, TaskFunction

Answer = TypeVar("Answer")


class MemoryResults:
    """What a run keeps when it has no store."""

    def __init__(self, plan: Plan[Any]) -> None:
        self.done: Bools = np.zeros(0, dtype=bool)
        self.seconds, self.history = 0.0, History()
        self._arrays: dict[str, NDArray[Any]] = {}
        self.extend(plan)

    def extend(self, plan: Plan[Any]) -> None:
        """Make room for a plan that has grown."""
        self._plan = plan
        self.done = np.concatenate([self.done, np.zeros(plan.n_tasks - len(self.done), bool)])
        for name, output in plan.outputs().items():
            larger = np.full(output.shape, output.fill, dtype=output.dtype)
            if (kept := self._arrays.get(name)) is not None:
                larger[tuple(slice(size) for size in kept.shape)] = kept
            self._arrays[name] = larger

    def packing(self, function: TaskFunction) -> TaskFunction:
        return function

    def add(self, task: int, values: Mapping[str, NDArray[Any]]) -> None:
        region = self._plan.region(task)
        for name, array in self._arrays.items():
            array[region] = np.reshape(values[name], array[region].shape)
        self.done[task] = True

    def read(self, output: str, region: Region = ()) -> NDArray[Any]:
        return self._arrays[output][region]

    def save_if_due(self, seconds_left: float | None) -> None:
        """There is nowhere to save to."""

    def save(self) -> None:
        """There is nowhere to save to."""


def compute_inline(plan: Plan[Any], results: Sink) -> None:
    """Run the tasks that are not done."""
    pending = np.flatnonzero(~results.done).tolist()
    if pending:
        started = time.perf_counter()
        function = plan.task_function()
        for task in pending:
            results.add(task, function(task))
        results.seconds += time.perf_counter() - started


def run_inline(plan: Plan[Answer]) -> Answer:
    """The answer of a plan, through all its rounds, with no Dask and no store."""
    results = MemoryResults(plan)
    while True:
        compute_inline(plan, results)
        if (grown := plan.grow(results)) is None:
            return plan.reduce(results)
        plan = grown
        results.extend(plan)
