"""Data with a row for each subject or cell: telling them from a cross-table, and crossing them."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gofdist.data import limits
from gofdist.data.files import headings
from gofdist.data.files.cross_table import CrossTable
from gofdist.data.files.figures import Grid, is_figure, is_number
from gofdist.data.files.layout import counted_rows
from gofdist.data.files.table import DataTable
from gofdist.data.files.totals import without_totals
from gofdist.data.formulas.response import weighted
from gofdist.data.options import DataOptions
from gofdist.data.prepare import complete_rows
from gofdist.errors import InputError

NAME_THEM = "name its two columns with --rows and --columns"
_SAMPLE = 200  # rows, among which the counts of a cross-table begin


def lists_subjects(grid: Grid, warnings: list[str]) -> bool:
    """Tell a row for each subject from a cross-table. Warns if doubtful, and refuses if unclear."""
    body = [row for row in grid[1:] if len(row) > 1]
    if len(body) < 3 or any(map(is_number, grid[0])):
        return False
    if max(map(len, body)) > 2:
        _refuse_data_set(grid)
        return False
    firsts, lasts = [row[0] for row in body], [row[-1] for row in body]
    starts_with_words = _is_worded(firsts)
    if _is_worded(lasts) or (starts_with_words and _repeats(firsts)):
        return True
    is_binary = len(body) > 3 and {*firsts, *lasts} <= {"0", "1"}
    is_varied = len(body) < 8 or len(set(map(tuple, body))) > 2 / 3 * len(body)
    if starts_with_words or (is_varied and not is_binary):
        return False
    if len(body) < 12 or max(len(set(firsts)), len(set(lasts))) > 3:
        raise InputError(
            f"These rows may be subjects or counts. For subjects, {NAME_THEM}; for counts, give "
            "--labels columns."
        )
    warnings.append(
        "Each row was read as one subject. If the rows hold counts, give --labels columns."
    )
    return True


def _is_worded(cells: Sequence[str]) -> bool:
    return sum(map(is_figure, cells)) < len(cells) / 2


def _repeats(cells: Sequence[str]) -> bool:
    return len(set(cells)) < 0.7 * len(cells)


def _refuse_data_set(grid: Grid) -> None:
    """Refuse a data set of more than two columns, for the user must say which to cross."""
    counted = counted_rows(grid[:_SAMPLE])
    body = [
        row
        for row in grid[max(counted.start, 1) :]
        if len(row) > 1 and row[0] and not any(map(headings.is_statistic, row[:3]))
    ]
    firsts = [row[0] for row in body if not headings.is_count_word(row[0])]
    lasts = [next(filter(None, reversed(row))) for row in body]
    is_long = _repeats(firsts) and (_is_worded(firsts) or len(body) > 30)
    header = grid[max(counted.start, 1) - 1]
    # From the right, for R's names of rows have no heading.
    counts = [at - len(header) for at, name in enumerate(header) if headings.is_count_word(name)]
    is_list = _is_crossed(body, -3) and all(len(row) == 3 for row in body)
    has_counts = any(_is_crossed(body, at - 2) for at in counts)
    if len(body) > 2 and (_is_worded(lasts) or is_long or is_list or has_counts):
        weights = f"--weights {header[counts[0]]}" if counts else "--weights"
        raise InputError(
            "This is not a cross-table. If it has a row for each subject or cell, "
            f"{NAME_THEM}, and any count with {weights}."
        )


def _is_crossed(body: Grid, at: int) -> bool:
    """Tell whether the columns `at` (negative) and `at + 1` hold each pair of codes once."""
    pairs = {(row[at], row[at + 1]) for row in body if len(row) >= -at}
    sizes = [len({pair[side] for pair in pairs}) for side in range(2)]
    return math.prod(sizes) == len(pairs) == len(body) and min(sizes) > 1


def tabulated(table: DataTable, named: list[str], options: DataOptions) -> CrossTable:
    """Cross the two `named` columns, or else the only two that are not the weights."""
    weights = options.weights
    if weights:
        table = without_totals(table, [weights], grouped=True)
    others = [name for name in table.names if name]
    if weights and others:
        others = [name for name in others if name != table.names[table.position(weights)]]
    names = named or others
    if len(names) != 2 or table.position(names[0]) == table.position(names[1]):
        raise InputError(
            f"The table needs two different columns of {', '.join(others[:20])}: {NAME_THEM}."
        )
    read = {name: table.column(name, "labels") for name in names}
    if weights:
        read[weights] = table.column(weights, "numbers")
    warnings = list(table.warnings)
    complete = complete_rows(read, warnings)
    kept = np.arange(table.n_rows) if complete is None else np.flatnonzero(complete)
    sizes = np.ones(len(kept), np.int64)
    if weights:
        column = read[weights].take(kept)
        sizes, _ = weighted(sizes, sizes, column, weights, lambda at: table.place(kept[at]))
    factors = [read[name].take(kept).as_factor() for name in names]
    rows, columns = (list(factor.labels or ()) for factor in factors)
    for name, labels in zip(names, (rows, columns), strict=True):
        _refuse_identifier(name, len(labels), int(sizes.sum()))
    if not weights:
        _require_weights(table, names, warnings)
    limits.require("cells in the design", len(rows) * len(columns), limits.DESIGN_CELLS)
    counts = np.zeros((len(rows), len(columns)), np.int64)
    np.add.at(counts, tuple(factor.values.astype(np.int64) for factor in factors), sizes)
    crossed = CrossTable(counts, (rows, columns), (names[0], names[1]), warnings)
    return _without_margins(crossed) if weights and options.totals != "keep" else crossed


def _refuse_identifier(name: str, n_levels: int, n_subjects: int) -> None:
    is_unique = n_levels >= 10 and n_levels > 0.9 * n_subjects
    if is_unique or (n_levels > limits.LEVELS and n_levels > 0.1 * n_subjects):
        raise InputError(
            f"The column {name} has {n_levels:,} different values in {n_subjects:,} subjects, so "
            "it looks like an identifier or a measurement. Name two columns of categories."
        )


def _require_weights(table: DataTable, crossed: list[str], warnings: list[str]) -> None:
    """Refuse, or warn, if rows that were taken for subjects look like cells with a count."""
    spare = [at for at in range(len(table.names)) if at not in map(table.position, crossed)]
    is_named = {at: headings.is_count_word(table.names[at]) for at in spare}
    lists_pairs = bool(spare) and _lists_cells(table, crossed)
    for at in sorted(spare, key=lambda at: not is_named[at]):
        name = table.names[at]
        if not (is_named[at] or lists_pairs) or not _holds_counts(table, name):
            continue
        if lists_pairs or _lists_cells(table, [other for other in table.names if other != name]):
            raise InputError(
                f"Each row seems to be a cell, with its count in {name}, and not one subject. "
                f"Give --weights {name}; if the rows are subjects, remove that column."
            )
        warnings.append(
            f"Each row was read as one subject. If {name} holds counts, give --weights {name}."
        )


def _lists_cells(table: DataTable, names: list[str]) -> bool:
    """Tell whether no combination of the columns occurs twice, and at least half of them occur."""
    codes = []
    for name in filter(None, names):
        if (column := table.column_if_readable(name, "labels")) is None:
            return False
        codes.append(np.unique(column.values, return_inverse=True)[1])
    n_cells = math.prod(int(places.max()) + 1 for places in codes)
    if not table.n_rows <= n_cells <= 2 * table.n_rows:
        return False
    return len(np.unique(codes, axis=1).T) == table.n_rows


def _holds_counts(table: DataTable, name: str) -> bool:
    """Tell whether a column holds whole numbers, other than all 1 or the rows' numbers."""
    if (column := table.column_if_readable(name, "numbers")) is None:
        return False
    values = column.values
    is_whole = ((values >= 0) & (values == np.rint(values))).all()
    is_index = not headings.is_count_word(name) and (np.diff(values) == 1).all()
    return bool(is_whole and (values != 1).any() and not is_index)


def _without_margins(table: CrossTable) -> CrossTable:
    """Drop the totals that a list of cells may hold too, as that of R's addmargins does."""
    counts, labels = table.counts, list(table.labels)
    for axis, names in enumerate(table.labels):
        lines = np.moveaxis(counts, axis, 0)
        for at, name in enumerate(names):
            is_named = headings.is_total(name, names) or name.casefold() in ("all", "(all)")
            if is_named and len(names) > 2 and (2 * lines[at] == lines.sum(axis=0)).all():
                table.warnings.append(
                    f"Left out the totals, where {table.names[axis]} is {name!r}. To keep them, "
                    "give --totals keep."
                )
                counts, labels[axis] = np.delete(counts, at, axis), names[:at] + names[at + 1 :]
                break
    return replace(table, counts=counts, labels=(labels[0], labels[1]))
