"""The tasks of `coefficients`: a term's exact distribution, or some draws of its statistic."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.exact.coefficients.drawn import Draws
from gofdist.exact.coefficients.inference import ESTIMATES, estimates, ordered_pvalues, tail_pvalues
from gofdist.exact.coefficients.sufficient import Support, Target
from gofdist.exact.draws.rankings import cell_sums
from gofdist.exact.draws.source import Source
from gofdist.exact.plans.options import DRAWING, ExactOptions
from gofdist.exact.tables.budget import Allowance, TooLarge
from gofdist.numerics.monte_carlo import Weights

TESTS = [f"{mid}pvalue_{name}" for mid in ("", "mid_") for name in ("probability", "score")]
# What the exact task says of a term, in the store's order. It has `seconds` alone if it gave up.
SUMMARY = (
    *(*ESTIMATES, "median_unbiased", "pvalue", "mid_pvalue", *TESTS),
    *("score", "df", "degenerate", "n_values", "seconds"),
)

Summary = dict[str, float]


def exact_summary(
    target: Target, level: float | None, options: ExactOptions, room: int
) -> tuple[Summary, Floats]:
    """And `room` numbers for its distribution. The level is None for the joint test."""
    table = np.full(room, np.nan)
    allowance = Allowance(
        options.memory, options.budget if options.method == "auto" else math.inf, False
    )
    if options.method in DRAWING:
        return {"seconds": 0.0}, table
    try:
        support = target.support(allowance)
    except TooLarge:
        if options.method == "network":
            raise
        return {"seconds": allowance.spent_seconds}, table
    found = ordered_pvalues(support) | {"degenerate": len(support.gaps) == 1}
    if level is not None:
        found |= tail_pvalues(support) | ({} if found["degenerate"] else estimates(support, level))
    if support.gaps.size + len(support.gaps) <= room:
        listed = table_of(support).ravel()
        table[: len(listed)], found["n_values"] = listed, len(support.gaps)
    return found | {"seconds": allowance.spent_seconds}, table


def named(keys: Sequence[str], values: Floats) -> Summary:
    return {
        key: value
        for key, value in zip(keys, values.tolist(), strict=True)
        if not math.isnan(value)
    }


def table_of(support: Support) -> Floats:
    return np.column_stack([support.gaps, support.probabilities])


def head_size(is_of_earlier_release: bool) -> int:
    """A drawing task's values start with how many differ, the heaviest weight and the observed
    table's; and then, since release 1.2.0, the effort that the draws took."""
    return 3 if is_of_earlier_release else 4


def room_for_draws(target: Target, count: int, head: int) -> int:
    return head + int(min(count, target.most_values)) * (len(target.units) + 2)


def _by_value(gaps: Ints, sums: Floats, squares: Floats) -> tuple[Ints, Any, Any]:
    if gaps.shape[1] == 1:
        values, places = np.unique(gaps[:, 0], return_inverse=True)
    else:
        values, places = np.unique(gaps, axis=0, return_inverse=True)
    places = places.ravel()
    return values.reshape(len(values), -1), np.bincount(places, sums), np.bincount(places, squares)


def drawn_values(
    target: Target, source: Source, names: tuple[int, ...], first: int, stop: int, head: int
) -> Floats:
    """A row for each distinct value: its gaps, and the sums of its weights and of their squares."""
    space, tables = source.problem.space, source.tables(*names)
    parts, heaviest, effort = [], 0.0, 0.0
    by_cell = (
        target.values[space.free][space.cell_pattern]
        * (space.cell_count - space.events[space.cell_pattern])[:, None]
    )
    for batch in tables.batches(first, stop):
        gaps = np.column_stack(
            [cell_sums(np.ascontiguousarray(own), batch.cells) for own in by_cell.T]
        )
        parts.append(_by_value(gaps, batch.weights, batch.weights**2))
        heaviest, effort = max(heaviest, batch.weights.max()), effort + batch.effort
        if len(parts) > 50:
            parts = [_by_value(*map(np.concatenate, zip(*parts, strict=True)))]
    rows = np.column_stack(_by_value(*map(np.concatenate, zip(*parts, strict=True))))
    values = np.full(room_for_draws(target, stop - first, head), np.nan)
    # This, over the sum of the weights, estimates the observed table's probability.
    log_effort = math.log(effort) + source.problem.log_observed_weight
    values[:head] = [len(rows), heaviest, tables.observed_weight, log_effort][:head]
    values[head : head + rows.size] = rows.ravel()
    return values


def gathered(coefficient: float, n_draws: int, width: int, parts: list[Floats], head: int) -> Draws:
    """One set's draws of `width` statistics, from what its tasks returned."""
    rows = np.vstack(
        [part[head:][: int(part[0]) * (width + 2)].reshape(-1, width + 2) for part in parts]
    )
    gaps, sums, squares = _by_value(rows[:, :-2].astype(np.int64), rows[:, -2], rows[:, -1])
    heads = np.array([part[:head] for part in parts])
    heaviest, observed = heads[:, 1:3].max(axis=0).tolist()
    weights = Weights(float(sums.sum()), float(squares.sum()), heaviest, observed)
    log_chance = None
    if head > 3:
        log_chance = float(np.logaddexp.reduce(heads[:, 3])) - math.log(weights.total)
    return Draws(coefficient, n_draws, gaps, sums, squares, weights, log_chance)
