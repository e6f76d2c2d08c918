"""A table as it was found, whose columns are read only when the model uses them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from gofdist.data import limits
from gofdist.data.column import Column, matches
from gofdist.data.files import numerals
from gofdist.data.files.cells import Role, Source, read_column
from gofdist.data.formulas.syntax import quoted
from gofdist.data.options import DataOptions
from gofdist.errors import InputError, unknown_name

Cells = Sequence[Any] | Column

_SAMPLE_ROWS = 500


@dataclass(frozen=True)
class DataTable:
    """Named columns of cells. `column` reads one, and adds any doubts to `warnings`."""

    names: tuple[str, ...]
    cells: Callable[[int], Cells]  # of the column at a position
    row_numbers: Sequence[int]  # as the user counts them
    options: DataOptions
    row_word: str = "row"
    is_typed: bool = False  # whether the source tells numbers from text, as a frame does
    is_file: bool = True
    delimiter: str = ""
    # Where `cells` has already made numbers of text: some of that text, and a column of it.
    sample: Sequence[str] = ()
    as_written: Callable[[int], Cells] | None = None
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        limits.require("rows in the data", self.n_rows, limits.ROWS)
        limits.require("columns in the data", len(self.names), limits.COLUMNS)
        if self.n_rows == 0:
            raise InputError("The data have no rows.")

    @property
    def n_rows(self) -> int:
        return len(self.row_numbers)

    def place(self, row: int) -> str:
        """Say where the user finds the row at a position, as in 'line 12'."""
        return f"{self.row_word} {self.row_numbers[row]}"

    def position(self, name: str) -> int:
        """Find the one column of this name, allowing for case and separators if need be."""
        if self.names.count(name) == 1:
            return self.names.index(name)
        places = matches(name, self.names)
        if not places:
            error = unknown_name("column", name, map(quoted, filter(None, self.names)))
            raise InputError(" ".join([str(error), *self.warnings]))  # such as of a code page
        if len(places) > 1:
            numbers = " and ".join(str(at + 1) for at in places[:5])
            raise InputError(f"Columns {numbers} are each called {name!r}. Rename all but one.")
        return places[0]

    def column(self, name: str, role: Role = "any") -> Column:
        source = Source(
            options=self.options,
            is_typed=self.is_typed,
            delimiter=self.delimiter,
            marks_elsewhere=self._marks,
            place=self.place,
            warnings=self.warnings,
        )
        read = self.as_written if role == "labels" and self.as_written else self.cells
        return read_column(name, read(self.position(name)), role, source)

    def column_if_readable(self, name: str, role: Role) -> Column | None:
        """Read a column without warnings, or return None if it cannot play that role."""
        try:
            return replace(self, warnings=[]).column(name, role)
        except InputError:
            return None

    def without_last_row(self) -> "DataTable":
        return self.first_rows(self.n_rows - 1)

    def first_rows(self, count: int) -> "DataTable":
        def shortened(read: Callable[[int], Cells], position: int) -> Cells:
            cells = read(position)
            return cells.take(slice(count)) if isinstance(cells, Column) else cells[:count]

        return replace(
            self,
            cells=partial(shortened, self.cells),
            as_written=partial(shortened, self.as_written) if self.as_written else None,
            row_numbers=self.row_numbers[:count],
        )

    def _marks(self) -> set[str]:
        """Collect the decimal marks that the table's first rows prove."""
        columns = (self.cells(position) for position in range(len(self.names)))
        sample = (cells[:_SAMPLE_ROWS] for cells in columns if not isinstance(cells, Column))
        texts = {cell for cells in sample for cell in cells if isinstance(cell, str)}
        return numerals.proven_marks([*texts, *self.sample])
