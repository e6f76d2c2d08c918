"""The quick way through a long text file: pandas reads it if every line is a full row."""

import io
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import pandas as pd

from gofdist.data.files import numerals
from gofdist.data.files.frames import cells_of_series
from gofdist.data.files.table import Cells
from gofdist.data.files.words import ALWAYS_MISSING
from gofdist.data.options import DataOptions

# Before 3.1, pandas reads the nearest double only on request; since then, asking is deprecated.
_IS_EXACT = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
_PRECISION: dict[str, Any] = {} if _IS_EXACT else {"float_precision": "round_trip"}
_MISSING = ["NaN", *ALWAYS_MISSING, *map(str.upper, ALWAYS_MISSING)]


@dataclass(frozen=True)
class Regular:
    """The rows that pandas read. Both functions take a column's position."""

    n_rows: int
    cells: Callable[[int], Cells]
    cells_as_written: Callable[[int], Cells]


def read_regular(
    content: bytes,
    start: int,
    width: int,
    delimiter: str,
    sample: Sequence[str],
    options: DataOptions,
) -> Regular | None:
    """Read the rows from the byte `start`, or return None if they need a closer look.

    `width` is the header's number of columns, and `sample` holds the cells of the first rows.
    """
    mark = options.decimal_mark or _decimal_mark(content, start, delimiter, sample)
    header = content[content.rfind(b"\n", 0, start - 1) + 1 : start]
    has_filler = any(content.find(b"\n" + line, start - 1) >= 0 for line in (header, b"# "))
    if mark is None or mark == delimiter or has_filler:
        return None
    end = len(content)
    while content[end - 1 : end] == b"\n":
        end -= 1
    n_lines = content.count(b"\n", start, end) + 1

    def read(**more: Any) -> pd.DataFrame:
        stream = io.BytesIO(content)
        stream.seek(start)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            return pd.read_csv(
                stream,
                sep=r"\s+" if delimiter == " " else delimiter,
                decimal=mark,
                header=None,
                keep_default_na=False,
                na_values=["", *(options.missing or _MISSING)],
                skip_blank_lines=False,
                skipinitialspace=True,
                **_PRECISION | more,
            )

    try:
        frame = read()
    except (ValueError, OverflowError):
        return None
    if frame.shape != (n_lines + max(len(content) - end - 1, 0), width):
        return None  # a cell spans lines, or rows are wider than the header
    frame = frame.iloc[:n_lines]
    if frame.iloc[:, -1].isna().any():  # perhaps a short or blank line
        is_full = content.count(delimiter.encode(), start, end) == n_lines * (width - 1)
        if delimiter == " " or not is_full or frame.isna().all(axis=1).any():
            return None

    @cache
    def cells(position: int) -> Cells:
        series = frame[position]
        return cells_of_series(series.astype(str) if series.dtype == bool else series)

    def cells_as_written(position: int) -> Cells:
        """Read a column again as text, for pandas makes numbers of codes such as 007."""
        if pd.api.types.infer_dtype(frame[position]) == "string":
            return cells(position)
        return cells_of_series(read(usecols=[position], dtype=str)[position].iloc[:n_lines])

    return Regular(n_lines, cells, cells_as_written)


def _decimal_mark(content: bytes, start: int, delimiter: str, sample: Sequence[str]) -> str | None:
    """Choose the mark for pandas, or None if unclear. Cells that do not fit it stay text."""
    proven = {"."} if delimiter == "," else numerals.proven_marks(sample)
    if proven:
        return proven.pop() if len(proven) == 1 else None
    has_point, has_comma = (content.find(sign, start) >= 0 for sign in (b".", b","))
    return None if has_point and (has_comma or delimiter == ";") else "."
