"""The smoothed-residual tests of le Cessie and van Houwelingen, on sparse weights.

With B the scaled weights and H the hat matrix, the statistic is a quadratic form in
K = (I - H) B'B (I - H) / n. Its moments need only products of B with the few columns of the basis
and, for the exact variance, one row of B B' at a time. No square matrix is formed.
"""

import math
from typing import NamedTuple

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.checks import status
from gofdist.checks.statistics.common import flaws, slots
from gofdist.checks.statistics.common.sample import Sample, varying_columns
from gofdist.checks.statistics.common.statistic import Output, report_near_mean, statistic
from gofdist.numerics.compiled import kernel
from gofdist.numerics.sorting import stable_order
from gofdist.numerics.vectors import add_scaled, dot, filled, total_of

MOST_PATTERNS = 20_000
MOST_WEIGHTS = 16_000_000  # that are not zero
_FEWEST_DF = 2.0  # under which a few residuals make up the variance


class Sparse(NamedTuple):
    """A square matrix over the patterns, in compressed rows."""

    starts: Ints  # of each row's entries, and then their total
    places: Ints  # each entry's column
    values: Floats


@kernel
def _multiply(matrix: Sparse, vector: Floats, product: Floats) -> None:
    starts, places, values = matrix
    for row in range(len(product)):
        total = 0.0
        for entry in range(starts[row], starts[row + 1]):
            total += values[entry] * vector[places[entry]]
        product[row] = total


@kernel
def _transposed(matrix: Sparse) -> Sparse:
    size = len(matrix.starts) - 1
    starts = np.zeros(size + 2, np.int64)
    for place in matrix.places:
        starts[place + 2] += 1
    for row in range(size):
        starts[row + 2] += starts[row + 1]
    places, values = np.empty(len(matrix.places), np.int64), np.empty(len(matrix.places))
    for row in range(size):
        for entry in range(matrix.starts[row], matrix.starts[row + 1]):
            free = starts[matrix.places[entry] + 1]
            places[free], values[free] = row, matrix.values[entry]
            starts[matrix.places[entry] + 1] += 1
    return Sparse(starts[: size + 1], places, values)


@kernel
def _squared_norm_of_gram(rows: Sparse, columns: Sparse) -> float:
    """Return the sum of squares of B B', from its lower triangle. `columns` is B's transpose."""
    size = len(rows.starts) - 1
    gram_row, total = filled(size, 0.0), 0.0
    for row in range(size):
        first = row
        for entry in range(rows.starts[row], rows.starts[row + 1]):
            column, value = rows.places[entry], rows.values[entry]
            first = min(first, columns.places[columns.starts[column]])
            for other in range(columns.starts[column], columns.starts[column + 1]):
                if columns.places[other] > row:
                    break
                gram_row[columns.places[other]] += value * columns.values[other]
        touched = gram_row[first : row + 1]
        total += 2 * dot(touched, touched) - gram_row[row] * gram_row[row]
        for i in range(len(touched)):
            touched[i] = 0.0
    return total


@kernel
def _moments(sample: Sample, smoother: Sparse, exact: bool) -> tuple[float, float]:
    """Return the trace of n K, and the variance of n T, which is meaningless unless `exact`.

    T's variance is sum K_ii^2 (1 - 6 p (1 - p)) / w + 2 sum K_ij^2.
    """
    size, rank = len(sample.eta), len(sample.basis)
    columns = _transposed(smoother)
    hat, smoothed, back = np.empty((rank, size)), np.empty((rank, size)), np.empty((rank, size))
    diagonal = np.empty(size)
    for i in range(size):
        column = columns.values[columns.starts[i] : columns.starts[i + 1]]
        diagonal[i] = dot(column, column)
        for j in range(rank):
            hat[j, i] = sample.basis[j, i] * math.sqrt(sample.weights[i])
    squares = _squared_norm_of_gram(smoother, columns) if exact else 0.0
    for j in range(rank):
        _multiply(smoother, hat[j], smoothed[j])
        _multiply(columns, smoothed[j], back[j])
        squares -= 2 * dot(back[j], back[j])
    for j in range(rank):
        for h in range(rank):
            overlap = dot(smoothed[j], smoothed[h])
            squares += overlap * overlap
            add_scaled(back[j], -0.5 * overlap, hat[h])
        for i in range(size):
            diagonal[i] -= 2 * hat[j, i] * back[j, i]
    trace, variance = 0.0, 2 * squares
    for i in range(size):
        trace += diagonal[i]
        kurtosis = 1 - 6 * sample.risk[i] * sample.safety[i]
        variance += diagonal[i] ** 2 * kurtosis / sample.weights[i]
    return trace, variance


@kernel
def _smoothed_test(sample: Sample, matrix: Sparse, exact: bool, tables: Floats, out: Output) -> int:
    """Score each table by T, the mean square of the subjects' smoothed Pearson residuals.

    `matrix` holds the weights W, and is scaled in place so that each subject's have unit length.
    With T's mean E and variance V, the deviate 2 E T / V is referred to a chi-square on 2 E^2 / V
    df. Unless `exact`, V is 2 (2/3)^d sum W_ij^2 / n^2, for d covariates.
    """
    trials, n, size = sample.trials, sample.subjects, len(sample.trials)
    starts, places, values = matrix
    if starts[size] > MOST_WEIGHTS:
        return status.TOO_LARGE
    roots, all_squares = np.empty(size), 0.0
    for i in range(size):
        roots[i] = math.sqrt(trials[i])
    for row in range(size):  # scale W to B, which acts on the patterns' Pearson residuals
        squares = 0.0
        for entry in range(starts[row], starts[row + 1]):
            values[entry] *= roots[places[entry]]
            squares += values[entry] * values[entry]
        all_squares += trials[row] * squares
        scale = roots[row] / math.sqrt(squares)
        for entry in range(starts[row], starts[row + 1]):
            values[entry] *= scale

    residuals, smoothed = np.empty(size), np.empty(size)
    for t in range(len(tables)):
        for i in range(size):
            gap = tables[t, i] * sample.safety[i] - (trials[i] - tables[t, i]) * sample.risk[i]
            residuals[i] = gap / math.sqrt(sample.weights[i])
        _multiply(matrix, residuals, smoothed)
        out.extremeness[t] = dot(smoothed, smoothed) / n
    if len(tables) > 1:  # a conditional p-value needs no moments
        return status.OK
    trace, variance = _moments(sample, matrix, exact)
    if not exact:
        variance = 2 * (2 / 3) ** len(varying_columns(sample.columns)) * all_squares
    if not (trace > 1e-10 * n and variance > 1e-12 * trace * trace):
        return status.NO_VARIANCE
    out.numbers[slots.STATISTIC] = out.extremeness[0]
    out.numbers[slots.MEAN], out.numbers[slots.VARIANCE] = trace / n, variance / (n * n)
    out.numbers[slots.DF] = df = 2 * trace * trace / variance
    out.numbers[slots.DEVIATE] = 2 * trace * n * out.extremeness[0] / variance
    inflation = dot(sample.inflation, sample.weights) / total_of(sample.weights)
    report_near_mean(out, df * (1 + inflation), df)
    if df < _FEWEST_DF:
        out.numbers[slots.FLAW] = flaws.EXTREME_RISK
    return status.OK


@kernel
def _uniform_weights(sample: Sample, half_width: float) -> Sparse:
    """Return weights of 1 where every covariate is within `half_width` standard deviations.

    A width of 0 stands for 2 / n^(1/2d), for d covariates. Past MOST_WEIGHTS, only `starts` is set.
    """
    trials, n, size = sample.trials, sample.subjects, len(sample.trials)
    covariates = varying_columns(sample.columns)
    if not half_width > 0:
        half_width = 2 / n ** (1 / (2 * len(covariates)))
    order = stable_order(sample.columns[covariates[0]])
    scaled = np.empty((len(covariates), size))  # in half widths, by the first covariate
    for j in range(len(covariates)):
        column = sample.columns[covariates[j]]
        mean, squares = dot(column, trials) / n, 0.0
        for i in range(size):
            squares += trials[i] * (column[i] - mean) ** 2
        reach = half_width * math.sqrt(squares / (n - 1)) * (1 + 1e-11)
        for place in range(size):
            scaled[j, place] = (column[order[place]] - mean) / reach

    starts, places = np.zeros(size + 1, np.int64), np.empty(0, np.int64)
    farthest = np.empty(size)
    for sweep in range(2):  # the first counts each row's weights
        low = high = 0
        for place in range(size):
            while scaled[0, place] - scaled[0, low] > 1:
                low += 1
            while high < size and scaled[0, high] - scaled[0, place] <= 1:
                high += 1
            near = farthest[: high - low]
            for i in range(len(near)):
                near[i] = 0.0
            for j in range(1, len(covariates)):
                centre, others = scaled[j, place], scaled[j, low:high]
                for i in range(len(near)):
                    near[i] = max(near[i], abs(others[i] - centre))
            row, count = order[place], 0
            for i in range(len(near)):
                if sweep == 1 and near[i] <= 1:
                    places[starts[row] + count] = order[low + i]
                count += near[i] <= 1
            if sweep == 0:
                starts[row + 1] = count
        if sweep == 0:
            for row in range(size):
                starts[row + 1] += starts[row]
            if starts[size] > MOST_WEIGHTS:
                break
            places = np.empty(starts[size], np.int64)
    return Sparse(starts, places, filled(len(places), 1.0))


@statistic
def smooth_uniform(
    sample: Sample, settings: tuple[float, bool], tables: Floats, out: Output
) -> int:
    """Compute T of le Cessie and van Houwelingen (1991), smoothing over boxes of covariates.

    T = mean((S r)^2), for the Pearson residuals r and `_uniform_weights` scaled to unit rows S.
    """
    half_width, exact = settings
    if len(sample.eta) > MOST_PATTERNS:
        return status.TOO_LARGE
    if len(varying_columns(sample.columns)) == 0:
        return status.NO_VARIANCE
    return _smoothed_test(sample, _uniform_weights(sample, half_width), exact, tables, out)


@kernel
def _cubic_weights(sample: Sample, neighbours: float) -> Sparse:
    """Return the weights 1 - (|p_i - p_j| / c_i)^3 of the patterns nearest in risk.

    c_i is the distance to the (`neighbours` + 1)-th nearest subject; 0 stands for floor(sqrt(n)).
    """
    risk, trials, size = sample.risk, sample.trials, len(sample.trials)
    if not neighbours > 0:
        neighbours = np.floor(math.sqrt(sample.subjects))
    starts, lows, reaches = np.zeros(size + 1, np.int64), np.empty(size, np.int64), np.empty(size)
    for row in range(size):
        low, high, taken, reach = row, row + 1, trials[row], 0.0
        while low > 0 or high < size:
            left = risk[row] - risk[low - 1] if low > 0 else np.inf
            right = risk[high] - risk[row] if high < size else np.inf
            if taken > neighbours and min(left, right) > 0:  # ties are always taken
                break
            reach = min(left, right)
            taken += trials[low - 1] if left <= right else trials[high]
            low, high = (low - 1, high) if left <= right else (low, high + 1)
        starts[row + 1], lows[row], reaches[row] = starts[row] + high - low, low, reach
    if starts[size] > MOST_WEIGHTS:  # which `_smoothed_test` refuses
        return Sparse(starts, np.empty(0, np.int64), np.empty(0))
    places, values = np.empty(starts[size], np.int64), np.empty(starts[size])
    for row in range(size):
        for entry in range(starts[row], starts[row + 1]):
            places[entry] = lows[row] + entry - starts[row]
            share = abs(risk[places[entry]] - risk[row]) / reaches[row] if reaches[row] else 0.0
            values[entry] = 1 - share * share * share
    return Sparse(starts, places, values)


@statistic
def smooth_cubic(sample: Sample, settings: tuple[float, bool], tables: Floats, out: Output) -> int:
    """Compute le Cessie and van Houwelingen's T, smoothing over risks (Hosmer and others 1997).

    T = mean((S r)^2), for the Pearson residuals r and `_cubic_weights` scaled to unit rows S.
    """
    neighbours, exact = settings
    if len(sample.eta) > MOST_PATTERNS:
        return status.TOO_LARGE
    return _smoothed_test(sample, _cubic_weights(sample, neighbours), exact, tables, out)
