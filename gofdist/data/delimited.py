"""Text files whose cells are set apart by commas, semicolons, tabs, bars or spaces."""

import csv
import io
import re
import warnings as python_warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice

from gofdist.data import limits
from gofdist.data.column import Column
from gofdist.data.decoding import as_utf8
from gofdist.data.layout import HEAD_ROWS, Header, find_header, header_names, is_blank, split_body
from gofdist.data.options import DataOptions
from gofdist.data.table import Cells, DataTable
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
    try:
        delimiter, header = _find_layout(head, options, wanted)
    except InputError as error:
        raise InputError(" ".join([str(error), *warnings])) from None

    stream.seek(start)
    above = skipped + sum(1 for _ in islice(stream, header.position))
    start = stream.tell()
    rows = _rows(map(bytes.decode, stream), delimiter, above)
    header_line, header_row = next(rows)
    limits.require("columns in the data", len(header_row), limits.COLUMNS)
    if len(content) > _LARGE and options.decimal_mark != ",":
        body = stream.tell()
        names = header_names(header_row)
        if columns := _read_regular(stream, head[header.position + 1 :], len(names), delimiter):
            first = columns[0]
            n_rows = len(first.values if isinstance(first, Column) else first)
            lines = range(header_line + 1, header_line + 1 + n_rows)
            return _table(names, columns, lines, delimiter, options, warnings)
        stream.seek(body)
    numbered = list(rows)
    names, cells, numbers = split_body(
        header_row,
        [row for _, row in numbered],
        [line for line, _ in numbered],
        row_word="line",
        delimiter=delimiter,
        warnings=warnings,
    )
    return _table(names, cells, numbers, delimiter, options, warnings)


def _table(
    names: Sequence[str],
    columns: Sequence[Cells],
    lines: Sequence[int],
    delimiter: str,
    options: DataOptions,
    warnings: list[str],
) -> DataTable:
    return DataTable(
        tuple(names),
        columns.__getitem__,
        lines,
        options,
        row_word="line",
        delimiter=delimiter,
        warnings=warnings,
    )


def _find_layout(
    head: Sequence[str], options: DataOptions, wanted: Sequence[str]
) -> tuple[str, Header]:
    """The delimiter under which a header holds most of the wanted names, and that header."""
    text = "".join(head)
    present = [mark for mark in _DELIMITERS if mark in text] or [","]
    best = None
    for delimiter in options.delimiter or present:
        rows = [_cells_of_line(line, delimiter) for line in head]
        header = find_header(rows, wanted, fixed=options.skip is not None)
        widths = Counter(len(row) for row in rows[header.position :] if not is_blank(row))
        is_even = len(widths) == 1
        if header.found == len(set(wanted)) > 1 and is_even:
            return delimiter, header
        merit = (*header.merit, is_even, delimiter != " ", max(widths.values(), default=0))
        if best is None or merit > best[0]:
            best = merit, delimiter, header
    assert best is not None
    return best[1:]


def _cells_of_line(line: str, delimiter: str) -> list[str]:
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
        yield from enumerate((_cells_of_line(line, " ") for line in lines), above + 1)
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


def _read_regular(
    stream: io.BytesIO, sample: Sequence[str], width: int, delimiter: str
) -> list[Cells] | None:
    """The columns of a long file by pandas, or None if its rows need a closer look."""
    import pandas as pd

    from gofdist.data.frames import cells_of_series

    if delimiter == ";" or (delimiter != "," and any("," in line for line in sample)):
        return None
    start = stream.tell()
    try:
        with python_warnings.catch_warnings():
            python_warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            frame = pd.read_csv(
                stream,
                sep=r"\s+" if delimiter == " " else delimiter,
                header=None,
                keep_default_na=False,
                na_values=[""],
                skip_blank_lines=False,
                skipinitialspace=True,
                float_precision="round_trip",
            )
    except ValueError:
        return None
    content = stream.getvalue()
    end = len(content)
    while content[end - 1 : end] == b"\n":
        end -= 1
    n_lines = content.count(b"\n", start, end) + 1
    if frame.shape[1] != width or len(frame) != n_lines + max(len(content) - end - 1, 0):
        return None
    frame = frame.iloc[:n_lines]
    if frame.iloc[:, -1].isna().any():  # perhaps a short or blank line
        is_full = content.count(delimiter.encode(), start, end) == n_lines * (width - 1)
        if delimiter == " " or not is_full or frame.isna().all(axis=1).any():
            return None
    return [cells_of_series(frame[label]) for label in frame.columns]
