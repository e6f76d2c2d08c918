"""Text files whose cells are set apart by commas, semicolons, tabs, bars or spaces."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice

from gofdist.data import limits
from gofdist.data.files.decoding import as_utf8
from gofdist.data.files.header import (
    HEAD_ROWS,
    Header,
    find_header,
    header_names,
    is_blank,
    split_body,
)
from gofdist.data.files.table import DataTable
from gofdist.data.options import DataOptions
from gofdist.errors import InputError

_DELIMITERS = ",\t;| "
_SPACED_CELL = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)')
_LARGE = 1_000_000  # bytes from which pandas repays the time of importing it


def read_delimited(
    content: bytes, name: str, options: DataOptions, wanted: Sequence[str]
) -> DataTable:
    """Read a text file, finding its delimiter and header with the help of the `wanted` names."""
    content, guessed = as_utf8(content, name, options.encoding)
    warnings = []
    if guessed:
        warnings.append(
            f"{name} is not UTF-8, so it was read as Windows-1252. If its labels look wrong, name "
            "its code page with --encoding."
        )
    limits.require(f"lines in {name}", content.count(b"\n") - HEAD_ROWS, limits.ROWS)
    stream = io.BytesIO(content)
    skipped = sum(1 for _ in islice(stream, options.skip or 0))
    start = stream.tell()
    head = [line.decode() for line in islice(stream, HEAD_ROWS)]
    if not any(map(str.strip, head)):
        raise InputError(f"{name} is empty{' below the skipped lines' if skipped else ''}.")
    delimiter, header = _find_layout(head, options, wanted)

    stream.seek(start)
    above = skipped + sum(1 for _ in islice(stream, header.position))
    rows = _rows(map(bytes.decode, stream), delimiter, above)
    header_line, header_row = next(rows)
    limits.require("columns in the data", len(header_row), limits.COLUMNS)
    table = partial(
        DataTable, options=options, row_word="line", delimiter=delimiter, warnings=warnings
    )
    if len(content) > _LARGE:
        from gofdist.data.files.bulk import read_regular

        names, lines = header_names(header_row), head[header.position + 1 :]
        sample = [cell for line in lines for cell in cells_of_line(line, delimiter)]
        if bulk := read_regular(content, stream.tell(), len(names), delimiter, sample, options):
            numbers = range(header_line + 1, header_line + 1 + bulk.n_rows)
            as_written = bulk.cells_as_written
            return table(tuple(names), bulk.cells, numbers, sample=sample, as_written=as_written)
    numbered = list(rows)
    body, line_numbers = [row for _, row in numbered], [line for line, _ in numbered]
    names, cells, kept = split_body(header_row, body, line_numbers, delimiter, warnings)
    return table(tuple(names), cells.__getitem__, kept)


def _find_layout(
    head: Sequence[str], options: DataOptions, wanted: Sequence[str]
) -> tuple[str, Header]:
    """Find the delimiter under which a header holds most wanted names, and that header."""
    text = "".join(head)
    present = [mark for mark in _DELIMITERS if mark in text] or [","]
    merits = {}
    for delimiter in options.delimiter or present:
        rows = [cells_of_line(line, delimiter) for line in head]
        header = find_header(rows, wanted, fixed=options.skip is not None)
        widths = {len(row) for row in rows[header.position :] if not is_blank(row)}
        is_even = len(widths) == 1
        if len(present) == 1 or (header.n_wanted == len(set(wanted)) > 1 and is_even):
            return delimiter, header
        merits[delimiter, header] = (*header.merit, is_even, delimiter != " ", header.width)
    return max(merits, key=merits.__getitem__)


def cells_of_line(line: str, delimiter: str) -> list[str]:
    """Split one line by itself, so that a stray quote in a title cannot swallow the header."""
    if delimiter == " ":
        cells = _SPACED_CELL.findall(line)
        return [bare or inside.replace('""', '"') for inside, bare in cells]
    if '"' not in line:
        return line.rstrip("\n").split(delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]


def _rows(lines: Iterator[str], delimiter: str, above: int) -> Iterator[tuple[int, list[str]]]:
    """Yield the number of each row's last line, and its cells. `above` lines precede them."""
    if delimiter == " ":
        yield from enumerate((cells_of_line(line, " ") for line in lines), above + 1)
        return
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    done = 0
    try:
        for row in reader:
            if reader.line_num > done + 1:
                _refuse_swallowed_rows(row, delimiter, above + done + 1)
            done = reader.line_num
            yield above + done, row
    except csv.Error as error:
        raise InputError(
            f"Cannot read line {above + done + 1}: {error}. Look there for a quote that is never "
            "closed."
        ) from None


def _refuse_swallowed_rows(row: Sequence[str], delimiter: str, line: int) -> None:
    """Refuse a cell that holds whole rows, which must have begun at a stray quote."""
    for cell in row:
        if any(part.count(delimiter) >= max(len(row) - 1, 1) for part in cell.split("\n")[1:]):
            raise InputError(
                f"A quote in line {line} is not closed there, and takes in the rows below it. "
                "Close it or remove it."
            )
