"""Score tests for added columns: Stukel's, Brown's, Tsiatis's, and White's information matrix."""

import math

import numpy as np

from gofdist.arrays import Floats
from gofdist.checks import status
from gofdist.checks.statistics.common import flaws, slots
from gofdist.checks.statistics.common.grouping import (
    cut_parts,
    group_sums,
    indicators,
    number_levels,
)
from gofdist.checks.statistics.common.sample import Sample
from gofdist.checks.statistics.common.statistic import (
    Output,
    report_chi_square,
    report_near_mean,
    statistic,
)
from gofdist.checks.statistics.grouped import mark_sparse_groups
from gofdist.model.basis import ADDED_TOLERANCE, extend_basis, leverages_of
from gofdist.numerics.compiled import inlined, kernel
from gofdist.numerics.vectors import copy_into, dot, filled, multiply, total_of, weighted_dot

# A test that adds a column for each group is refused past these.
MOST_GROUPS = 500
MOST_CELLS = 30_000_000  # patterns times groups
_MOST_TRUSTED_DF = 55  # of the information matrix: that of ten coefficients

TAILS = {"both": (0, 2), "upper": (0, 1), "lower": (1, 2)}  # ranges of Stukel's columns


@inlined
def is_too_large(sample: Sample, n_added: int) -> bool:
    return n_added > MOST_GROUPS or n_added * len(sample.eta) > MOST_CELLS


@kernel
def stukel_columns(eta: Floats) -> Floats:
    """Return 2 x patterns: eta^2 / 2 where eta >= 0, and -eta^2 / 2 where eta < 0; else 0."""
    columns = np.empty((2, len(eta)))
    for i in range(len(eta)):
        columns[0, i] = 0.5 * eta[i] * eta[i] if eta[i] >= 0 else 0.0
        columns[1, i] = 0.0 if eta[i] >= 0 else -0.5 * eta[i] * eta[i]
    return columns


@inlined
def stukel_tails(eta: Floats, tails: tuple[int, int]) -> Floats:
    first, stop = tails
    return stukel_columns(eta)[first:stop]


@kernel
def larger_basis(sample: Sample, added: Floats) -> Floats:
    """Return the model's basis, and then what is new in `added`: all orthonormal under w."""
    rank = len(sample.basis)
    basis = np.empty((rank + len(added), len(sample.trials)))
    for j in range(rank):
        copy_into(basis[j], sample.basis[j])
    return basis[: extend_basis(basis, rank, added, sample.weights, ADDED_TOLERANCE, 0.0)]


@inlined
def added_basis(sample: Sample, added: Floats) -> Floats:
    return larger_basis(sample, added)[len(sample.basis) :]


@kernel
def _near_mean(sample: Sample, basis: Floats) -> float:
    """Return the mean of the score statistic for these added vectors, given the estimates.

    Each row b of `basis` adds 1 + sum(w inflation b^2) + (sum(w bias b))^2; see `Sample`.
    """
    inflated, mean = np.empty(len(sample.eta)), 0.0
    multiply(sample.weights, sample.inflation, inflated)
    for j in range(len(basis)):
        shift = weighted_dot(basis[j], sample.weights, sample.bias)
        mean += 1 + weighted_dot(basis[j], inflated, basis[j]) + shift * shift
    return mean


@kernel
def _excess_variance(sample: Sample, basis: Floats) -> float:
    """Return what the counts' kurtosis adds to the variance of the score statistic."""
    leverages, total = leverages_of(basis), 0.0
    for i in range(len(leverages)):
        total += leverages[i] ** 2 * sample.weights[i] * (1 - 6 * sample.risk[i] * sample.safety[i])
    return total


@kernel
def _score_test(sample: Sample, basis: Floats, tables: Floats, out: Output) -> int:
    """Score each table by U' I^-1 U, with a df for each vector of an `added_basis`.

    In that basis the information I is the identity, so this is the sum of the squared scores.
    """
    trials = sample.trials
    if len(basis) == 0:
        return status.NO_DF
    residuals = np.empty(len(trials))
    for t in range(len(tables)):
        for i in range(len(trials)):
            events = tables[t, i]
            residuals[i] = events * sample.safety[i] - (trials[i] - events) * sample.risk[i]
        total = 0.0
        for j in range(len(basis)):
            score = dot(basis[j], residuals)
            total += score * score
        out.extremeness[t] = total
    report_near_mean(out, _near_mean(sample, basis), len(basis))
    return report_chi_square(out, len(basis))


@statistic
def stukel_score(sample: Sample, tails: tuple[int, int], tables: Floats, out: Output) -> int:
    """Compute the score test of Stukel (1988), which adds one or both of `stukel_columns`."""
    return _score_test(sample, added_basis(sample, stukel_tails(sample.eta, tails)), tables, out)


@kernel
def _prentice_slope(risk: float, safety: float) -> float:
    """Return 1 + ln(p) / (1 - p): how the log odds move with a shape of Prentice's link."""
    return 1 + (math.log(risk) if risk < 0.5 else math.log1p(-safety)) / safety


@statistic
def brown_score(sample: Sample, settings: None, tables: Floats, out: Output) -> int:
    """Compute the score test of Brown (1982), for the two shapes of Prentice's family of links.

    The added columns are 1 + ln(p) / (1 - p) and -1 - ln(1 - p) / p.
    """
    added = np.empty((2, len(sample.eta)))
    for i in range(len(sample.eta)):
        added[0, i] = _prentice_slope(sample.risk[i], sample.safety[i])
        added[1, i] = -_prentice_slope(sample.safety[i], sample.risk[i])
    return _score_test(sample, added_basis(sample, added), tables, out)


@statistic
def tsiatis(
    sample: Sample, settings: tuple[int, int, Floats, Floats], tables: Floats, out: Output
) -> int:
    """Compute the score test of Tsiatis (1980), which adds an indicator for each region.

    The regions are the values of the variable `levels`, or else the parts into which `on` is cut.
    """
    on, levels, percents, cuts = settings
    count = number_levels(cut_parts(sample, on, levels, percents, cuts, True), out.groups)
    if is_too_large(sample, count):
        return status.TOO_LARGE
    sizes = group_sums(sample.trials, out.groups, count)
    mark_sparse_groups(group_sums(sample.weights, out.groups, count), sizes, out)
    return _score_test(sample, added_basis(sample, indicators(out.groups, count)), tables, out)


@statistic
def information_matrix(sample: Sample, is_full: bool, tables: Floats, out: Output) -> int:
    """Compute the information-matrix test of White (1982), in the form of Orme (1988).

    It is the score test for (1 - 2p) times the product of each pair of the model's columns; or,
    unless `is_full`, times the square of each.
    """
    size = len(sample.eta)
    # The full form depends on the columns' span alone, so it takes the accurate basis.
    columns = sample.basis if is_full else sample.columns
    if len(sample.basis) == 0:  # risks from elsewhere, whose columns are 1 and the log odds
        columns = filled(2 * size, 1.0).reshape(2, size)
        copy_into(columns[1], sample.eta)
    width = len(columns) * (len(columns) + 1) // 2 if is_full else len(columns)
    if is_too_large(sample, width):
        return status.TOO_LARGE
    added, place = np.empty((width, size)), 0
    for j in range(len(columns)):
        for h in range(0 if is_full else j, j + 1):
            for i in range(size):
                skew = sample.safety[i] - sample.risk[i]
                added[place, i] = skew * columns[j, i] * columns[h, i]
            place += 1
    basis = added_basis(sample, added)
    outcome = _score_test(sample, basis, tables, out)
    out.numbers[slots.NEAR_VARIANCE] += max(0.0, _excess_variance(sample, basis))
    if len(basis) > _MOST_TRUSTED_DF and 4 * total_of(sample.weights) < 20 * len(basis):
        out.numbers[slots.FLAW] = flaws.FEW_EVENTS
    return outcome
