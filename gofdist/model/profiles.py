"""Estimates with profile-likelihood limits: Firth's, or with strata the conditional one."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from statistics import NormalDist

import numpy as np

from gofdist.data.patterns import Patterns
from gofdist.model.fit import require_moderate_units
from gofdist.model.penalised import LOSS_ACCURACY, Penalised
from gofdist.model.strata import StrataFit, fit_strata, is_unbounded_towards
from gofdist.result import Part

_ESTIMATE_ACCURACY = 1e-17
_MOST_RIDGES = 10  # that one limit may pass to


@dataclass(frozen=True, kw_only=True, repr=False)
class Approximate(Part):
    """One coefficient, by a method that needs no enumeration."""

    method: str  # "firth" or "conditional_likelihood"
    estimate: float | None
    ci_low: float | None
    ci_high: float | None
    pvalue: float | None


def _approximate(method: str, estimate: float, limits: Sequence[float], rise: float) -> Approximate:
    """Add the likelihood-ratio p-value, from the `rise` in the loss when the coefficient is 0."""
    low, high = limits
    return Approximate(
        method=method,
        estimate=None if math.isnan(estimate) else estimate,
        ci_low=low,
        ci_high=high,
        pvalue=math.erfc(math.sqrt(max(0.0, rise) / 2)),
    )


class Firth:
    """Maximises log L + log det(X'WX) / 2 (Firth 1993; Heinze and Schemper 2002)."""

    def __init__(self, patterns: Patterns) -> None:
        require_moderate_units(patterns)
        self.patterns, offset = patterns, patterns.offset_or_zeros
        basis, triangle = np.linalg.qr(patterns.design)
        self.surface = surface = Penalised(patterns, basis)
        start = offset - basis @ (offset @ basis)
        etas, losses = surface.climb(start[None], basis, LOSS_ACCURACY)
        self.peaks, self.losses = surface.peaks(etas[0], losses[0], basis, hints=etas[:0])
        etas, losses = surface.climb(self.peaks[0][None], basis, _ESTIMATE_ACCURACY)
        self.peaks[0], self.losses[0] = etas[0], losses[0]
        # The coefficients at each peak. The first row is the estimate.
        self.places = np.linalg.solve(triangle, basis.T @ (self.peaks - offset).T).T
        # From the inverse of X'WX, with no allowance for the penalty.
        factor = np.linalg.qr(basis * np.sqrt(surface.weights(self.peaks[0]))[:, None], mode="r")
        self.standard_errors = np.linalg.norm(np.linalg.inv(factor @ triangle), axis=1)

    def rise(self, column: int, value: float) -> float:
        """How far the penalised loss is above its least, with one coefficient held."""
        return _FirthProfile(self, column).search(value)

    def inference(self, column: int, deviate: float) -> Approximate:
        """Find limits that enclose every value found whose profile rises under `deviate`^2."""
        profile, estimate = _FirthProfile(self, column), float(self.places[0, column])
        at_zero = profile.search(0.0)
        limits, inside = [], 0.9999 * deviate**2
        for side in (-1, 1):
            step = side * self.standard_errors[column]
            for _ in range(_MOST_RIDGES):
                start = profile.outermost(side, inside)
                limit = crossing(profile.follow, start, step, deviate)
                if math.isinf(limit) or profile.search(limit) >= inside:
                    break
            limits.append(limit)
        return _approximate("firth", estimate, limits, at_zero)


class _FirthProfile:
    """The rise in the loss with one coefficient held. The penalty keeps the whole design."""

    def __init__(self, fit: Firth, column: int) -> None:
        design, self._fit, self._column = fit.patterns.design, fit, column
        self._free = others = np.linalg.qr(np.delete(design, column, axis=1))[0]
        weighted, held = others.T * fit.surface.weights(fit.peaks[0]), design[:, column]
        # How the log odds move with this coefficient, if the others follow at least cost.
        self._along = held - others @ np.linalg.solve(weighted @ others, weighted @ held)
        peaks = list(zip(fit.places[:, column].tolist(), fit.peaks, fit.losses, strict=True))
        self._solved = {value: (eta, loss) for value, eta, loss in reversed(peaks)}

    def follow(self, value: float) -> float:
        """Return the rise at `value`, on the ridge of the nearest value that was solved."""
        nearest = min(self._solved, key=lambda known: abs(known - value))
        eta, loss = self._solved[nearest]
        if nearest != value:
            start = eta + (value - nearest) * self._along
            (eta,), (loss,) = self._fit.surface.climb(start[None], self._free, LOSS_ACCURACY)
            self._solved[value] = eta, loss
        return float(loss - self._fit.losses[0])

    def search(self, value: float) -> float:
        """Return the rise at `value`, on the highest ridge that can be found."""
        fit = self._fit
        self.follow(value)
        others = fit.peaks + np.outer(value - fit.places[:, self._column], self._along)
        etas, losses = fit.surface.peaks(*self._solved[value], self._free, others[1:])
        self._solved[value] = etas[0], losses[0]
        return float(losses[0] - fit.losses[0])

    def outermost(self, side: int, rise: float) -> float:
        """Return the furthest solved value within `rise`, and forget those outside it.

        They may lie on low ridges.
        """
        inside = [value for value in self._solved if self.follow(value) < rise]
        self._solved = {value: self._solved[value] for value in inside}
        return max(inside) if side > 0 else min(inside)


def _conditional(patterns: Patterns, fit: StrataFit, column: int, deviate: float) -> Approximate:
    """Profile the conditional likelihood, refitting with one coefficient held in the offset."""
    rest = patterns.with_columns([j for j in range(len(patterns.columns)) if j != column])

    def rise(value: float) -> float:
        held = replace(rest, offset=rest.offset_or_zeros + value * patterns.design[:, column])
        loss = fit_strata(held, conditional=True).minus_twice_log_likelihood
        return loss - fit.minus_twice_log_likelihood

    estimate, error = float(fit.coefficients[column]), fit.standard_errors[column]
    if math.isnan(estimate):
        estimate, *limits = _unbounded(patterns, column, rise, deviate)
    else:
        limits = [crossing(rise, estimate, side * error, deviate) for side in (-1, 1)]
    return _approximate("conditional_likelihood", estimate, limits, rise(0.0))


def approximations(patterns: Patterns, columns: list[int], level: float) -> list[Approximate]:
    """Estimate these columns' coefficients, with limits at a confidence `level` such as 0.95."""
    deviate = NormalDist().inv_cdf((1 + level) / 2)
    if patterns.strata is None:
        firth = Firth(patterns)
        return [firth.inference(column, deviate) for column in columns]
    fit = fit_strata(patterns, conditional=True)
    return [_conditional(patterns, fit, column, deviate) for column in columns]


def crossing(rise: Callable[[float], float], start: float, step: float, deviate: float) -> float:
    """Walk from `start`, in units of `step`, to where `rise` is `deviate`^2; else infinity."""
    from scipy.optimize import brentq

    @cache
    def excess(distance: float) -> float:  # nearly straight, so a few evaluations find its root
        if distance == 0:
            return -deviate
        return math.sqrt(max(0.0, rise(start + distance * step))) - deviate

    near, far = 0.0, 1.05 * deviate
    while excess(far) < 0:
        near, far = far, 1.5 * far
        if far > 1e9:
            return math.copysign(math.inf, step)
    # A flat likelihood makes the step huge and the distance tiny, so the tolerance is relative.
    return float(start + step * brentq(excess, near, far, xtol=1e-18, rtol=5e-8))


def _unbounded(
    patterns: Patterns, column: int, rise: Callable[[float], float], deviate: float
) -> tuple[float, float, float]:
    """Return the estimate and limits of a coefficient in which the likelihood has no maximum.

    `rise` gives how far the profile of -2 log L at a value is above its least. The finite
    limit is where that reaches deviate^2, with `deviate` the normal quantile of the level.
    """
    spread = float(np.ptp(patterns.design[:, column]))
    for side in (1, -1):
        if not is_unbounded_towards(patterns, column, -side):
            start = side / spread
            while rise(start) > deviate**2 / 2:
                start *= 2
            limit = crossing(rise, start, -side / spread, deviate)
            return (math.inf, limit, math.inf) if side > 0 else (-math.inf, -math.inf, limit)
    return math.nan, -math.inf, math.inf
