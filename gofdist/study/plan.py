"""A study as a Plan: a task is a block of one scenario's replicates."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gofdist.arrays import Floats, Ints
from gofdist.checks import status
from gofdist.checks.statistics.common import flaws
from gofdist.errors import InputError
from gofdist.numerics import streams
from gofdist.runtime.plan import Layout, Output, Plan, Region, Results, TaskFunction
from gofdist.study.block import NOT_RUN, BlockTask
from gofdist.study.earlier_releases import notes_on_earlier_release
from gofdist.study.inspection import Inspection, inspect_study
from gofdist.study.result import StudyResult, labelled, often_fails
from gofdist.study.scenarios import Study
from gofdist.study.summary import RatesSummariser, Summariser, require_kept
from gofdist.study.tally import Tally

_TASK_SECONDS = 0.4
_TALLY_SECONDS, _CHUNK_SECONDS = (
    2.0,
    60.0,
)  # the same where only a tally returns; the most for a chunk
_USUAL_LEVELS = (0.001, 0.005, 0.01, 0.02, 0.025, 0.05, 0.1, 0.2)
_MOST_TASKS = 100_000  # for each raising of `replicates`, unless there are more scenarios
_MOST_TASK_VALUES = 2**18  # of each output
_CHUNK_VALUES = (2**16, 2**21)
_CHUNKS_WANTED = 2400  # of each output, at most
_MANY_CHUNKS = 100  # in a study, from which a task may be a whole one
_DIMENSIONS = ("scenario", "replicate", "test")
_TAKEN = (*_DIMENSIONS, "statistic", "pvalue", "status", "status_name", "status_code", "gofdist")
_TAKEN_BY_CAUTIONS = ("caution", "caution_name", "caution_code")


@dataclass(frozen=True, eq=False)
class StudyPlan(Plan[StudyResult]):
    study: Study
    inspection: Inspection
    blocks: Ints  # for each task: its scenario, its first replicate, and the one after its last
    chunks: tuple[int, int]  # scenarios, replicates
    warnings: tuple[str, ...] = ()
    keeps_cautions: bool = True  # a store of format 1 has none
    levels: list[float] | None = None  # where only the rates are kept, and at these levels
    keeps_unfitted: bool = True  # see `Block`; a store from before 1.2.0 goes on without

    @classmethod
    def new(cls, study: Study, warnings: tuple[str, ...] = ()) -> Self:
        empty = np.empty((0, 3), dtype=np.int64)
        plan = cls(study, inspect_study(study), empty, _chunks(study), warnings)
        if study.settings.get("keep") == "rates":
            plan = replace(plan, levels=sorted({*_USUAL_LEVELS, *study.settings["alpha"]}))
        return plan._extended()

    @classmethod
    def restored(cls, study: Study, layout: Layout, warnings: tuple[str, ...] = ()) -> Self:
        if layout.settings["streams"] != streams.VERSION:
            raise InputError("This study was drawn by a later release of gofdist. Upgrade it.")
        if layout.settings.get("levels"):
            require_kept(study.settings["alpha"], layout.settings["levels"])
        arrays, (scenarios, replicates) = layout.arrays, layout.settings["chunks"]
        inspection = Inspection(arrays["nulls"], arrays["seconds"])
        return cls(
            study,
            inspection,
            arrays["blocks"],
            (scenarios, replicates),
            warnings,
            layout.settings.get("cautions", False),
            layout.settings.get("levels"),
            layout.settings.get("unfitted", False),
        )

    def layout(self) -> Layout:
        inspection = self.inspection
        return Layout(
            {
                "streams": streams.VERSION,
                "chunks": list(self.chunks),
                "cautions": self.keeps_cautions,
                "levels": self.levels,
                "unfitted": self.keeps_unfitted,
            },
            {"blocks": self.blocks, "nulls": inspection.nulls, "seconds": inspection.seconds},
        )

    @cached_property
    def replicates(self) -> int:
        """Those that the tasks cover, which are fewer than the study's until it has grown."""
        return int(self.blocks[:, 2].max(initial=0))

    @cached_property
    def costs(self) -> Floats:
        scenario, first, stop = self.blocks.T
        return 1e-3 + self.inspection.seconds[scenario] * (stop - first)

    def _extended(self) -> Self:
        """With blocks for the replicates that the study wants and the tasks do not cover."""
        first, stop = self.replicates, self.study.settings["replicates"]
        seconds, wanted = self.inspection.seconds, stop - first
        task_seconds = max(_TASK_SECONDS, seconds.sum() * wanted / _MOST_TASKS)
        if self.levels:
            task_seconds = max(task_seconds, min(_TALLY_SECONDS, seconds.sum() * wanted / 2000))
        # Even a short study comes in parts, so that it shows progress and can share cores.
        least_parts = min(10, math.ceil(500 / len(seconds)))
        largest = min(
            max(math.ceil(wanted / least_parts), 10), _MOST_TASK_VALUES // self._n_tests + 1
        )
        parts = []
        for scenario, size in enumerate(np.clip(task_seconds / seconds, 1, largest).astype(int)):
            starts = np.arange(first, stop, size)
            if self._takes_whole_chunks(scenario):
                size = self.chunks[1]
                starts = np.maximum(first, np.arange(first // size * size, stop, size))
            parts.append(
                np.column_stack(
                    [np.full_like(starts, scenario), starts, np.append(starts[1:], stop)]
                )
            )
        added = np.concatenate(parts)
        # One block of each scenario first, for early rates; then chunk by chunk, for the disk.
        sweep = np.where(added[:, 1] == first, -1, added[:, 1] // self.chunks[1])
        added = added[np.argsort(sweep, kind="stable")]
        return replace(self, blocks=np.concatenate([self.blocks, added]))

    def _takes_whole_chunks(self, scenario: int) -> bool:
        """In a large study of cheap replicates, where the driver would be the limit."""
        (scenarios, size), total = self.chunks, len(self.study) * self.study.settings["replicates"]
        is_short = size * self.inspection.seconds[scenario] <= min(
            _CHUNK_SECONDS, self.inspection.seconds.mean() * total / _MANY_CHUNKS
        )
        return not self.levels and scenarios == 1 and is_short

    def whole_chunks(self) -> frozenset[int]:
        (scenarios, size), (_, first, stop) = self.chunks, self.blocks.T
        is_whole = (
            (first % size == 0) & (stop - first == size) & (scenarios == 1 and not self.levels)
        )
        return frozenset(np.flatnonzero(is_whole).tolist())

    def grow(self, results: Results) -> Self | None:
        return self._extended() if self.study.settings["replicates"] > self.replicates else None

    @property
    def _n_tests(self) -> int:
        return len(self.study.settings["tests"])

    def outputs(self) -> Mapping[str, Output]:
        if self.levels:
            row = Tally.height(len(self.levels)), self._n_tests
            return {"tally": Output(("task", "quantity", "test"), (self.n_tasks, *row), (64, *row))}
        shape = (len(self.study), self.replicates, self._n_tests)
        numbers = Output(_DIMENSIONS, shape, (*self.chunks, self._n_tests))
        codes = replace(numbers, dtype="int8", fill=NOT_RUN)
        outputs = {"statistic": numbers, "pvalue": numbers, "status": codes}
        return outputs | ({"caution": codes} if self.keeps_cautions else {})

    def coordinates(self) -> Mapping[str, tuple[str, NDArray[Any]]]:
        labels = [scenario.label for scenario in self.study]
        coordinates = {
            "scenario": ("scenario", np.arange(len(labels))),
            "test": ("test", np.array(self.study.settings["tests"])),
            "status_name": ("status_code", np.array(status.NAMES)),
        }
        taken = [*_TAKEN, *["tally", "task", "quantity"] * bool(self.levels)]
        if self.keeps_cautions:
            coordinates["caution_name"] = "caution_code", np.array(flaws.NAMES)
            taken += _TAKEN_BY_CAUTIONS
        for name in dict.fromkeys(name for label in labels for name in label):
            values = [label.get(name, np.nan) for label in labels]
            if any(isinstance(value, str) for value in values):
                values = [str(label.get(name, "")) for label in labels]
            column = np.array(values)
            while (shown := labelled(name, taken)) != name:  # some disks ignore letter case
                name = shown
            coordinates[name] = (
                "scenario",
                column.astype(float) if column.dtype == object else column,
            )
            taken.append(name.lower())
        return coordinates

    def region(self, task: int) -> Region:
        if self.levels:
            return super().region(task)
        scenario, first, stop = self.blocks[task].tolist()
        return slice(scenario, scenario + 1), slice(first, stop)

    def task_function(self) -> TaskFunction:
        for name in self.study.settings.get("functions", {}):
            self.study.function(name)
        return BlockTask(self.study, self.blocks, self.levels, self.keeps_unfitted)

    def reduce(self, results: Results) -> StudyResult:
        settings, (scenario, first, stop) = self.study.settings, self.blocks[results.done].T
        reached = np.zeros(len(self.study), dtype=np.int64)
        np.maximum.at(reached, scenario, stop)
        fields = (
            self.study,
            results,
            self.replicates,
            self.inspection.nulls,
            reached,
            self.keeps_cautions,
        )
        source = Summariser(*fields)
        if self.levels:
            source = RatesSummariser(
                *fields, np.where(results.done, self.blocks[:, 0], -1), self.levels
            )
        rows = source.rows(settings["alpha"])
        warnings = list(self.warnings)
        if worrying := {(str(r.scenario), r.test) for r in rows if often_fails(r)}:
            warnings.append(
                f"In {len(worrying):,} of {len(self.study) * self._n_tests:,} pairs of "
                "scenario and test, over 5% of the replicates have no p-value. Rates are among "
                "the others."
            )
        if not self.keeps_unfitted:
            warnings += notes_on_earlier_release(self.study, rows)
        return StudyResult(
            rows=rows,
            seed=settings["seed"],
            replicates=settings["replicates"],
            n_scenarios=len(self.study),
            n_done=int((stop - first).sum()),
            seconds=results.seconds,
            model="; ".join(dict.fromkeys(family.model for family in self.study.families)),
            design=self.study.described(),
            source=source,
            warnings=warnings,
        )


def _chunks(study: Study) -> tuple[int, int]:
    """Large enough that the store has few files, even if `replicates` is raised many times over."""
    replicates, n_tests = study.settings["replicates"], len(study.settings["tests"])
    values = int(np.clip(len(study) * replicates * n_tests / _CHUNKS_WANTED, *_CHUNK_VALUES))
    scenarios = int(np.clip(values // (n_tests * replicates), 1, len(study)))
    return scenarios, max(1, values // (n_tests * scenarios))
