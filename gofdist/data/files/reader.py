"""The one reader: any source of data becomes a table."""

import io
import os
import sys
from collections.abc import Callable, Sequence
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from gofdist.data import limits
from gofdist.data.files import datasets
from gofdist.data.files.decoding import read_bytes
from gofdist.data.files.delimited import read_delimited
from gofdist.data.files.frames import read_frame
from gofdist.data.files.pasted import grid_of_text
from gofdist.data.files.table import DataTable
from gofdist.data.options import DataOptions
from gofdist.errors import InputError

_SIGNATURES = {
    b"PK\x03\x04": "Excel",
    b"\xd0\xcf\x11\xe0": "Excel 97",
    b"PAR1\x15": "Parquet",
    b"<stata_dta>": "Stata",
    b"\0" * 12 + b"\xc2\xea\x81\x60": "SAS",
    b"HEADER RECORD*******LIB": "SAS transport",
    b"$FL2": "SPSS",
    b"$FL3": "SPSS",
}
_COMPRESSIONS = {b"\x1f\x8b": "gzip", b"\xfd7zXZ\0": "lzma"}
_COMPRESSIONS |= {b"BZh%d1AY" % level: "bz2" for level in range(1, 10)}
_UNREAD = {".rds": "R", ".rda": "R", ".rdata": "R", ".json": "JSON", ".feather": "Feather"}


def locate(data: object, folder: Path) -> str:
    """The source that a job file in `folder` means by its key `data`."""
    if not isinstance(data, str) or not data.strip():
        raise InputError(f"data must be a file's path in quotes, not {data!r}.")
    if data == "-" or data.startswith(datasets.PREFIX):
        return data
    path = folder.absolute() / os.path.expanduser(data)
    if "\\" in data and not os.path.exists(path):  # the job was written on Windows
        path = folder.absolute() / data.replace("\\", "/")
    return str(path)


def read_table(source: Any, options: DataOptions, wanted: Sequence[str] = ()) -> DataTable:
    """Read a path, "-", "example:NAME", a frame or a mapping.

    The `wanted` column names help to find the header, the delimiter and the sheet.
    """
    if not isinstance(source, str | os.PathLike):
        return read_frame(source, options)
    return _table_of(*_bytes_of(source), options, wanted)


def read_grid(
    source: str | os.PathLike[str], options: DataOptions
) -> tuple[list[list[Any]] | None, Callable[[], DataTable]]:
    """A file's cells with no header looked for, or None if its format has one; and its table."""
    content, name, notice = _bytes_of(source)
    if (kind := _format(content, name)) is None:
        grid: list[list[Any]] | None = grid_of_text(content, name, options)
    else:
        from gofdist.data.files.formats import grid_of_format

        grid = grid_of_format(kind, content, name, options)
    return grid, partial(_table_of, content, name, notice, options, ())


def _bytes_of(source: str | os.PathLike[str]) -> tuple[bytes, str, str | None]:
    name = os.fsdecode(source)
    content, notice = _content(name)
    name = "Standard input" if name == "-" else name
    return _unpacked(content, name), name, notice


def _table_of(
    content: bytes, name: str, notice: str | None, options: DataOptions, wanted: Sequence[str]
) -> DataTable:
    if (kind := _format(content, name)) is None:
        table = read_delimited(content, name, options, wanted)
    else:
        from gofdist.data.files.formats import read_format

        table = read_format(kind, content, name, options, wanted)
    if notice:
        table.warnings.insert(0, notice)
    return table


def _content(name: str) -> tuple[bytes, str | None]:
    if name == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("The data are to come from standard input, but nothing is piped in.")
        content = sys.stdin.buffer.read()
        limits.require("bytes on standard input", len(content), limits.FILE_BYTES)
        return content, None
    if name.startswith(datasets.PREFIX):
        return datasets.example_path(name.removeprefix(datasets.PREFIX)).read_bytes(), None
    if not os.path.lexists(name):
        if "://" in name:
            raise InputError(f"gofdist reads only local files. Download {name[:200]} first.")
        stem = os.path.basename(name).removesuffix(".csv")
        if stem in datasets.example_names():
            if name != os.path.basename(name):
                raise InputError(
                    f"There is no file {name!r}. For the example of that name, write "
                    f"{datasets.PREFIX}{stem}."
                )
            notice = f"There is no file {name} here, so the example data of that name were read."
            return datasets.example_path(stem).read_bytes(), notice
    return read_bytes(name, limits.FILE_BYTES), None


def _unpacked(content: bytes, name: str) -> bytes:
    for signature, module in _COMPRESSIONS.items():
        if content.startswith(signature):
            unpacked = io.BytesIO()
            try:
                with import_module(module).open(io.BytesIO(content)) as file:
                    while unpacked.tell() <= limits.FILE_BYTES and (part := file.read(1 << 24)):
                        unpacked.write(part)
            except Exception as error:  # each module has errors of its own
                raise InputError(f"Cannot unpack {name}: {error}.") from error
            limits.require(f"bytes in {name}", unpacked.tell(), limits.FILE_BYTES)
            return unpacked.getvalue()
    return content


def _format(content: bytes, name: str) -> str | None:
    """The format that a file's first bytes show, whatever it is called. None for text."""
    for signature, kind in _SIGNATURES.items():
        if content.startswith(signature):
            return kind
    # Stata before version 13 starts with its release, the byte order, and the constant 1.
    if content[1:3] in (b"\x01\x01", b"\x02\x01") and 102 <= content[0] <= 115:
        return "Stata"
    suffix = os.path.splitext(name)[1].lower()
    if suffix in _UNREAD:
        raise InputError(f"gofdist does not read {_UNREAD[suffix]} files. Save {name} as CSV.")
    return "SPSS portable" if suffix == ".por" else None
