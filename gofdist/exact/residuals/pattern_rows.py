"""Each pattern's row of the residuals: what the fit says of it, and what its distribution does."""

import math
from dataclasses import replace

import numpy as np

from gofdist.arrays import Floats
from gofdist.conventions import ALPHA
from gofdist.data.patterns import Patterns
from gofdist.exact.plans.base import SMALLEST_PVALUE
from gofdist.exact.residuals.marginals import cell_tails
from gofdist.exact.residuals.result import PatternResult
from gofdist.exact.tables.space import Space
from gofdist.formatting import rounded_up
from gofdist.model.fit import fit_model
from gofdist.model.strata import fit_strata, informative_patterns
from gofdist.numerics.logistic import expit
from gofdist.numerics.monte_carlo import Weights


def _fitted_counts(patterns: Patterns) -> tuple[Floats, Floats, Floats]:
    """Return the counts' fitted means, variances and leverages, which are NaN if undefined."""
    if (strata := patterns.strata) is None:
        fit = fit_model(patterns)
        return fit.trials * fit.probabilities, fit.weights, fit.weights * fit.eta_standard_errors**2
    within = fit_strata(patterns, conditional=False)
    weights = within.means * expit(-within.eta)
    free = informative_patterns(patterns) & np.isfinite(within.eta)
    totals = np.where(free, np.bincount(strata, weights)[strata], np.nan)
    return within.means, weights, weights * (1 / totals + within.eta_variances)


def fitted_rows(patterns: Patterns) -> list[PatternResult]:
    """Return a row for each pattern, with only what the large-sample fit says of it."""
    fitted, weights, leverages = _fitted_counts(patterns)
    leverages = np.minimum(1.0, leverages)
    free = (leverages < 1 - 1e-10) & (weights > 0)
    variances = np.where(free, weights * (1 - leverages), np.nan)
    residuals = (patterns.events - fitted) / np.sqrt(variances)
    columns = patterns.covariates or dict(zip(patterns.columns, patterns.design.T, strict=True))
    labels = {name: column.tolist() for name, column in columns.items()}
    return [
        PatternResult(
            covariates={name: column[g] for name, column in labels.items()},
            events=int(patterns.events[g]),
            trials=int(patterns.trials[g]),
            fitted=float(fitted[g]),
            leverage=None if math.isnan(leverages[g]) else float(leverages[g]),
            residual=None if math.isnan(z) else z,
            pvalue_normal=None if math.isnan(z) else math.erfc(abs(z) / math.sqrt(2)),
        )
        for g, z in enumerate(residuals.tolist())
    ]


def with_distributions(
    rows: list[PatternResult], space: Space, chances: Floats
) -> list[PatternResult]:
    """Add each pattern's conditional distribution and p-values, from `chances` by cell."""
    by_cell = np.array([chances, *cell_tails(space, chances)])
    parts = np.split(by_cell, space.first_cell[1:], axis=1)[:-1]
    varying = dict(zip(space.free.tolist(), parts, strict=True))
    return [_filled(row, varying.get(place)) for place, row in enumerate(rows)]


def with_drawn_distributions(
    rows: list[PatternResult],
    space: Space,
    sums: Floats,
    squares: Floats,
    weights: Weights,
    bounds: Floats,
) -> list[PatternResult]:
    """Add distributions, p-values and errors, from each cell's sums of weights and their squares.

    The observed table counts as one more draw. `bounds` is 2 x varying patterns: upper limits on
    the lower and the upper tail, for where the draws do not reach the observed count.
    """
    chances = sums.copy()
    chances[space.observed_cells] += weights.added
    rows = with_distributions(rows, space, chances / (weights.total + weights.added))
    forced = 2 * weights.tail(weights.total, weights.squares).stderr
    rows = [replace(row, stderr=None if weights.are_dominated else forced) for row in rows]
    for at, place in enumerate(space.free):
        first, stop, seen = space.first_cell[at], space.first_cell[at + 1], space.observed_cells[at]
        sides = slice(first, seen + 1), slice(seen, stop)
        drawn = [float(sums[side].sum()) for side in sides]
        if weights.only_bound(min(drawn)):
            low, high = np.minimum([weights.upper_limit(tail) for tail in drawn], bounds[:, at])
            rows[place] = _bounded(rows[place], low, high)
        else:
            share = min(rows[place].p_low or 0, rows[place].p_high or 0)
            tail = weights.tail(share * weights.total, squares[sides[np.argmin(drawn)]].sum())
            rows[place] = replace(rows[place], stderr=2 * tail.stderr)
    return rows


def _bounded(row: PatternResult, low: float, high: float) -> PatternResult:
    """Replace a row's tails and p-value by upper limits, given those on its two tails."""
    p_low, p_high = (rounded_up(max(SMALLEST_PVALUE, tail)) for tail in (low, high))
    pvalue = min(1.0, max(SMALLEST_PVALUE, rounded_up(2 * min(low, high))))
    misleading = pvalue <= ALPHA < (row.pvalue_normal or 0)
    row = replace(row, p_low=p_low, p_high=p_high, pvalue=pvalue)
    return replace(row, stderr=None, is_bound=True, misleading=misleading)


def _filled(row: PatternResult, by_count: Floats | None) -> PatternResult:
    """Complete a row from 3 x counts: each one's chance, lower tail and upper tail.

    `by_count` is None for a pattern whose count cannot vary.
    """
    counts, seen = np.arange(row.trials + 1), row.events
    if by_count is None:
        by_count = np.array([counts == seen, counts >= seen, counts <= seen], float)
    chances, low, high = by_count
    p_low, p_high = (max(SMALLEST_PVALUE, float(tail[seen])) for tail in (low, high))
    pvalue = min(1.0, max(SMALLEST_PVALUE, 2 * float(min(low[seen], high[seen]))))
    usual = counts[2 * np.minimum(low, high) > ALPHA]
    normal = pvalue if row.pvalue_normal is None else row.pvalue_normal
    return replace(
        row,
        mean=float(chances @ counts),
        p_low=p_low,
        p_high=p_high,
        pvalue=pvalue,
        is_bound=pvalue == SMALLEST_PVALUE,
        misleading=(normal <= ALPHA) != (pvalue <= ALPHA),
        band=[int(usual[0]), int(usual[-1])],
        distribution=chances.tolist(),
    )
