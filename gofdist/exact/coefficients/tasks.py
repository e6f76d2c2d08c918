"""The tasks of `coefficients`: a term's exact distribution, or some draws of its statistic."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.exact.coefficients.drawn import Draws
from gofdist.exact.coefficients.inference import (
    ESTIMATES,
    Summary,
    estimates,
    ordered_pvalues,
    tail_pvalues,
)
from gofdist.exact.coefficients.sampling import DrawSet, Sampling
from gofdist.exact.coefficients.sufficient import Support, Target
from gofdist.exact.draws.rankings import cell_sums
from gofdist.exact.draws.source import Source
from gofdist.exact.plans.options import DRAWING, ExactOptions
from gofdist.exact.tables.budget import Allowance, TooLarge
from gofdist.numerics.monte_carlo import Weights

TESTS = [f"{mid}pvalue_{name}" for mid in ("", "mid_") for name in ("probability", "score")]
# What the exact task says of a term, in the store's order. It has `seconds` alone if it gave up.
SUMMARY = (*ESTIMATES, "median_unbiased", "pvalue", "mid_pvalue", *TESTS)
SUMMARY += ("score", "df", "degenerate", "n_values", "seconds")


@dataclass(frozen=True, eq=False)
class TermTasks:
    """The tasks of a `CoefficientsPlan`, whose fields these are. All return "values"."""

    targets: list[Target | None]
    levels: list[float | None]  # None for the joint test, which has no limits
    options: ExactOptions  # with each target's share of the budget
    bounds: Ints
    rooms: Ints
    samplings: dict[int, Sampling]
    drawing: Ints

    def __call__(self, task: int) -> dict[str, Floats]:
        n_exact = len(self.bounds) - 1
        if task < n_exact:
            rows = [np.append(summary, table) for summary, table in self.exact(task, SUMMARY)]
            return {"values": np.concatenate(rows)}
        row, number, first, stop = self.drawing[task - n_exact].tolist()
        target, sampling = self.targets[row], self.samplings[row]
        assert target is not None
        source, names = sampling.sets[number].source(target), (self.options.seed, row, number)
        return {"values": drawn_values(target, source, names, first, stop, sampling.head)}

    def exact(self, task: int, keys: Sequence[str]) -> Iterator[tuple[list[float], Floats]]:
        """For each of a task's targets, yield its summary in the order of `keys`, and its table.

        What is not known is NaN.
        """
        for row in range(self.bounds[task], self.bounds[task + 1]):
            target, table = self.targets[row], np.full(self.rooms[row], np.nan)
            summary = _exact(target, self.levels[row], self.options, table) if target else {}
            yield [summary.get(key, np.nan) for key in keys], table


def _exact(target: Target, level: float | None, options: ExactOptions, table: Floats) -> Summary:
    """Try for a target's exact values. Its distribution is written into `table`, if it fits."""
    if options.method in DRAWING:
        return {"seconds": 0.0}
    seconds = options.budget if options.method == "auto" else math.inf
    allowance = Allowance(options.memory, seconds, keeps_layers=False)
    try:
        support = target.support(allowance)
    except TooLarge:
        if options.method == "network":
            raise
        return {"seconds": allowance.spent_seconds}
    summary = ordered_pvalues(support) | {"degenerate": len(support.gaps) == 1}
    if level is not None:
        summary |= tail_pvalues(support)
        if not summary["degenerate"]:
            summary |= estimates(support, level)
    if support.gaps.size + len(support.gaps) <= len(table):
        listed = table_of(support).ravel()
        table[: len(listed)], summary["n_values"] = listed, len(support.gaps)
    return summary | {"seconds": allowance.spent_seconds}


def named(keys: Sequence[str], values: Floats) -> Summary:
    """Read a stored summary, leaving out what is NaN."""
    pairs = zip(keys, values.tolist(), strict=True)
    return {key: value for key, value in pairs if not math.isnan(value)}


def table_of(support: Support) -> Floats:
    """Return a row for each value: its gaps, and then its probability."""
    return np.column_stack([support.gaps, support.probabilities])


def room_for_draws(target: Target, count: int, head: int) -> int:
    """Return how many numbers a task of `count` draws may need to return."""
    return head + int(min(count, target.most_values)) * (len(target.units) + 2)


def _by_value(*parts: tuple[Ints, Floats, Floats]) -> tuple[Ints, Any, Any]:
    """Pool rows with equal gaps. A part is some rows of gaps, their weights and their squares."""
    gaps, sums, squares = map(np.concatenate, zip(*parts, strict=True))
    if gaps.shape[1] == 1:  # far quicker than by rows
        values, places = np.unique(gaps[:, 0], return_inverse=True)
    else:
        values, places = np.unique(gaps, axis=0, return_inverse=True)
    places = places.ravel()
    return values.reshape(len(values), -1), np.bincount(places, sums), np.bincount(places, squares)


def drawn_values(
    target: Target, source: Source, names: tuple[int, ...], first: int, stop: int, head: int
) -> Floats:
    """Make the draws from `first` up to `stop`, in the streams of `names`, and pool them.

    After the head (see `Sampling.head`) comes a row for each distinct value: its gaps, and the sums
    of its weights and of their squares. The rest of the room is NaN.
    """
    tables, cell_gaps = source.tables(*names), target.cell_gaps(source.problem.space).T.copy()
    parts, heaviest, effort = [], 0.0, 0.0
    for batch in tables.batches(first, stop):
        gaps = np.column_stack([cell_sums(terms, batch.cells) for terms in cell_gaps])
        parts.append(_by_value((gaps, batch.weights, batch.weights**2)))
        heaviest, effort = max(heaviest, batch.weights.max()), effort + batch.effort
        if len(parts) > 50:
            parts = [_by_value(*parts)]
    rows = np.column_stack(_by_value(*parts))
    values = np.full(room_for_draws(target, stop - first, head), np.nan)
    # This, over the sum of the weights, estimates the observed table's probability.
    log_effort = math.log(effort) + source.problem.log_observed_weight
    values[:head] = [len(rows), heaviest, tables.observed_weight, log_effort][:head]
    values[head : head + rows.size] = rows.ravel()
    return values


def gathered(planned: DrawSet, width: int, parts: list[Floats], head: int) -> Draws:
    """Pool what the tasks of one set returned, for `width` statistics."""
    n_values, heaviest, observed, *log_effort = np.array([part[:head] for part in parts]).T
    bodies = [part[head:].reshape(-1, width + 2) for part in parts]
    rows = np.vstack([body[: int(n)] for body, n in zip(bodies, n_values, strict=True)])
    gaps, sums, squares = _by_value((rows[:, :-2].astype(np.int64), rows[:, -2], rows[:, -1]))
    total = float(sums.sum())
    weights = Weights(total, float(squares.sum()), float(heaviest.max()), float(observed.max()))
    log_chance = None
    if log_effort:  # an earlier release did not keep it
        log_chance = float(np.logaddexp.reduce(log_effort[0])) - math.log(total)
    return Draws(
        coefficient=planned.coefficient,
        n_draws=planned.n_draws,
        gaps=gaps,
        sums=sums,
        squares=squares,
        weights=weights,
        log_chance=log_chance,
    )
