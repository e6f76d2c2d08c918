"""The reference set, described in whole numbers: all tables with the observed X'y."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gofdist.arrays import Bools, Floats, Ints
from gofdist.data.patterns import Patterns
from gofdist.errors import InputError
from gofdist.exact.tables.lattice import LARGEST_SUM, spans_constant, whole_design

MOST_SUBJECTS = 10_000_000
_FEW_STRATA = 10  # these become columns, which leaves the order of patterns free


@dataclass(frozen=True, eq=False)
class Space:
    """The patterns whose counts can vary, and the sums that every table keeps.

    A *cell* is one possible count of one pattern; tables of weights and terms are indexed by it.
    """

    free: Ints  # each pattern's place among all the patterns
    matrix: Ints  # patterns x columns; every table v has the same v @ matrix
    events: Ints
    trials: Ints
    # Each block keeps its own total, and its patterns are adjacent. Where there are several
    # blocks, the matrix's first column is ones.
    blocks: Ints
    # For Poisson counts, whose `trials` are only the greatest that they can be: the combinations
    # of the matrix's columns that are margins of the table.
    margins: Ints | None = None
    # For very large Poisson counts: the least that each can be with any chance worth keeping.
    # `events`, `trials` and the cells then count from there.
    floors: Ints | None = None

    @property
    def is_poisson(self) -> bool:
        return self.margins is not None

    @property
    def size(self) -> int:
        return len(self.free)

    @cached_property
    def blocked(self) -> bool:
        """Whether there are several blocks."""
        return bool(self.blocks.any())

    @cached_property
    def block_starts(self) -> Ints:
        return np.flatnonzero(np.diff(self.blocks, prepend=-1))

    @cached_property
    def target(self) -> Ints:
        """The sums that every table keeps: X'y, in the matrix's columns."""
        return self.events @ self.matrix

    @cached_property
    def first_cell(self) -> Ints:
        """The number of each pattern's first cell, and then the number of cells."""
        return np.concatenate([[0], np.cumsum(self.trials + 1)])

    @cached_property
    def cell_pattern(self) -> Ints:
        """For each cell, its pattern."""
        return np.repeat(np.arange(self.size), self.trials + 1)

    @cached_property
    def cell_count(self) -> Ints:
        """For each cell, its count, less its pattern's `least_counts`."""
        return np.arange(self.first_cell[-1]) - self.first_cell[self.cell_pattern]

    @property
    def least_counts(self) -> Ints:
        """The count that each pattern's first cell stands for."""
        return np.zeros(self.size, np.int64) if self.floors is None else self.floors

    @cached_property
    def observed_cells(self) -> Ints:
        return self.first_cell[:-1] + self.events

    def whole_tables(self, cells: Ints, observed: Ints) -> Ints:
        """Tables of all the patterns, from rows of cells and the counts that cannot vary."""
        tables = np.tile(observed, (len(cells), 1))
        tables[:, self.free] = cells - self.first_cell[:-1]
        return tables

    def blocks_along(self, order: Ints) -> Ints:
        """The block of each pattern of `order`, numbered afresh from 0 as they come."""
        return np.cumsum(np.diff(self.blocks[order], prepend=self.blocks[order[:1]]) != 0)

    def in_order(self, order: Ints) -> "Space":
        """The same tables, with the patterns in another order that keeps each block together."""
        return Space(
            free=self.free[order],
            matrix=self.matrix[order],
            events=self.events[order],
            trials=self.trials[order],
            blocks=self.blocks_along(order),
            margins=self.margins,
            floors=None if self.floors is None else self.floors[order],
        )

    def to_arrays(self) -> dict[str, Ints]:
        arrays = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: array for name, array in arrays.items() if array is not None}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]]) -> Self:
        names = [field.name for field in fields(cls)]
        return cls(**{name: arrays[name] for name in names if name in arrays})


def reference_space(patterns: Patterns, varying: Bools) -> Space:
    """The space of a model's tables, in which only the `varying` patterns can change."""
    if patterns.n_subjects > MOST_SUBJECTS:
        raise InputError(
            f"Exact methods take up to {MOST_SUBJECTS:,} subjects, and these data have "
            f"{patterns.n_subjects:,}. Use the large-sample tests of `gofdist check`."
        )
    constant = patterns.strata is not None or spans_constant(patterns.design)
    matrix = whole_design(patterns.design, patterns.columns, constant)
    strata = patterns.strata
    if strata is None and constant:
        matrix, strata = _indicators_as_strata(matrix)
    free = np.flatnonzero(varying)
    blocks = np.zeros(len(free), np.int64)
    if strata is None or not len(free):
        matrix = matrix[free]
    else:
        free = free[np.argsort(strata[free], kind="stable")]
        _, starts, blocks = np.unique(strata[free], return_index=True, return_inverse=True)
        matrix = matrix[free]
        matrix[:, 1:] -= matrix[starts[blocks], 1:]
        if len(starts) <= _FEW_STRATA:
            matrix = np.hstack([matrix, blocks[:, None] == np.arange(1, len(starts))])
            blocks = np.zeros_like(blocks)
    require_small_sums(matrix, patterns.trials[free])
    return Space(free, matrix, patterns.events[free], patterns.trials[free], blocks)


def require_small_sums(matrix: Ints, trials: Ints) -> None:
    """Refuse a matrix whose sums could overflow int64."""
    if reach(matrix, trials).max() >= LARGEST_SUM:
        raise InputError(
            "The covariates have too many digits for exact sums. Rescale them, or round them "
            "with --decimals."
        )


def reach(matrix: Ints, trials: Ints) -> Floats:
    """How far from zero the sum of each column can get."""
    return trials.astype(float) @ np.abs(matrix)


def _indicators_as_strata(matrix: Ints) -> tuple[Ints, Ints | None]:
    """Turn many disjoint indicator columns into strata, which are the same and far cheaper.

    Returns the other columns and each pattern's stratum; or the matrix and None, if there are few.
    """
    if matrix.shape[1] <= _FEW_STRATA:
        return matrix, None
    strata = np.zeros(len(matrix), np.int64)
    taken = []
    for j in 1 + np.argsort(np.count_nonzero(matrix[:, 1:], axis=0), kind="stable"):
        members = matrix[:, j] != 0
        if np.ptp(matrix[members, j]) == 0 and not strata[members].any():
            taken.append(j)
            strata[members] = len(taken)
    if len(taken) < _FEW_STRATA:
        return matrix, None
    return np.delete(matrix, taken, axis=1), strata
