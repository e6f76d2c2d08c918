"""The likelihood of a model with an intercept for each stratum, without estimating those.

Either they are conditioned out, given each stratum's total, or each is solved for at every step.
Both take time in proportion to the patterns. Every stratum must have both outcomes.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.model.newton import fill_probabilities, minus_twice_log_likelihood
from gofdist.numerics.compiled import kernel
from gofdist.numerics.vectors import add_scaled, copy_into, dot, filled

_MOST_STEPS = 40
_LONGEST_STEP = 20.0  # in any pattern's log odds


class Stratified(NamedTuple):
    """What stays fixed during a fit. The patterns of a stratum are together."""

    columns: Floats  # the design's transpose
    trials: Floats
    starts: Ints  # of each stratum, and then the number of patterns
    conditional: bool


class State(NamedTuple):
    """A fit in progress."""

    eta: Floats  # with the intercepts at which each stratum's fitted total is the observed one
    means: Floats  # of the counts; given the totals, if the likelihood is the conditional one
    coefficients: Floats
    information: Floats


@kernel
def _solve_intercept(
    eta: Floats, trials: Floats, total: float, risk: Floats, safety: Floats
) -> None:
    """Shift a stratum's `eta` until its fitted total is `total`, and set `risk` and `safety`.

    This is Newton's method, kept within the shifts that are known to be too low and too high.
    """
    size = low = high = shift = 0.0
    for i in range(len(eta)):
        size += trials[i]
        low, high = (min(low, -eta[i]), max(high, -eta[i])) if i else (-eta[i], -eta[i])
    low, high = low + math.log(total / (size - total)), high + math.log(total / (size - total))
    for _ in range(200):
        fill_probabilities(eta, risk, safety)
        excess, slope = -total, 0.0
        for i in range(len(eta)):
            excess += trials[i] * risk[i]
            slope += trials[i] * risk[i] * safety[i]
        if abs(excess) <= 1e-13 * slope + 4e-16 * total:
            return
        low, high = (low, min(high, shift)) if excess > 0 else (max(low, shift), high)
        wanted = shift - excess / slope
        wanted = wanted if low <= wanted <= high else (low + high) / 2
        for i in range(len(eta)):
            eta[i] += wanted - shift
        shift = wanted


@kernel
def _given_total(
    centred: Floats, trials: Floats, risk: Floats, safety: Floats, total: float, stratum: State
) -> float:
    """Return the chance of a stratum's total. Given it, set the means and add to the information.

    The characteristic function is inverted by the trapezoid rule. On N points that gives the chance
    of the total plus those of totals N, 2N, ... away, which are impossible or ten deviations off.
    An odd N avoids the function's only possible zero.
    """
    width, size = centred.shape
    subjects = variance = chance = 0.0
    for i in range(size):
        subjects, variance = subjects + trials[i], variance + trials[i] * risk[i] * safety[i]
    half = int(min(subjects / 2 + 1, 5 * math.sqrt(variance) + 12))
    means, curvature = stratum.means, filled(size, 0.0)
    first, second = filled(width, 0.0), filled(width * width, 0.0).reshape(width, width)
    sums, tilted = np.empty(width, np.complex128), np.empty(size, np.complex128)
    for i in range(size):
        means[i] = 0.0
    for point in range(half + 1):
        angle = 2 * math.pi * point / (2 * half + 1)
        turn, exponent = cmath.exp(1j * angle), -1j * angle * total
        for i in range(size):
            factor = safety[i] + risk[i] * turn
            tilted[i] = risk[i] * turn / factor
            exponent += trials[i] * cmath.log(factor)
        if exponent.real < -45:  # and it only falls from here
            break
        value = cmath.exp(exponent) * (2 if point else 1) / (2 * half + 1)
        chance += value.real
        for i in range(size):
            means[i] += trials[i] * (value * tilted[i]).real
            curvature[i] += trials[i] * (value * tilted[i] * (1 - tilted[i])).real
        for j in range(width):
            sums[j] = 0
            for i in range(size):
                sums[j] += trials[i] * (tilted[i] - risk[i]) * centred[j, i]
            first[j] += (value * sums[j]).real
            for h in range(j + 1):
                second[j, h] += (value * sums[j] * sums[h]).real
    for i in range(size):
        means[i] /= chance
    for j in range(width):
        for h in range(j + 1):
            for i in range(size):
                second[j, h] += curvature[i] * centred[j, i] * centred[h, i]
            stratum.information[j, h] += (second[j, h] - first[j] * first[h] / chance) / chance
    return chance


@kernel
def _evaluate(data: Stratified, events: Floats, state: State) -> float:
    """Return -2 log L at `state.eta`, setting intercepts, means and information (lower half)."""
    columns, trials, starts = data.columns, data.trials, data.starts
    eta, means, information = state.eta, state.means, state.information
    width, loss = len(columns), 0.0
    risk, safety = np.empty(len(eta)), np.empty(len(eta))
    for j in range(width):
        for h in range(width):
            information[j, h] = 0.0
    for s in range(len(starts) - 1):
        a, b = starts[s], starts[s + 1]
        total = variance = 0.0
        for i in range(a, b):
            total += events[i]
        _solve_intercept(eta[a:b], trials[a:b], total, risk[a:b], safety[a:b])
        for i in range(a, b):
            means[i] = trials[i] * risk[i]
            variance += means[i] * safety[i]
        centred = np.empty((width, b - a))
        for j in range(width):
            centre = 0.0
            for i in range(a, b):
                centre += means[i] * safety[i] * columns[j, i] / max(variance, 1e-300)
            for i in range(a, b):
                centred[j, i - a] = columns[j, i] - centre
        if data.conditional:
            stratum = State(eta, means[a:b], state.coefficients, information)
            chance = _given_total(centred, trials[a:b], risk[a:b], safety[a:b], total, stratum)
            loss += 2 * math.log(chance)
            continue
        for j in range(width):
            for h in range(j + 1):
                for i in range(a, b):
                    information[j, h] += (
                        means[i] * safety[i] * centred[j, i - a] * centred[h, i - a]
                    )
    return loss + minus_twice_log_likelihood(eta, events, trials)


@kernel
def _solve(matrix: Floats, vector: Floats) -> bool:
    """Overwrite `vector` with the solution, by Cholesky's method. False if nearly singular.

    Only the matrix's lower half is used.
    """
    lower = matrix.copy()
    for j in range(len(vector)):
        for i in range(j + 1):
            entry = lower[j, i] - dot(lower[j, :i], lower[i, :i])
            if i == j and not entry > 1e-11 * max(matrix[j, j], 1e-2):
                return False
            lower[j, i] = math.sqrt(entry) if i == j else entry / lower[i, i]
        vector[j] = (vector[j] - dot(lower[j, :j], vector[:j])) / lower[j, j]
    for j in range(len(vector) - 1, -1, -1):
        for i in range(j + 1, len(vector)):
            vector[j] -= lower[i, j] * vector[i]
        vector[j] /= lower[j, j]
    return True


@kernel
def climb_within(
    data: Stratified, events: Floats, state: State, accuracy: float, ridge: float
) -> float:
    """Newton's method from `state`. Returns -2 log L at the maximum, or NaN if none was found.

    The columns should have mean 0 within each stratum, and length about 1. A `ridge` is for
    data that are known to have a maximum: it carries the steps over a flat likelihood.
    """
    columns, eta = data.columns, state.eta
    step, before, residuals = np.empty(len(columns)), np.empty(len(eta)), np.empty(len(eta))
    loss, reach = _evaluate(data, events, state), _LONGEST_STEP
    for _ in range(_MOST_STEPS * (5 if ridge else 1)):
        copy_into(residuals, events)
        add_scaled(residuals, -1.0, state.means)
        change, longest = filled(len(eta), 0.0), 0.0
        for j in range(len(columns)):
            step[j] = dot(columns[j], residuals)
            state.information[j, j] += ridge * max(1.0, state.information[j, j])
        if not _solve(state.information, step):
            break
        for j in range(len(columns)):
            add_scaled(change, step[j], columns[j])
        for i in range(len(eta)):
            longest = max(longest, abs(change[i]))
        copy_into(before, eta)
        scale, earlier = 2 * min(1.0, reach / max(longest, 1.0)), loss
        for _halving in range(40):
            scale /= 2
            copy_into(eta, before)
            add_scaled(eta, scale, change)
            loss = _evaluate(data, events, state)
            if loss <= earlier + 1e-11 * (len(eta) + abs(earlier)):
                break
        add_scaled(state.coefficients, scale, step)
        if ridge:  # a large offset or a wild covariate can put the maximum any distance away
            reach = max(_LONGEST_STEP, 4 * scale * longest)
        if longest < accuracy or (ridge and earlier - loss < 1e-13):
            return loss
    return np.nan
