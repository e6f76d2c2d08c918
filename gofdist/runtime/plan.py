"""The Plan: everything that gofdist distributes, checkpoints or resumes is one."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Generic, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from gofdist.arrays import Bools, Floats
from gofdist.errors import GofdistError

Answer = TypeVar("Answer", covariant=True)
Region = tuple[slice, ...]
TaskFunction = Callable[[int], Mapping[str, NDArray[Any]]]


@dataclass(frozen=True)
class Layout:
    """All the choices that a plan made. A resume rebuilds the plan from the job and this."""

    settings: Mapping[str, Any]  # JSON values
    arrays: Mapping[str, NDArray[Any]] = field(default_factory=dict)  # numeric


@dataclass(frozen=True)
class Output:
    """An array that the tasks fill. Only its shape may change when the plan grows."""

    dimensions: tuple[str, ...]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: str = "float64"
    fill: float = np.nan

    @classmethod
    def per_task(cls, n_tasks: int, width: int, dimension: str = "part") -> "Output":
        """One row of floats per task."""
        rows_per_chunk = min(256, max(1, 2**17 // width))
        return cls(("task", dimension), (n_tasks, width), (rows_per_chunk, width))


class Results(Protocol):
    """What the finished tasks returned, in a store or in memory."""

    @property
    def done(self) -> Bools:
        """For each task, whether its results are there and intact."""

    @property
    def seconds(self) -> float:
        """The wall-clock time spent computing, over all the runs that added to these results."""

    def read(self, output: str, region: Region = ()) -> NDArray[Any]:
        """Part of an output. Where a task is not done, it holds the fill value."""


class Plan(ABC, Generic[Answer]):
    """A fixed, numbered list of tasks, a pure function of a task, and a reduction in task order.

    A plan depends on its job alone: never on the number of workers or on measured speed.
    """

    @property
    @abstractmethod
    def costs(self) -> Floats:
        """Each task's counted work, in nominal core-seconds."""

    @property
    def n_tasks(self) -> int:
        return len(self.costs)

    @abstractmethod
    def layout(self) -> Layout: ...

    @abstractmethod
    def outputs(self) -> Mapping[str, Output]: ...

    def coordinates(self) -> Mapping[str, tuple[str, NDArray[Any]]]:
        """Labels for xarray: name -> (the dimension that it labels, numbers or text)."""
        return {}

    def region(self, task: int) -> Region:
        """Where a task's results go, along the leading axes of every output."""
        return (slice(task, task + 1),)

    def whole_chunks(self) -> frozenset[int]:
        """The tasks whose region is one whole chunk of every output, which their workers encode."""
        return frozenset()

    @abstractmethod
    def task_function(self) -> TaskFunction:
        """The picklable function from a task's number to the values for its region of each output.

        It holds the large shared arrays, so it is sent to each worker once. Threads call it at
        the same time.
        """

    def brief_tasks(self) -> Bools:
        """For each task, whether it is among some that together are not worth starting Dask for."""
        return np.zeros(self.n_tasks, bool)

    def grow(self, results: Results) -> "Plan[Answer] | None":
        """Once every task is done: a plan with these tasks and any more after them, or None."""
        return None

    def so_far(self, results: Results) -> str | None:
        """The best answer while tasks remain, in a few words, for progress and for Ctrl-C."""
        return None

    @abstractmethod
    def reduce(self, results: Results) -> Answer:
        """The answer from the tasks that are done, which may be none or only some."""


@dataclass
class History:
    """What befell a run, over all its drivers."""

    workers_lost: int = 0
    tasks_retried: int = 0
    core_seconds: float = 0.0  # for which workers' threads were at its service


class Sink(Protocol):
    """Where results go: `StoreWriter` for a store, or `MemoryResults`."""

    done: Bools
    seconds: float
    history: History

    def packing(self, function: TaskFunction) -> TaskFunction: ...

    def add(self, task: int, values: Mapping[str, NDArray[Any]]) -> None: ...

    def save_if_due(self, seconds_left: float | None) -> None: ...

    def save(self) -> None: ...

    def read(self, output: str, region: Region = ()) -> NDArray[Any]: ...


def so_far(plan: Plan[Any], results: Results) -> str | None:
    with suppress(GofdistError):  # such as a damaged chunk, which the end of the round deals with
        return plan.so_far(results) if len(results.done) == plan.n_tasks else None
    return None
