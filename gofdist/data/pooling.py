"""Which rows share a pattern, and which columns of a design repeat others."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gofdist.arrays import Bools, Floats, Ints

_ALIAS_TOLERANCE = 1e-9  # the least share of a column's length that earlier ones must leave
_ROWS_AT_ONCE = 20_000
_FOLD = 64  # rows


@dataclass(frozen=True)
class Groups:
    """A partition of rows, in which group g is `order[starts[g] : starts[g + 1]]`."""

    order: Ints  # the rows, sorted
    starts: Ints  # where each group begins in `order`

    @property
    def first_rows(self) -> Ints:
        return self.order[self.starts]

    @property
    def labels(self) -> Ints:
        """Each row's group."""
        labels, sizes = np.empty_like(self.order), np.diff(self.starts, append=len(self.order))
        labels[self.order] = np.repeat(np.arange(len(sizes)), sizes)
        return labels

    def sums(self, counts: Ints) -> Ints:
        return np.add.reduceat(counts[self.order], self.starts)

    def is_constant(self, values: Floats) -> bool:
        """Tell whether no group holds two different values."""
        if len(self.starts) == len(self.order):
            return True
        changes = np.diff(values[self.order]) != 0
        changes[self.starts[1:] - 1] = False
        return not changes.any()


def group_rows(keys: Sequence[NDArray[Any]], n_rows: int) -> Groups:
    """Group the rows that agree on every key. Groups sort by the first key, then the second..."""
    if not keys:
        return Groups(np.arange(n_rows), np.zeros(1, dtype=np.int64))
    if n_rows > 2000:
        keys = [_ranks(keys, n_rows)]
    order = np.lexsort(keys[::-1]) if len(keys) > 1 else np.argsort(keys[0])
    begins = np.zeros(n_rows, dtype=bool)
    begins[0] = True
    for key in keys:
        ordered = key[order]
        begins[1:] |= ordered[1:] != ordered[:-1]
    return Groups(order, np.flatnonzero(begins))


def _ranks(keys: Sequence[NDArray[Any]], n_rows: int) -> Ints:
    """Make one key that sorts as all do. Later keys are skipped once every row is distinct."""
    combined, size = np.zeros(n_rows, dtype=np.int64), 1
    for key in keys:
        if key.dtype.kind == "i" and (n_ranks := int(key.max()) - int(key.min()) + 1) < n_rows:
            ranks = key - key.min()
        else:
            distinct, ranks = np.unique(key, return_inverse=True)
            n_ranks = len(distinct)
        if size * n_ranks >= 2**62:
            distinct, combined = np.unique(combined, return_inverse=True)
            size = len(distinct)
        combined, size = combined * n_ranks + ranks, size * n_ranks
        if n_ranks == n_rows:
            break
    return combined


def independent_columns(design: Floats, anchors: Ints | None = None) -> Bools:
    """Mark the columns that are not combinations of earlier ones.

    `anchors` gives each row the first row of its stratum. Subtracting that row removes exactly what
    an intercept per stratum spans, and keeps a column such as 1e9 + x well conditioned.
    """
    n_rows, n_columns = design.shape
    if n_columns == 0:
        return np.zeros(0, dtype=bool)
    _, exponents = np.frexp(largest_sizes(design))
    # Powers of two scale without rounding.
    scale = np.ldexp(1.0, -np.clip(exponents, -1000, 1000))
    triangle: Any = np.zeros((0, n_columns))
    for start in range(0, n_rows, _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        part = design[rows] * scale
        if anchors is not None:
            part -= design[anchors[rows]] * scale
        triangle = np.linalg.qr(np.vstack([triangle, part]), mode="r")
    rounding = 2e-15 * np.sqrt(n_rows)
    least = np.maximum(_ALIAS_TOLERANCE * np.sqrt((triangle**2).sum(axis=0)), rounding)
    if len(triangle) == n_columns and (np.abs(triangle.diagonal()) > least).all():
        return np.ones(n_columns, dtype=bool)

    kept, basis, rank = np.zeros(n_columns, dtype=bool), np.zeros_like(triangle.T), 0
    for position, column in enumerate(triangle.T):
        for _ in range(2):  # a second pass restores orthogonality
            column = column - (basis[:rank] @ column) @ basis[:rank]
        if (length := np.linalg.norm(column)) > least[position]:
            kept[position], basis[rank] = True, column / length
            rank += 1
    return kept


def largest_sizes(design: Floats) -> Floats:
    """Return each column's largest absolute value, without copying the design."""
    if design.size > _ROWS_AT_ONCE:  # NumPy is slow along short rows, so some are laid end to end
        whole = len(design) // _FOLD * _FOLD
        folded = design[:whole].reshape(-1, _FOLD * design.shape[1])
        ends = [ends(axis=0, initial=0).reshape(_FOLD, -1) for ends in (folded.max, folded.min)]
        design = np.vstack([*ends, design[whole:]])
    return np.abs(design).max(axis=0)
