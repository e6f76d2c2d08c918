"""Wald's and the likelihood-ratio test of a coefficient, on a run of fitted replicates at once."""

import math

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.checks import status
from gofdist.checks.battery.engine import Batch
from gofdist.checks.statistics.common.sample import Pooled, matrix_at
from gofdist.model import newton
from gofdist.model.basis import DESIGN_TOLERANCE, extend_basis, project_out
from gofdist.numerics.compiled import kernel
from gofdist.numerics.vectors import add_scaled, copy_into, weighted_dot
from gofdist.study.term_tests import WALD, TermAnswer, TermTest, profile_answer, wald_answer


def batch_answer(test: TermTest, batch: Batch, column: int, offset_row: int) -> TermAnswer:
    """`offset_row` is the offset's row in a replicate's matrix, or 0 without one."""
    held = np.array([] if test.name == WALD else [0.0, test.truth])
    found = np.full((2 + len(held), len(batch.statuses)), np.nan)
    _estimate(batch.pooled, batch.eta, batch.statuses, offset_row, column, held, found)
    estimates, errors, *rises = found
    answer = (
        profile_answer(estimates, *rises) if rises else wald_answer(estimates, errors, test.truth)
    )
    is_lost = (batch.statuses == status.OK) & np.isnan(answer.pvalue)
    return answer._replace(status=np.where(is_lost, status.NOT_CONVERGED, batch.statuses))


@kernel
def _estimate(
    pooled: Pooled,
    all_eta: Floats,
    statuses: Ints,
    offset_row: int,
    column: int,
    held: Floats,
    found: Floats,
) -> None:
    """Fill the rows of `found`: the estimates, their errors, and the rise at each `held` value.

    All come from what the other columns leave of this one, under the fit's weights.
    """
    starts, width = pooled.starts, pooled.n_columns
    for index in range(len(statuses)):
        if statuses[index] != status.OK:
            continue
        rows = matrix_at(pooled.values, starts, index, 2 + width + pooled.n_variables)
        events, trials, eta = rows[0], rows[1], all_eta[starts[index] : starts[index + 1]]
        work = np.empty((width + 2, len(eta)))
        weights, left, moved = work[width - 1], work[width], work[width + 1]
        for i in range(len(eta)):
            risk, safety = newton.probabilities(eta[i])
            weights[i] = trials[i] * risk * safety
        rank = extend_basis(work, 0, rows[2 : 2 + column], weights, DESIGN_TOLERANCE, 0.0)
        rank = extend_basis(
            work, rank, rows[3 + column : 2 + width], weights, DESIGN_TOLERANCE, 0.0
        )
        copy_into(left, rows[2 + column])
        _, information = project_out(work[:rank], left, weights)
        along = weighted_dot(left, weights, eta)
        if offset_row:
            along -= weighted_dot(left, weights, rows[offset_row])
        found[0, index], found[1, index] = along / information, 1 / math.sqrt(information)
        for place, value in enumerate(held):
            if not math.isnan(value):
                copy_into(moved, eta)
                add_scaled(moved, value - found[0, index], left)
                found[2 + place, index] = _rise(work[:rank], events, trials, eta, moved)


@kernel
def _rise(basis: Floats, events: Floats, trials: Floats, eta: Floats, moved: Floats) -> float:
    """In -2 log L, from the fit `eta` to the best that `basis` can reach from `moved`."""
    if (
        newton.maximise(basis, events, trials, moved, newton.LIKELIHOOD_ACCURACY)
        != newton.CONVERGED
    ):
        return math.nan
    loss = newton.minus_twice_log_likelihood
    return loss(moved, events, trials) - loss(eta, events, trials)
