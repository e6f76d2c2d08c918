"""Estimates with profile-likelihood limits: Firth's, or with strata the conditional one."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from statistics import NormalDist

import numpy as np

from gofdist.arrays import Floats
from gofdist.data.patterns import Patterns
from gofdist.model.fit import require_moderate_units
from gofdist.model.strata import fit_strata, is_unbounded_towards
from gofdist.numerics.logistic import expit, log_expit
from gofdist.result import Part

_MOST_STEPS, _LONGEST_STEP = 500, 5.0
_FEW_PATTERNS = 100


@dataclass(frozen=True, kw_only=True, repr=False)
class Approximate(Part):
    """One coefficient, by a method that needs no enumeration."""

    method: str  # "firth" or "conditional_likelihood"
    estimate: float | None
    ci_low: float | None
    ci_high: float | None
    pvalue: float | None


class Firth:
    """Maximises log L + log det(X'WX) / 2 (Firth 1993; Heinze and Schemper 2002)."""

    def __init__(self, patterns: Patterns) -> None:
        require_moderate_units(patterns)
        self.patterns = patterns
        self._basis, self._triangle = np.linalg.qr(patterns.design)
        offset = patterns.offset_or_zeros
        self.eta, self.loss = self._climb(
            offset - self._basis @ (offset @ self._basis), self._basis
        )

    @cached_property
    def coefficients(self) -> Floats:
        estimated = self.eta - self.patterns.offset_or_zeros
        return np.linalg.solve(self._triangle, estimated @ self._basis)

    @cached_property
    def standard_errors(self) -> Floats:
        """From the inverse of X'WX, with no allowance for the penalty."""
        factor = np.linalg.qr(self._basis * np.sqrt(self._weights(self.eta))[:, None], mode="r")
        return np.linalg.norm(np.linalg.inv(factor @ self._triangle), axis=1)

    def profile(self, column: int) -> Callable[[float], float]:
        """The rise in the loss with one coefficient held. The penalty keeps the whole design."""
        design, weights = self.patterns.design, self._weights(self.eta)
        others = np.linalg.qr(np.delete(design, column, axis=1))[0]
        weighted = others.T * weights
        own = design[:, column]
        along = own - others @ np.linalg.solve(weighted @ others, weighted @ own)
        solved = {(estimate := float(self.coefficients[column])): self.eta}

        def rise(value: float) -> float:
            # The penalised likelihood need not be concave, so each fit starts from the nearest.
            nearest = min(solved, key=lambda known: abs(known - value))
            solved[value], loss = self._climb(solved[nearest] + (value - nearest) * along, others)
            # Under separation another maximum lies along the fit's own direction.
            if len(weights) <= _FEW_PATTERNS and abs(value) > abs(estimate) > 1e-3 * abs(value):
                stretched = self.eta + (value / estimate - 1) * (design @ self.coefficients)
                eta, other = self._climb(stretched, others)
                if other < loss - 1e-9:
                    solved[value], loss = eta, other
            return loss - self.loss

        return rise

    def _weights(self, eta: Floats) -> Floats:
        return self.patterns.trials * np.maximum(expit(eta) * expit(-eta), 1e-250)

    def _evaluate(self, eta: Floats) -> tuple[float, Floats, Floats]:
        """-2 times the penalised log likelihood, the weights, and the leverages."""
        events, trials, weights = self.patterns.events, self.patterns.trials, self._weights(eta)
        frame, triangle = np.linalg.qr(self._basis * np.sqrt(weights)[:, None])
        fit = events @ log_expit(eta) + (trials - events) @ log_expit(-eta)
        penalty = np.log(np.maximum(np.abs(triangle.diagonal()), 1e-300)).sum()
        return -2 * float(fit + penalty), weights, (frame**2).sum(axis=1)

    def _climb(self, eta: Floats, free: Floats) -> tuple[Floats, float]:
        events, trials = self.patterns.events, self.patterns.trials
        loss, weights, leverages = self._evaluate(eta)
        for _ in range(_MOST_STEPS if free.size else 0):
            score = (events + leverages / 2 - (trials + leverages) * expit(eta)) @ free
            information = (free.T * (weights * (1 + leverages / trials) + 1e-14)) @ free
            solution = np.linalg.solve(information, score)
            if (gain := solution @ score) < 1e-17:
                break
            step = free @ solution
            step *= min(1.0, _LONGEST_STEP / np.abs(step).max())
            for _halving in range(30):
                if (found := self._evaluate(eta + step))[0] <= loss + 1e-13 * abs(loss):
                    break
                step /= 2
            eta, (loss, weights, leverages) = eta + step, found
            if gain < 1e-14:
                break
        return eta, loss


class _Conditional:
    def __init__(self, patterns: Patterns) -> None:
        self.patterns, fit = patterns, fit_strata(patterns, conditional=True)
        self.coefficients, self.standard_errors = fit.coefficients, fit.standard_errors
        self.loss = fit.minus_twice_log_likelihood

    def profile(self, column: int) -> Callable[[float], float]:
        patterns = self.patterns
        rest = patterns.with_columns([j for j in range(len(patterns.columns)) if j != column])

        def rise(value: float) -> float:
            held = replace(rest, offset=rest.offset_or_zeros + value * patterns.design[:, column])
            return fit_strata(held, conditional=True).minus_twice_log_likelihood - self.loss

        return rise


def approximations(patterns: Patterns, columns: list[int], level: float) -> list[Approximate]:
    method = "firth" if patterns.strata is None else "conditional_likelihood"
    fit = Firth(patterns) if patterns.strata is None else _Conditional(patterns)
    deviate, found = NormalDist().inv_cdf((1 + level) / 2), []
    for j in columns:
        rise, estimate, error = fit.profile(j), float(fit.coefficients[j]), fit.standard_errors[j]
        if math.isnan(estimate):
            estimate, low, high = _unbounded(patterns, j, rise, deviate)
        else:
            low, high = (crossing(rise, estimate, side * error, deviate) for side in (-1, 1))
        pvalue = math.erfc(math.sqrt(max(0.0, rise(0.0)) / 2))
        values = {"estimate": None if math.isnan(estimate) else estimate, "pvalue": pvalue}
        found.append(Approximate(method=method, ci_low=low, ci_high=high, **values))
    return found


def crossing(rise: Callable[[float], float], start: float, step: float, deviate: float) -> float:
    """Walk out from `start` to where the loss has risen by the deviate's square."""
    from scipy.optimize import brentq

    @cache
    def excess(distance: float) -> float:  # nearly straight, so a few evaluations find its root
        return (
            math.sqrt(max(0.0, rise(start + distance * step))) - deviate if distance else -deviate
        )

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
    """The estimate and limits where the likelihood has no maximum in this coefficient."""
    spread = float(np.ptp(patterns.design[:, column]))
    for side in (1, -1):
        if not is_unbounded_towards(patterns, column, -side):
            start = side / spread
            while rise(start) > deviate**2 / 2:
                start *= 2
            limit = crossing(rise, start, -side / spread, deviate)
            return (math.inf, limit, math.inf) if side > 0 else (-math.inf, -math.inf, limit)
    return math.nan, -math.inf, math.inf
