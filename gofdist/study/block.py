"""A task: every test on a block of one scenario's replicates."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gofdist.arrays import Ints
from gofdist.checks import status
from gofdist.checks.battery.calls import TestCall
from gofdist.checks.battery.context import Context
from gofdist.checks.battery.engine import Batch, Outcomes, ReadyTest, batch_of, context_of
from gofdist.checks.statistics.common import flaws
from gofdist.checks.statistics.common.statistic import N_NUMBERS, STATISTIC
from gofdist.data.formulas.design import Design
from gofdist.data.prepare import prepare
from gofdist.errors import InputError
from gofdist.model.fit import fit_model
from gofdist.study.fitted_batch import IRREGULAR, fitted_batch
from gofdist.study.generate import (
    Draw,
    data_set,
    draw,
    normal_classes,
    replicate_seeds,
    sample_size,
)
from gofdist.study.other_tests import OwnTest, needs_fit, reading_options, study_test
from gofdist.study.scenarios import Scenario, Study
from gofdist.study.tally import Tally

NOT_RUN = -1
_BATCH_CELLS = 750_000


def batch_rows(scenario: Scenario) -> int:
    """Drawn at a time: enough that Python's share is small, and yet in the outer cache."""
    rows = _BATCH_CELLS // (3 + len(scenario.formula.terms))
    return rows if scenario.study.has_generator else max(rows, sample_size(scenario))


@cache
def _keep_freed_memory() -> None:
    """Freeing one large block raises the size up to which glibc keeps what is freed.

    Else each batch's arrays go back to the system, and faulting them in takes a fifth of the time.
    """
    np.empty(30_000_000, dtype=np.uint8)


class Block:
    """Computes a scenario's replicates, and holds their results.

    With `keeps_unfitted`, a test that needs no fit runs even where the model has none to test.
    """

    def __init__(
        self, scenario: Scenario, first: int, count: int, keeps_unfitted: bool = True
    ) -> None:
        self.scenario, self.first, self.count = scenario, first, count
        tests = [study_test(text, scenario) for text in scenario.study.settings["tests"]]
        self.calls = {at: test for at, test in enumerate(tests) if isinstance(test, TestCall)}
        self.others = {at: test for at, test in enumerate(tests) if not isinstance(test, TestCall)}
        self.fit_free = [
            at for at, test in enumerate(tests) if keeps_unfitted and not needs_fit(test)
        ]
        self.needs_truth = any(call.estimator == "known" for call in self.calls.values())
        self.seeds = replicate_seeds(scenario, first, count)
        self.statistic, self.pvalue = np.full((2, count, len(tests)), np.nan)
        self.status = np.full((count, len(tests)), NOT_RUN, dtype=np.int8)
        self.caution = np.full((count, len(tests)), flaws.NONE, dtype=np.int8)
        self.numbers = {at: np.full((count, N_NUMBERS), np.nan) for at in self.calls}
        self._ready: dict[tuple[str, ...], tuple[Context, dict[int, ReadyTest]]] = {}  # by design

    def compute(self) -> dict[str, NDArray[Any]]:
        _keep_freed_memory()
        if self.scenario.study.has_generator:
            for row in range(self.count):
                self._one(row, data_set(self.scenario, self.first + row))
        else:
            step = batch_rows(self.scenario) // sample_size(self.scenario)
            for start in range(0, self.count, step):
                self._many(start, min(step, self.count - start))
        for at, call in self.calls.items():
            outcomes = Outcomes(call, self.status[:, at], self.numbers[at])
            self.statistic[:, at] = outcomes.numbers[:, STATISTIC]
            self.pvalue[:, at], self.caution[:, at] = outcomes.pvalues, outcomes.flaws
        return {name: getattr(self, name) for name in ("statistic", "pvalue", "status", "caution")}

    def context(self, drawn: Draw, design: Design) -> Context:
        """What `engine.context_of` gives for a regular replicate."""
        settings, formula = self.scenario.study.settings, self.scenario.formula
        own = {name: drawn.columns[name] for name in (*formula.columns, *settings["by"])}
        declared = {v.expression.tree.value for v in formula.variables if v.is_factor}
        classes = normal_classes(self.scenario) if self.needs_truth else None
        return Context(
            names=list(dict.fromkeys([*design.names, *own])),
            factors=[name for name in formula.columns if name in declared or own[name].labels],
            labelled=[name for name, column in own.items() if column.labels],
            draws=settings["draws"],
            has_offset=design.offset is not None,
            classes=None if classes is None else classes.moments,
        )

    def _fitted(self, drawn: Draw, seeds: Ints) -> tuple[dict[int, ReadyTest], Batch]:
        """The compiled route. Raises InputError if these replicates cannot take it."""
        if self.scenario.formula.has_bases:
            raise InputError("Each replicate has knots of its own.")
        design = drawn.design()
        matrix, names = design.matrix(), tuple(design.names)
        if names not in self._ready:
            context = self.context(drawn, design)
            self._ready[names] = (
                context,
                {at: ReadyTest.of(call, context) for at, call in self.calls.items()},
            )
        context, tests = self._ready[names]
        variables: dict[str, Any] = dict(zip(names, matrix.T, strict=True))
        wanted = {name for crossed in context.wanted for name in crossed} & drawn.columns.keys()
        variables |= {name: drawn.columns[name].shown() for name in wanted}
        by = (drawn.columns[name].values for name in self.scenario.study.settings["by"])
        keys = [*design.keys(), *by]
        return tests, fitted_batch(
            drawn, matrix, design.offset, keys, context.rows(variables), seeds
        )

    def _many(self, start: int, count: int) -> None:
        drawn = draw(self.scenario, self.first + start, count, self.needs_truth)
        try:
            tests, batch = self._fitted(drawn, self.seeds[start : start + count])
        except InputError:  # such as a level that none of these replicates holds
            statuses = np.where(drawn.undefined(), status.ERROR, IRREGULAR)
        else:
            statuses = self._record(slice(start, start + count), tests, batch)
        self.status[start + np.flatnonzero(statuses == status.ERROR)] = status.ERROR
        for position in np.flatnonzero(statuses == IRREGULAR).tolist():
            self._one(start + position, drawn.data(position))
        if self.others:
            for position in np.flatnonzero((statuses != IRREGULAR) & ~drawn.undefined()).tolist():
                self._run_others(start + position, drawn.data(position), statuses[position])

    def _record(self, rows: slice, tests: Mapping[int, ReadyTest], batch: Batch) -> Ints:
        """Run the compiled tests, and return the status of each replicate's model."""
        statuses, outcomes = batch.run_each(tests.values())
        self.status[rows] = np.where(statuses == status.OK, status.NOT_APPLICABLE, statuses)[
            :, None
        ]
        for at, own in zip(tests, outcomes, strict=True):
            self.numbers[at][rows], self.status[rows, at] = own.numbers, own.statuses
        unfitted = (batch.statuses == status.SEPARATED) | (batch.statuses == status.NOT_CONVERGED)
        if unfitted.any() and (fit_free := tests.keys() & self.fit_free):
            rest = replace(batch, statuses=np.where(unfitted, status.OK, status.ERROR), _sorted={})
            for at in fit_free:
                own = rest.run(tests[at])
                self.numbers[at][rows][unfitted] = own.numbers[unfitted]
                self.status[rows, at][unfitted] = own.statuses[unfitted]
        return statuses

    def _one(self, row: int, data: Any) -> None:
        """The general route, which is that of `check`."""
        cause = status.ERROR
        try:
            patterns = prepare(data, self.scenario.family.model, reading_options(self.scenario))
            cause = status.NOT_CONVERGED
            fit = fit_model(patterns)
        except InputError:
            self.status[row] = cause
            self._run_others(row, data, cause)
            return
        context, tests = context_of(patterns, draws=self.scenario.study.settings["draws"]), {}
        for at, call in self.calls.items():
            if call.estimator != "known":
                with suppress(InputError):  # it names a variable that this data set lacks
                    tests[at] = ReadyTest.of(call, context)
        batch = batch_of(patterns, fit, context, int(self.seeds[row]))
        self._run_others(row, data, self._record(slice(row, row + 1), tests, batch)[0])

    def _run_others(self, row: int, data: Any, model_status: int) -> None:
        for at, test in self.others.items():
            if model_status != status.OK and at not in self.fit_free:
                continue
            if isinstance(test, OwnTest):
                verdict = test(data, model_status)
            else:
                verdict = test(data, int(self.seeds[row]))
            self.statistic[row, at], self.pvalue[row, at], self.status[row, at] = verdict


@dataclass(frozen=True)
class BlockTask:
    study: Study
    blocks: Ints  # for each task: its scenario, its first replicate, and the one after its last
    levels: list[float] | None = None  # at which a block is tallied, if only that is kept
    keeps_unfitted: bool = True

    def __call__(self, task: int) -> dict[str, NDArray[Any]]:
        scenario, first, stop = self.blocks[task].tolist()
        values = Block(self.study[scenario], first, stop - first, self.keeps_unfitted).compute()
        if self.levels is None:
            return values
        tally = Tally(len(self.study.settings["tests"]), self.levels, has_cautions=True)
        tally.add(*values.values())
        return {"tally": tally.to_array()}
