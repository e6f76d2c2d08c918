"""A plan whose tasks are those of several other plans, one after another."""

from abc import abstractmethod
from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from gofdist.arrays import Bools, Floats
from gofdist.runtime.plan import Output, Plan, Region, Results, TaskFunction

Answer = TypeVar("Answer", covariant=True)


@dataclass(frozen=True)
class _Section:
    """The results of a range of tasks, numbered from its start."""

    whole: Results
    tasks: slice

    @property
    def done(self) -> Bools:
        return self.whole.done[self.tasks]

    @property
    def seconds(self) -> float:
        return self.whole.seconds

    def read(self, output: str, region: Region = ()) -> NDArray[Any]:
        return self.whole.read(output, (self.tasks,))[region]


@dataclass(frozen=True, eq=False)
class _JoinedTasks:
    firsts: list[int]  # each part's first task
    functions: list[TaskFunction]
    blanks: dict[str, Floats]  # every task fills a row of every output

    def __call__(self, task: int) -> Mapping[str, NDArray[Any]]:
        part = bisect_right(self.firsts, task) - 1
        return {**self.blanks, **self.functions[part](task - self.firsts[part])}


class JoinedPlan(Plan[Answer]):
    """Each part has outputs of its own, with one row for each task. Only the last part may grow."""

    @property
    @abstractmethod
    def parts(self) -> list[Plan[Any]]: ...

    @cached_property
    def costs(self) -> Floats:
        return np.concatenate([np.zeros(0), *(part.costs for part in self.parts)])

    def outputs(self) -> dict[str, Output]:
        return {
            name: replace(output, shape=(self.n_tasks, output.shape[1]))
            for part in self.parts
            for name, output in part.outputs().items()
        }

    def task_function(self) -> TaskFunction:
        return _JoinedTasks(
            firsts=[self.tasks_of(part).start for part in self.parts],
            functions=[part.task_function() for part in self.parts],
            blanks={name: np.full(out.shape[1], np.nan) for name, out in self.outputs().items()},
        )

    def tasks_of(self, part: Plan[Any]) -> slice:
        first = sum(earlier.n_tasks for earlier in self.parts[: self.parts.index(part)])
        return slice(first, first + part.n_tasks)

    def results_of(self, part: Plan[Any], results: Results) -> Results:
        return _Section(results, self.tasks_of(part))
