"""The plan of exact residuals: one pass where the network fits, and else two rounds of draws."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from gofdist.arrays import Bools, Floats, Ints
from gofdist.data.patterns import Patterns
from gofdist.exact.draws.source import Source, Tables, drawing_tasks, even_bounds
from gofdist.exact.draws.walks import Walker
from gofdist.exact.plans.base import BOUND_NOTE, SMALLEST_PVALUE
from gofdist.exact.plans.blindness import no_information_note
from gofdist.exact.plans.drawing import (
    DOMINATED,
    OUTDATED,
    USUAL_DRAWS,
    SourcePlan,
    choose_source,
    draws_for,
    is_outdated,
    most_draws,
)
from gofdist.exact.plans.options import DRAWING, ExactOptions
from gofdist.exact.plans.result import table_count
from gofdist.exact.residuals.marginals import (
    cell_probabilities,
    chance_of_any,
    outlying_cells,
    outlying_cells_from_draws,
)
from gofdist.exact.residuals.pattern_rows import (
    fitted_rows,
    with_distributions,
    with_drawn_distributions,
)
from gofdist.exact.residuals.result import Outlier, PatternResult, ResidualsResult
from gofdist.exact.tables.budget import Allowance, TooLarge
from gofdist.exact.tables.problem import Problem, require_unsaturated
from gofdist.exact.tables.scores import TIE_TOLERANCE
from gofdist.exact.tables.space import Space
from gofdist.exact.tables.tail_bounds import TailBounds
from gofdist.formatting import number, rounded_up
from gofdist.numerics.compiled import kernel
from gofdist.numerics.monte_carlo import Weights
from gofdist.prices import draws as prices
from gofdist.runtime.plan import Layout, Output, Results

_MOST_NUMBERS = 10_000_000  # in all the tasks' results
_HEAVY = 50  # a table's weight, where most draws weigh 1 to 5
_BEYOND_DRAWS = (
    "No draw had a count as extreme as some of those observed, whose p-values are bounds."
)


@dataclass(frozen=True, eq=False)
class ExactPass:
    """The one task of the exact method.

    Its row of "cells" is each cell's probability, and then the outlier test's p-value twice: in the
    two columns where draws put the most and the least of that tail.
    """

    space: Space
    walker: Walker

    def __call__(self, task: int) -> dict[str, Floats]:
        chances = cell_probabilities(self.walker)
        tail = chance_of_any(self.walker, outlying_cells(self.space, chances))
        return {"cells": np.append(chances, [tail, tail])}


@dataclass(frozen=True, eq=False)
class DrawnCells:
    """A task that draws its range of the tables.

    Its row of "cells" is the weight of the draws with each cell, and then of those with a cell in
    each row of `marked`. Its "spread" is the same sums of squared weights, and then the first four
    fields of `Weights`.
    """

    tables: Tables
    bounds: Ints
    marked: Bools  # 2 x cells: those that may be outlying, and those that surely are

    def __call__(self, task: int) -> dict[str, Floats]:
        n_cells, heaviest = self.marked.shape[1], 0.0
        rows = np.zeros((2, n_cells + 3))
        first, stop = self.bounds[task : task + 2].tolist()
        for batch in self.tables.batches(first, stop):
            _add_cells(batch.cells, batch.weights, self.marked, rows)
            heaviest = max(heaviest, batch.weights.max())
        (sums, squares), (total, all_squares) = rows[:, :-1], rows[:, -1]
        weights = [total, all_squares, heaviest, self.tables.observed_weight]
        return {"cells": sums, "spread": np.append(squares, weights)}


@kernel
def _add_cells(cells: Ints, weights: Floats, marked: Bools, rows: Floats) -> None:
    """Add the tables' weights to row 0 of `rows`, and their squares to row 1.

    The columns are the cells; the tables with a cell in each row of `marked`; and all the tables.
    """
    for table in range(len(cells)):
        possibly = surely = False
        weight = weights[table]
        for i in range(cells.shape[1]):
            cell = np.uint64(cells[table, i])
            rows[0, cell] += weight
            rows[1, cell] += weight * weight
            possibly, surely = possibly | marked[0, cell], surely | marked[1, cell]
        for place, counts in ((-3, possibly), (-2, surely), (-1, True)):
            rows[0, place] += weight * counts
            rows[1, place] += weight * weight * counts


@dataclass(eq=False, kw_only=True)
class ResidualsPlan(SourcePlan[ResidualsResult]):
    """With draws, the first round settles which counts are outlying, and the second how often."""

    draws: int | None  # in each round; None for the exact pass
    marked: Bools | None = None  # once the first round is done

    def __post_init__(self) -> None:
        self.method = "network" if self.draws is None else self.source.method
        self.n_draws = None if self.draws is None else 2 * self.draws

    @classmethod
    def make(cls, patterns: Patterns, options: ExactOptions) -> Self:
        """Plan the exact pass if it is asked for or the network fits, and else the draws."""
        require_unsaturated(patterns)
        problem, automatic, spent = Problem.of(patterns), options.method == "auto", 0.0
        planned = partial(cls, problem, seed=options.seed)
        if options.method not in DRAWING:
            seconds = options.budget / prices.RESIDUALS_NETWORK_PARTS if automatic else math.inf
            allowance = Allowance(options.memory, seconds)
            try:
                source = Source.whole(problem, allowance)
                return planned(source.facts(), source=source, draws=None, bounds=np.array([0, 0]))
            except TooLarge:
                if not automatic:
                    raise
                spent = allowance.spent_seconds
        source = choose_source(problem, options, whole_network=False)
        facts, seconds = source.facts(), _seconds_each(source)
        facts.setup_seconds += spent
        most = most_draws(options, facts.setup_seconds, seconds)
        draws = max(1, (most if options.draws else draws_for(2 * USUAL_DRAWS, source, most)) // 2)
        facts.notes.append(
            f"These values are not exact: they are estimates from {2 * draws:,} independent draws"
            + (", because the network does not fit the memory or the budget." if automatic else ".")
        )
        most_tasks = _MOST_NUMBERS // (len(problem.weights) + 1)
        n_tasks = min(drawing_tasks(source.way, draws, seconds), most_tasks)
        return planned(facts, source=source, draws=draws, bounds=even_bounds(draws, n_tasks))

    @classmethod
    def restore(cls, patterns: Patterns, layout: Layout) -> Self:
        plan = cls(**cls.stored_fields(patterns, layout), draws=layout.settings["draws"])
        if "marked" in layout.arrays:
            plan.marked = layout.arrays["marked"].astype(bool)
        return plan

    def layout(self) -> Layout:
        settings = {"source": self.source.to_json(), "seed": self.seed, "draws": self.draws}
        arrays = {} if self.marked is None else {"marked": self.marked.astype(np.uint8)}
        return self.layout_with("residuals", settings, bounds=self.bounds, **arrays)

    @property
    def costs(self) -> Floats:
        if self.draws is None:
            return np.array([prices.residuals_pass_seconds(self.facts.setup_seconds)])
        return np.diff(self.bounds) * _seconds_each(self.source)

    @property
    def core_seconds(self) -> float:
        second_to_come = self.draws is not None and self.marked is None
        return self.facts.setup_seconds + float(self.costs.sum()) * (2 if second_to_come else 1)

    def outputs(self) -> dict[str, Output]:
        width = len(self.problem.weights) + 2
        outputs = {"cells": Output.per_task(self.n_tasks, width, "cell")}
        if self.method == "weighted":
            outputs["spread"] = Output.per_task(self.n_tasks, width + 4)
        return outputs

    def task_function(self) -> ExactPass | DrawnCells:
        if self.draws is None and isinstance(walker := self.source.sampler, Walker):
            return ExactPass(self.problem.space, walker)
        unmarked = np.zeros((2, len(self.problem.weights)), bool)
        marked = unmarked if self.marked is None else self.marked
        return DrawnCells(self.source.tables(self.seed), self.bounds, marked)

    def _drawn(self, results: Results, tasks: slice) -> tuple[Floats, Floats, Weights]:
        """Return some tasks' sums of weights and of their squares, by column of "cells"."""
        sums = results.read("cells")[tasks].sum(axis=0)
        if self.method != "weighted":
            count = float(np.diff(self.bounds)[tasks].sum())
            return sums, sums, Weights(count, count)
        spread = results.read("spread")[tasks]
        totals, greatest = spread.sum(axis=0), spread.max(axis=0)
        (total, squares), (heaviest, observed) = totals[-4:-2].tolist(), greatest[-2:].tolist()
        return sums, totals[:-4], self.judged(Weights(total, squares, heaviest, observed))

    def grow(self, results: Results) -> "ResidualsPlan | None":
        if self.draws is None or self.marked is not None:
            return None
        sums, _, weights = self._drawn(results, slice(None))
        effective = weights.n_effective
        counts = sums[:-2] * (effective / weights.total)
        marked = outlying_cells_from_draws(self.problem.space, counts, effective)
        bounds = np.concatenate([self.bounds, self.draws + self.bounds[1:]])
        return replace(self, bounds=bounds, marked=marked)

    def reduce(self, results: Results) -> ResidualsResult:
        space, rows = self.problem.space, fitted_rows(self.patterns)
        outlier, n_effective = Outlier(status="unfinished"), None
        notes: list[str] = []
        if results.done.all() and self.draws is None:
            *chances, tail, _ = results.read("cells")[0].tolist()
            rows = with_distributions(rows, space, np.array(chances))
            outlier, notes = self._outlier(rows, max(tail, SMALLEST_PVALUE))
        elif results.done.all() and self.marked is not None:
            sums, squares, weights = self._drawn(results, slice(None))
            n_effective = weights.n_effective
            if is_outdated(weights, self.source.is_of_earlier_release):
                outlier, notes = Outlier(status="outdated"), [OUTDATED]
            else:
                sums, squares, bounds = sums[:-2], squares[:-2], self._tail_bounds()
                rows = with_drawn_distributions(rows, space, sums, squares, weights, bounds)
                outlier, notes = self._drawn_outlier(results, rows)
        return ResidualsResult(
            patterns=rows,
            outlier=outlier,
            method=self.method,
            n_draws=self.n_draws,
            n_tables=table_count(self.facts.n_tables),
            n_effective=n_effective,
            **self.common(results, notes),
        )

    def _tail_bounds(self) -> Floats:
        """Return 2 x varying patterns: limits on each count's two tails that need no draw."""
        if not (self.facts.least_constant and self.problem.space.size):
            return np.ones((2, self.problem.space.size))
        return TailBounds(self.problem, self.facts.least_constant).of_counts()

    def _drawn_outlier(
        self, results: Results, rows: list[PatternResult]
    ) -> tuple[Outlier, list[str]]:
        """Return the outlier test and its notes, from the second round of draws."""
        sums, squares, weights = self._drawn(results, slice(self.n_tasks // 2, None))
        most, least = sums[-2:].tolist()
        tail, doubt = weights.tail(most, squares[-2]), (most - least) / weights.total
        outlier, notes = self._outlier(rows, tail.pvalue)
        if outlier.pattern is None or outlier.statistic is None:
            return outlier, notes
        # Draws that seldom reach one pattern's count may miss those of all the patterns like it.
        error = rows[outlier.pattern].stderr or 0.0
        is_seldom_reached = weights.observed > _HEAVY and error > outlier.statistic / 10
        is_doubted = weights.may_miss_mass or is_seldom_reached
        if is_doubted or outlier.is_bound or weights.only_bound(most):
            # Bonferroni's inequality: each pattern is so extreme with at most the least p-value.
            summed = self.problem.space.size * (outlier.statistic + 3 * error)
            bound = rounded_up(min(1.0 if is_doubted else weights.upper_limit(most), summed))
            notes.append(DOMINATED if is_doubted or weights.are_dominated else _BEYOND_DRAWS)
            return replace(outlier, pvalue=bound, is_bound=True), notes
        if doubt > 4 * tail.stderr:
            notes.append(
                "The draws cannot order some counts against the most extreme one. They "
                f"count as ties, so the outlier p-value may be up to {number(doubt)} too high."
            )
        return replace(outlier, stderr=math.hypot(tail.stderr, doubt / 2)), notes

    def _outlier(self, rows: list[PatternResult], pvalue: float) -> tuple[Outlier, list[str]]:
        """Return the outlier test of the most extreme row, with this p-value; and its notes."""
        if all((row.distribution or [])[row.events] > 1 - 1e-14 for row in rows):
            note = no_information_note(self.facts.n_tables, self.n_draws)
            return Outlier(status="no_information", statistic=1.0, pvalue=1.0), [note]
        pvalues = np.array([row.pvalue for row in rows])
        # A count that no draw reached is taken as more extreme than any that one did.
        if (is_bound := np.array([row.is_bound for row in rows])).any():
            pvalues[~is_bound] = np.inf
        statistic = float(pvalues.min())
        tied = np.flatnonzero(pvalues <= statistic * (1 + TIE_TOLERANCE)).tolist()
        pattern = max(tied, key=lambda place: round(abs(rows[place].residual or 0), 9))
        outlier = Outlier(
            pattern=pattern, statistic=statistic, pvalue=pvalue, is_bound=rows[pattern].is_bound
        )
        return outlier, [BOUND_NOTE] if statistic <= SMALLEST_PVALUE else []


def _seconds_each(source: Source) -> float:
    return source.seconds + prices.SUM_SECONDS * source.problem.space.size
