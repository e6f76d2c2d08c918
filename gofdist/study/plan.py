"""A study as a Plan: a task is a block of one scenario's replicates."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gofdist.arrays import Bools, Floats, Ints
from gofdist.checks import status
from gofdist.checks.statistics.common import flaws
from gofdist.errors import InputError
from gofdist.numerics import streams
from gofdist.prices import study as prices
from gofdist.runtime.plan import Layout, Output, Plan, Region, Results, TaskFunction
from gofdist.study import estimates
from gofdist.study.block import NOT_RUN, BlockTask
from gofdist.study.earlier_releases import notes_on_earlier_release
from gofdist.study.inspection import Inspection, inspect_study
from gofdist.study.result import Row, StudyResult, labelled, often_fails
from gofdist.study.scenarios import Study
from gofdist.study.summary import Summariser, require_kept
from gofdist.study.tally import Tally

# A study that keeps only its rates counts at these levels, beside its own.
_USUAL_LEVELS = (0.001, 0.005, 0.01, 0.02, 0.025, 0.05, 0.1, 0.2)
_MOST_TASKS = 100_000  # for each raising of `replicates`, unless there are more scenarios
_MOST_TASK_VALUES = 2**18  # of each output
_CHUNK_VALUES = (2**16, 2**21)  # the least and the most in a chunk
_CHUNKS_WANTED = 2400  # of each output, at most
_MANY_CHUNKS = 100  # in a study, from which a task may be a whole one
_DIMENSIONS = ("scenario", "replicate", "test")
# Names in the store, which a grid's name must not take as a coordinate.
_TAKEN = (*_DIMENSIONS, "statistic", "pvalue", "status", "status_name", "status_code", "gofdist")


@dataclass(frozen=True, eq=False)
class StudyPlan(Plan[StudyResult]):
    """A study's tasks and the layout of their outputs. It grows when `replicates` is raised."""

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
        levels = kept_levels(study) if study.settings.get("keep") == "rates" else None
        inspection, blocks = inspect_study(study), np.empty((0, 3), dtype=np.int64)
        plan = cls(study, inspection, blocks, _chunks(study), warnings=warnings, levels=levels)
        return plan._extended()

    @classmethod
    def restored(cls, study: Study, layout: Layout, warnings: tuple[str, ...] = ()) -> Self:
        settings, arrays = layout.settings, layout.arrays
        if settings["streams"] != streams.VERSION:
            raise InputError("This study was drawn by a later release of gofdist. Upgrade it.")
        if settings.get("levels"):
            require_kept(study.settings["alpha"], settings["levels"])
        return cls(
            study=study,
            inspection=Inspection(arrays["nulls"], arrays["seconds"], arrays.get("truths")),
            blocks=arrays["blocks"],
            chunks=tuple(settings["chunks"]),
            warnings=warnings,
            keeps_cautions=settings.get("cautions", False),
            levels=settings.get("levels"),
            keeps_unfitted=settings.get("unfitted", False),
        )

    def layout(self) -> Layout:
        inspected = {
            name: array for name, array in vars(self.inspection).items() if array is not None
        }
        return Layout(
            {
                "streams": streams.VERSION,
                "chunks": list(self.chunks),
                "cautions": self.keeps_cautions,
                "levels": self.levels,
                "unfitted": self.keeps_unfitted,
            },
            {"blocks": self.blocks, **inspected},
        )

    @cached_property
    def replicates(self) -> int:
        """The replicates that the tasks cover, fewer than the study's until the plan has grown."""
        _, _, stops = self.blocks.T
        return int(stops.max(initial=0))

    @cached_property
    def costs(self) -> Floats:
        scenario, first, stop = self.blocks.T
        return prices.TASK_OVERHEAD + self.inspection.seconds[scenario] * (stop - first)

    def _block_sizes(self, wanted: int) -> Ints:
        """Return each scenario's replicates per task, when each is to have `wanted` more."""
        seconds = self.inspection.seconds
        total = seconds.sum() * wanted
        task_seconds = max(prices.TASK_SECONDS, total / _MOST_TASKS)
        if self.levels:
            task_seconds = max(task_seconds, min(prices.TALLY_SECONDS, total / 2000))
        # Even a short study comes in parts, so that it shows progress and can share cores.
        least_parts = min(10, math.ceil(500 / len(seconds)))
        largest = max(math.ceil(wanted / least_parts), 10)
        largest = min(largest, self.most_in_task)
        return np.clip(task_seconds / seconds, 1, largest).astype(int)

    def _extended(self) -> Self:
        """Add blocks for the replicates that the study wants and the tasks do not cover."""
        first, stop = self.replicates, self.study.settings["replicates"]
        _, chunk = self.chunks
        parts = []
        for scenario, size in enumerate(self._block_sizes(stop - first)):
            if self._takes_whole_chunks(scenario):
                starts = np.maximum(first, np.arange(first // chunk * chunk, stop, chunk))
            else:
                starts = np.arange(first, stop, size)
            stops = np.append(starts[1:], stop)
            parts.append(np.column_stack([np.full_like(starts, scenario), starts, stops]))
        added = np.concatenate(parts)
        # One block of each scenario first, for early rates; then chunk by chunk, for the disk.
        _, starts, _ = added.T
        sweep = np.where(starts == first, -1, starts // chunk)
        added = added[np.argsort(sweep, kind="stable")]
        return replace(self, blocks=np.concatenate([self.blocks, added]))

    def _takes_whole_chunks(self, scenario: int) -> bool:
        """Say whether a scenario's tasks are whole chunks of the store, which workers can encode.

        They are in a large study of cheap replicates, where the driver would be the limit.
        """
        scenarios, size = self.chunks
        if self.levels or scenarios > 1:
            return False
        seconds = self.inspection.seconds
        total = len(self.study) * self.study.settings["replicates"]
        longest = min(prices.CHUNK_SECONDS, seconds.mean() * total / _MANY_CHUNKS)
        return size * seconds[scenario] <= longest

    def whole_chunks(self) -> frozenset[int]:
        scenarios, size = self.chunks
        if self.levels or scenarios > 1:
            return frozenset()
        _, first, stop = self.blocks.T
        return frozenset(np.flatnonzero((first % size == 0) & (stop - first == size)).tolist())

    def grow(self, results: Results) -> Self | None:
        return self._extended() if self.study.settings["replicates"] > self.replicates else None

    @property
    def _n_tests(self) -> int:
        return len(self.study.settings["tests"])

    @property
    def most_in_task(self) -> int:
        """Replicates."""
        return _MOST_TASK_VALUES // self._n_tests + 1

    def outputs(self) -> Mapping[str, Output]:
        has_estimates = self.inspection.truths is not None
        if self.levels:
            row = Tally.height(len(self.levels), has_estimates), self._n_tests
            return {"tally": Output(("task", "quantity", "test"), (self.n_tasks, *row), (64, *row))}
        shape = (len(self.study), self.replicates, self._n_tests)
        numbers = Output(_DIMENSIONS, shape, (*self.chunks, self._n_tests))
        codes = replace(numbers, dtype="int8", fill=NOT_RUN)
        outputs = {"statistic": numbers, "pvalue": numbers, "status": codes}
        if self.keeps_cautions:
            outputs["caution"] = codes
        if has_estimates:
            outputs |= dict.fromkeys(estimates.OUTPUTS, numbers)
        return outputs

    def coordinates(self) -> Mapping[str, tuple[str, NDArray[Any]]]:
        """Label the store's axes. Each name in the grid gives a coordinate of the scenarios."""
        labels = [scenario.label for scenario in self.study]
        coordinates = {
            "scenario": ("scenario", np.arange(len(labels))),
            "test": ("test", np.array(self.study.settings["tests"])),
            "status_name": ("status_code", np.array(status.NAMES)),
        }
        taken = list(_TAKEN)
        if self.levels:
            taken += ["tally", "task", "quantity"]
        if self.inspection.truths is not None:
            taken += estimates.OUTPUTS
        if self.keeps_cautions:
            coordinates["caution_name"] = "caution_code", np.array(flaws.NAMES)
            taken += ["caution", "caution_name", "caution_code"]
        for name in dict.fromkeys(name for label in labels for name in label):
            values = [label.get(name, np.nan) for label in labels]
            if any(isinstance(value, str) for value in values):
                values = [str(label.get(name, "")) for label in labels]
            column = np.array(values)
            if column.dtype == object:  # a whole number too large for int64
                column = column.astype(float)
            while (shown := labelled(name, taken)) != name:  # some disks ignore letter case
                name = shown
            coordinates[name] = "scenario", column
            taken.append(name.lower())
        return coordinates

    def region(self, task: int) -> Region:
        if self.levels:
            return super().region(task)
        scenario, first, stop = self.blocks[task].tolist()
        return slice(scenario, scenario + 1), slice(first, stop)

    def task_function(self) -> TaskFunction:
        for name in self.study.settings.get("functions", {}):
            self.study.function(name)  # refuses one that is missing, before any task starts
        return BlockTask(
            self.study, self.blocks, self.levels, self.keeps_unfitted, self.inspection.truths
        )

    def summariser(self, results: Results, done: Bools) -> Summariser:
        return Summariser(
            self.study,
            results,
            self.blocks,
            done,
            self.inspection,
            self.keeps_cautions,
            self.levels,
        )

    def watched(self, rows: list[Row]) -> list[Row]:
        """The rows whose failures deserve a warning."""
        return rows

    def reduce(self, results: Results) -> StudyResult:
        settings, source = self.study.settings, self.summariser(results, results.done)
        _, first, stop = self.blocks[results.done].T
        rows = source.rows(settings["alpha"])
        warnings = list(self.warnings)
        watched = self.watched(rows)
        if worrying := {(str(r.scenario), r.test) for r in watched if often_fails(r)}:
            warnings.append(
                f"In {len(worrying):,} of {len(watched) // len(settings['alpha']):,} pairs of "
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


def kept_levels(study: Study) -> list[float]:
    return sorted({*_USUAL_LEVELS, *study.settings["alpha"]})


def _chunks(study: Study) -> tuple[int, int]:
    """Return the scenarios and replicates in a chunk of the store.

    It is large enough that the store has few files, even if `replicates` is raised many times over.
    """
    replicates, n_tests = study.settings["replicates"], len(study.settings["tests"])
    values = int(np.clip(len(study) * replicates * n_tests / _CHUNKS_WANTED, *_CHUNK_VALUES))
    scenarios = int(np.clip(values // (n_tests * replicates), 1, len(study)))
    return scenarios, max(1, values // (n_tests * scenarios))
