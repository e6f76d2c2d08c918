"""Fitted data sets in the form that compiled tests read.

Many data sets lie end to end in one flat array, each as a matrix with a column per pattern.
`check` makes a batch of one and a study a batch of many, so both run the very same code.
"""

from typing import NamedTuple

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.checks import status
from gofdist.model.basis import DESIGN_TOLERANCE, extend_basis, leverages_of, project_out
from gofdist.model.newton import least_loss, loss_beyond_least, probabilities
from gofdist.numerics.compiled import borrowing, inlined, kernel
from gofdist.numerics.instructions import borrowed
from gofdist.numerics.sorting import stable_order
from gofdist.numerics.vectors import take_into, total_of

# Fitted values that are equal in theory differ by rounding. Closer than this, they are ties.
_TIE = 1e-11
_LEAST_PROBABILITY = 1e-280
_FITTED_ROWS = 6  # those of `Sample` from `eta` to `inflation`


class Pooled(NamedTuple):
    """Data sets before they are sorted.

    The rows of each one's matrix are its events, trials, design columns, and the tests' variables.
    """

    values: Floats
    starts: Ints  # the number of patterns before each data set, and then their total
    n_columns: int
    n_variables: int


class Samples(NamedTuple):
    """Data sets as in `Pooled`, sorted by fitted value, with more rows for the fit and a basis."""

    values: Floats
    starts: Ints
    n_columns: int
    n_variables: int
    rank: int  # the number of parameters estimated: 0 for risks from elsewhere
    statuses: Ints  # only data sets that are OK are filled in
    seeds: Ints
    order: Ints  # where each pattern was in `Pooled`
    totals: Floats  # for each data set, the numbers from `subjects` to `least_loss`


class Sample(NamedTuple):
    """One data set. Every array runs over its patterns, by rising fitted value."""

    events: Floats
    trials: Floats
    columns: Floats  # the design's transpose
    variables: Floats  # those that the tests asked for by name
    eta: Floats
    risk: Floats
    safety: Floats  # 1 - risk
    weights: Floats  # trials * risk * safety
    # Given the estimates, to the first order beyond the large-sample one (McCullagh 1985):
    bias: Floats  # the mean of each count less its fitted value, per unit of weight
    inflation: Floats  # the share by which its variance exceeds its weight
    basis: Floats  # of the estimated columns, orthonormal under `weights`
    subjects: float
    n_events: float
    crowding: float  # coefficients per subject, counting each by what it tells: 1 at a risk of 1/2
    least_loss: float  # the part of -2 log L that is the same in every table
    seed: int


@inlined
def matrix_at(values: Floats, starts: Ints, index: int, height: int) -> Floats:
    """Return a view of one data set's matrix, `height` x patterns."""
    first, last = starts[index], starts[index + 1]
    return values[first * height : last * height].reshape(height, last - first)


@kernel
def sample_at(samples: Samples, index: int) -> Sample:
    """Return one data set, as views of `samples`."""
    given = 2 + samples.n_columns + samples.n_variables
    rows = matrix_at(samples.values, samples.starts, index, given + _FITTED_ROWS + samples.rank)
    subjects, n_events, crowding, loss = samples.totals[index]
    return Sample(
        events=rows[0],
        trials=rows[1],
        columns=rows[2 : 2 + samples.n_columns],
        variables=rows[2 + samples.n_columns : given],
        eta=rows[given],
        risk=rows[given + 1],
        safety=rows[given + 2],
        weights=rows[given + 3],
        bias=rows[given + 4],
        inflation=rows[given + 5],
        basis=rows[given + _FITTED_ROWS :],
        subjects=subjects,
        n_events=n_events,
        crowding=crowding,
        least_loss=loss,
        seed=samples.seeds[index],
    )


def arrange(pooled: Pooled, eta: Floats, statuses: Ints, rank: int, seeds: Ints) -> Samples:
    """Sort each data set by its linear predictor, and add what the tests share.

    `eta` runs over the patterns of all the data sets. In the result's statuses, a data set is
    SATURATED if it has no more patterns than `rank`, and NOT_CONVERGED if its weighted design has
    lost a column.
    """
    height = 2 + pooled.n_columns + pooled.n_variables + _FITTED_ROWS + rank
    total = int(pooled.starts[-1])
    samples = Samples(
        values=np.empty(total * height),
        starts=pooled.starts,
        n_columns=pooled.n_columns,
        n_variables=pooled.n_variables,
        rank=rank,
        statuses=statuses.copy(),
        seeds=seeds,
        order=np.empty(total, np.int64),
        totals=np.zeros((len(statuses), 4)),
    )
    _arrange(pooled.values, eta, samples)
    return samples


@kernel
def _arrange(pooled: Floats, all_eta: Floats, samples: Samples) -> None:
    """Fill `samples` from the pooled data sets and their fits: see `Sample` for its rows."""
    starts, rank = samples.starts, samples.rank
    pooled, all_eta, values = borrowed(pooled), borrowed(all_eta), borrowed(samples.values)
    given = 2 + samples.n_columns + samples.n_variables
    for index in range(len(starts) - 1):
        if samples.statuses[index] != status.OK:
            continue
        source = matrix_at(pooled, starts, index, given)
        rows = matrix_at(values, starts, index, given + _FITTED_ROWS + rank)
        unsorted = all_eta[starts[index] : starts[index + 1]]
        size, order = len(unsorted), stable_order(unsorted)
        for row in range(given):
            take_into(rows[row], source[row], order)
        events, trials, bias, inflation = rows[0], rows[1], rows[given + 4], rows[given + 5]
        eta, risk, safety, weights = rows[given], rows[given + 1], rows[given + 2], rows[given + 3]
        take_into(eta, unsorted, order)
        _tie_near_values(eta)
        places = samples.order[starts[index] :]
        for i in range(size):
            places[i] = order[i]
        for i in range(size):
            p, q = probabilities(eta[i])
            risk[i], safety[i] = max(p, _LEAST_PROBABILITY), max(q, _LEAST_PROBABILITY)
        for i in range(size):
            weights[i] = trials[i] * risk[i] * safety[i]
        totals, crowding = samples.totals[index], rank / (4 * total_of(weights))
        totals[0], totals[1] = total_of(trials), total_of(events)
        totals[2], totals[3] = crowding, least_loss(eta, trials, bias)  # `bias` is scratch here
        basis, columns = rows[given + _FITTED_ROWS :], rows[2 : 2 + rank]
        if size <= rank:
            samples.statuses[index] = status.SATURATED
        elif extend_basis(basis, 0, columns, weights, DESIGN_TOLERANCE, 0.0) < rank:
            samples.statuses[index] = status.NOT_CONVERGED
        else:
            _fill_corrections(basis, risk, safety, weights, crowding, bias, inflation)


@borrowing
def _tie_near_values(eta: Floats) -> None:
    """Make sorted log odds equal to each other, or to 0, where they differ by rounding alone."""
    n_near = 0
    for i in range(len(eta)):
        eta[i] = eta[i] if abs(eta[i]) > _TIE else 0.0
    for i in range(len(eta) - 1):
        n_near += not eta[i + 1] - eta[i] > _TIE * (1 + abs(eta[i + 1]))
    if n_near:  # there seldom is one, and counting is far quicker than tying
        for i in range(1, len(eta)):
            eta[i] = eta[i] if eta[i] - eta[i - 1] > _TIE * (1 + abs(eta[i])) else eta[i - 1]


@kernel
def _fill_corrections(
    basis: Floats,
    risk: Floats,
    safety: Floats,
    weights: Floats,
    crowding: float,
    bias: Floats,
    inflation: Floats,
) -> None:
    """Fill in `Sample.bias` and `Sample.inflation`, from the variances of the fitted log odds."""
    variances = leverages_of(basis)
    for i in range(len(risk)):
        bias[i] = -0.5 * (safety[i] - risk[i]) * variances[i]
    project_out(basis, bias, weights)
    # Where risks are extreme the expansion errs low, so it is held near its value at even odds.
    least = 0.75 * crowding
    for i in range(len(risk)):
        expanded = (safety[i] - risk[i]) * bias[i] + variances[i] * risk[i] * safety[i]
        inflation[i] = max(expanded, least)


@kernel
def plain_losses(sample: Sample, tables: Floats) -> Floats:
    """Return each table's -2 log L under the fit."""
    losses, terms = np.empty(len(tables)), np.empty(len(sample.eta))
    for t in range(len(tables)):
        beyond = loss_beyond_least(sample.eta, tables[t], sample.trials, terms)
        losses[t] = sample.least_loss + beyond
    return losses


@borrowing
def _varies(column: Floats) -> bool:
    n_other = 0
    for i in range(len(column)):
        n_other += column[i] != column[0]
    return n_other > 0


@kernel
def varying_columns(columns: Floats) -> Ints:
    """Return the positions of the covariates: the columns that are not constant."""
    positions, count = np.empty(len(columns), np.int64), 0
    for j in range(len(columns)):
        if columns[j, -1] != columns[j, 0] or _varies(columns[j]):
            positions[count], count = j, count + 1
    return positions[:count]
