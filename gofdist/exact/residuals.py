"""The plan of exact residuals: one pass where the network fits, and else two rounds of draws."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from gofdist.arrays import Bools, Floats, Ints
from gofdist.data.patterns import Patterns
from gofdist.exact.base import SMALLEST_PVALUE, ConditionalPlan, no_information_note
from gofdist.exact.facts import Facts
from gofdist.exact.limits import Allowance, TooLarge, nothing_fits, task_count
from gofdist.exact.marginals import cell_probabilities, cell_tails, chance_of_any, outlying_cells
from gofdist.exact.options import DEFAULT_DRAWS, ExactOptions, affordable_draws
from gofdist.exact.problem import Problem, require_unsaturated
from gofdist.exact.residuals_result import Outlier, PatternResult, ResidualsResult
from gofdist.exact.result import table_count
from gofdist.exact.source import Source, Tables, even_bounds
from gofdist.exact.space import Space, informative_patterns
from gofdist.exact.tally import sampled_pvalue
from gofdist.exact.walks import Walker
from gofdist.model.fit import fit_arrays
from gofdist.runtime.plan import Layout, Output, Results

LEVEL = 0.05
_MOST_NUMBERS = 20_000_000  # in all the tasks' results


@dataclass(frozen=True, eq=False)
class ExactPass:
    """A task's row is the weight of each cell, and last that of the outlier test's tail."""

    space: Space
    walker: Walker

    def __call__(self, task: int) -> dict[str, Floats]:
        chances = cell_probabilities(self.walker)
        marked = outlying_cells(self.space, chances)[0]
        return {"cells": np.append(chances, chance_of_any(self.walker, marked))}


@dataclass(frozen=True, eq=False)
class DrawnCells:
    tables: Tables
    bounds: Ints
    marked: Bools

    def __call__(self, task: int) -> dict[str, Floats]:
        row = np.zeros(len(self.marked) + 1)
        for batch in self.tables.batches(*self.bounds[task : task + 2].tolist()):
            row[:-1] += np.bincount(batch.cells.ravel(), minlength=len(self.marked))
            row[-1] += self.marked[batch.cells].any(axis=1).sum()
        return {"cells": row}


@dataclass(eq=False)
class ResidualsPlan(ConditionalPlan[ResidualsResult]):
    """With draws, the first round settles which counts are outlying, and the second how often."""

    problem: Problem
    facts: Facts
    source: Source
    seed: int
    draws: int | None  # in each round; None for the exact pass
    bounds: Ints
    marked: Bools | None = None  # once the first round is done

    def __post_init__(self) -> None:
        self.method = "network" if self.draws is None else "sample"
        self.n_draws = self.draws and 2 * self.draws

    @classmethod
    def make(cls, patterns: Patterns, options: ExactOptions) -> Self:
        require_unsaturated(patterns)
        problem, wanted = Problem.of(patterns), options.draws or DEFAULT_DRAWS
        space, weights, automatic = problem.space, problem.weights, options.method == "auto"
        if options.method != "sample":
            try:
                allowance = Allowance(options.memory, options.budget / 2 if automatic else math.inf)
                source = Source.whole(space, weights, allowance)
                return cls(problem, source.facts(), source, options.seed, None, np.array([0, 0]))
            except TooLarge:
                if not automatic:
                    raise
        try:
            choose = Source.holding if automatic else Source.best
            source = choose(space, weights, wanted, options.memory, options.budget / 6)
        except TooLarge as refusal:
            raise (nothing_fits(refusal.reason) if automatic else refusal) from None
        facts = source.facts()
        draws = max(1, affordable_draws(options, facts, source.seconds) // 2)
        facts.notes.append(
            f"These values are not exact: they are estimates from {2 * draws:,} independent draws"
            + (", because the network does not fit the memory or the budget." if automatic else ".")
        )
        n_tasks = min(task_count(draws * source.seconds), _MOST_NUMBERS // (len(weights) + 1))
        return cls(problem, facts, source, options.seed, draws, even_bounds(draws, n_tasks))

    @classmethod
    def restore(cls, patterns: Patterns, layout: Layout) -> Self:
        settings, problem = layout.settings, Problem.from_layout(patterns, layout)
        marked = layout.arrays.get("marked")
        return cls(
            problem,
            Facts.from_json(settings["facts"]),
            Source.from_json(problem.space, problem.weights, settings["source"]),
            settings["seed"],
            settings["draws"],
            layout.arrays["bounds"],
            None if marked is None else marked.astype(bool),
        )

    def layout(self) -> Layout:
        settings: dict[str, Any] = {"facts": self.facts.to_json(), "source": self.source.to_json()}
        arrays = {} if self.marked is None else {"marked": self.marked.astype(np.uint8)}
        settings |= {"seed": self.seed, "draws": self.draws}
        return self.problem.layout("residuals", settings, bounds=self.bounds, **arrays)

    @property
    def patterns(self) -> Patterns:
        return self.problem.patterns

    @property
    def costs(self) -> Floats:
        if self.draws is None:
            return np.array([self.facts.setup_seconds / 2 + 1e-3])
        return np.diff(self.bounds) * self.source.seconds

    @property
    def core_seconds(self) -> float:
        return self.facts.setup_seconds + float(self.costs.sum()) * (2 if self.draws else 1)

    def outputs(self) -> dict[str, Output]:
        return {"cells": Output.per_task(self.n_tasks, len(self.problem.weights) + 1, "cell")}

    def task_function(self) -> ExactPass | DrawnCells:
        if self.draws is None and isinstance(walker := self.source.sampler, Walker):
            return ExactPass(self.problem.space, walker)
        marked = np.zeros(len(self.problem.weights), bool) if self.marked is None else self.marked
        return DrawnCells(self.source.tables(self.seed), self.bounds, marked)

    def grow(self, results: Results) -> "ResidualsPlan | None":
        if self.draws is None or self.marked is not None:
            return None
        chances = results.read("cells")[:, :-1].sum(axis=0) / self.draws
        bounds = np.concatenate([self.bounds, self.draws + self.bounds[1:]])
        return replace(self, bounds=bounds, marked=outlying_cells(self.problem.space, chances)[0])

    def reduce(self, results: Results) -> ResidualsResult:
        space, rows = self.problem.space, _fitted_rows(self.patterns)
        outlier, notes = Outlier(status="unfinished"), []
        if results.done.all() and (self.draws is None or self.marked is not None):
            totals = results.read("cells").sum(axis=0)
            chances, pvalue, stderr = totals[:-1], max(float(totals[-1]), SMALLEST_PVALUE), None
            if self.draws is not None:
                chances[space.observed_cells] += 1
                chances /= 2 * self.draws + 1
                pvalue, stderr = sampled_pvalue(float(totals[-1]), self.draws)
            rows = self._with_distributions(rows, chances)
            _, least, pattern = outlying_cells(space, chances)
            if pattern is None or (chances[space.observed_cells] > 1 - 1e-14).all():
                outlier = Outlier(status="no_information", statistic=1.0, pvalue=1.0)
                notes.append(no_information_note(self.facts.n_tables, self.n_draws))
            else:
                place = int(space.free[pattern])
                outlier = Outlier(pattern=place, statistic=least, pvalue=pvalue, stderr=stderr)
        return ResidualsResult(
            patterns=rows,
            outlier=outlier,
            method=self.method,
            n_draws=self.n_draws,
            n_tables=table_count(self.facts.n_tables),
            **self.common(results, notes),
        )

    def _with_distributions(
        self, rows: list[PatternResult], chances: Floats
    ) -> list[PatternResult]:
        space = self.problem.space
        everything = np.array([chances, *cell_tails(space, chances)])
        varying = dict(
            zip(
                space.free.tolist(),
                np.split(everything, space.first_cell[1:-1], axis=1),
                strict=False,
            )
        )
        filled = []
        for place, row in enumerate(rows):
            counts = np.arange(row.trials + 1)
            forced = np.array(
                [counts == row.events, counts >= row.events, counts <= row.events], float
            )
            own, low, high = varying.get(place, forced)
            tails = np.minimum(low, high)
            pvalue, usual = min(1.0, 2 * float(tails[row.events])), counts[2 * tails > LEVEL]
            found: dict[str, Any] = {
                "mean": float(own @ counts),
                "p_low": float(low[row.events]),
                "p_high": float(high[row.events]),
                "pvalue": pvalue,
                "misleading": row.pvalue_normal is not None
                and (row.pvalue_normal <= LEVEL) != (pvalue <= LEVEL),
                "band": [int(usual[0]), int(usual[-1])],
                "distribution": own.tolist(),
            }
            if self.n_draws:
                found["stderr"] = (
                    2 * sampled_pvalue(float(tails[row.events]) * self.n_draws, self.n_draws)[1]
                )
            filled.append(replace(row, **found))
        return filled


def _fitted_rows(patterns: Patterns) -> list[PatternResult]:
    """What the ordinary fit says of each pattern."""
    used = informative_patterns(patterns)
    design = patterns.design[used]
    if patterns.strata is not None:
        strata = patterns.strata[used]
        design = np.hstack([design, strata[:, None] == np.unique(strata)])
    fitted = patterns.events.astype(float)
    leverages, residuals = np.full((2, patterns.n_patterns), np.nan)
    if used.any():
        fit = fit_arrays(design, patterns.events[used], patterns.trials[used])
        fitted[used] = fit.trials * fit.probabilities
        leverages[used] = leverage = np.minimum(1.0, fit.weights * fit.eta_standard_errors**2)
        variances = np.where(
            (leverage < 1 - 1e-10) & (fit.weights > 0), fit.weights * (1 - leverage), np.nan
        )
        residuals[used] = (fit.events - fitted[used]) / np.sqrt(variances)
    labels = patterns.covariates or dict(zip(patterns.columns, patterns.design.T, strict=True))
    return [
        PatternResult(
            covariates={
                name: column[g].item() if hasattr(column[g], "item") else column[g]
                for name, column in labels.items()
            },
            events=int(patterns.events[g]),
            trials=int(patterns.trials[g]),
            fitted=float(fitted[g]),
            leverage=None if math.isnan(leverages[g]) else float(leverages[g]),
            residual=None if math.isnan(residual) else residual,
            pvalue_normal=None if math.isnan(residual) else math.erfc(abs(residual) / math.sqrt(2)),
        )
        for g, residual in enumerate(residuals.tolist())
    ]
