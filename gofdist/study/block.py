"""A task: every test on a block of one scenario's replicates."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gofdist.arrays import Floats, Ints
from gofdist.checks import status
from gofdist.checks.battery.calls import TestCall
from gofdist.checks.battery.context import Context
from gofdist.checks.battery.engine import Batch, Outcomes, ReadyTest, batch_of, context_of
from gofdist.checks.statistics.common import flaws, slots
from gofdist.data.formulas.design import Design
from gofdist.data.prepare import prepare
from gofdist.errors import InputError
from gofdist.model.fit import fit_model
from gofdist.study import estimates
from gofdist.study.batch_terms import batch_answer
from gofdist.study.fitted_batch import IRREGULAR, fitted_batch
from gofdist.study.generate import (
    Draw,
    data_set,
    draw,
    look_at,
    normal_classes,
    replicate_seeds,
    sample_size,
)
from gofdist.study.other_tests import OverallTest, OwnTest, needs_fit, reading_options, study_test
from gofdist.study.scenarios import Scenario, Study
from gofdist.study.tally import OUTPUTS, Tally
from gofdist.study.term_tests import TermAnswer, TermTest, column_of

NOT_RUN = -1  # in place of a status or a caution
_GLANCE = 32  # rows, which show a covariate to be continuous
_MOST_RECURRING = 120  # numbers in a pooled replicate
_BATCH_CELLS = 750_000  # numbers drawn at a time


def batch_rows(scenario: Scenario) -> int:
    """Return the rows to draw at a time: enough to make Python's share small, yet in cache."""
    rows = _BATCH_CELLS // (3 + len(scenario.formula.terms))
    return rows if scenario.study.has_generator else max(rows, sample_size(scenario))


@cache
def _keep_freed_memory() -> None:
    """Free one large block, which raises the size up to which glibc keeps what is freed.

    Else each batch's arrays go back to the system, and faulting them in takes a fifth of the time.
    """
    np.empty(30_000_000, dtype=np.uint8)


def _is_continuous(values: Floats) -> bool:
    first = values[:_GLANCE]
    return len(np.unique(first)) == _GLANCE and bool((first != first.round(8)).any())


def _table(batch: Batch, position: int) -> bytes | None:
    """A replicate's patterns and counts, if they are few enough to come up again."""
    values, starts, n_columns, n_variables = batch.pooled
    first, stop = starts[position : position + 2] * (2 + n_columns + n_variables)
    return values[first:stop].tobytes() if stop - first <= _MOST_RECURRING else None


class Block:
    """Computes `count` of a scenario's replicates, from `first`, and holds their results.

    Replicates are drawn, fitted and tested many at a time, by the compiled route. One that is
    IRREGULAR, or that a user's generator makes, takes the general route of `check`.

    With `keeps_unfitted`, a test that needs no fit runs even where the model has none to test.
    """

    def __init__(
        self,
        scenario: Scenario,
        first: int,
        count: int,
        keeps_unfitted: bool = True,
        truths: Floats | None = None,  # for each test: the true value of its coefficient, or NaN
    ) -> None:
        self.scenario, self.first, self.count = scenario, first, count
        tests = [study_test(text, scenario) for text in scenario.study.settings["tests"]]
        if not keeps_unfitted:  # which marks a store of an earlier release
            tests = [
                replace(t, sees_rows=False) if isinstance(t, OverallTest) else t for t in tests
            ]
        # By their places among the tests: the compiled ones, those of a coefficient, and the rest.
        self.calls = {at: test for at, test in enumerate(tests) if isinstance(test, TestCall)}
        self.terms = {
            at: test if truths is None else replace(test, truth=float(truths[at]))
            for at, test in enumerate(tests)
            if isinstance(test, TermTest)
        }
        if self.terms and not scenario.study.has_generator:
            columns = look_at(scenario).design().names
            self.terms = {at: replace(test, columns=columns) for at, test in self.terms.items()}
        self.others = {
            at: test for at, test in enumerate(tests) if not isinstance(test, TestCall | TermTest)
        }
        self.fit_free = [
            at for at, test in enumerate(tests) if keeps_unfitted and not needs_fit(test)
        ]
        self.needs_truth = any(call.estimator == "known" for call in self.calls.values())
        self.seeds = replicate_seeds(scenario, first, count)
        self.statistic, self.pvalue, self.estimate, self.covered = np.full(
            (4, count, len(tests)), np.nan
        )
        self.status = np.full((count, len(tests)), NOT_RUN, dtype=np.int8)
        self.caution = np.full((count, len(tests)), flaws.NONE, dtype=np.int8)
        self.numbers = {at: np.full((count, slots.N_NUMBERS), np.nan) for at in self.calls}

    def compute(self) -> dict[str, NDArray[Any]]:
        """Run every test, and return the OUTPUTS by name. Each is replicates x tests."""
        _keep_freed_memory()
        if self.scenario.study.has_generator:
            for row in range(self.count):
                self._run_one(row, data_set(self.scenario, self.first + row))
        else:
            step = batch_rows(self.scenario) // sample_size(self.scenario)
            for start in range(0, self.count, step):
                self._run_many(start, min(step, self.count - start))
        for at, call in self.calls.items():
            outcomes = Outcomes(call, self.status[:, at], self.numbers[at])
            self.statistic[:, at] = outcomes.numbers[:, slots.STATISTIC]
            self.pvalue[:, at], self.caution[:, at] = outcomes.pvalues, outcomes.flaws
        names = (*OUTPUTS, *estimates.OUTPUTS) if self.terms else OUTPUTS
        return {name: getattr(self, name) for name in names}

    def context(self, drawn: Draw, design: Design) -> Context:
        """Return what `engine.context_of` would give for a regular replicate."""
        settings, formula = self.scenario.study.settings, self.scenario.formula
        columns = {name: drawn.columns[name] for name in (*formula.columns, *settings["by"])}
        declared = {v.expression.tree.value for v in formula.variables if v.is_factor}
        classes = normal_classes(self.scenario) if self.needs_truth else None
        return Context(
            names=list(dict.fromkeys([*design.names, *columns])),
            factors=[name for name in formula.columns if name in declared or columns[name].labels],
            labelled=[name for name, column in columns.items() if column.labels],
            draws=settings["draws"],
            has_offset=design.offset is not None,
            link=self.scenario.study.link,
            classes=None if classes is None else classes.moments,
        )

    def _fitted(
        self, drawn: Draw, seeds: Ints
    ) -> tuple[dict[int, ReadyTest], Batch, dict[int, TermAnswer]]:
        """Return the compiled tests, the fits, and the answers of the compiled tests of terms.

        Raises InputError if this route is closed.
        """
        if self.scenario.formula.has_bases:
            raise InputError("Each replicate has knots of its own.")
        design = drawn.design()
        if any(test.columns != design.names for test in self.terms.values()):
            raise InputError("A factor has other levels in these replicates.")
        by = (drawn.columns[name].values for name in self.scenario.study.settings["by"])
        keys = [*design.keys(), *by]
        # Where nothing would pool, and no test needs the patterns' order, the rows stay as drawn.
        stays = not (self.calls or self.others) and drawn.n_rows >= _GLANCE
        stays = stays and any(map(_is_continuous, keys))
        matrix, context = design.matrix(order="F" if stays else "C"), self.context(drawn, design)
        tests = {at: ReadyTest.of(call, context) for at, call in self.calls.items()}
        variables: dict[str, Any] = dict(zip(design.names, matrix.T, strict=True))
        wanted = {name for crossed in context.wanted for name in crossed} & drawn.columns.keys()
        rows = context.rows(variables | {name: drawn.columns[name].shown() for name in wanted})
        link = self.scenario.study.link
        batch = fitted_batch(
            drawn, matrix, design.offset, None if stays else keys, rows, seeds, link
        )
        offset_row = 0 if design.offset is None else 2 + batch.rank + len(rows)
        answers = {
            at: batch_answer(
                test, batch, column_of(test.term, design.names, design.terms), offset_row
            )
            for at, test in self.terms.items()
            if test.is_compiled
        }
        return tests, batch, answers

    def _run_many(self, start: int, count: int) -> None:
        """Run `count` replicates from the row `start`, by the compiled route where they can."""
        drawn = draw(self.scenario, self.first + start, count, self.needs_truth)
        answers: dict[int, TermAnswer] = {}
        try:
            tests, batch, answers = self._fitted(drawn, self.seeds[start : start + count])
        except InputError:  # such as a level that none of these replicates holds
            statuses = np.where(drawn.undefined(), status.ERROR, IRREGULAR)
        else:
            statuses = self._record(slice(start, start + count), tests, batch)
        for at, answer in answers.items():
            self._record_term(slice(start, start + count), at, answer)
        self.status[start + np.flatnonzero(statuses == status.ERROR)] = status.ERROR
        for position in np.flatnonzero(statuses == IRREGULAR).tolist():
            self._run_one(start + position, drawn.data(position))
        one_by_one = self.terms.keys() - answers.keys()
        if self.others or one_by_one:
            for position in np.flatnonzero((statuses != IRREGULAR) & ~drawn.undefined()).tolist():
                data = drawn.data(position)
                self._run_others(start + position, data, statuses[position])
                self._run_terms(start + position, data, one_by_one, _table(batch, position))

    def _record_term(self, rows: slice | int, at: int, answer: TermAnswer) -> None:
        for name, values in answer._asdict().items():
            getattr(self, name)[rows, at] = values

    def _run_terms(
        self, row: int, data: Any, places: Iterable[int], table: bytes | None = None
    ) -> None:
        for at in places:
            self._record_term(row, at, self.terms[at](data, int(self.seeds[row]), table))

    def _record(self, rows: slice, tests: Mapping[int, ReadyTest], batch: Batch) -> Ints:
        """Run the compiled tests, and return the status of each replicate's model."""
        if not (tests or self.others):  # which spares sorting the replicates
            return batch.statuses
        statuses, outcomes = batch.run_each(tests.values())
        unless_run = np.where(statuses == status.OK, status.NOT_APPLICABLE, statuses)
        self.status[rows] = unless_run[:, None]
        for at, outcome in zip(tests, outcomes, strict=True):
            self.numbers[at][rows], self.status[rows, at] = outcome.numbers, outcome.statuses
        unfitted = (batch.statuses == status.SEPARATED) | (batch.statuses == status.NOT_CONVERGED)
        fit_free = tests.keys() & self.fit_free
        if fit_free and unfitted.any():
            rest = replace(batch, statuses=np.where(unfitted, status.OK, status.ERROR), _sorted={})
            for at in fit_free:
                outcome = rest.run(tests[at])
                self.numbers[at][rows][unfitted] = outcome.numbers[unfitted]
                self.status[rows, at][unfitted] = outcome.statuses[unfitted]
        return statuses

    def _run_one(self, row: int, data: Any) -> None:
        """Run one data set by the general route, which is that of `check`."""
        if self.calls or self.others:
            self._run_tests_of_fit(row, data)
        self._run_terms(row, data, self.terms)

    def _run_tests_of_fit(self, row: int, data: Any) -> None:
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
        """Run the tests that are not compiled on one data set."""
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
    """A study's task function: from a task's number to its block's outputs, or their tally."""

    study: Study
    blocks: Ints  # for each task: its scenario, its first replicate, and the one after its last
    levels: list[float] | None = None  # at which a block is tallied, if only that is kept
    keeps_unfitted: bool = True
    truths: Floats | None = None  # scenarios x tests, if some test is of a coefficient

    def __call__(self, task: int) -> dict[str, NDArray[Any]]:
        scenario, first, stop = self.blocks[task].tolist()
        truths = None if self.truths is None else self.truths[scenario]
        block = Block(self.study[scenario], first, stop - first, self.keeps_unfitted, truths)
        values = block.compute()
        if self.levels is None:
            return values
        tally = Tally(len(self.study.settings["tests"]), self.levels, True, truths)
        tally.add(values)
        return {"tally": tally.to_array()}
