"""Tests of observed against expected counts in groups: Hosmer-Lemeshow, Pulkstenis-Robinson."""

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.checks import status
from gofdist.checks.statistics.common import flaws
from gofdist.checks.statistics.common.grouping import (
    FITTED,
    cut_parts,
    group_sums,
    number_levels,
    risk_groups,
    run_end,
)
from gofdist.checks.statistics.common.sample import Sample
from gofdist.checks.statistics.common.statistic import (
    FLAW,
    NEAR_MEAN,
    NEAR_VARIANCE,
    SUBJECTS,
    TOLERATED,
    Output,
    report_chi_square,
    statistic,
)
from gofdist.checks.statistics.pearson import cell_deviance, expected_deviance, pearson_sum
from gofdist.numerics.compiled import borrowing, inlined, kernel
from gofdist.numerics.vectors import dot, filled, sums_of_products

_FEWEST_GROUPS = 4
_MOST_KURTOSIS = 2.0  # in excess, for the average group


@borrowing
def _add_group_totals(sample: Sample, groups: Ints, totals: Floats) -> None:
    """Rows: subjects; expected events and failures; variance; its inflation; bias; and then the
    basis under the weights. They are summed over each run of neighbours that share a group."""
    trials, weights, basis = sample.trials, sample.weights, sample.basis
    start = 0
    while start < len(groups):
        stop, own = run_end(groups, start), totals[:, groups[start]]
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
            own[row] += sums[row]
        for j in range(len(basis)):
            own[6 + j] += dot(variances, basis[j][start:stop])
        start = stop


@kernel
def mark_sparse_groups(variances: Floats, sizes: Floats, out: Output) -> None:
    kurtosis = 0.0
    for g in range(len(variances)):
        kurtosis += 1 / variances[g] - 6 / sizes[g]
    if kurtosis > _MOST_KURTOSIS * len(variances):
        out.numbers[FLAW] = flaws.SPARSE_CELLS


@kernel
def _grouped_test(
    sample: Sample, count: int, df: int, as_deviance: bool, tables: Floats, out: Output
) -> int:
    if df <= 0:
        return status.TOO_FEW_GROUPS
    totals = filled((6 + len(sample.basis)) * count, 0.0).reshape(6 + len(sample.basis), count)
    _add_group_totals(sample, out.groups, totals)
    sizes, risk, safety, variances = totals[0], totals[1], totals[2], totals[3]
    for g in range(count):
        risk[g], safety[g] = risk[g] / sizes[g], safety[g] / sizes[g]
    for t in range(len(tables)):
        observed = group_sums(tables[t], out.groups, count)
        total = 0.0 if as_deviance else pearson_sum(observed, sizes, risk, safety)
        for g in range(count if as_deviance else 0):
            total += cell_deviance(observed[g], sizes[g], risk[g], safety[g])
        out.extremeness[t] = max(total, 0.0)

    mean = 0.0
    for g in range(count):
        # The mean square of the group's observed less expected events, given the estimates.
        unexplained, inflation, bias = variances[g], totals[4, g] / variances[g], totals[5, g]
        for j in range(6, len(totals)):
            unexplained -= totals[j, g] * totals[j, g]
        square = max(0.0, unexplained) * (1 + inflation) + bias * bias
        scale = expected_deviance(sizes[g], risk[g], safety[g]) if as_deviance else 1.0
        mean += scale * square / (sizes[g] * risk[g] * safety[g])
    out.numbers[NEAR_MEAN], out.numbers[NEAR_VARIANCE] = mean, 2 * mean
    mark_sparse_groups(variances, sizes, out)
    return report_chi_square(out, df)


@inlined
def _by_risk(sample: Sample, target: int, rule: int, tables: Floats, out: Output) -> int:
    count = risk_groups(sample, target, rule, out.groups)
    if count < min(_FEWEST_GROUPS, len(sample.trials)):
        out.numbers[FLAW] = flaws.FEW_GROUPS
    df = count - 2 if len(sample.basis) else count
    return _grouped_test(sample, count, df, False, tables, out)


@statistic
def hosmer_lemeshow(sample: Sample, settings: tuple[int, int], tables: Floats, out: Output) -> int:
    return _by_risk(sample, settings[0], settings[1], tables, out)


@statistic
def hosmer_lemeshow_large(
    sample: Sample, settings: tuple[int, int, float], tables: Floats, out: Output
) -> int:
    target, rule, out.numbers[TOLERATED] = settings
    out.numbers[SUBJECTS] = sample.subjects
    return _by_risk(sample, target, rule, tables, out)


@statistic
def pulkstenis_robinson(
    sample: Sample, settings: tuple[int, int, bool], tables: Floats, out: Output
) -> int:
    strata, n_categorical, as_deviance = settings
    median, no_cuts = filled(1, 50.0), np.empty(0)
    halves = cut_parts(sample, FITTED, strata, median, no_cuts, True)
    count = number_levels(halves, out.groups)
    df = count - n_categorical - 2 if len(sample.basis) else count
    return _grouped_test(sample, count, df, as_deviance, tables, out)
