"""Royston's cumulative sums of residuals, in the order of the fitted values."""

import math

import numpy as np

from gofdist.arrays import Floats
from gofdist.checks import status
from gofdist.checks.statistics.common import slots
from gofdist.checks.statistics.common.grouping import group_sums, number_levels
from gofdist.checks.statistics.common.sample import Sample
from gofdist.checks.statistics.common.statistic import Output, statistic
from gofdist.numerics.compiled import kernel
from gofdist.numerics.vectors import multiply

# Of ln C, as Stata's cusum command has them: three constants for the mean and two for the sd.
_MONOTONE = (-1.0605, 0.12684, 0.010437, 0.3130, 0.004261)
_QUADRATIC = (-1.1196, 0.12093, 0.009744, 0.3269, 0.006547)


@kernel
def _largest_middle_sum(sums: Floats, sizes: Floats, n: float) -> float:
    """Return the largest |sum of residuals| left as equally many subjects leave each end.

    `sums` and `sizes` are those of the blocks of tied subjects, who share their residual equally.
    """
    middle = 0.0
    for value in sums:
        middle += value
    low, high = 0, len(sums) - 1
    low_left, high_left, to_strip = sizes[low], sizes[high], np.floor(n / 2)
    largest, step = 0.0, 1.0  # between the blocks' ends the sum is linear, so only those matter
    while to_strip > 0:
        middle -= step * (sums[low] / sizes[low] + sums[high] / sizes[high])
        largest = max(largest, abs(middle))
        low_left, high_left, to_strip = low_left - step, high_left - step, to_strip - step
        if low_left == 0 and to_strip > 0:
            low, low_left = low + 1, sizes[low + 1]
        if high_left == 0 and to_strip > 0:
            high, high_left = high - 1, sizes[high - 1]
        step = min(low_left, high_left, to_strip)
    return largest


@statistic
def royston(sample: Sample, quadratic: bool, tables: Floats, out: Output) -> int:
    """Compute a cumulative-sum statistic of Royston (1992).

    With the subjects by rising risk, let q(l) be the sum of the first l values of p - y. The
    monotone statistic is C = max |q(l)|, and the quadratic one is max |q(l) - q(n - l)| over
    l <= n / 2. The deviate is ln C, standardised by constants that depend on n and the event rate.
    """
    count, n = number_levels(sample.eta, out.groups), sample.subjects
    if count < (3 if quadratic else 2):
        return status.TOO_FEW_GROUPS
    sizes, product = group_sums(sample.trials, out.groups, count), np.empty(len(sample.eta))
    multiply(sample.trials, sample.risk, product)
    expected = group_sums(product, out.groups, count)
    for t in range(len(tables)):
        sums = group_sums(tables[t], out.groups, count)
        largest = running = 0.0
        for g in range(count):
            sums[g] = expected[g] - sums[g]
            running += sums[g]
            largest = max(largest, abs(running))
        out.extremeness[t] = _largest_middle_sum(sums, sizes, n) if quadratic else largest

    imbalance = -abs(math.log(sample.n_events / (n - sample.n_events)))
    base, square, cube, spread, slope = _QUADRATIC if quadratic else _MONOTONE
    mean = 0.5236 * math.log(n) + base - imbalance**2 * (square + cube * imbalance)
    sd = spread + slope * imbalance
    out.numbers[slots.STATISTIC] = out.extremeness[0]
    out.numbers[slots.DEVIATE] = (math.log(max(out.extremeness[0], 1e-300)) - mean) / sd
    return status.OK if sd > 0 else status.NO_VARIANCE
