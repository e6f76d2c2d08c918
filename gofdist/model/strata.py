"""The fit of a model with strata: by conditional likelihood, or with an intercept for each."""

from dataclasses import dataclass

import numpy as np

from gofdist.arrays import Bools, Floats, Ints
from gofdist.data.patterns import Patterns
from gofdist.errors import InputError
from gofdist.model.fit import NOT_CONVERGED, fit_arrays, full_design
from gofdist.model.newton import FULL_ACCURACY
from gofdist.model.within_strata import State, Stratified, climb_within
from gofdist.numerics.logistic import logit

SMALL_STRATUM = 20  # subjects, under which an intercept of its own biases the fit


@dataclass(frozen=True, eq=False)
class StrataFit:
    """A fitted model with strata. `eta` (log odds) and `means` (counts) are by pattern.

    Where a stratum's total or separation forces a count, `eta` is infinite.
    """

    eta: Floats
    means: Floats
    eta_variances: Floats  # of the part of `eta` that varies within a stratum
    coefficients: Floats  # NaN for those that separation leaves without a finite estimate
    standard_errors: Floats
    minus_twice_log_likelihood: float
    separated_patterns: Bools  # those that the covariates force, and not their stratum alone

    @property
    def separated(self) -> bool:
        return bool(self.separated_patterns.any())


def informative_patterns(patterns: Patterns) -> Bools:
    """Mark the patterns of the strata whose total does not already settle every count."""
    if patterns.strata is None:
        return np.ones(patterns.n_patterns, bool)
    events = np.bincount(patterns.strata, patterns.events)
    mixed = (events > 0) & (events < np.bincount(patterns.strata, patterns.trials))
    return (mixed & (np.bincount(patterns.strata) > 1))[patterns.strata]


def stratum_starts(strata: Ints) -> Ints:
    """Return each stratum's first position, and then the number of patterns."""
    return np.append(np.flatnonzero(np.diff(strata, prepend=-1)), len(strata))


def within_basis(design: Floats, starts: Ints, sizes: Floats) -> tuple[Floats, Floats]:
    """Find orthonormal rows (rank x patterns) that span the design's variation within strata.

    Also returns the matrix (columns x rank) that takes their coefficients to the design's. A
    direction counts only if it is more than rounding, beside the columns' `sizes`.
    """
    first = np.repeat(starts[:-1], np.diff(starts))
    shifted = design - design[first]
    means = np.add.reduceat(shifted, starts[:-1]) / np.diff(starts)[:, None]
    centred = shifted - np.repeat(means, np.diff(starts), axis=0)
    lengths = np.linalg.norm(centred, axis=0)
    lengths = np.where(lengths > 1e-13 * sizes, lengths, np.inf)
    left, values, right = np.linalg.svd(centred / lengths, full_matrices=False)
    used = values > 1e-9
    return np.ascontiguousarray(left.T[used]), right[used].T / values[used] / lengths[:, None]


def fit_strata(patterns: Patterns, conditional: bool) -> StrataFit:
    """Fit by conditional likelihood, or with an intercept for each stratum.

    Separated patterns are looked for, and set aside, only if the plain fit fails.
    """
    free = informative_patterns(patterns)
    fit = _fit_on(patterns, free, free, conditional, ridge=0.0)
    if fit is None:
        kept = free.copy()
        kept[free] = ~_separated(patterns.take(free))
        fit = _fit_on(patterns, kept, free, conditional, ridge=1e-10)
    if fit is None:
        raise InputError(NOT_CONVERGED)
    return fit


def _fit_on(
    patterns: Patterns, kept: Bools, free: Bools, conditional: bool, ridge: float
) -> StrataFit | None:
    """Fit the `kept` patterns, of the informative ones `free`. None if that does not converge."""
    width, means = len(patterns.columns), patterns.events.astype(float)
    eta, variances = logit(means / patterns.trials), np.zeros(len(means))
    coefficients, errors = np.full((2, width), np.nan)
    loss = 0.0
    if kept.any():
        part = patterns.take(kept)
        assert part.strata is not None
        starts, events = stratum_starts(part.strata), means[kept]
        basis, back = within_basis(part.design, starts, np.abs(patterns.design).max(axis=0))
        # A coefficient is determined if its own column, and no other, maps back onto it.
        mapped = back @ (basis @ (part.design - part.design[starts[part.strata]]))
        known = np.abs(mapped.diagonal() - 1) < 1e-7
        data = Stratified(basis, part.trials.astype(float), starts, conditional)
        loss, state, root = _climb(data, events, part.offset_or_zeros, ridge)
        if np.isnan(loss):
            return None
        eta[kept], means[kept] = state.eta, state.means
        variances[kept] = ((root @ _centred(basis, part, state, starts)) ** 2).sum(axis=0)
        coefficients[known] = (back @ state.coefficients)[known]
        errors[known] = np.linalg.norm(back @ root.T, axis=1)[known]
    loss += _settled_loss(patterns.events[~free], patterns.trials[~free], conditional)
    return StrataFit(
        eta=eta,
        means=means,
        eta_variances=variances,
        coefficients=coefficients,
        standard_errors=errors,
        minus_twice_log_likelihood=loss,
        separated_patterns=free & ~kept,
    )


def _climb(
    data: Stratified, events: Floats, offset: Floats, ridge: float
) -> tuple[float, State, Floats]:
    """Return -2 log L (NaN on failure), the fit, and `root`, with covariance root.T @ root."""
    rank = len(data.columns)
    state = State(offset.copy(), events.copy(), np.zeros(rank), np.zeros((rank, rank)))
    loss, root, coefficients = np.nan, np.eye(rank), np.zeros(rank)
    # The ridge slows the steps along a nearly flat direction, so a second climb stretches those.
    for _ in range(2):
        loss = np.fmin(loss, climb_within(data, events, state, FULL_ACCURACY, ridge))
        if not ridge and np.isnan(loss):
            break
        coefficients += state.coefficients @ root
        state.coefficients[:] = 0
        curvatures, directions = np.linalg.eigh(state.information)
        stretch = (directions / np.sqrt(np.maximum(curvatures, ridge))).T
        root = stretch @ root
        if not np.isnan(loss) and (curvatures > 1e4 * ridge).all():
            break
        data = data._replace(columns=stretch @ data.columns)
    return float(loss), state._replace(coefficients=coefficients), root


def is_unbounded_towards(patterns: Patterns, column: int, side: int) -> bool:
    """Tell whether the likelihood never falls as one coefficient goes to `side` (-1 or 1).

    It holds just when one more matched pair, whose case differs from its control only in that
    column and to that side, would be separated.
    """
    assert patterns.strata is not None
    design = np.vstack([patterns.design, np.zeros((2, len(patterns.columns)))])
    design[-1, column] = side * np.ptp(design[:, column])
    events, trials = np.append(patterns.events, [0, 1]), np.append(patterns.trials, [1, 1])
    strata = np.append(patterns.strata, [patterns.strata[-1] + 1] * 2)
    probed = Patterns(design, events, trials, patterns.columns, strata=strata)
    return bool(_separated(probed.take(informative_patterns(probed)))[-1])


def _settled_loss(events: Ints, trials: Ints, conditional: bool) -> float:
    """Return what strata of one pattern add to -2 log L, so that it compares between models."""
    from scipy.special import gammaln, xlogy

    counts = np.array([events, trials - events])
    if conditional:
        return 2 * float((gammaln(trials + 1) - gammaln(counts + 1).sum(axis=0)).sum())
    return -2 * float(xlogy(counts, counts / trials).sum())


def _centred(basis: Floats, part: Patterns, state: State, starts: Ints) -> Floats:
    """Subtract from each row of the basis its mean in each stratum, under the fit's weights."""
    weights = np.maximum(state.means * (1 - state.means / part.trials), 1e-300)
    totals = np.add.reduceat(weights, starts[:-1])
    return basis - (np.add.reduceat(basis * weights, starts[:-1], axis=1) / totals)[:, part.strata]


def _separated(patterns: Patterns) -> Bools:
    """Mark the patterns that are separated from all with the other outcome in their stratum.

    That is read from a fit to the differences of those pairs. Where the pairs are too many, the
    strata are few enough to have a column each.
    """
    strata, design = patterns.strata, patterns.design
    assert strata is not None
    cases = np.flatnonzero(patterns.events)
    controls = np.flatnonzero(patterns.events < patterns.trials)
    n_controls = np.bincount(strata[controls])
    partners = n_controls[strata[cases]]
    if partners.sum() * design.shape[1] > len(strata) * len(n_controls) ** 2:
        dense = full_design(patterns)
        return fit_arrays(dense, patterns.events, patterns.trials).separated_patterns
    first = (np.cumsum(n_controls) - n_controls)[strata[cases]] - (np.cumsum(partners) - partners)
    case = np.repeat(cases, partners)
    control = controls[np.arange(len(case)) + np.repeat(first, partners)]
    ones = np.ones(len(case))
    overlap = ~fit_arrays(design[case] - design[control], ones, ones).separated_patterns
    return ~np.isin(np.arange(len(strata)), np.concatenate([case[overlap], control[overlap]]))


def covariance_weights(means: Floats, trials: Floats, events: Floats, strata: Ints) -> Floats:
    """Return weights w under which X'y, given the strata's totals, has covariance X' diag(w) X.

    X must first be centred within strata under w. This is exact for a stratum with one event or one
    failure, and otherwise Hajek's approximation.
    """
    starts = stratum_starts(strata)[:-1]

    def by_stratum(values: Floats) -> Floats:
        return np.add.reduceat(values, starts, axis=-1)[..., strata]

    variances = np.maximum(means * (1 - means / trials), 1e-100)
    overlap = by_stratum(variances**2 / trials) / by_stratum(variances) ** 2
    general = variances / np.maximum(1 - overlap, 0.5)
    lone_failure = np.where(by_stratum(trials - events) == 1, trials - means, general)
    return np.maximum(np.where(by_stratum(events) == 1, means, lone_failure), 1e-280)
