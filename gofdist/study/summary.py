"""Rates and moments from a study's results, read a piece at a time so that memory stays flat."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np

from gofdist import validate
from gofdist.arrays import Ints
from gofdist.checks import status
from gofdist.checks.statistics.common import flaws
from gofdist.data.files.reader import read_table
from gofdist.data.options import DataOptions
from gofdist.errors import InputError
from gofdist.runtime.plan import Results
from gofdist.study.block import NOT_RUN
from gofdist.study.generate import data_set, replicate_seeds
from gofdist.study.inspection import TRUE_MODEL, UNKNOWN
from gofdist.study.result import Replicate, Row
from gofdist.study.scenarios import Study
from gofdist.study.settings import MOST_REPLICATES, levels
from gofdist.study.tally import Tally

_MOST_LISTED, _TASKS_AT_ONCE = 30, 256
_PIECE = 8192  # replicates; fixed, so that sums do not depend on the store's chunks


def scenario_number(study: Study, chosen: object) -> int:
    if not isinstance(chosen, Mapping):
        return validate.whole_number("scenario", chosen, 0, len(study) - 1)
    found = [at for at, each in enumerate(study) if each.label.items() >= chosen.items()]
    if len(found) != 1:
        listed = (found or range(len(study)))[:_MOST_LISTED]
        lines = [f"\n  {at}: {study[at]}" for at in listed]
        cause = f"{len(found):,} scenarios match {dict(chosen)}, where one should."
        raise InputError(
            f"{cause if chosen else 'The study has several scenarios.'} Give --scenario with a "
            f"number or NAME=VALUE:{''.join(lines)}"
            + "\n  ..."
            * (len(found or study) > len(listed))
        )
    return found[0]


def redraw(study: Study, chosen: object, replicate: object) -> Replicate:
    scenario = study[scenario_number(study, chosen)]
    number = validate.whole_number("replicate", replicate, 0, MOST_REPLICATES - 1)
    data = data_set(scenario, number)
    if study.has_generator:
        table = read_table(data, DataOptions())
        data = {name: np.asarray(data[name]) for name in table.names}
    return Replicate(
        scenario=scenario.label,
        replicate=number,
        model=scenario.family.model,
        seed=int(replicate_seeds(scenario, number, 1)[0]),
        draws=study.settings["draws"],
        by=study.settings["by"],
        data={name: _whole_if_possible(values) for name, values in data.items()},
    )


def _whole_if_possible(values: Any) -> Any:
    is_whole = (
        values.dtype.kind == "f" and ((np.abs(values) < 2**53) & (values == np.rint(values))).all()
    )
    return values.astype(np.int64) if is_whole else values


@dataclass(frozen=True)
class Summariser:
    study: Study
    results: Results
    replicates: int
    nulls: Ints
    reached: Ints  # for each scenario, the replicate after the last that is done
    has_cautions: bool

    def rows(self, alpha: object) -> list[Row]:
        alphas, tests = levels(alpha), self.study.settings["tests"]
        rows: list[Row] = []
        for index, scenario in enumerate(self.study):
            tally = Tally(len(tests), alphas, self.has_cautions)
            self._fill(tally, index)
            null = None if self.nulls[index] == UNKNOWN else bool(self.nulls[index] == TRUE_MODEL)
            rows += tally.rows(scenario.label, tests, null)
        return rows

    def _fill(self, tally: Tally, index: int) -> None:
        for start in range(0, self.reached[index], _PIECE):
            tally.add(*self._piece(index, start, min(start + _PIECE, self.replicates)))

    def _piece(self, index: int, start: int, stop: int) -> list[Any]:
        region = (slice(index, index + 1), slice(start, stop))
        piece = [self.results.read(name, region)[0] for name in ("statistic", "pvalue", "status")]
        if not self.has_cautions:
            return [*piece, np.full_like(piece[-1], NOT_RUN)]
        return [*piece, self.results.read("caution", region)[0]]

    def redraw(self, scenario: object, replicate: object) -> Replicate:
        return redraw(self.study, scenario, replicate)

    def read(self, scenario: object) -> dict[str, Any]:
        index = scenario_number(self.study, scenario)
        statistics, pvalues, statuses, cautions = self._piece(index, 0, self.replicates)
        replicates, tests = done = np.nonzero(statuses != NOT_RUN)
        return {
            "replicate": replicates,
            "test": np.array(self.study.settings["tests"], dtype=object)[tests],
            "statistic": statistics[done],
            "pvalue": pvalues[done],
            "status": np.array(status.NAMES, dtype=object)[statuses[done]],
            "caution": np.array([*flaws.NAMES, None], dtype=object)[cautions[done]],
        }


@dataclass(frozen=True)
class RatesSummariser(Summariser):
    """Of a study that kept only each block's tally."""

    scenarios: Ints  # of the tasks; -1 for those that are not done
    kept_levels: list[float]

    def rows(self, alpha: object) -> list[Row]:
        require_kept(levels(alpha), self.kept_levels)
        return super().rows(alpha)

    def _fill(self, tally: Tally, index: int) -> None:
        tasks = np.flatnonzero(self.scenarios == index)
        for _, own in groupby(tasks.tolist(), lambda task: task // _TASKS_AT_ONCE):
            places = np.array(list(own))
            read = self.results.read("tally", (slice(int(places[0]), int(places[-1]) + 1),))
            tally.add_arrays(read[places - places[0]], self.kept_levels)

    def read(self, scenario: object) -> dict[str, Any]:
        raise InputError(
            'This study has keep = "rates", so no replicate\'s results were kept. `redraw` gives '
            "any one data set again."
        )


def require_kept(alphas: list[float], kept: list[float]) -> None:
    if lacking := [alpha for alpha in alphas if alpha not in kept]:
        raise InputError(
            f'With keep = "rates", this study counted rejections only at the levels '
            f"{', '.join(f'{level:g}' for level in kept)}. For {lacking[0]:g}, use a new store."
        )
