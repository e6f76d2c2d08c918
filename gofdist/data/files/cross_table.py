"""The counts of a cross-table, without the totals and per cents that came with them."""

import re
from dataclasses import dataclass, field

from gofdist.arrays import Ints
from gofdist.data import limits
from gofdist.data.files import percents
from gofdist.data.files.figures import is_number
from gofdist.data.files.lines import Lines
from gofdist.data.files.margins import without_totals
from gofdist.data.formulas.response import whole_counts
from gofdist.data.options import DataOptions
from gofdist.errors import InputError

POINTED = re.compile(r"[1-9]\d{0,2}(\.\d{3})+")


@dataclass(frozen=True)
class CrossTable:
    """Counts (rows x columns), with the labels and the variable's name of each side."""

    counts: Ints
    labels: tuple[list[str], list[str]]
    names: tuple[str, str] = ("row", "column")
    warnings: list[str] = field(default_factory=list)


def table_of_counts(
    rows: Lines, options: DataOptions, warnings: list[str], title: str = ""
) -> CrossTable:
    """Strip a table of per cents and totals, and check that counts remain.

    `title` is whatever was written above the counts. Each rule is applied to the rows, and then,
    after turning the table, to the columns.
    """
    limits.require("cells in the design", rows.cells.size, limits.DESIGN_CELLS)
    n_notes, shape = len(warnings), rows.cells.shape
    rows = percents.without_brackets(rows, warnings)
    for _ in ("rows", "columns"):
        rows = percents.without_marked(rows, warnings).turned()
    if options.decimal_mark is None:
        _refuse_doubtful_points(rows)
    for _ in ("rows", "columns"):
        rows = percents.without_labelled(rows, options.totals, warnings).turned()
    for n_across in shape[::-1]:
        # Per cents are in rows or in columns, and not in both.
        if len(rows.across.labels) == n_across:
            rows = percents.without_unmarked(rows, options.totals, warnings)
        rows = rows.turned()
    if len(warnings) == n_notes and options.totals != "keep":
        percents.doubt_hundreds(rows, title, warnings)
    rows = without_totals(rows, options.totals, warnings)
    names = rows.side.names, rows.across.names

    def place(at: int) -> str:
        row, column = divmod(at, len(names[1]))
        return f"row {names[0][row]}, column {names[1][column]}"

    for at, cell in enumerate(rows.cells.flat):
        if not is_number(cell):
            fault = f"is {cell[:40]!r}" if cell else "is missing"
            raise InputError(f"In {place(at)}, the count {fault}. Write a whole number, or 0.")
    counts = whole_counts(rows.values.ravel(), "the count", place).reshape(rows.cells.shape)
    return CrossTable(counts, names, warnings=warnings)


def _refuse_doubtful_points(rows: Lines) -> None:
    """Refuse 2.000 among plain counts, where it may be two thousand as well as two."""
    doubtful = next(filter(POINTED.fullmatch, rows.cells.flat), None)
    if doubtful and any(map(str.isdigit, rows.cells.flat)):
        raise InputError(
            f"The point in {doubtful} may mark thousands. If so, give --decimal-mark comma; if "
            "not, --decimal-mark point."
        )
