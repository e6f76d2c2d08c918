"""The maximum likelihood fit of a logistic model to covariate patterns."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gofdist.arrays import Bools, Floats
from gofdist.conventions import LOGIT
from gofdist.data.patterns import Patterns
from gofdist.data.pooling import largest_sizes
from gofdist.errors import InputError
from gofdist.model import links, newton
from gofdist.model.basis import ADDED_TOLERANCE, DESIGN_TOLERANCE, orthonormal, project_out

_MOST_SCALE = 1e70  # of a column, so that its fourth power is a number
NOT_CONVERGED = (
    "The fit did not converge, although the data are not separated. Look for a covariate with "
    "extreme values, or for columns that are nearly copies of each other."
)


class _Estimates(NamedTuple):
    coefficients: Floats
    errors: Floats
    eta_errors: Floats


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted logistic model, with one value for each pattern in each vector.

    `eta` is the fitted log odds. Under separation, fitted values are the exact limits: a
    probability of 0 or 1, with an infinite `eta`.
    """

    columns: Floats  # the design's transpose
    events: Floats
    trials: Floats
    eta: Floats
    probabilities: Floats
    complements: Floats  # 1 - probabilities, accurate when that is tiny
    separated: bool
    offset: Floats | None = None  # which the predictor includes
    link: str = LOGIT
    # Under another link: the linear predictor, and the `slopes` of the log odds along it.
    predictor: Floats | None = None
    slopes: Floats | None = None

    @property
    def separated_patterns(self) -> Bools:
        return np.isinf(self.eta)

    @property
    def rank(self) -> int:
        return len(self.columns)

    @property
    def weights(self) -> Floats:
        """The variance of each pattern's count, n p (1 - p)."""
        return self.trials * self.probabilities * self.complements

    @property
    def tangents(self) -> Floats:
        """How each coefficient moves the log odds: columns x patterns."""
        return self.columns if self.slopes is None else self.columns * self.slopes

    @cached_property
    def minus_twice_log_likelihood(self) -> float:
        """-2 log L without binomial coefficients, so that pooling does not change it."""
        if self.predictor is None:
            return newton.minus_twice_log_likelihood(self.eta, self.events, self.trials)
        finite = ~self.separated_patterns
        counts = self.events[finite], self.trials[finite]
        return links.loss_at(self.link, self.predictor[finite], *counts)

    @property
    def coefficients(self) -> Floats:
        """The estimates, with NaN for those that separation leaves without a finite one."""
        return self._estimates.coefficients

    @property
    def standard_errors(self) -> Floats:
        return self._estimates.errors

    @property
    def eta_standard_errors(self) -> Floats:
        """The standard error of each pattern's log odds; NaN where it is separated."""
        return self._estimates.eta_errors

    @cached_property
    def _estimates(self) -> _Estimates:
        """Regress the predictor on the design, weighted, and without separated patterns."""
        finite = ~self.separated_patterns
        eta_errors = np.full(len(finite), np.nan)
        if not finite.any() or not self.rank:
            return _Estimates(np.full(self.rank, np.nan), np.full(self.rank, np.nan), eta_errors)
        design, root = self.tangents.T[finite], np.sqrt(self.weights[finite])
        lengths = np.linalg.norm(design * root[:, None], axis=0)
        lengths[lengths == 0] = 1
        estimated = self.eta if self.predictor is None else self.predictor
        if self.offset is not None:
            estimated = estimated - self.offset
        if self.slopes is not None:
            estimated = estimated * self.slopes
        weighted = np.column_stack([design / lengths, estimated[finite]]) * root[:, None]
        triangle = np.asarray(np.linalg.qr(weighted, mode="r"))
        left, values, right = np.linalg.svd(triangle[:, :-1], full_matrices=False)
        used = values > (1e-11 * values[0] if self.separated else 0)
        factor = right[used].T / values[used] / lengths[:, None]  # covariance = factor @ factor.T
        coefficients = factor @ (left[:, used].T @ triangle[:, -1])
        errors = np.linalg.norm(factor, axis=1)
        unbounded = (right[used] ** 2).sum(axis=0) < 1 - 1e-12
        coefficients[unbounded] = errors[unbounded] = np.nan
        eta_errors[finite] = np.linalg.norm(design @ factor, axis=1)
        return _Estimates(coefficients, errors, eta_errors)


def separating_terms(patterns: Patterns, separated: Callable[[Patterns], Bools]) -> list[str]:
    """Find terms that separate the same patterns as the whole model, with none to spare."""
    needed = [term for term in patterns.terms if term not in ("Intercept", "1")]
    used, wanted = set(range(len(patterns.columns))), separated(patterns)
    for term in reversed(needed.copy()):
        fewer = used - set(patterns.terms[term])
        if np.array_equal(separated(patterns.with_columns(sorted(fewer))), wanted):
            used = fewer
            needed.remove(term)
    return needed


def fit_arrays(
    design: ArrayLike,
    events: ArrayLike,
    trials: ArrayLike,
    offset: Floats | None = None,
    link: str = LOGIT,
) -> Fit:
    """Fit `events` out of `trials` on a design of patterns x columns."""
    columns = np.array(np.transpose(design), dtype=np.float64, order="C")
    successes, sizes = np.array(events, dtype=np.float64), np.array(trials, dtype=np.float64)
    eta, probabilities, complements = np.zeros((3, len(sizes)))
    basis = orthonormal(columns, sizes, DESIGN_TOLERANCE, 0.0)
    if offset is not None:
        eta[:] = offset
        project_out(basis, eta, sizes)  # so that the climb starts near even odds
    start = 0.0 if offset is None else eta.copy()
    outcome = newton.CONVERGED
    # `maximise` begins with the same climb; trying it first spares most users the rest's compiling.
    if not newton.climb(basis, successes, sizes, eta, newton.FULL_ACCURACY):
        eta[:] = start
        outcome = newton.maximise(basis, successes, sizes, eta, newton.FULL_ACCURACY)
    if outcome == newton.NOT_CONVERGED:
        raise InputError(NOT_CONVERGED)
    newton.fill_probabilities(eta, probabilities, complements)
    fit = Fit(
        columns=columns,
        events=successes,
        trials=sizes,
        eta=eta,
        probabilities=probabilities,
        complements=complements,
        separated=outcome == newton.SEPARATED,
        offset=offset,
    )
    return fit if link == LOGIT else with_link(fit, link)


def with_link(fit: Fit, link: str) -> Fit:
    """Fit the same model under another link. The same patterns are separated under every one."""
    finite = ~fit.separated_patterns
    events, trials, columns = fit.events[finite], fit.trials[finite], fit.columns[:, finite]
    # Without its separated patterns, a design may have lost rank.
    tolerance = ADDED_TOLERANCE if fit.separated else DESIGN_TOLERANCE
    weights = fit.weights[finite] + 1e-12 * trials
    basis = orthonormal(np.ascontiguousarray(columns), weights, tolerance, 0.0)
    offset = np.zeros(len(events)) if fit.offset is None else fit.offset[finite]
    # The start is the given fit on this link's scale; or if a wild value makes that worse, zero.
    starts = [
        offset + (basis @ (weights * (target - offset))) @ basis
        for target in (links.predictor_at(link, fit.eta[finite]), 0.0)
    ]
    start = min(starts, key=lambda start: links.loss_at(link, start, events, trials))
    accuracy = newton.FULL_ACCURACY
    if not links.maximise(link, basis, events[None], trials, start[None], accuracy, exists=True)[0]:
        raise InputError(NOT_CONVERGED)
    predictor, eta, slopes = fit.eta.copy(), fit.eta.copy(), np.ones(len(finite))
    predictor[finite] = start
    eta[finite], slopes[finite] = links.log_odds_and_slopes(link, start)
    probabilities, complements = np.empty((2, len(eta)))
    newton.fill_probabilities(eta, probabilities, complements)
    return replace(
        fit,
        eta=eta,
        probabilities=probabilities,
        complements=complements,
        link=link,
        predictor=predictor,
        slopes=slopes,
    )


def full_design(patterns: Patterns) -> Floats:
    """Return the design, followed by an indicator for each stratum if there are strata."""
    if patterns.strata is None:
        return patterns.design
    indicators = patterns.strata[:, None] == np.arange(patterns.strata.max() + 1)
    return np.hstack([patterns.design, indicators])


def require_moderate_units(patterns: Patterns) -> None:
    """Refuse a column so large or so small that its powers would overflow or vanish."""
    for name, size in zip(patterns.columns, largest_sizes(patterns.design).tolist(), strict=True):
        if not 1 / _MOST_SCALE < size < _MOST_SCALE:
            raise InputError(f"The values of {name} reach {size:.0e} in size. Change its units.")


def fit_model(patterns: Patterns) -> Fit:
    """Fit the patterns. Any strata get an intercept each, which suits only a few of them."""
    require_moderate_units(patterns)
    counts = patterns.events, patterns.trials
    return fit_arrays(full_design(patterns), *counts, patterns.offset, patterns.link)
