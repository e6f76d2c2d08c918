"""Workbooks, Parquet, and the files of Stata, SAS and SPSS, each through its usual library."""

import codecs
import io
import re
import tempfile
import warnings as python_warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from importlib import import_module
from itertools import islice
from pathlib import Path
from typing import Any

from gofdist.data import limits
from gofdist.data.column import Column, matches
from gofdist.data.files.frames import read_frame
from gofdist.data.files.header import HEAD_ROWS, Row, find_header, is_blank, split_body
from gofdist.data.files.table import Cells, DataTable
from gofdist.data.options import DataOptions
from gofdist.errors import InputError, unknown_name

Sheets = dict[str, Callable[[], Any]]  # name -> its rows, from the top
CodeNames = Mapping[str, Mapping[float, str]]  # column -> its value labels


def read_format(
    kind: str, content: bytes, name: str, options: DataOptions, wanted: Sequence[str]
) -> DataTable:
    """Read a file that is not text. `kind` is a key of `_WORKBOOKS` or of `_TABLES`."""
    with _reading(kind, name):
        if kind in _WORKBOOKS:
            return _read_sheet(_sheets(kind, content, options.sheet), name, options, wanted)
        frame, code_names = _TABLES[kind](content, options)
    table = read_frame(frame, options)

    def cells(position: int) -> Cells:
        column = table.cells(position)
        names = code_names.get(table.names[position])
        return replace(column, code_names=names) if names and isinstance(column, Column) else column

    return replace(table, cells=cells, is_file=True)


def grid_of_format(kind: str, content: bytes, name: str, options: DataOptions) -> list[Any] | None:
    """Return the rows of a workbook's one sheet with data, or None for any other format."""
    if kind not in _WORKBOOKS:
        return None
    with _reading(kind, name):
        grids = {
            title: list(map(list, islice(rows(), options.skip or 0, limits.ROWS)))
            for title, rows in _sheets(kind, content, options.sheet).items()
        }
    titles = [title for title, grid in grids.items() if not all(map(is_blank, grid))]
    return grids[_only_sheet(titles, name)]


@contextmanager
def _reading(kind: str, name: str) -> Iterator[None]:
    """Silence a library's warnings, and turn its errors into one plain message."""
    try:
        with python_warnings.catch_warnings():
            python_warnings.simplefilter("ignore")  # of styles and such, which we do not read
            yield
    except InputError:
        raise
    except Exception as error:  # each library has errors of its own for a damaged file
        raise InputError(
            f"Cannot read {name} as {kind}: {str(error)[:200] or type(error).__name__}. It may be "
            "damaged or have a password; save it again, or as CSV."
        ) from error


def _only_sheet(titles: Sequence[str], name: str) -> str:
    if not titles:
        raise InputError(f"{name} is empty.")
    if len(titles) > 1:
        raise InputError(
            f"Several sheets of {name} could hold the data: {', '.join(titles)}. Choose one with "
            "--sheet."
        )
    return titles[0]


def _optional(module: str, kind: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise InputError(
            f"Reading {kind} files needs the package {package}. Install it with: "
            f"python -m pip install {package}"
        ) from None


def _read_sheet(
    sheets: Sheets, name: str, options: DataOptions, wanted: Sequence[str]
) -> DataTable:
    """Read the one sheet whose header holds most of the wanted names."""
    skip, fixed = options.skip or 0, options.skip is not None

    def top_rows(title: str, most: int) -> list[Row]:
        return [list(row) for row in islice(sheets[title](), skip, skip + most)]

    headers = {title: find_header(top_rows(title, HEAD_ROWS), wanted, fixed) for title in sheets}
    best = max(header.merit for header in headers.values())
    titles = [title for title, header in headers.items() if header.merit == best and header.width]
    title = _only_sheet(titles, name)
    header, *body = top_rows(title, limits.ROWS + HEAD_ROWS + 1)[headers[title].position :]
    first = skip + headers[title].position + 2
    warnings: list[str] = []
    names, columns, kept = split_body(header, body, range(first, first + len(body)), "", warnings)
    return DataTable(tuple(names), columns.__getitem__, kept, options, warnings=warnings)


def _sheets(kind: str, content: bytes, sheet: str | None) -> Sheets:
    """Open a workbook's sheets: all, or the one that `sheet` gives by name or number."""
    sheets = _WORKBOOKS[kind](content)
    if not sheet:
        return sheets
    titles = list(sheets)
    if places := matches(sheet, titles):
        title = titles[places[0]]
    elif sheet.isdecimal() and 1 <= int(sheet) <= len(titles):
        title = titles[int(sheet) - 1]
    else:
        raise unknown_name("sheet", sheet, titles)
    return {title: sheets[title]}


def _as_shown(cell: Any) -> Any:
    """Give a cell as Excel shows it: to 15 digits, so that its 0.1 + 0.2 is 0.3."""
    if isinstance(cell, bool):
        return str(cell).upper()
    return float(f"{cell:.15g}") if isinstance(cell, float) else cell


def _xlsx(content: bytes) -> Sheets:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if not any(re.fullmatch(r"xl/[^/]+\.xml", name) for name in archive.namelist()):
            raise InputError(
                "This is a ZIP archive, but not an .xlsx workbook. Unpack it, or save the data as "
                ".xlsx or CSV."
            )
        unpacked = sum(member.file_size for member in archive.infolist())
    limits.require("bytes in the unpacked workbook", unpacked, limits.FILE_BYTES)
    openpyxl = _optional("openpyxl", "Excel")
    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)

    def rows_of(sheet: Any) -> Callable[[], Any]:
        sheet.reset_dimensions()  # some programs record a wrong size, which would lose rows
        return lambda: (map(_as_shown, row) for row in sheet.iter_rows(values_only=True))

    return {sheet.title: rows_of(sheet) for sheet in book.worksheets}


def _xls(content: bytes) -> Sheets:
    xlrd = _optional("xlrd", "Excel 97")
    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO())

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_ERROR:  # its value is a code that would pass for a number
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return _as_shown(bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value)

    def rows_of(sheet: Any) -> Callable[[], Any]:
        return lambda: (map(value, row) for row in sheet.get_rows())

    return {sheet.name: rows_of(sheet) for sheet in book.sheets()}


def _parquet(content: bytes, options: DataOptions) -> tuple[Any, CodeNames]:
    file = _optional("pyarrow.parquet", "Parquet").ParquetFile(io.BytesIO(content))
    limits.require("rows in the data", file.metadata.num_rows, limits.ROWS)
    frame = file.read().to_pandas()
    if file.schema_arrow.pandas_metadata is None:  # other writers list categories as they met them
        for key in frame.select_dtypes("category"):
            if not frame[key].cat.ordered:
                frame[key] = frame[key].astype(object)
    named = [name for name in frame.index.names if name and name not in frame.columns]
    return (frame.reset_index(named) if named else frame), {}


def _stata(content: bytes, options: DataOptions) -> tuple[Any, CodeNames]:
    """Read a Stata file's numbers, and the value labels of each column that allows it."""
    import pandas as pd

    frame = pd.read_stata(io.BytesIO(content), convert_categoricals=False)
    names, waiting = {}, [list(frame.columns)]
    while waiting:
        keys = waiting.pop()
        try:
            labelled = pd.read_stata(io.BytesIO(content), columns=keys)
        except ValueError:  # two codes of a column share a label; its codes alone still serve
            if len(keys) > 1:
                waiting += [keys[::2], keys[1::2]]
            continue
        for key in labelled.select_dtypes("category"):
            pairs = set(zip(frame[key].dropna(), labelled[key].dropna(), strict=True))
            names[key] = {float(code): label for code, label in pairs if isinstance(label, str)}
    return frame, names


def _iconv_name(encoding: str) -> str:
    """Spell one of Python's encodings as iconv does, for pyreadstat."""
    name = codecs.lookup(encoding).name.removesuffix("-sig").replace("iso8859", "iso-8859")
    return name.replace("euc_", "euc-").replace("mac-roman", "macintosh")


def _readstat(
    function: str, kind: str, content: bytes, options: DataOptions
) -> tuple[Any, CodeNames]:
    """Read a file with the named function of pyreadstat, through a temporary copy."""
    reader = getattr(_optional("pyreadstat", kind), function)
    keywords = {}
    if options.encoding and function != "read_por":  # a portable file names its characters
        keywords["encoding"] = _iconv_name(options.encoding)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data"
        path.write_bytes(content)
        frame, about = reader(path, **keywords)
    return frame, about.variable_value_labels


_WORKBOOKS = {"Excel": _xlsx, "Excel 97": _xls}
_TABLES: dict[str, Callable[[bytes, DataOptions], tuple[Any, CodeNames]]] = {
    "Parquet": _parquet,
    "Stata": _stata,
    "SAS": partial(_readstat, "read_sas7bdat", "SAS"),
    "SAS transport": partial(_readstat, "read_xport", "SAS"),
    "SPSS": partial(_readstat, "read_sav", "SPSS"),
    "SPSS portable": partial(_readstat, "read_por", "SPSS"),
}
