"""Every probe's statistic, for a fit and its residuals. All three kinds of draws use these.

A probe's columns are made orthogonal to the model and orthonormal, under the fit's weights. Its
score statistic is then the sum of (column . residuals)^2, on as many df as columns remain.

The kernels run for each probe of each draw. A loop that may be empty stands for an `if` in them,
since with the `if` they take a tenth longer on small data.
"""

from typing import NamedTuple

import numpy as np

from gofdist.arrays import Bools, Floats, Ints
from gofdist.checks.statistics.score import stukel_columns
from gofdist.model.basis import ADDED_TOLERANCE, DESIGN_TOLERANCE, extend_basis, project_out
from gofdist.numerics.compiled import kernel
from gofdist.numerics.sorting import stable_order
from gofdist.numerics.vectors import add_scaled, copy_into, dot, filled, lesser_odds, total_of

# Where a probe's columns come from. All but the first change with the fit.
FIXED, LINE, STUKEL, SQUARES, PEARSON, WINDOW = range(6)  # WINDOW + j is window number j
_PARTS = 20  # into which the range of risk is cut
_PARTS_IN_WINDOW = 3
N_WINDOWS = _PARTS + 1 - _PARTS_IN_WINDOW
_TIE = 1e-8


def width_of(shape: int) -> int:
    return {LINE: 2, STUKEL: 2, PEARSON: 0}.get(shape, 1)


class Layout(NamedTuple):
    """The model and its probes, as the kernels read them. Columns are rows, over the patterns."""

    basis: Floats  # of the model
    trials: Floats
    starts: Ints  # of the strata
    fixed: Floats  # the columns of the probes that have fixed ones, which come first
    edges: Ints  # probe p has up to edges[p + 1] - edges[p] columns
    shapes: Ints


class Standardised(NamedTuple):
    """Probe p has `dfs[p]` columns from `edges[p]` on: orthonormal, and orthogonal to the model."""

    columns: Floats
    dfs: Floats
    model: Floats  # its basis, orthonormal under the weights
    parts: Ints  # of the range of risk, for each pattern
    pearson_scale: float  # which gives Pearson's statistic the variance of a chi-square on its df


@kernel
def _centre(columns: Floats, weights: Floats, starts: Ints) -> None:
    """Project out an intercept for each stratum."""
    for j in range(len(columns) if len(starts) else 0):
        largest = left = 0.0
        for s in range(len(starts) - 1):
            total = weight = 0.0
            for i in range(starts[s], starts[s + 1]):
                total, weight = total + weights[i] * columns[j, i], weight + weights[i]
                largest = max(largest, abs(columns[j, i]))
            for i in range(starts[s], starts[s + 1]):
                columns[j, i] -= total / weight
                left = max(left, abs(columns[j, i]))
        for i in range(len(weights) if left < ADDED_TOLERANCE * largest else 0):
            columns[j, i] = 0.0  # the strata span it, and what is left is rounding


@kernel
def _parts(eta: Floats, weights: Floats) -> Ints:
    """Groups of rising risk with equal information, so that none rests on a single event."""
    order, groups = stable_order(eta), np.empty(len(eta), np.int64)
    total, before, start = total_of(weights), 0.0, 0
    while start < len(eta):
        stop, tied = start, 0.0
        while stop < len(eta) and eta[order[stop]] - eta[order[start]] <= _TIE:
            stop, tied = stop + 1, tied + weights[order[stop]]
        for place in range(start, stop):
            groups[order[place]] = min(_PARTS - 1, int(_PARTS * (before + tied / 2) / total + _TIE))
        before, start = before + tied, stop
    return groups


def in_window(shape: int, eta: Floats, weights: Floats) -> Bools:
    """Which patterns lie in the window of risk that `shape` names."""
    return np.isin(_parts(eta, weights), np.arange(_PARTS_IN_WINDOW) + shape - WINDOW)


@kernel
def _fill_along_risk(shape: int, eta: Floats, parts: Ints, columns: Floats) -> None:
    """Writes the columns of a probe that is a function of the fit."""
    if shape == STUKEL:
        both = stukel_columns(eta)
        copy_into(columns[0], both[0])
        copy_into(columns[1], both[1])
    for i in range(len(eta) if shape == SQUARES else 0):  # 1 - 2 risk, as in the sum of squares
        lesser, greater = lesser_odds(eta[i])
        columns[0, i] = (greater - lesser) / (greater + lesser) * (1.0 if eta[i] < 0 else -1.0)
    for i in range(len(eta) if shape == LINE else 0):
        columns[0, i], columns[1, i] = 1.0, eta[i]
    for i in range(len(eta) if shape >= WINDOW else 0):
        columns[0, i] = 1.0 if np.uint64(parts[i] - (shape - WINDOW)) < _PARTS_IN_WINDOW else 0.0


@kernel
def _pearson_scale(layout: Layout, model: Floats, eta: Floats, weights: Floats) -> float:
    """Twice the patterns, over Osius and Rojek's variance of Pearson's statistic."""
    slopes, spread = np.empty((1, len(eta))), 0.0
    _fill_along_risk(SQUARES, eta, layout.edges, slopes)
    for i in range(len(eta)):
        slopes[0, i] /= weights[i]
        spread += 2 - 2 / layout.trials[i]
    _centre(slopes, weights, layout.starts)
    return 2 * len(eta) / (spread + project_out(model, slopes[0], weights)[1])


@kernel
def standardise(layout: Layout, eta: Floats, weights: Floats, columns: Floats) -> Standardised:
    """The probes' columns at one fit.

    They are written into `columns`, which may be `layout.fixed` itself; that is then used up.
    """
    edges, shapes, width = layout.edges, layout.shapes, len(layout.basis)
    widest = 0
    for p in range(len(shapes)):
        widest = max(widest, edges[p + 1] - edges[p])
    work = np.empty((width + widest, len(eta)))
    for j in range(width):
        copy_into(work[j], layout.basis[j])
    _centre(work[:width], weights, layout.starts)
    rank = extend_basis(work, 0, work[:width], weights, DESIGN_TOLERANCE, 0.0)
    parts, dfs, scale = _parts(eta, weights), np.empty(len(shapes)), 1.0
    for p in range(len(shapes)):
        added = columns[edges[p] : edges[p + 1]]
        for j in range(len(added) if shapes[p] == FIXED else 0):
            copy_into(added[j], layout.fixed[edges[p] + j])
        _fill_along_risk(shapes[p], eta, parts, added)
        _centre(added, weights, layout.starts)
        df = extend_basis(work, rank, added, weights, ADDED_TOLERANCE, 0.0) - rank
        for j in range(df):
            copy_into(added[j], work[rank + j])
        dfs[p] = df
        if shapes[p] == PEARSON:
            scale = _pearson_scale(layout, work[:rank], eta, weights)
            dfs[p] = scale * (len(eta) - rank - max(0, len(layout.starts) - 1))
    return Standardised(columns, dfs, work[:rank], parts, scale)


@kernel
def score(
    layout: Layout, probes: Standardised, weights: Floats, residuals: Floats, statistics: Floats
) -> None:
    """Each probe's statistic, for each row of residuals from the one fit."""
    edges, shapes, columns, dfs = layout.edges, layout.shapes, probes.columns, probes.dfs
    for row in range(len(residuals)):
        residual = residuals[row]
        for p in range(len(shapes)):
            total = 0.0
            if shapes[p] == PEARSON:
                for i in range(len(residual)):
                    total += probes.pearson_scale * residual[i] * residual[i] / weights[i]
            else:
                for j in range(edges[p], edges[p] + int(dfs[p])):
                    along = dot(columns[j], residual)
                    total += along * along
            statistics[row, p] = total


@kernel
def _score_windows(
    probes: Standardised, weights: Floats, residuals: Floats, statistics: Floats, dfs: Floats
) -> None:
    """The windows' statistics and df, from sums over the parts, which spares making their columns.

    A row of sums holds those of the model's weighted columns, the weights, and the residuals.
    """
    model, parts, rank = probes.model, probes.parts, len(probes.model)
    sums = filled((_PARTS + 1) * (rank + 2), 0.0).reshape(_PARTS + 1, rank + 2)
    for i in range(len(parts)):
        totals = sums[parts[i] + 1]
        totals[rank], totals[rank + 1] = totals[rank] + weights[i], totals[rank + 1] + residuals[i]
        for j in range(rank):
            totals[j] += weights[i] * model[j, i]
    for part in range(_PARTS):
        add_scaled(sums[part + 1], 1.0, sums[part])
    for window in range(len(statistics)):
        totals = sums[window]
        add_scaled(totals, -1.0, sums[window + _PARTS_IN_WINDOW])  # minus the window's sums
        variance = -totals[rank] - dot(totals[:rank], totals[:rank])
        dfs[window] = variance > 1e-9 * (1 - totals[rank])
        statistics[window] = totals[rank + 1] ** 2 / variance if dfs[window] else 0.0


@kernel
def score_fits(
    layout: Layout,
    etas: Floats,
    residuals: Floats,
    weights: Floats,
    statistics: Floats,
    dfs: Floats,
) -> None:
    """Each probe's statistic and df, rows x probes, where each row has a separate fit."""
    count = len(layout.shapes)
    if count and layout.shapes[-1] >= WINDOW and not len(layout.starts):  # the windows come last
        count -= N_WINDOWS
    rest = Layout(
        basis=layout.basis,
        trials=layout.trials,
        starts=layout.starts,
        fixed=layout.fixed,
        edges=layout.edges,
        shapes=layout.shapes[:count],
    )
    columns = np.empty((layout.edges[count], etas.shape[1]))
    for row in range(len(etas)):
        probes = standardise(rest, etas[row], weights[row], columns)
        score(rest, probes, weights[row], residuals[row : row + 1], statistics[row : row + 1])
        copy_into(dfs[row, :count], probes.dfs)
        _score_windows(
            probes, weights[row], residuals[row], statistics[row, count:], dfs[row, count:]
        )
