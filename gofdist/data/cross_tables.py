"""The cross-table of a file, a frame, an array or nested lists."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gofdist import validate
from gofdist.data.column import Column
from gofdist.data.files.cross_table import POINTED, CrossTable, table_of_counts
from gofdist.data.files.figures import Grid, cell_text, is_number
from gofdist.data.files.layout import LABELS, counted_rows, cross_table_in, lines_of_grid
from gofdist.data.files.lines import Lines
from gofdist.data.files.reader import read_grid, read_table
from gofdist.data.files.table import DataTable
from gofdist.data.options import DataOptions
from gofdist.data.tabulate import NAME_THEM, as_subjects, tabulated
from gofdist.errors import InputError


def cross_table(
    source: Any, rows: str | None, columns: str | None, labels: str, options: DataOptions
) -> CrossTable:
    validate.one_of("labels", labels, LABELS)
    if (rows is None) != (columns is None):
        raise InputError(f"For a file with a row for each subject, {NAME_THEM}, and not one.")
    named = [*validate.names("rows", rows), *validate.names("columns", columns)]
    if named or options.weights:
        wanted = [*named, *filter(None, [options.weights])]
        return tabulated(read_table(source, options, wanted), named, options)
    if isinstance(source, str | os.PathLike):
        found, table = read_grid(source, options)
    elif hasattr(source, "columns") and _has_own_index(source):
        return _of_frame(source, options)
    elif isinstance(source, Mapping) or hasattr(source, "columns"):
        found, table = None, lambda: read_table(source, options)
    else:
        return _of_array(source, labels, options)
    grid = _grid_of(table()) if found is None else [list(map(cell_text, row)) for row in found]
    if found is not None and options.decimal_mark == ",":
        grid = [[c.replace(".", "") if POINTED.fullmatch(c) else c for c in row] for row in grid]
    grid = cross_table_in(grid)
    if labels == "auto" and (warning := as_subjects(grid)) is not None:
        counted = tabulated(table(), [], options)
        if warning:
            counted.warnings.append(warning)
        return counted
    return _table_of_grid(grid, labels, options)


def _has_own_index(frame: Any) -> bool:
    """As a pandas.crosstab has, or a frame that was made from an array."""
    if not hasattr(frame, "index"):
        return False
    is_plain = type(frame.index).__name__ == "RangeIndex" and frame.index.name is None
    return not is_plain or frame.columns.dtype.kind == "i"


def _of_frame(frame: Any, options: DataOptions) -> CrossTable:
    cells = [list(map(cell_text, row)) for row in frame.to_numpy(object, na_value=None).tolist()]
    if frame.shape[1] == 2 and as_subjects([["a", "b"], *cells]) == "":  # a filtered data set
        return tabulated(read_table(frame, options), [], options)
    axes = frame.index, frame.columns
    rows, columns = (
        [" ".join(map(cell_text, own if isinstance(own, tuple) else [own])).strip() for own in axis]
        for axis in axes
    )
    table = table_of_counts(Lines.of(cells, rows, columns), options, [])
    first, second = (axis.name for axis in axes)
    return (
        replace(table, names=(str(first), str(second)))
        if None is not first != second is not None
        else table
    )


def _of_array(source: Any, labels: str, options: DataOptions) -> CrossTable:
    rows = source.tolist() if hasattr(source, "tolist") else source
    if not isinstance(rows, Sequence) or not all(
        isinstance(row, Sequence | np.ndarray) and not isinstance(row, str) for row in rows
    ):
        raise InputError("A table has two dimensions, as in [[3, 1], [1, 3]].")
    grid = [list(map(cell_text, row)) for row in rows]
    has_words = any(cell and not is_number(cell) for row in grid for cell in row)
    if has_words or labels not in ("auto", "none"):
        return _table_of_grid(grid, labels, options)
    if len(set(map(len, grid))) > 1:
        raise InputError("The rows of the table differ in length. Write 0 for an empty cell.")
    # A program's array holds no totals unless it says so.
    options = replace(options, totals="drop" if options.totals == "drop" else "keep")
    return table_of_counts(Lines.of(grid, None, None), options, [])


def _grid_of(table: DataTable) -> Grid:
    def texts(cells: Any) -> list[str]:
        if isinstance(cells, Column):
            known = cells.values.tolist()
            cells = [v if not cells.labels or np.isnan(v) else cells.labels[int(v)] for v in known]
        return list(map(cell_text, cells))

    columns = [[name, *texts(table.cells(at))] for at, name in enumerate(table.names)]
    return list(map(list, zip(*columns, strict=True)))


def _table_of_grid(grid: Grid, labels: str, options: DataOptions) -> CrossTable:
    warnings: list[str] = []
    rows = lines_of_grid(grid, labels, warnings)
    title = " ".join(cell for row in grid[: counted_rows(grid).start] for cell in row)
    return table_of_counts(rows, options, warnings, title)
