"""A last row of totals, which must not be taken for a group."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from gofdist.arrays import Ints
from gofdist.data.column import Column, folded, tidy
from gofdist.data.files.table import Cells, DataTable
from gofdist.data.files.words import is_total_word
from gofdist.errors import InputError

_WEAK_WORDS = ("all", "overall", "combined", "pooled")  # ALL is also a leukaemia
_WIDEST = 200  # columns that are searched for a label such as Total


def without_totals(table: DataTable, counted: Sequence[str], grouped: bool) -> DataTable:
    """Drop a last row of totals if two signs show it: a label, sums, or a lone blank cell.

    One sign is met with a refusal or a warning, by its strength. `counted` names the columns of the
    response and the weights, and `grouped` says that they hold counts.
    """
    if table.options.totals == "keep" or table.n_rows < 2:
        return table
    if table.options.totals == "drop":
        return table.without_last_row()
    sums = grouped and all(_is_sum(table, name) for name in counted)
    if not sums and not table.is_file:
        return table
    used = {table.position(name) for name in counted}
    others = [table.cells(at) for at in range(min(len(table.names), _WIDEST)) if at not in used]
    word = next(filter(None, (_total_label(cells, sums) for cells in others)), None)
    if word is None and not sums:
        return table
    place = table.place(table.n_rows - 1)
    has_gap = any(_cell(cells, -1) is None and _is_alone(cells) for cells in others)
    if word is not None and not grouped:
        sums = any(_is_sum(table, name) for name in counted)
    if sum([word is not None, sums, has_gap]) >= 2:
        table.warnings.append(
            f"Left out {place}, which holds the totals of the rows above. To keep it, give "
            "--totals keep."
        )
        return table.without_last_row()
    sign = f"is labelled {word!r}" if word else f"has the sums of {' and '.join(counted)}"
    doubt = f"The last row ({place}) {sign}, so it may be a row of totals."
    # Among a few rows or small counts, one is often the sum of the others by chance.
    is_striking = table.n_rows > 3 and max(_numbers(table, name)[-1] for name in counted) >= 20
    if word is not None or (table.is_file and is_striking):
        raise InputError(f"{doubt} Give --totals drop to leave it out, or --totals keep.")
    if is_striking or (table.is_file and table.n_rows > 2):
        table.warnings.append(f"{doubt} It was kept; --totals drop leaves it out.")
    return table


def refuse_total_groups(
    columns: Mapping[str, Column], events: Ints, trials: Ints, place: Callable[[int], str]
) -> None:
    """Refuse totals in any other rows, which show as a level with half of every count."""
    for name, column in columns.items():
        codes = [code for code, label in enumerate(column.labels or ()) if is_total_word(label)]
        if not codes:
            continue
        chosen = np.isin(column.values, codes)
        is_half = all(2 * counts[chosen].sum() == counts.sum() for counts in (events, trials))
        if trials[chosen].any() and is_half:
            raise InputError(
                f"The rows where {name} is {(column.labels or ())[codes[0]]!r}, from "
                f"{place(int(np.argmax(chosen)))}, hold the sums of the others. Remove them, or "
                "give --totals keep if they are a group."
            )


def _numbers(table: DataTable, name: str) -> Any:
    cells = table.cells(table.position(name))
    if isinstance(cells, Column) and cells.labels is None:
        return cells.values
    column = table.column_if_readable(name, "numbers")
    return np.zeros(1) if column is None else column.values


def _is_sum(table: DataTable, name: str) -> bool:
    values = _numbers(table, name)
    with np.errstate(all="ignore"):
        could_be = len(values) > 2 and not values[-1] < values[:-1].max()
        return bool(could_be and values[-1] == np.nansum(values[:-1]))


def _total_label(cells: Cells, sums: bool) -> str | None:
    """Return a last cell that alone says total; or 'all' and the like, if the row has `sums`."""
    last = _cell(cells, -1)
    if not isinstance(last, str):
        return None
    says_total = is_total_word(last) or (sums and folded(last) in _WEAK_WORDS)
    return tidy(last) if says_total and _is_alone(cells) else None


def _cell(cells: Cells, row: int) -> Any:
    """Return a cell as text or a number, or None if it is blank."""
    if not isinstance(cells, Column):
        cell = cells[row]
        return (cell.strip() or None) if isinstance(cell, str) else cell
    value = cells.values[row]
    if math.isnan(value):
        return None
    return value if cells.labels is None else cells.labels[int(value)]


def _is_alone(cells: Cells) -> bool:
    """Tell whether no other row has what the last one has."""
    last = _cell(cells, -1)
    n_rows = len(cells.values if isinstance(cells, Column) else cells)
    return all(_cell(cells, row) != last for row in range(n_rows - 1))
