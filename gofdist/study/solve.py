"""`[solve]` as a Plan: a study whose sample sizes are chosen round by round, from its own results.

The first round spreads over the range. The next ones go where the answer may still lie, and the
last is at the answer itself, for the rates that are reported there.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gofdist.arrays import Bools, Ints
from gofdist.data.pooling import group_rows
from gofdist.errors import InputError
from gofdist.prices import study as prices
from gofdist.runtime.plan import Layout, Results
from gofdist.study.crossing import Rates, first_crossings
from gofdist.study.generate import look_at
from gofdist.study.inspection import Inspection, inspect_study
from gofdist.study.plan import StudyPlan, kept_levels
from gofdist.study.result import Row, Solution, StudyResult, power_of
from gofdist.study.scenarios import Scenario, Study
from gofdist.study.truth import UNKNOWN

_RUNGS = 12  # sizes in the first round
_FIRST_SHARE = 2  # its replicates, in units of the study's
NARROWING_ROUNDS = 4
NARROWING_SHARE = 3  # of each of those
_FEWEST_MISSES = 40
_FEW_PATTERNS = 6
_MOST_SIZES = 24  # in one of those
_MARGINS = (0.15, 0.08, 0.03, 0.0)  # of n, by which each looks below the answer for an early tooth

Wanted = dict[tuple[int, int], int]  # more replicates, by a scenario's number and n


@dataclass(frozen=True)
class Sized(Study):
    """A study's scenarios at chosen sample sizes, first at the two ends of each one's range."""

    points: tuple[tuple[int, int], ...] = ()  # a number among the study's own scenarios, and n

    @property
    def n_unsized(self) -> int:
        return super().__len__()

    def unsized(self, index: int) -> Scenario:
        return super().__getitem__(index)

    def has_few_patterns(self, index: int) -> bool:
        """Of one of the study's own scenarios. A user's generator cannot be asked from a store."""
        if self.has_generator:
            return False
        design = look_at(self[2 * index + 1]).design()
        return len(group_rows(design.keys(), design.n_rows).starts) <= _FEW_PATTERNS

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, index: int) -> Scenario:
        number, n = self.points[index]
        scenario = self.unsized(number)
        return replace(scenario, values={**scenario.values, "n": n})


@dataclass(frozen=True, eq=False, kw_only=True)
class SolvePlan(StudyPlan):
    """It keeps only tallies. The ends of the range are inspected, and stand for all between."""

    study: Sized
    n_rounds: int = 1
    n_searching: int | None = None  # the tasks before the last round, once that has begun

    @classmethod
    def new(cls, study: Study, warnings: tuple[str, ...] = ()) -> Self:
        low, high = study.settings["solve"]["n"]
        ends = tuple((number, n) for number in range(len(study)) for n in (low, high))
        sized = Sized(study.settings, study.fixed, study.functions, ends)
        plan = cls(
            study=sized,
            inspection=inspect_study(sized),
            blocks=np.empty((0, 3), np.int64),
            chunks=(1, 1),
            warnings=warnings,
            levels=kept_levels(study),
        )
        rungs = np.unique(np.round(np.geomspace(low, high, _RUNGS)).astype(int)).tolist()
        return plan.with_more(plan.spread(dict.fromkeys(range(len(study)), rungs), _FIRST_SHARE))

    @classmethod
    def restored(cls, study: Study, layout: Layout, warnings: tuple[str, ...] = ()) -> Self:
        points = tuple(map(tuple, layout.arrays["points"].tolist()))
        sized = Sized(study.settings, study.fixed, study.functions, points)
        return replace(super().restored(sized, layout, warnings), **layout.settings["solve"])

    def layout(self) -> Layout:
        base = super().layout()
        rounds = {"n_rounds": self.n_rounds, "n_searching": self.n_searching}
        points = np.array(self.study.points, np.int64)
        return Layout({**base.settings, "solve": rounds}, {**base.arrays, "points": points})

    def coordinates(self) -> Mapping[str, tuple[str, NDArray[Any]]]:
        return {"test": ("test", np.array(self.study.settings["tests"]))}

    def spread(self, sizes: Mapping[int, list[int]], share: float) -> Wanted:
        """`share` times the study's replicates, evenly over each scenario's sizes."""
        solve = self.study.settings["solve"]
        # Too few trials that miss the power would lead the search astray.
        total = share * max(solve["replicates"], _FEWEST_MISSES / (1 - solve["power"]))
        return {(at, n): math.ceil(total / len(ns)) for at, ns in sizes.items() for n in ns}

    def with_more(self, wanted: Wanted) -> Self:
        """With tasks for these. A size that was tried before goes on from its last replicate."""
        study = replace(self.study, points=tuple(dict.fromkeys([*self.study.points, *wanted])))
        inspection = self._interpolated(study)
        places = {point: place for place, point in enumerate(study.points)}
        reached = np.zeros(len(study), np.int64)
        np.maximum.at(reached, self.blocks[:, 0], self.blocks[:, 2])
        added = []
        for point, count in wanted.items():
            place = places[point]
            first, stop = reached[place], reached[place] + count
            size = int(
                np.clip(prices.TASK_SECONDS / inspection.seconds[place], 1, self.most_in_task)
            )
            added += [(place, start, min(start + size, stop)) for start in range(first, stop, size)]
        blocks = np.concatenate([self.blocks, np.array(added, np.int64)])
        return replace(self, study=study, inspection=inspection, blocks=blocks)

    def _interpolated(self, study: Sized) -> Inspection:
        """A replicate's cost runs straight between the ends. The rest is known where they agree."""
        (low, high), (numbers, sizes) = study.settings["solve"]["n"], np.array(study.points).T
        lower, upper, known = 2 * numbers, 2 * numbers + 1, self.inspection
        shares = (sizes - low) / (high - low)
        truths = known.truths
        if truths is not None:
            truths = np.where(np.isclose(truths[lower], truths[upper]), truths[upper], np.nan)
        return Inspection(
            nulls=np.where(known.nulls[lower] == known.nulls[upper], known.nulls[upper], UNKNOWN),
            seconds=(1 - shares) * known.seconds[lower] + shares * known.seconds[upper],
            truths=truths,
        )

    def grow(self, results: Results) -> Self | None:
        if self.n_searching is not None:
            return None
        crossings = self.crossings(self._rows(results, results.done))
        if self.n_rounds <= NARROWING_ROUNDS:
            windows = {at: self._window(draws) for at, draws in enumerate(crossings)}
            if wanted := self.spread({at: ns for at, ns in windows.items() if ns}, NARROWING_SHARE):
                return replace(self.with_more(wanted), n_rounds=self.n_rounds + 1)
        _, high = self.study.settings["solve"]["n"]
        answers = {at: [min(_quantile(draws, 0.5), high)] for at, draws in enumerate(crossings)}
        return replace(self.with_more(self.spread(answers, 1)), n_searching=self.n_tasks)

    def _window(self, draws: Ints) -> list[int]:
        """The sizes to try next. None if the answer is plainly outside the range."""
        low, high = self.study.settings["solve"]["n"]
        if draws[-1] <= low or draws[0] > high:
            return []
        first = math.floor(_quantile(draws, 0.005) * (1 - _MARGINS[self.n_rounds - 1])) - 1
        ends = np.clip([first, _quantile(draws, 0.995) + 1], low, high)
        return np.unique(np.round(np.linspace(ends[0], ends[1], _MOST_SIZES)).astype(int)).tolist()

    def _rows(self, results: Results, done: Bools) -> list[Row]:
        """Those of the test that is solved for, one for each point."""
        solve = self.study.settings["solve"]
        rows = self.summariser(results, done).rows(solve["alpha"])
        return [row for row in rows if row.test == solve["test"]]

    def crossings(self, rows: list[Row]) -> list[Ints]:
        """For each scenario, from a row for each point."""
        solve = self.study.settings["solve"]
        found: list[list[tuple[int, float, int]]] = [[] for _ in range(self.study.n_unsized)]
        for (number, n), row in zip(self.study.points, rows, strict=True):
            if n_trials := row.valid + row.failed:
                found[number].append((n, power_of(row) * n_trials, n_trials))
        (low, high), crossings = solve["n"], []
        for number, points in enumerate(found):
            sizes, rejected, trials = np.array(sorted(points)).reshape(-1, 3).T
            rates = Rates(sizes.astype(np.int64), rejected, trials)
            is_discrete = self.study.has_few_patterns(number)
            crossings.append(first_crossings(rates, solve["power"], low, high, is_discrete))
        return crossings

    def reduce(self, results: Results) -> StudyResult:
        result = super().reduce(results)
        solutions = []
        if self.n_searching is not None and results.done[: self.n_searching].all():
            searching = np.arange(self.n_tasks) < self.n_searching
            crossings = self.crossings(self._rows(results, searching))
            solutions = [self._solution(at, draws) for at, draws in enumerate(crossings)]
        return replace(
            result,
            n_scenarios=self.study.n_unsized,
            solutions=solutions,
            solve=self.study.settings["solve"],
        )

    def _solution(self, number: int, draws: Ints) -> Solution:
        low, high = self.study.settings["solve"]["n"]
        n, least, most = (_quantile(draws, share) for share in (0.5, 0.025, 0.975))
        outside = "low" if n <= low else "high" if n > high else None
        return Solution(
            scenario=self.study.unsized(number).label,
            n=None if outside else n,
            ci_low=least if low < least <= high else None,
            ci_high=most if low < most <= high else None,
            outside=outside,
        )

    def watched(self, rows: list[Row]) -> list[Row]:
        """Those of the last round. Failures elsewhere in the range do not touch the answer."""
        last = self.blocks[self.n_searching or self.n_tasks :, 0].tolist()
        labels = [self.study[place].label for place in set(last)]
        return [row for row in rows if row.scenario in labels]


def at_size(study: Study, chosen: object) -> Sized:
    """Every scenario of a study with `[solve]`, at the n among the values `chosen`."""
    if not isinstance(chosen, Mapping) or "n" not in chosen:
        raise InputError("This study solves for n, so name one, as in --scenario n=200.")
    points = tuple((number, chosen["n"]) for number in range(len(study)))
    return Sized(study.settings, study.fixed, study.functions, points)


def _quantile(draws: Ints, share: float) -> int:
    return int(draws[int(share * len(draws))])
