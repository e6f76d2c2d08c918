"""Where a simulated power first reaches its target, and how sure that is.

Near that place, the probit of the power is taken as a straight line in the root of n, plus a
departure of each n's own. Those are the teeth of a discrete test's saw. They count in a design of
few patterns, or if the rates stray from the line by more than chance. The crossing is found in each
of many draws of both.
"""

from dataclasses import dataclass

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.checks.statistics.common.reference import chi_square_tail
from gofdist.numerics import streams

_REACH = 1.5  # a factor in n, over which the line is fitted
_FEWEST_POINTS = 3
_NEAR = 1.1  # a factor in n, over which rates are pooled to find where to fit it
_JAGGED_LEVEL = 0.05
_USUAL_TOOTH = 0.04  # on the probit scale, in two small arms
_TOOTH_BY_ROOT_N = 0.4  # in larger ones
_DRAWS = 2000
_MOST_CANDIDATES = 600


@dataclass(frozen=True)
class Rates:
    """Simulated rejections, by rising n."""

    sizes: Ints
    rejected: Floats
    trials: Floats


def first_crossings(rates: Rates, power: float, low: int, high: int, is_discrete: bool) -> Ints:
    """Sorted draws of the least n in the range that has the power: high + 1 if none has."""
    from scipy.special import ndtri

    if len(rates.sizes) < 2:
        return np.full(_DRAWS, high + 1)
    near = _around_crossing(rates, power)
    sizes = near.sizes
    ends = max(low, sizes[0] / _REACH), min(high, sizes[-1] * _REACH)
    candidates = np.union1d(np.round(np.geomspace(*ends, _MOST_CANDIDATES)).astype(np.int64), sizes)
    places = np.searchsorted(candidates, sizes)
    design = np.column_stack([np.ones(len(candidates)), np.sqrt(candidates / sizes[0])])
    probits, variances = _working_probits(near, design[places])
    teeth = _variance_of_teeth(design[places], probits, variances)
    if is_discrete:  # teeth that are too small to show can still move the crossing
        teeth = max(teeth, min(_USUAL_TOOTH**2, _TOOTH_BY_ROOT_N**2 / sizes.mean()))
    line, covariance = _line(design[places], probits, variances + teeth)
    normals = streams.normals(streams.key_of("crossing"), 0, _DRAWS, 2 + len(candidates))
    curves = (line + normals[:, :2] @ np.linalg.cholesky(covariance).T) @ design.T
    seen = np.zeros(len(candidates))  # the share of its tooth that each n's own rate shows
    seen[places] = teeth / (teeth + variances)
    curves[:, places] += seen[places] * (probits - curves[:, places])
    curves += np.sqrt(teeth * (1 - seen)) * normals[:, 2:]
    reached = curves >= ndtri(power)
    # Where a drawn line falls short, a larger n may have been seen to have the power.
    is_enough = (rates.sizes > candidates[-1]) & (rates.rejected >= power * rates.trials)
    beyond = rates.sizes[is_enough].min(initial=high + 1)
    return np.sort(np.where(reached.any(axis=1), candidates[reached.argmax(axis=1)], beyond))


def _around_crossing(rates: Rates, power: float) -> Rates:
    distances = np.abs(np.log(rates.sizes[:, None] / rates.sizes))
    pools = distances <= np.log(_NEAR)
    reached = pools @ rates.rejected >= power * (pools @ rates.trials)
    distances = distances[reached.argmax() if reached.any() else -1]
    near = distances <= max(np.log(_REACH), np.sort(distances)[:_FEWEST_POINTS][-1])
    return Rates(rates.sizes[near], rates.rejected[near], rates.trials[near])


def _line(design: Floats, values: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """Its two coefficients, and their covariance."""
    covariance = np.asarray(np.linalg.inv((design.T / variances) @ design), float)
    return covariance @ (design.T @ (values / variances)), covariance


def _working_probits(rates: Rates, design: Floats) -> tuple[Floats, Floats]:
    """The rates on the probit scale, and their variances, as in fitting a binomial model."""
    from scipy.special import ndtr, ndtri

    fitted = ndtri((rates.rejected + 0.5) / (rates.trials + 1))
    for _ in range(4):
        power, slope = ndtr(fitted), np.exp(-(fitted**2) / 2) / np.sqrt(2 * np.pi)
        probits = fitted + (rates.rejected / rates.trials - power) / slope
        variances = power * (1 - power) / rates.trials / slope**2
        fitted = np.clip(design @ _line(design, probits, variances)[0], -3.5, 3.5)
    return probits, variances


def _variance_of_teeth(design: Floats, probits: Floats, variances: Floats) -> float:
    """By moments; or 0 if the line fits."""
    line, covariance = _line(design, probits, variances)
    scatter, df = ((probits - design @ line) ** 2 / variances).sum(), len(probits) - 2
    if df < 1 or chi_square_tail(scatter, df) > _JAGGED_LEVEL:
        return 0.0
    leverages = ((design @ covariance) * design).sum(axis=1) / variances
    return float((scatter - df) / ((1 - leverages) / variances).sum())
