"""The probes' statistics for subjects in clusters: each score against its variance between them.

That variance is mostly the sandwich, which holds whatever the dependence. The rest is the variance
under one common correlation, which steadies it where the clusters are few or the events rare.
"""

import math
from typing import NamedTuple

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.checks.overall.scores import Layout, Standardised, standardise
from gofdist.model.dependence import MOST_CORRELATION
from gofdist.numerics.compiled import borrowing, kernel
from gofdist.numerics.vectors import copy_into, dot, total_of, weighted_dot


class Grouping(NamedTuple):
    starts: Ints  # of the clusters among the patterns, and then their number
    weights: Floats  # of their pairs, in the correlation
    dilutions: Floats  # as in `Clusters`
    dilution: float  # their mean
    shares: Floats  # the sandwich's, in each probe's variance


@borrowing
def _sum_by_cluster(column: Floats, values: Floats, starts: Ints, sums: Floats) -> None:
    for cluster in range(len(sums)):
        total = 0.0
        for i in range(np.uint64(starts[cluster]), np.uint64(starts[cluster + 1])):
            total += column[i] * values[i]
        sums[cluster] = total


@borrowing
def _correlation(
    grouping: Grouping, trials: Floats, risks: Floats, residuals: Floats, spreads: Floats
) -> float:
    """As `Clusters.correlation`, but never negative."""
    found = most = 0.0
    for cluster, weight in enumerate(grouping.weights):
        total = squares = spread = variance = 0.0
        for i in range(grouping.starts[cluster], grouping.starts[cluster + 1]):
            single = spreads[i] * spreads[i] / trials[i]
            total, squares = (
                total + residuals[i],
                squares + single + residuals[i] * (1 - 2 * risks[i]),
            )
            spread, variance = spread + spreads[i], variance + single
        found += weight * (total * total - squares)
        most += weight * grouping.dilutions[cluster] * (spread * spread - variance)
    return min(max(found / most, 0.0), MOST_CORRELATION) if most > 1e-12 else 0.0


@borrowing
def _quadratic_form(matrix: Floats, vector: Floats) -> float:
    """v' M^-1 v, from M's lower triangle. Both are overwritten."""
    total = 0.0
    for j in range(len(vector)):
        for h in range(j + 1):
            for k in range(h):
                matrix[j, h] -= matrix[j, k] * matrix[h, k]
            if h < j:
                matrix[j, h] /= matrix[h, h]
                vector[j] -= matrix[j, h] * vector[h]
        matrix[j, j] = math.sqrt(matrix[j, j])
        vector[j] /= matrix[j, j]
        total += vector[j] * vector[j]
    return total


@kernel
def studentise(
    layout: Layout,
    grouping: Grouping,
    probes: Standardised,
    risks: Floats,
    residuals: Floats,
    weights: Floats,
    statistics: Floats,
) -> None:
    """Each probe's statistic at one fit. Its columns are orthonormal under the `weights`."""
    spreads, widest = np.sqrt(layout.trials * weights), int(probes.dfs.max())
    correlation = _correlation(grouping, layout.trials, risks, residuals, spreads)
    scores = np.empty((widest, len(grouping.weights)))
    shared = np.empty((widest, len(grouping.weights)))
    variance, totals = np.empty((widest, widest)), np.empty(widest)
    for p in range(len(statistics)):
        df, share = int(probes.dfs[p]), grouping.shares[p]
        for j in range(df):
            column = probes.columns[layout.edges[p] + j]
            _sum_by_cluster(column, residuals, grouping.starts, scores[j])
            _sum_by_cluster(column, spreads, grouping.starts, shared[j])
            totals[j] = total_of(scores[j])
            for h in range(j + 1):
                common = correlation * weighted_dot(shared[j], grouping.dilutions, shared[h])
                common += (1 - correlation * grouping.dilution) * (h == j)
                variance[j, h] = share * dot(scores[j], scores[h]) + (1 - share) * common
        statistics[p] = _quadratic_form(variance, totals[:df])


@kernel
def studentise_fits(
    layout: Layout,
    grouping: Grouping,
    etas: Floats,
    means: Floats,
    residuals: Floats,
    weights: Floats,
    statistics: Floats,
    dfs: Floats,
) -> None:
    """Each probe's statistic and df, rows x probes, where each row has a separate fit."""
    columns = np.empty(layout.fixed.shape)
    for row in range(len(etas)):
        probes = standardise(layout, etas[row], weights[row], columns)
        risks = means[row] / layout.trials
        studentise(layout, grouping, probes, risks, residuals[row], weights[row], statistics[row])
        copy_into(dfs[row], probes.dfs)
