"""Bounds on partial sums, which stop a partial table as soon as it cannot be completed.

A *form* is a whole combination of the matrix's columns. Its total is the same in every table, and
what the patterns still to come can add to it has a least and a greatest value.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from operator import mul

import numpy as np

from gofdist.arrays import Ints
from gofdist.exact.tables.lattice import LARGEST_SUM
from gofdist.exact.tables.space import Space, reach

Form = tuple[int, ...]
_MOST_EXTRA_FORMS = 40


@dataclass(frozen=True, eq=False)
class Bounds:
    """What each form may sum to, after each pattern of an order.

    Row k of `least` and `most` (patterns x forms) bounds the sums over patterns 0 to k.
    """

    forms: Ints  # forms x columns
    values: Ints  # patterns, in order, x forms: what one event adds to each sum
    least: Ints
    most: Ints


def bounds_along(space: Space, order: Ints, thorough: bool = True) -> Bounds:
    """The bounds for the patterns taken in `order`, which must keep each block together.

    `thorough` adds more faces of the feasible region, which pays in all but tiny networks.
    """
    matrix, trials = space.matrix[order], space.trials[order]
    forms = _forms(matrix, thorough)
    if space.margins is not None:
        forms = list(dict.fromkeys([*map(tuple, space.margins.tolist()), *forms]))
    reaches = reach(matrix, trials).tolist()
    safe = [form for form in forms if sum(map(mul, map(abs, form), reaches)) < LARGEST_SUM]
    coefficients = np.array(safe, np.int64)
    values = matrix @ coefficients.T
    total = coefficients @ space.target
    widest = values * trials[:, None]
    least = total - _still_to_come(np.maximum(widest, 0))
    most = total - _still_to_come(np.minimum(widest, 0))
    if space.blocked:  # the first form counts events, and must be exact at each block's end
        blocks = space.blocks_along(order)
        last = np.flatnonzero(np.diff(blocks, append=-1))[blocks]
        most[:, 0] = np.cumsum(space.events[order])[last]
        least[:, 0] = most[:, 0] - (np.cumsum(trials)[last] - np.cumsum(trials))
    return Bounds(coefficients, values, least, most)


def _still_to_come(values: Ints) -> Ints:
    """For each row, the sum of the rows after it."""
    so_far = values.cumsum(axis=0)
    return so_far[-1:] - so_far


def _forms(matrix: Ints, thorough: bool) -> list[Form]:
    """Choose the forms to bound, for patterns in the order of the matrix's rows.

    They are the columns; forms that vanish on the last patterns, and so solve for their counts;
    and, if `thorough`, forms that vanish on other patterns along the way.
    """
    width = matrix.shape[1]
    basis = unit_forms(width)
    forms = dict.fromkeys(basis)
    rows = matrix[::-1].tolist()
    independent_rows(rows, basis)
    forms.update(dict.fromkeys(basis))
    if thorough:
        turn = 0
        for row in rows[:: 1 + len(rows) * width // (2 * _MOST_EXTRA_FORMS)]:
            if _pivot(basis, row, [*range(turn, width), *range(turn)]) is not None:
                forms.update(dict.fromkeys(basis))
                turn = (turn + 1) % width
    return list(forms)[: 2 * width + _MOST_EXTRA_FORMS]


def unit_forms(width: int) -> list[Form]:
    """The forms that are the columns themselves: the rows of an identity matrix."""
    return [(0,) * j + (1,) + (0,) * (width - 1 - j) for j in range(width)]


def independent_rows(rows: list[list[int]], basis: list[Form] | None = None) -> list[int]:
    """The indices of the rows that are no combination of earlier ones, in exact arithmetic.

    A given `basis` is reduced in place. Each chosen row then has one form that vanishes on the
    other chosen rows but not on it, and any other forms vanish on all the rows.
    """
    width = len(rows[0]) if rows else 0
    basis = unit_forms(width) if basis is None else basis
    unused, chosen = list(range(width)), []
    for index, row in enumerate(rows):
        if not unused:
            break
        if (used := _pivot(basis, row, unused)) is not None:
            unused.remove(used)
            chosen.append(index)
    return chosen


def _pivot(basis: list[Form], row: list[int], candidates: Iterable[int]) -> int | None:
    """One step of elimination: make all the forms but one vanish on `row`.

    That one is the first of the candidates that does not vanish. Returns its index, or None if
    there is none. Forms are kept in lowest terms, with a positive leading entry.
    """
    for kept in candidates:
        if pivot := sum(map(mul, basis[kept], row)):
            break
    else:
        return None
    for index, old in enumerate(basis):
        if index != kept and (value := sum(map(mul, old, row))):
            form = [pivot * a - value * b for a, b in zip(old, basis[kept], strict=True)]
            divisor = math.gcd(*form) * (1 if next(filter(None, form)) > 0 else -1)
            basis[index] = tuple(form if divisor == 1 else [entry // divisor for entry in form])
    return kept
