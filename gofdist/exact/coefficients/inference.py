"""Estimates, limits and p-values from the conditional distribution of a sufficient statistic."""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from gofdist.arrays import Floats
from gofdist.exact.coefficients.sufficient import Support
from gofdist.exact.plans.base import SMALLEST_PVALUE
from gofdist.exact.tables.scores import TIE_TOLERANCE

ESTIMATES = ("estimate", "ci_low", "ci_high", "mid_ci_low", "mid_ci_high")

Summary = dict[str, float]  # what is known of a target, by the name of each number
Equation = Callable[[Floats], Floats]  # of the gaps


def equations(level: float, is_least: bool, is_greatest: bool) -> dict[str, Equation]:
    """For each of `ESTIMATES`, return the rising function of the gaps whose mean is zero there.

    The estimate is that of conditional maximum likelihood, where the mean gap is zero. If the
    observed value is the least or the greatest, that is infinite, and the median unbiased one takes
    its place.
    """

    def tail(chance: float, side: int, share_of_tie: float) -> Equation:
        return lambda gaps: side * (np.where(gaps == 0, share_of_tie, side * gaps > 0) - chance)

    outside, median = (1 - level) / 2, tail(0.5, 1 if is_greatest else -1, 1.0)
    return {
        "estimate": median if is_least or is_greatest else np.positive,
        "ci_low": tail(outside, 1, 1.0),
        "ci_high": tail(outside, -1, 1.0),
        "mid_ci_low": tail(outside, 1, 0.5),
        "mid_ci_high": tail(outside, -1, 0.5),
    }


def solve(support: Support, values: Floats) -> float:
    """Return the coefficient at which `values`, one for each gap, have mean zero.

    It is infinite if they all have one sign.
    """
    if values[0] >= 0 or values[-1] <= 0:
        return -math.inf if values[0] >= 0 else math.inf
    return _root_of(lambda b: float(support.tilted(b) @ values), 1 / np.ptp(support.gaps))


def estimates(support: Support, level: float) -> Summary:
    """Return the estimate and the limits, for each whole unit. A limit may be infinite."""
    gaps = support.gaps[:, 0].astype(float)
    is_least, is_greatest = bool(gaps[0] == 0), bool(gaps[-1] == 0)
    to_solve = equations(level, is_least, is_greatest)
    roots = {key: solve(support, equation(gaps)) for key, equation in to_solve.items()}
    return roots | {"median_unbiased": is_least or is_greatest}


def _root_of(rising: Callable[[float], float], scale: float) -> float:
    """Find the root of a rising function, stepping out from zero by `scale` to bracket it."""
    near, far = 0.0, -scale if rising(0.0) > 0 else scale
    while rising(far) * far < 0:
        near, far = far, 4 * far
    return brentq(rising, near, far, xtol=1e-14 * scale, rtol=1e-14, maxiter=500)


def tail_pvalues(support: Support) -> Summary:
    """Return twice the smaller tail of one statistic, and its mid-p value."""
    gaps, chances = support.gaps[:, 0], support.probabilities
    beyond, tie = min(chances[gaps > 0].sum(), chances[gaps < 0].sum()), chances[gaps == 0].sum()
    return {"pvalue": _bounded(2 * (beyond + tie)), "mid_pvalue": _bounded(2 * beyond + tie)}


def scores_of(support: Support) -> tuple[Floats, float, int]:
    """Return each value's squared Mahalanobis distance from the mean, the observed's, and df."""
    chances = support.probabilities
    mean = chances @ support.gaps
    centred = np.vstack([support.gaps - mean, -mean])
    # The rank comes from the values, since a variance may be tiny without being zero.
    spread = (support.gaps - support.gaps[0]) / np.maximum(1, np.ptp(support.gaps, axis=0))
    rank = int(np.linalg.matrix_rank(spread))
    lengths = np.maximum(np.sqrt(chances @ centred[:-1] ** 2), 1e-150)
    weighted = np.sqrt(chances)[:, None] * centred[:-1] / lengths
    _, sizes, axes = np.linalg.svd(weighted, full_matrices=False)
    scores = ((centred / lengths @ axes[:rank].T / np.maximum(sizes[:rank], 1e-9)) ** 2).sum(axis=1)
    return scores[:-1], float(scores[-1]), rank


def ordered_pvalues(support: Support) -> Summary:
    """Return the probability and score tests, of one statistic or several."""
    is_observed, chances = ~support.gaps.any(axis=1), support.probabilities
    scores, score, rank = scores_of(support)
    drops = 2 * (support.log_weights.max() - support.log_weights)
    summary: Summary = {"score": score, "df": rank}
    for name, values in (("probability", drops), ("score", scores)):
        observed = float(values[is_observed][0])
        margin = TIE_TOLERANCE * max(1.0, observed)
        tail = values >= observed - margin
        pvalue = 1.0 if tail.all() else chances[tail].sum()
        tied = chances[tail & (values <= observed + margin)].sum()
        summary[f"pvalue_{name}"] = _bounded(pvalue)
        summary[f"mid_pvalue_{name}"] = _bounded(pvalue - tied / 2)
    return summary


def _bounded(pvalue: float) -> float:
    return min(1.0, max(SMALLEST_PVALUE, float(pvalue)))
