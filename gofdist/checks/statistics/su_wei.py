"""Su and Wei's largest sum of residuals over the corners of covariate space."""

import numpy as np
from numpy.typing import NDArray

from gofdist.arrays import Floats, Ints
from gofdist.checks import status
from gofdist.checks.statistics.common import flaws, slots
from gofdist.checks.statistics.common.sample import Sample, varying_columns
from gofdist.checks.statistics.common.statistic import Output, statistic
from gofdist.model import newton
from gofdist.numerics import streams
from gofdist.numerics.compiled import kernel
from gofdist.numerics.sorting import stable_order
from gofdist.numerics.vectors import copy_into, filled

MOST_PATTERNS = 5_000
MOST_PATTERNS_ON_ONE_COVARIATE = 100_000

_REPEATS = 1.2  # subjects for each pattern, from which the covariates count as categories
_FEWEST_EVENTS = 6  # for each coefficient, on such covariates
_KEY = streams.key_of("su_wei")

Bytes = NDArray[np.uint8]


@kernel
def _corners(columns: Floats, covariates: Ints) -> Bytes:
    """Return bytes in which bit i % 8 of [i // 8, t] is set if pattern i is at or below t."""
    size = columns.shape[1]
    bits = np.zeros(((size + 7) // 8, size), np.uint8)
    below = np.empty(size)
    for i in range(size):
        for t in range(size):
            below[t] = 1 << (i % 8)
        for j in covariates:
            for t in range(size):
                below[t] = below[t] if columns[j, i] <= columns[j, t] else 0.0
        for t in range(size):
            bits[i // 8, t] |= int(below[t])
    return bits


@kernel
def _largest_sum(residuals: Floats, line: Floats, order: Ints, bits: Bytes) -> float:
    """Return the largest |sum of residuals| over the patterns at or below any one pattern.

    `bits` are the `_corners`; or empty for one covariate, `line`, which `order` sorts.
    """
    size, largest = len(residuals), 0.0
    if len(bits) == 0:  # on one covariate the sums are cumulative
        running = 0.0
        for place in range(size):
            running += residuals[order[place]]
            if place + 1 == size or line[order[place + 1]] != line[order[place]]:
                largest = max(largest, abs(running))
        return largest
    sums, subsets = filled(size, 0.0), filled(256, 0.0)
    for byte in range(len(bits)):  # the sums of all subsets of eight patterns, then one look-up
        for bit in range(min(8, size - 8 * byte)):
            for subset in range(1 << bit):
                subsets[(1 << bit) + subset] = subsets[subset] + residuals[8 * byte + bit]
        for t in range(size):
            sums[t] += subsets[bits[byte, t]]
    for value in sums:
        largest = max(largest, abs(value))
    return largest


@statistic
def su_wei(sample: Sample, draws: int, tables: Floats, out: Output) -> int:
    """Compute the statistic of Su and Wei (1991): the largest |sum of y - p| below a corner.

    A corner is an observed row of covariates, and the sum is over the subjects at or below it in
    every one. The deviate is the p-value itself, (b + 1) / (draws + 1), where b of the samples that
    are drawn from the fit and fitted again are as extreme.
    """
    trials, size, covariates = sample.trials, len(sample.eta), varying_columns(sample.columns)
    if len(covariates) == 0:
        return status.NO_VARIANCE
    if size > (MOST_PATTERNS if len(covariates) > 1 else MOST_PATTERNS_ON_ONE_COVARIATE):
        return status.TOO_LARGE
    line = sample.columns[covariates[0]]
    order = stable_order(line)
    bits = np.zeros((0, 0), np.uint8)
    if len(covariates) > 1:
        bits = _corners(sample.columns, covariates)
    work = np.empty((5, size))
    events, eta, risk, safety, residuals = work[0], work[1], work[2], work[3], work[4]
    for t in range(len(tables)):
        for i in range(size):
            residuals[i] = tables[t, i] - trials[i] * sample.risk[i]
        out.extremeness[t] = _largest_sum(residuals, line, order, bits)

    observed, as_extreme = out.extremeness[0], 0
    state = streams.open_stream(_KEY.copy(), sample.seed)
    for _ in range(draws):
        for i in range(size):
            events[i] = streams.binomial(state, trials[i], sample.risk[i])
        copy_into(eta, sample.eta)
        if newton.maximise(sample.basis, events, trials, eta, 1e-6) == newton.NOT_CONVERGED:
            return status.NOT_CONVERGED
        newton.fill_probabilities(eta, risk, safety)
        for i in range(size):
            residuals[i] = events[i] - trials[i] * risk[i]
        as_extreme += _largest_sum(residuals, line, order, bits) >= observed - 1e-9 * (1 + observed)
    out.numbers[slots.STATISTIC] = observed
    out.numbers[slots.DEVIATE] = (as_extreme + 1) / (draws + 1)
    # On categories, a corner's sum is nearly fixed by the model, so overfitting narrows the draws.
    is_categorical = len(covariates) > 1 and sample.subjects >= _REPEATS * size
    rarer = min(sample.n_events, sample.subjects - sample.n_events)
    if is_categorical and rarer < _FEWEST_EVENTS * len(sample.basis):
        out.numbers[slots.FLAW] = flaws.FEW_EVENTS
    return status.OK
