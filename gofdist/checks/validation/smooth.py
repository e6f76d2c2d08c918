"""The smooth calibration curve: Cleveland's lowess, with no robustness steps."""

import numpy as np

from gofdist.arrays import Floats, Ints

SMOOTHER = "lowess, span 2/3"
_MOST_EXACT = 2_000  # distinct risks, up to which each is a knot
_KNOTS = 100  # beyond that: so many evenly by rank, and so many evenly by value


def knots_for(risks: Floats) -> Floats:
    """Choose the risks at which to compute the curve. Between them it is interpolated."""
    if len(risks) <= _MOST_EXACT:
        return risks
    by_value = np.searchsorted(risks, np.linspace(risks[0], risks[-1], _KNOTS))
    return risks[np.union1d(by_value, np.linspace(0, len(risks) - 1, _KNOTS).astype(int))]


def _reaches(risks: Floats, trials: Floats, knots: Floats) -> Floats:
    """Return each knot's distance to the farthest of the nearest two thirds of the subjects."""
    reached = np.cumsum(trials)
    n = int(reached[-1])
    span = min(n, max(2, 2 * n // 3))

    def risk_of(subject: Ints) -> Floats:
        return risks[np.searchsorted(reached, np.minimum(subject, n - 1), side="right")]

    low, high = np.zeros(len(knots), np.int64), np.full(len(knots), n - span)
    while (low < high).any():  # for the first of those subjects
        middle = (low + high) // 2
        is_early = (knots - risk_of(middle) > risk_of(middle + span) - knots) & (low < high)
        low, high = np.where(is_early, middle + 1, low), np.where(is_early, high, middle)
    return np.maximum(knots - risk_of(low), risk_of(low + span - 1) - knots)


def lowess(risks: Floats, events: Floats, trials: Floats, knots: Floats) -> Floats:
    """Return the curve at the knots. `risks` are distinct and in order.

    Each value is that of a line fitted with tricube weights; or their mean, if the near risks
    hardly vary.
    """
    curve, least_spread = np.empty(len(knots)), 1e-3 * (risks[-1] - risks[0])
    for at, (knot, reach) in enumerate(zip(knots, _reaches(risks, trials, knots), strict=True)):
        near = slice(
            np.searchsorted(risks, knot - reach), np.searchsorted(risks, knot + reach, "right")
        )
        gaps = risks[near] - knot
        weights = np.abs(gaps) / (reach or 1.0)
        weights = 1 - weights * weights * weights
        weights *= weights * weights
        tilted, total = weights * gaps, weights @ trials[near]
        centre, curve[at] = tilted @ trials[near] / total, weights @ events[near] / total
        variance = (tilted * gaps) @ trials[near] / total - centre**2
        if variance > least_spread**2:
            curve[at] -= centre * (tilted @ events[near] / total - centre * curve[at]) / variance
    return curve
