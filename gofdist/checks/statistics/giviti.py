"""The GiViTI test: the outcome on a polynomial in the log odds, whose degree the data choose."""

import numpy as np

from gofdist.arrays import Floats
from gofdist.checks import status
from gofdist.checks.statistics.common import flaws, slots
from gofdist.checks.statistics.common.reference import ENTRY_GAIN
from gofdist.checks.statistics.common.sample import Sample
from gofdist.checks.statistics.common.statistic import (
    Output,
    report_chi_square,
    report_near_mean,
    statistic,
)
from gofdist.checks.statistics.refit import added_excess
from gofdist.checks.statistics.score import added_basis
from gofdist.model import newton
from gofdist.model.basis import ADDED_TOLERANCE, extend_basis
from gofdist.numerics.compiled import inlined
from gofdist.numerics.vectors import copy_into, dot, filled, multiply

_HIGHEST_DEGREE = 4


@inlined
def _polynomials(sample: Sample) -> Floats:
    """Return orthogonal polynomials in eta, by rising degree, as far as distinct risks allow."""
    size, rank = len(sample.eta), 0
    basis, column = np.empty((_HIGHEST_DEGREE + 1, size)), filled(size, 1.0).reshape(1, size)
    while (
        rank < len(basis)
        and extend_basis(basis, rank, column, sample.trials, ADDED_TOLERANCE, 0.0) > rank
    ):
        multiply(basis[rank], sample.eta, column[0])
        rank += 1
    return basis[:rank]


@inlined
def _is_recalibrated(sample: Sample, line: Floats) -> bool:
    """Whether the model's columns span an intercept and a slope, as the internal form assumes."""
    weighted = np.empty(len(sample.eta))
    for j in range(len(line)):
        multiply(line[j], sample.weights, weighted)
        spanned = 0.0
        for h in range(len(sample.basis)):
            spanned += dot(weighted, sample.basis[h]) ** 2
        if spanned < (1 - 1e-8) * dot(weighted, line[j]):
            return False
    return True


@statistic
def giviti(sample: Sample, settings: None, tables: Floats, out: Output) -> int:
    """Compute the GiViTI statistic (Nattino, Finazzi and Bertolini 2014, 2016).

    The outcome is fitted on a polynomial in eta, from degree 2 (1 for risks from elsewhere) up to
    4, for as long as each further power lowers -2 log L by ENTRY_GAIN. The statistic is the whole
    fall in -2 log L, and `reference.selected_tail` allows for the choice.
    """
    basis, trials, eta = _polynomials(sample), sample.trials, np.empty(len(sample.eta))
    # A fitted model has its intercept and slope already, so the least degree to add is 2.
    first, df = (2, 1) if len(sample.basis) else (1, 2)
    if len(basis) <= first:
        return status.NO_DF
    if len(sample.basis) and not _is_recalibrated(sample, basis[:2]):
        return status.NOT_APPLICABLE
    degree, chosen_outcome = first, newton.CONVERGED
    for t in range(len(tables)):
        copy_into(eta, sample.eta)
        given = loss = newton.minus_twice_log_likelihood(eta, tables[t], trials)
        chosen_outcome = newton.CONVERGED
        for wanted in range(first, len(basis)):
            copy_into(eta, sample.eta)
            outcome = newton.maximise(
                basis[: wanted + 1], tables[t], trials, eta, newton.LIKELIHOOD_ACCURACY
            )
            lower = newton.minus_twice_log_likelihood(eta, tables[t], trials)
            if wanted > first and not loss - lower >= ENTRY_GAIN:
                break
            degree, loss, chosen_outcome = wanted, lower, outcome
        out.extremeness[t] = max(given - loss, 0.0)
    if chosen_outcome == newton.NOT_CONVERGED:
        return status.NOT_CONVERGED
    if chosen_outcome == newton.SEPARATED:
        out.numbers[slots.FLAW] = flaws.LARGER_SEPARATED
    out.numbers[slots.ADDED_POWERS] = added = degree - first
    excess = added_excess(sample, added_basis(sample, basis[: first + 1]))
    report_near_mean(out, (df + added) * (1 + excess / df), df + added)
    return report_chi_square(out, df + added)
