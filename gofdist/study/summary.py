"""Rates and moments from a study's results, read a piece at a time so that memory stays flat."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np

from gofdist import validate
from gofdist.arrays import Bools, Floats, Ints
from gofdist.checks import status
from gofdist.checks.statistics.common import flaws
from gofdist.data.files.reader import read_table
from gofdist.data.options import DataOptions
from gofdist.errors import InputError
from gofdist.runtime.plan import Results
from gofdist.study import estimates
from gofdist.study.block import NOT_RUN
from gofdist.study.generate import data_set, replicate_seeds
from gofdist.study.inspection import Inspection
from gofdist.study.other_tests import study_test
from gofdist.study.result import Replicate, Row
from gofdist.study.scenarios import Study
from gofdist.study.settings import MOST_REPLICATES, levels
from gofdist.study.tally import OUTPUTS, Tally
from gofdist.study.term_tests import TermTest
from gofdist.study.truth import TRUE_MODEL, UNKNOWN

_MOST_LISTED = 30  # scenarios in a message
_TASKS_AT_ONCE = 256  # whose tallies are read together
_PIECE = 8192  # replicates; fixed, so that sums do not depend on the store's chunks


def scenario_number(study: Study, chosen: object) -> int:
    """Find the one scenario that a number, or a mapping of some of its values, stands for."""
    if not isinstance(chosen, Mapping):
        return validate.whole_number("scenario", chosen, 0, len(study) - 1)
    matches = [at for at, scenario in enumerate(study) if scenario.label.items() >= chosen.items()]
    if len(matches) == 1:
        return matches[0]
    cause = "The study has several scenarios."
    if chosen:
        cause = f"{len(matches):,} scenarios match {dict(chosen)}, where one should."
    candidates = matches or range(len(study))
    lines = [f"{cause} Give --scenario with a number or NAME=VALUE:"]
    lines += [f"  {at}: {study[at]}" for at in candidates[:_MOST_LISTED]]
    if len(candidates) > _MOST_LISTED:
        lines.append("  ...")
    raise InputError("\n".join(lines))


def redraw(study: Study, chosen: object, replicate: object) -> Replicate:
    """Draw one replicate again, with what `check` needs to repeat its tests."""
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
    if values.dtype.kind == "f" and ((np.abs(values) < 2**53) & (values == np.rint(values))).all():
        return values.astype(np.int64)
    return values


class Summariser:
    """Gives a study's rates and replicates, from the tasks that were done when it was made."""

    def __init__(
        self,
        study: Study,
        results: Results,
        blocks: Ints,
        done: Bools,  # the tasks to count
        inspection: Inspection,
        has_cautions: bool,
        kept_levels: list[float] | None,  # where only each block's tally was kept
    ) -> None:
        self.study, self.results, self.inspection = study, results, inspection
        self.has_cautions, self.kept_levels = has_cautions, kept_levels
        scenarios, _, stops = blocks.T
        self.replicates = int(stops.max())
        self.scenarios = np.where(done, scenarios, -1)  # of the tasks that are done
        self.reached = np.zeros(len(study), np.int64)  # the replicate after each one's last done
        np.maximum.at(self.reached, scenarios[done], stops[done])

    def rows(self, alpha: object) -> list[Row]:
        alphas, tests = levels(alpha), self.study.settings["tests"]
        if self.kept_levels:
            require_kept(alphas, self.kept_levels)
        rows: list[Row] = []
        for index, scenario in enumerate(self.study):
            truths = None if self.inspection.truths is None else self.inspection.truths[index]
            tally = Tally(len(tests), alphas, self.has_cautions, truths)
            if self.kept_levels:
                for tallies in self._tallies(index):
                    tally.add_arrays(tallies, self.kept_levels)
            else:
                for start in range(0, self.reached[index], _PIECE):
                    tally.add(self._outputs(index, start, min(start + _PIECE, self.replicates)))
            rows += tally.rows(scenario.label, tests, self._nulls(index))
        return rows

    def _nulls(self, index: int) -> list[bool | None]:
        """For each test, whether what it tests is true: the model, or that a coefficient is 0."""
        code, truths = self.inspection.nulls[index], self.inspection.truths
        nulls = [None if code == UNKNOWN else bool(code == TRUE_MODEL)] * len(self._of_terms)
        for at in np.flatnonzero(self._of_terms):
            assert truths is not None
            nulls[at] = None if np.isnan(truths[index, at]) else bool(truths[index, at] == 0)
        return nulls

    @cached_property
    def _of_terms(self) -> list[bool]:
        tests = self.study.settings["tests"]
        if self.inspection.truths is None:
            return [False] * len(tests)
        return [isinstance(study_test(text, self.study[0]), TermTest) for text in tests]

    def _tallies(self, index: int) -> Iterator[Floats]:
        """Yield the tallies of a scenario's finished tasks, a few at a time."""
        tasks = np.flatnonzero(self.scenarios == index).tolist()
        for _, neighbours in groupby(tasks, lambda task: task // _TASKS_AT_ONCE):
            places = np.array(list(neighbours))
            first, last = int(places[0]), int(places[-1])
            yield self.results.read("tally", (slice(first, last + 1),))[places - first]

    def _outputs(self, index: int, start: int, stop: int) -> dict[str, Any]:
        """Read the OUTPUTS of a range of one scenario's replicates, each replicates x tests."""
        region = (slice(index, index + 1), slice(start, stop))
        names = [name for name in OUTPUTS if name != "caution" or self.has_cautions]
        if self.inspection.truths is not None:
            names += estimates.OUTPUTS
        outputs = {name: self.results.read(name, region)[0] for name in names}
        if not self.has_cautions:
            outputs["caution"] = np.full_like(outputs["status"], NOT_RUN)
        return outputs

    def redraw(self, scenario: object, replicate: object) -> Replicate:
        return redraw(self.study, scenario, replicate)

    def read(self, scenario: object) -> dict[str, Any]:
        """Return a table's columns, with a row for each finished replicate and test."""
        if self.kept_levels:
            raise InputError(
                'This study has keep = "rates" or [solve], so no replicate was kept. `redraw` '
                "gives any one data set again."
            )
        outputs = self._outputs(scenario_number(self.study, scenario), 0, self.replicates)
        replicates, tests = done = np.nonzero(outputs["status"] != NOT_RUN)
        estimated = {name: outputs[name][done] for name in estimates.OUTPUTS if name in outputs}
        return {
            "replicate": replicates,
            "test": np.array(self.study.settings["tests"], dtype=object)[tests],
            "statistic": outputs["statistic"][done],
            "pvalue": outputs["pvalue"][done],
            "status": np.array(status.NAMES, dtype=object)[outputs["status"][done]],
            "caution": np.array([*flaws.NAMES, None], dtype=object)[outputs["caution"][done]],
            **estimated,
        }


def require_kept(alphas: list[float], kept: list[float]) -> None:
    """Refuse a level at which a study that keeps only its rates did not count."""
    if lacking := [alpha for alpha in alphas if alpha not in kept]:
        raise InputError(
            f'With keep = "rates" or [solve], this study counted rejections only at the levels '
            f"{', '.join(f'{level:g}' for level in kept)}. For {lacking[0]:g}, use a new store."
        )
