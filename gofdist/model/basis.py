"""Weighted Gram-Schmidt, on matrices that hold one column of the design in each row.

Working in an orthonormal basis is what makes results independent of a covariate's units.
"""

import math

import numpy as np

from gofdist.arrays import Floats
from gofdist.numerics.compiled import borrowing, kernel
from gofdist.numerics.vectors import add_scaled, copy_into, filled, weighted_dot

# A column counts as new if this share of its length lies outside the span of those before it.
DESIGN_TOLERANCE = 1e-13  # a design, whose aliased columns were dropped when it was built
ADDED_TOLERANCE = 1e-8  # columns that a test adds, which are often aliased


@borrowing
def project_out(basis: Floats, column: Floats, weights: Floats) -> tuple[float, float]:
    """Leave in `column` its residual from an orthonormal basis.

    Returns its weighted sum of squares before and after.
    """
    before = after = weighted_dot(column, weights, column)
    if not len(basis):
        return before, after
    for _ in range(2):
        start = after
        for j in range(len(basis)):
            add_scaled(column, -weighted_dot(column, weights, basis[j]), basis[j])
        after = weighted_dot(column, weights, column)
        if after > 0.01 * start:  # little cancelled, so one pass was accurate
            break
    return before, after


@borrowing
def extend_basis(
    basis: Floats, rank: int, columns: Floats, weights: Floats, relative: float, absolute: float
) -> int:
    """Add what is new in `columns` to the first `rank` rows of `basis`; return the new rank.

    A column is new if its residual's length exceeds `absolute`, and `relative` times its own.
    """
    for j in range(len(columns)):
        column = basis[rank]
        copy_into(column, columns[j])
        before, after = project_out(basis[:rank], column, weights)
        if after > relative * relative * before and after > absolute * absolute:
            scale = 1.0 / math.sqrt(after)
            for i in range(len(column)):
                column[i] *= scale
            rank += 1
    return rank


@kernel
def orthonormal(columns: Floats, weights: Floats, relative: float, absolute: float) -> Floats:
    """Return a basis (rank x patterns) of the columns' span, orthonormal under the weights."""
    basis = np.empty(columns.shape)
    return basis[: extend_basis(basis, 0, columns, weights, relative, absolute)]


@kernel
def leverages_of(basis: Floats) -> Floats:
    """Return each pattern's leverage per unit weight: the variance of its fitted log odds.

    The basis must be orthonormal under the fit's weights.
    """
    leverages = filled(basis.shape[1], 0.0)
    for j in range(len(basis)):
        for i in range(len(leverages)):
            leverages[i] += basis[j, i] * basis[j, i]
    return leverages
