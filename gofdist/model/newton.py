"""Maximum likelihood for the logistic model, compiled.

The kernels move `eta`, each pattern's log odds, within the span of a `basis` (rank x patterns), and
never form coefficients. Counts are floats. `risk` is a probability, and `safety` its complement.
The loss is -2 log L.
"""

import math

import numpy as np

from gofdist.arrays import Floats
from gofdist.model.basis import DESIGN_TOLERANCE, orthonormal
from gofdist.model.separation import mark_separated
from gofdist.numerics.compiled import borrowing, inlined, kernel
from gofdist.numerics.vectors import (
    add_scaled,
    combine,
    copy_into,
    dot,
    filled,
    lesser_odds,
    log_one_plus,
    multiply,
    sums_of_products,
    total_of,
    weighted_dot,
)

# What `maximise` returns.
CONVERGED = 0
SEPARATED = 1
NOT_CONVERGED = 2

# The last step in eta. Convergence is quadratic, so the error that remains is about its square.
FULL_ACCURACY = 1e-7
LIKELIHOOD_ACCURACY = 1e-4  # enough where only the likelihood is used: its error squares again

_PLAIN_STEPS = 14
_CAREFUL_STEPS = 300


@inlined
def probabilities(eta: float) -> tuple[float, float]:
    """Return expit(eta) and expit(-eta), each accurate in its own tail."""
    lesser, greater = lesser_odds(eta)
    scale = 1.0 / (lesser + greater)
    lesser *= scale
    return (1 - lesser, lesser) if eta >= 0 else (lesser, 1 - lesser)


@borrowing
def fill_probabilities(eta: Floats, risk: Floats, safety: Floats) -> None:
    for i in range(len(eta)):
        risk[i], safety[i] = probabilities(eta[i])


@borrowing
def least_loss(eta: Floats, trials: Floats, terms: Floats) -> float:
    """Return -2 log L if every subject had the likelier outcome. `terms` is scratch space."""
    for i in range(len(eta)):
        lesser, greater = lesser_odds(eta[i])
        terms[i] = log_one_plus(lesser, greater)
    return 2.0 * dot(trials, terms)


@borrowing
def loss_beyond_least(eta: Floats, events: Floats, trials: Floats, terms: Floats) -> float:
    """Return the rest of -2 log L: 2 |eta| for each subject with the less likely outcome."""
    for i in range(len(eta)):
        value, successes, size = eta[i], events[i], trials[i]
        terms[i] = (size - successes if value >= 0 else successes) * min(abs(value), 1e300)
    return 2.0 * total_of(terms)


@kernel
def minus_twice_log_likelihood(eta: Floats, events: Floats, trials: Floats) -> float:
    """Return -2 log L without binomial coefficients. Separated patterns add nothing."""
    terms = np.empty(len(eta))
    return least_loss(eta, trials, terms) + loss_beyond_least(eta, events, trials, terms)


@borrowing
def _linearise(
    eta: Floats, events: Floats, trials: Floats, residuals: Floats, weights: Floats
) -> None:
    """Fill in each pattern's residual, y - n p, and its weight, n p (1 - p)."""
    for i in range(len(eta)):
        risk, safety = probabilities(eta[i])
        residuals[i] = events[i] * safety - (trials[i] - events[i]) * risk
        weights[i] = trials[i] * risk * safety


@borrowing
def newton_step(
    basis: Floats, residuals: Floats, weights: Floats, lower: Floats, step: Floats
) -> bool:
    """Put Newton's change of eta in `step`. False if the information is nearly singular.

    `lower` is room for Cholesky's factor, and for a row more.
    """
    rank = len(basis)
    solution = lower[rank]
    for j in range(rank):
        column = basis[j]
        whole, value = sums_of_products(((column, weights, column), (column, residuals)))
        for i in range(0, j - 1, 2):  # two at a time, which share their first product
            lower[j, i], lower[j, i + 1] = sums_of_products(
                ((column, weights, basis[i]), (column, weights, basis[i + 1]))
            )
        if j % 2:
            lower[j, j - 1] = weighted_dot(column, weights, basis[j - 1])
        pivot = whole
        for i in range(j):
            entry = lower[j, i]
            for h in range(i):
                entry -= lower[j, h] * lower[i, h]
            lower[j, i] = entry / lower[i, i]
            pivot -= lower[j, i] * lower[j, i]
            value -= lower[j, i] * solution[i]
        if not pivot > 1e-9 * whole:
            return False
        lower[j, j] = math.sqrt(pivot)
        solution[j] = value / lower[j, j]
    for j in range(rank - 1, -1, -1):
        for i in range(j + 1, rank):
            solution[j] -= lower[i, j] * solution[i]
        solution[j] /= lower[j, j]
    combine(basis, solution, step)
    return True


@borrowing
def is_within(step: Floats, bound: float) -> bool:
    inside = True
    for i in range(len(step)):
        inside &= abs(step[i]) < bound
    return inside


@kernel
def climb(basis: Floats, events: Floats, trials: Floats, eta: Floats, accuracy: float) -> bool:
    """Take plain Newton steps on `eta`, in place, and say whether one fell within `accuracy`.

    A small step proves that the estimate exists, so most fits end here.
    """
    work, lower = np.empty((3, len(eta))), np.empty((len(basis) + 1, len(basis)))
    residuals, weights, step = work[0], work[1], work[2]
    for _ in range(_PLAIN_STEPS):
        _linearise(eta, events, trials, residuals, weights)
        if not newton_step(basis, residuals, weights, lower, step):
            return False
        add_scaled(eta, 1.0, step)
        if is_within(step, accuracy):
            return True
    return False


@kernel
def maximise(basis: Floats, events: Floats, trials: Floats, eta: Floats, accuracy: float) -> int:
    """Move `eta` within the basis's span to the maximum, and say how that went.

    Separated patterns end at an infinite eta, and the others at their own converged fit.
    """
    size = len(eta)
    start = np.empty(size)
    copy_into(start, eta)
    if climb(basis, events, trials, eta, accuracy):
        return CONVERGED

    kept, work = filled(size, 1.0), np.empty((2, size))
    basis = orthonormal(basis, kept, DESIGN_TOLERANCE, 0.0)
    outcome = CONVERGED
    while mark_separated(basis, events, trials, kept) > 0:
        basis = orthonormal(basis, kept, 0.0, 1e-10)
        outcome = SEPARATED
    multiply(events, kept, work[0])
    multiply(trials, kept, work[1])
    copy_into(eta, start)
    if not _climb_carefully(basis, work[0], work[1], eta, accuracy):
        outcome = NOT_CONVERGED
    for i in range(size):
        if kept[i] == 0:
            eta[i] = np.inf if events[i] > 0 else -np.inf
    return outcome


@inlined
def _climb_carefully(
    basis: Floats, events: Floats, trials: Floats, eta: Floats, accuracy: float
) -> bool:
    """Take Newton steps, halved as needed, in a basis renewed as the weights change."""
    work, lower = np.empty((4, len(eta))), np.empty((len(basis) + 1, len(basis)))
    residuals, weights, step, proposal = work[0], work[1], work[2], work[3]
    loss = minus_twice_log_likelihood(eta, events, trials)
    gain = 0.0
    for _ in range(_CAREFUL_STEPS):
        _linearise(eta, events, trials, residuals, weights)
        for i in range(len(eta)):  # a pattern far on its wrong side must not lose all its weight
            weights[i] = max(weights[i], 1e-9 * abs(residuals[i]))
        frame = orthonormal(basis, weights, DESIGN_TOLERANCE, 0.0)
        if not newton_step(frame, residuals, weights, lower, step):
            return False
        for i in range(len(eta)):
            step[i] = step[i] if trials[i] > 0 else 0.0
        gain = dot(step, residuals)
        scale = 1.0
        for _halving in range(200):
            copy_into(proposal, eta)
            add_scaled(proposal, scale, step)
            proposed = minus_twice_log_likelihood(proposal, events, trials)
            if proposed <= loss * (1 + 1e-13):
                loss = proposed
                copy_into(eta, proposal)
                break
            scale *= 0.5
        if is_within(step, accuracy) or gain < 1e-24:
            return True
    return gain < 1e-12
