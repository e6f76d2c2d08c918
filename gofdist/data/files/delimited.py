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
        raise InputError(f"{name} is empty{' below the skipped lines' * bool(skipped)}.")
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
    names, cells, kept = split_body(
        header_row,
        [row for _, row in numbered],
        [line for line, _ in numbered],
        row_word="line",
        delimiter=delimiter,
        warnings=warnings,
    )
    return table(tuple(names), cells.__getitem__, kept)


def _find_layout(
    head: Sequence[str], options: DataOptions, wanted: Sequence[str]
) -> tuple[str, Header]:
    """The delimiter under which a header holds most of the wanted names, and that header."""
    text = "".join(head)
    present = [mark for mark in _DELIMITERS if mark in text] or [","]
    best = None
    for delimiter in options.delimiter or present:
        rows = [cells_of_line(line, delimiter) for line in head]
        header = find_header(rows, wanted, fixed=options.skip is not None)
        if len(present) == 1:
            return delimiter, header
        widths = {len(row) for row in rows[header.position :] if not is_blank(row)}
        is_even = len(widths) == 1
        if header.found == len(set(wanted)) > 1 and is_even:
            return delimiter, header
        merit = (*header.merit, is_even, delimiter != " ", header.width)
        if best is None or merit > best[0]:
            best = merit, delimiter, header
    assert best is not None
    return best[1:]


def cells_of_line(line: str, delimiter: str) -> list[str]:
    """One line alone, so that a stray quote in a title cannot swallow the header."""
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
    """Each row, with the number of its last line."""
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
    """A cell may span lines, but one that holds whole rows began at a stray quote."""
    for cell in row:
        if any(part.count(delimiter) >= max(len(row) - 1, 1) for part in cell.split("\n")[1:]):
            raise InputError(
                f"A quote in line {line} is not closed there, and takes in the rows below it. "
                "Close it or remove it."
            )
