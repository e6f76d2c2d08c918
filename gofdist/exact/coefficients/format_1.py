"""`coefficients` in a store of format 1, where a term's draws were part of its one task.

Its exact values stand. Its sampled estimates could be wrong beyond their stated errors, and the
draws were not kept, so those terms must be run again.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gofdist.arrays import Floats
from gofdist.exact.coefficients.inference import Summary
from gofdist.exact.coefficients.outcomes import Outcome
from gofdist.exact.coefficients.plan import CoefficientsPlan
from gofdist.exact.coefficients.tasks import TermTasks, named
from gofdist.runtime.plan import Layout, Output, Region, Results

_REASON = (
    "They come from draws, which release 1.0.0 could get wrong, so the job must be run again. Give "
    "it a new --store."
)


@dataclass(frozen=True, eq=False)
class _Tasks:
    inner: TermTasks
    keys: list[str]

    def __call__(self, task: int) -> dict[str, Floats]:
        summaries, tables = zip(*self.inner.exact(task, self.keys), strict=True)
        return {"summary": np.array(summaries), "distribution": np.array(tables)}


class Format1Plan(CoefficientsPlan):
    """Reads and finishes such a store, which has a row for each target in two arrays."""

    def restored(self, layout: Layout) -> Self:
        self.stored, self.keys = layout, layout.settings["summary"]
        self.bounds, self.task_costs = layout.arrays["bounds"], layout.arrays["costs"]
        self.rooms = np.full(self.bounds[-1], layout.settings["room"])
        return self

    def layout(self) -> Layout:
        return self.stored

    def outputs(self) -> dict[str, Output]:
        rows, width, room = len(self.rooms), len(self.keys), int(self.rooms[0])
        return {
            "summary": Output(("target", "quantity"), (rows, width), (rows, width)),
            "distribution": Output(("target", "entry"), (rows, room), (1, room)),
        }

    def region(self, task: int) -> Region:
        return (slice(*self.bounds[task : task + 2].tolist()),)

    def task_function(self) -> _Tasks:  # type: ignore[override]
        return _Tasks(super().task_function(), self.keys)

    def grow(self, results: Results) -> None:
        return None

    def _summary(self, results: Results, row: int) -> Summary | None:
        if not np.repeat(results.done, np.diff(self.bounds))[row]:
            return None
        return named(self.keys, results.read("summary", (slice(row, row + 1),))[0])

    def _table(self, results: Results, row: int, size: int) -> Floats:
        return results.read("distribution", (slice(row, row + 1), slice(size)))

    def _outcome(self, results: Results, row: int) -> Outcome:
        summary = self._summary(results, row)
        if summary is not None and ("n_draws" in summary or "degenerate" not in summary):
            return Outcome("sample", "outdated", reason=_REASON)
        return super()._outcome(results, row)
