"""Reads the cross-table of a file, a frame, an array or nested lists, for Fisher's test."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gofdist import validate
from gofdist.data.column import Column
from gofdist.data.files.cross_table import POINTED, CrossTable, table_of_counts
from gofdist.data.files.figures import Grid, cell_text, is_number
from gofdist.data.files.layout import LABELS, counted_rows, cross_table_in, lines_of_grid
from gofdist.data.files.lines import Lines
from gofdist.data.files.reader import DataFile, read_table
from gofdist.data.files.table import DataTable
from gofdist.data.options import DataOptions
from gofdist.data.tabulate import NAME_THEM, lists_subjects, tabulated
from gofdist.errors import InputError


def cross_table(
    source: Any, rows: str | None, columns: str | None, labels: str, options: DataOptions
) -> CrossTable:
    """Read a table of counts, or make one by crossing two columns of a list of subjects.

    `rows` and `columns` name those two. `labels` says which sides of a table have labels.
    """
    validate.one_of("labels", labels, LABELS)
    if (rows is None) != (columns is None):
        raise InputError(f"For a file with a row for each subject, {NAME_THEM}, and not one.")
    named = [*validate.names("rows", rows), *validate.names("columns", columns)]
    if named or options.weights:
        wanted = [*named, options.weights] if options.weights else named
        return tabulated(read_table(source, options, wanted), named, options)
    cells = None  # for a source whose columns already have names
    if isinstance(source, str | os.PathLike):
        file = DataFile.read(source)
        cells, table = file.grid(options), partial(file.table, options)
    elif hasattr(source, "columns") and _is_labelled_by_index(source):
        return _of_frame(source, options)
    elif isinstance(source, Mapping) or hasattr(source, "columns"):
        table = partial(read_table, source, options)
    else:
        return _of_array(source, labels, options)
    grid = _grid_of(table()) if cells is None else _texts(cells)
    if cells is not None and options.decimal_mark == ",":
        grid = [[c.replace(".", "") if POINTED.fullmatch(c) else c for c in row] for row in grid]
    grid = cross_table_in(grid)
    doubts: list[str] = []
    if labels == "auto" and lists_subjects(grid, doubts):
        counted = tabulated(table(), [], options)
        counted.warnings.extend(doubts)
        return counted
    return _table_of_grid(grid, labels, options)


def _texts(rows: Iterable[Iterable[Any]]) -> Grid:
    return [list(map(cell_text, row)) for row in rows]


def _is_labelled_by_index(frame: Any) -> bool:
    """Tell a pandas.crosstab, or a frame made from an array, from an ordinary data set."""
    if not hasattr(frame, "index"):
        return False
    is_plain = type(frame.index).__name__ == "RangeIndex" and frame.index.name is None
    return not is_plain or frame.columns.dtype.kind == "i"


def _of_frame(frame: Any, options: DataOptions) -> CrossTable:
    """Read a pandas frame whose index labels the rows."""

    def label(key: Any) -> str:
        return " ".join(map(cell_text, key if isinstance(key, tuple) else [key])).strip()

    cells = _texts(frame.to_numpy(object, na_value=None).tolist())
    doubts: list[str] = []
    if frame.shape[1] == 2 and lists_subjects([["a", "b"], *cells], doubts) and not doubts:
        return tabulated(read_table(frame, options), [], options)  # a filtered data set
    lines = Lines.of(cells, list(map(label, frame.index)), list(map(label, frame.columns)))
    table = table_of_counts(lines, options, [])
    first, second = frame.index.name, frame.columns.name
    if first is None or second is None or first == second:
        return table
    return replace(table, names=(str(first), str(second)))


def _of_array(source: Any, labels: str, options: DataOptions) -> CrossTable:
    """Read an array or nested lists, as bare counts unless words or `labels` say otherwise."""
    rows = source.tolist() if hasattr(source, "tolist") else source
    if not isinstance(rows, Sequence) or not all(
        isinstance(row, Sequence | np.ndarray) and not isinstance(row, str) for row in rows
    ):
        raise InputError("A table has two dimensions, as in [[3, 1], [1, 3]].")
    grid = _texts(rows)
    has_words = any(cell and not is_number(cell) for row in grid for cell in row)
    if has_words or labels not in ("auto", "none"):
        return _table_of_grid(grid, labels, options)
    if len(set(map(len, grid))) > 1:
        raise InputError("The rows of the table differ in length. Write 0 for an empty cell.")
    # A program's array holds no totals unless it says so.
    options = replace(options, totals="drop" if options.totals == "drop" else "keep")
    return table_of_counts(Lines.of(grid, None, None), options, [])


def _grid_of(table: DataTable) -> Grid:
    """Write a table out as rows of text, with its names as the first."""
    columns = map(table.cells, range(len(table.names)))
    listed = [cells.as_list() if isinstance(cells, Column) else cells for cells in columns]
    return [list(table.names), *_texts(zip(*listed, strict=True))]


def _table_of_grid(grid: Grid, labels: str, options: DataOptions) -> CrossTable:
    warnings: list[str] = []
    rows = lines_of_grid(grid, labels, warnings)
    title = " ".join(cell for row in grid[: counted_rows(grid).start] for cell in row)
    return table_of_counts(rows, options, warnings, title)
