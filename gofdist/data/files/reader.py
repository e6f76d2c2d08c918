"""The one reader: any source of data becomes a table."""

import io
import os
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any, Self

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
    """Resolve the key `data` of a job file in `folder` to a path, "-" or an example."""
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
    return DataFile.read(source).table(options, wanted)


@dataclass(frozen=True)
class DataFile:
    """A file's unpacked bytes, which are kept because standard input can be read only once."""

    content: bytes
    name: str  # for messages
    notice: str | None  # a warning, if an example stood in for a missing file

    @classmethod
    def read(cls, source: str | os.PathLike[str]) -> Self:
        name = os.fsdecode(source)
        content, notice = _content(name)
        name = "Standard input" if name == "-" else name
        return cls(_unpacked(content, name), name, notice)

    def table(self, options: DataOptions, wanted: Sequence[str] = ()) -> DataTable:
        """Read it as named columns."""
        if (kind := _format(self.content, self.name)) is None:
            table = read_delimited(self.content, self.name, options, wanted)
        else:
            from gofdist.data.files.formats import read_format

            table = read_format(kind, self.content, self.name, options, wanted)
        if self.notice:
            table.warnings.insert(0, self.notice)
        return table

    def grid(self, options: DataOptions) -> list[list[Any]] | None:
        """Read it as rows of cells with no header. None if its format names the columns."""
        if (kind := _format(self.content, self.name)) is None:
            return grid_of_text(self.content, self.name, options)
        from gofdist.data.files.formats import grid_of_format

        return grid_of_format(kind, self.content, self.name, options)


def _content(name: str) -> tuple[bytes, str | None]:
    """Return a source's bytes, and a warning if an example stood in for a missing file."""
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
    """Undo gzip, xz or bzip2 compression, up to the limit on a file's size."""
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
    """Name the format that a file's first bytes show, whatever it is called. None for text."""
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
