"""What Hosmer and Lemeshow (1980) derive from covariates that are normal within each class."""

import math

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.checks import status
from gofdist.checks.statistics.common.grouping import group_sums, interval_of
from gofdist.checks.statistics.common.sample import Pooled, Sample, matrix_at
from gofdist.checks.statistics.common.statistic import Output, report_chi_square, statistic
from gofdist.model.basis import orthonormal
from gofdist.model.newton import probabilities
from gofdist.numerics.compiled import kernel
from gofdist.numerics.vectors import add_scaled, copy_into, dot, filled

_NODES, _NODE_WEIGHTS = (tuple(part.tolist()) for part in np.polynomial.legendre.leggauss(10))
_REACH = 12.0  # standard deviations, past which a normal density adds nothing


@kernel
def discriminant_predictors(pooled: Pooled, all_eta: Floats, statuses: Ints) -> None:
    """Fill in the linear predictor that the discriminant estimates give, for each data set.

    The slopes are b = S^-1 (m1 - m0) and the intercept is logit(t) - b'(m0 + m1) / 2, from the
    covariates' class means, their pooled covariance (divisor n - 2) and the event rate t.
    """
    starts, width = pooled.starts, pooled.n_columns
    for index in range(len(statuses)):
        if statuses[index] != status.OK:
            continue
        rows = matrix_at(pooled.values, starts, index, 2 + width + pooled.n_variables)
        events, trials, size = rows[0], rows[1], rows.shape[1]
        columns = filled((width + 1) * size, 1.0).reshape(width + 1, size)
        for j in range(width):
            copy_into(columns[j + 1], rows[2 + j])
        # In a basis of uncorrelated, centred covariates the pooled covariance inverts by hand.
        basis = orthonormal(columns, trials, 1e-12, 0.0)
        n, n_events = dot(columns[0], trials), dot(columns[0], events)
        balance = n_events * (n - n_events) / n
        direction, explained = filled(size, 0.0), 0.0
        for j in range(1, len(basis)):
            total = dot(basis[j], events)
            add_scaled(direction, total / balance, basis[j])
            explained += total * total / balance
        if not explained < 1 - 1e-12:
            statuses[index] = status.NO_VARIANCE
            continue
        midpoint = explained * (1 / n_events - 1 / (n - n_events)) / 2
        prior, scale = math.log(n_events / (n - n_events)), (n - 2) / (1 - explained)
        for i in range(size):
            all_eta[starts[index] + i] = prior + scale * (direction[i] - midpoint)


@kernel
def _class_moments(sample: Sample) -> tuple[float, float, float, float]:
    """Return the event rate, eta's means in failures and in events, and its pooled variance."""
    events, trials, eta, n = sample.events, sample.trials, sample.eta, sample.subjects
    n_events = sample.n_events
    high = dot(events, eta) / n_events
    low = (dot(trials, eta) - dot(events, eta)) / (n - n_events)
    squares = 0.0
    for i in range(len(eta)):
        squares += events[i] * (eta[i] - high) ** 2 + (trials[i] - events[i]) * (eta[i] - low) ** 2
    return n_events / n, low, high, squares / (n - 2)


@kernel
def _add_expected(expected: Floats, subjects: float, mean: float, sd: float) -> None:
    """Add one class's expected events and failures to `expected`, 2 x intervals of risk.

    In that class, eta is normal with this mean and sd. The integrals are by Gauss-Legendre panels.
    """
    count = expected.shape[1]
    for g in range(count):
        start = max(math.log(g / (count - g)) if g else -np.inf, mean - _REACH * sd)
        stop = math.log((g + 1) / (count - g - 1)) if g + 1 < count else np.inf
        stop = min(stop, mean + _REACH * sd)
        panels = min(math.ceil((stop - start) / min(1.5 * sd, 2.0)), 2000) if stop > start else 0
        for panel in range(panels):
            half = (stop - start) / (2 * panels)
            for node in range(len(_NODES)):
                z = start + half * (2 * panel + 1 + _NODES[node])
                density = math.exp(-0.5 * ((z - mean) / sd) ** 2) / (sd * math.sqrt(2 * math.pi))
                risk, safety = probabilities(z)
                expected[0, g] += subjects * half * _NODE_WEIGHTS[node] * density * risk
                expected[1, g] += subjects * half * _NODE_WEIGHTS[node] * density * safety


@statistic
def hosmer_lemeshow_normal(
    sample: Sample, settings: tuple[int, tuple[float, ...]], tables: Floats, out: Output
) -> int:
    """Compute the normal-theory statistic of Hosmer and Lemeshow (1980).

    It is sum (O - E)^2 / E over the events and failures in g equal intervals of risk, on 2g - 5 df.
    E integrates p, or 1 - p, against a normal law of eta in each class. `settings` are g and the
    true `Context.classes`, which serve where nothing was estimated; the df are then 2g - 1.
    """
    count, known = settings
    estimated = len(sample.basis) > 0
    rate, low, high, variance = _class_moments(sample) if estimated else known
    if not variance > 1e-20:
        return status.NO_VARIANCE
    expected = filled(2 * count, 1e-280).reshape(2, count)
    _add_expected(expected, sample.subjects * (1 - rate), low, math.sqrt(variance))
    _add_expected(expected, sample.subjects * rate, high, math.sqrt(variance))
    for i in range(len(sample.risk)):
        out.groups[i] = interval_of(sample.risk[i], count)
    sizes = group_sums(sample.trials, out.groups, count)
    for t in range(len(tables)):
        observed = group_sums(tables[t], out.groups, count)
        total = 0.0
        for g in range(count):
            total += (observed[g] - expected[0, g]) ** 2 / expected[0, g]
            total += (sizes[g] - observed[g] - expected[1, g]) ** 2 / expected[1, g]
        out.extremeness[t] = total
    return report_chi_square(out, 2 * count - (5 if estimated else 1))
