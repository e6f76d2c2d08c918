"""A design in whole numbers. Any matrix with the same span gives the same exact test."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.errors import InputError

_MOST_DIGITS = 10  # with more, a value could pass for a decimal by chance
_DECIMAL_ERROR = 1e-15  # relative: what a few operations such as I(x * z) leave
_MOST_STEPS = 1000  # and with this error, a chance fit of one value is one in a million
_STEP_ERROR = 1e-12
LARGEST_SUM = 2**59  # sums of whole numbers stay this far inside int64


@dataclass(frozen=True)
class WholeColumn:
    """A column as `unit * values`, plus a constant if it was allowed to shift."""

    values: Ints
    unit: float


def whole_column(column: Floats, may_shift: bool) -> WholeColumn | None:
    """The column in its smallest whole numbers, or None if it has no common unit."""
    read = _as_decimals(column)
    if read is None:
        origin = float(column.min()) if may_shift else 0.0
        return _as_steps(column - origin, float(np.abs(column).max()))
    values, unit = read
    middle = int(np.sort(values)[len(values) // 2]) if may_shift else 0
    factor = int(np.gcd.reduce(values - middle)) or 1
    return WholeColumn((values - middle) // factor, unit * factor)


def _as_decimals(column: Floats) -> tuple[Ints, float] | None:
    """The column as whole numbers and a power of ten, or None if it has too many digits."""
    largest = float(np.abs(column).max())
    if largest < 2**53 and (column == np.rint(column)).all():
        return column.astype(np.int64), 1.0
    if not 1e-290 < largest < 1e290:
        return None
    first = -math.floor(math.log10(largest))
    for places in range(first, first + _MOST_DIGITS):
        scaled = column * 10.0**places
        nearest = np.rint(scaled)
        if np.abs(scaled - nearest).max() <= _DECIMAL_ERROR * largest * 10.0**places:
            return nearest.astype(np.int64), 10.0**-places
    return None


def _as_steps(column: Floats, magnitude: float) -> WholeColumn | None:
    """The column as multiples of one step, as thirds are, or the logs of doubling doses.

    None if that takes too many steps. `magnitude` is its greatest size before any shift.
    """
    reach = float(np.abs(column).max())
    if reach == 0:
        return WholeColumn(np.zeros(len(column), np.int64), 1.0)
    if reach < 1e-3 * magnitude:  # the shift has left too few good digits to judge by
        return None
    steps = 1
    for share in np.unique(column) / reach:
        fraction = Fraction(share).limit_denominator(_MOST_STEPS)
        steps = math.lcm(steps, fraction.denominator)
        if abs(share - fraction) > _STEP_ERROR or steps > _MOST_STEPS:
            return None
    return WholeColumn(np.rint(column / reach * steps).astype(np.int64), reach / steps)


def spans_constant(design: Floats) -> bool:
    """Whether some combination of the columns is 1 in every row, as an intercept is."""
    if not design.shape[1]:
        return False
    if (design[:, 0] == 1).all():
        return True
    scaled = design / np.maximum(np.abs(design).max(axis=0), 1e-300)
    solution = np.linalg.lstsq(scaled, np.ones(len(design)), rcond=None)[0]
    return bool(np.abs(scaled @ solution - 1).max() < 1e-13)


def whole_design(design: Floats, names: Sequence[str], constant: bool) -> Ints:
    """A whole-number matrix that spans what `design` does, with a column of ones if `constant`.

    The ones come first. Shifting is valid only then, so `constant` must be in the model's span.
    """
    read = [whole_column(column, constant) for column in design.T]
    columns = [column.values for column in read if column is not None]
    if len(columns) < len(read):
        combined = _combined_columns(design, constant)
        if combined is None:
            named = zip(names, read, strict=True)
            raise needs_rounding([name for name, column in named if column is None])
        columns = combined
    ones = [np.ones(len(design), np.int64)] if constant else []
    kept = ones + [column for column in columns if column.any()]
    return np.column_stack(kept) if kept else np.zeros((len(design), 1), np.int64)


def _combined_columns(design: Floats, constant: bool) -> list[Ints] | None:
    """Whole combinations of columns that are not whole, as in sex + sex:log(dose); or None.

    They are found by Gauss-Jordan elimination.
    """
    work = design / np.maximum(np.abs(design).max(axis=0), 1e-300)
    if constant:
        work = np.column_stack([np.ones(len(work)), work])
    pivots = []
    for j in range(work.shape[1]):
        row = int(np.abs(work[:, j]).argmax())
        if abs(work[row, j]) < 1e-13:
            continue
        if abs(work[row, j]) < 1e-3:
            return None
        pivot = work[:, j] / work[row, j]
        work -= np.outer(pivot, work[row])
        work[:, j] = pivot
        pivots.append(j)
    read = [_as_steps(work[:, j], magnitude=1.0) for j in pivots]
    return None if None in read else [column.values for column in read if column is not None]


def needs_rounding(names: Sequence[str]) -> InputError:
    """The error for covariates that have no common unit."""
    return InputError(
        f"An exact method needs covariates on a grid, and {', '.join(map(repr, names))} "
        f"{'is' if len(names) == 1 else 'are'} not. Round with --decimals (for example "
        "--decimals 2); coarser rounding leaves the test more tables to compare."
    )
