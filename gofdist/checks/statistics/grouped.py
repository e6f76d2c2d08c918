"""Tests of observed against expected counts in groups: Hosmer-Lemeshow, Pulkstenis-Robinson."""

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.checks import status
from gofdist.checks.statistics.common import flaws, grouping, slots
from gofdist.checks.statistics.common.sample import Sample
from gofdist.checks.statistics.common.statistic import Output, report_chi_square, statistic
from gofdist.checks.statistics.pearson import deviance_sum, expected_deviance, pearson_sum
from gofdist.numerics.compiled import borrowing, inlined, kernel
from gofdist.numerics.vectors import dot, filled, sums_of_products

_FEWEST_GROUPS = 4
_MOST_KURTOSIS = 2.0  # in excess, for the average group


@borrowing
def _add_group_totals(sample: Sample, groups: Ints, totals: Floats) -> None:
    """Add each group's sums to its column of `totals`, which is (6 + k) x groups.

    The rows are the sums of m, m p, m (1 - p), w, w * inflation and w * bias, and then of w times
    each vector of the basis. Neighbours that share a group are summed in one pass.
    """
    trials, weights, basis = sample.trials, sample.weights, sample.basis
    start = 0
    while start < len(groups):
        stop, group_totals = grouping.run_end(groups, start), totals[:, groups[start]]
        sizes, variances = trials[start:stop], weights[start:stop]
        sums = sums_of_products(
            (
                (sizes,),
                (sizes, sample.risk[start:stop]),
                (sizes, sample.safety[start:stop]),
                (variances,),
                (variances, sample.inflation[start:stop]),
                (variances, sample.bias[start:stop]),
            )
        )
        for row in range(6):
            group_totals[row] += sums[row]
        for j in range(len(basis)):
            group_totals[6 + j] += dot(variances, basis[j][start:stop])
        start = stop


@kernel
def mark_sparse_groups(variances: Floats, sizes: Floats, out: Output) -> None:
    """Set the flaw SPARSE_CELLS if the groups' counts have too much kurtosis on average."""
    kurtosis = 0.0
    for g in range(len(variances)):
        kurtosis += 1 / variances[g] - 6 / sizes[g]
    if kurtosis > _MOST_KURTOSIS * len(variances):
        out.numbers[slots.FLAW] = flaws.SPARSE_CELLS


@kernel
def _grouped_test(
    sample: Sample, count: int, df: int, as_deviance: bool, tables: Floats, out: Output
) -> int:
    """Score each table by Pearson's statistic, or the deviance, of the groups in `out.groups`.

    Each of the `count` groups is taken as one binomial count, at its subjects' mean risk.
    """
    if df <= 0:
        return status.TOO_FEW_GROUPS
    totals = filled((6 + len(sample.basis)) * count, 0.0).reshape(6 + len(sample.basis), count)
    _add_group_totals(sample, out.groups, totals)
    sizes, risk, safety, variances = totals[0], totals[1], totals[2], totals[3]
    for g in range(count):
        risk[g], safety[g] = risk[g] / sizes[g], safety[g] / sizes[g]
    for t in range(len(tables)):
        observed = grouping.group_sums(tables[t], out.groups, count)
        if as_deviance:
            out.extremeness[t] = deviance_sum(observed, sizes, risk, safety)
        else:
            out.extremeness[t] = pearson_sum(observed, sizes, risk, safety)

    mean = 0.0
    for g in range(count):
        # The mean square of the group's observed less expected events, given the estimates.
        unexplained, inflation, bias = variances[g], totals[4, g] / variances[g], totals[5, g]
        for j in range(6, len(totals)):
            unexplained -= totals[j, g] * totals[j, g]
        square = max(0.0, unexplained) * (1 + inflation) + bias * bias
        scale = expected_deviance(sizes[g], risk[g], safety[g]) if as_deviance else 1.0
        mean += scale * square / (sizes[g] * risk[g] * safety[g])
    out.numbers[slots.NEAR_MEAN], out.numbers[slots.NEAR_VARIANCE] = mean, 2 * mean
    mark_sparse_groups(variances, sizes, out)
    return report_chi_square(out, df)


@inlined
def _by_risk(sample: Sample, target: int, rule: int, tables: Floats, out: Output) -> int:
    count = grouping.risk_groups(sample, target, rule, out.groups)
    if count < min(_FEWEST_GROUPS, len(sample.trials)):
        out.numbers[slots.FLAW] = flaws.FEW_GROUPS
    df = count - 2 if len(sample.basis) else count
    return _grouped_test(sample, count, df, False, tables, out)


@statistic
def hosmer_lemeshow(sample: Sample, settings: tuple[int, int], tables: Floats, out: Output) -> int:
    """Compute C or H of Hosmer and Lemeshow (1980), as the rule of grouping decides.

    For g groups of N subjects, with O events where E are expected, it is
    sum (O - E)^2 / (E (1 - E / N)), on g - 2 df; or on g, if nothing was estimated.
    """
    target, rule = settings
    return _by_risk(sample, target, rule, tables, out)


@statistic
def hosmer_lemeshow_large(
    sample: Sample, settings: tuple[int, int, float], tables: Floats, out: Output
) -> int:
    """Compute C for the test of Nattino, Pennell and Lemeshow (2020).

    That refers it to a chi-square with noncentrality n epsilon0^2, and so tolerates some misfit.
    """
    target, rule, epsilon0 = settings
    out.numbers[slots.SUBJECTS], out.numbers[slots.TOLERATED] = sample.subjects, epsilon0
    return _by_risk(sample, target, rule, tables, out)


@statistic
def pulkstenis_robinson(
    sample: Sample, settings: tuple[int, int, bool], tables: Floats, out: Output
) -> int:
    """Compute the statistic of Pulkstenis and Robinson (2002).

    Each pattern of the c categorical covariates is split at its median risk. Pearson's statistic,
    or the deviance, of the g groups that result has g - c - 2 df; or g, if nothing was estimated.
    """
    strata, n_categorical, as_deviance = settings
    median, no_cuts = filled(1, 50.0), np.empty(0)
    halves = grouping.cut_parts(sample, grouping.FITTED, strata, median, no_cuts, by_subject=True)
    count = grouping.number_levels(halves, out.groups)
    df = count - n_categorical - 2 if len(sample.basis) else count
    return _grouped_test(sample, count, df, as_deviance, tables, out)
