"""Files that results go to: the format that an ending names, and never one that holds an input."""

import json
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from gofdist.conventions import PRIVATE
from gofdist.errors import InputError
from gofdist.result import Result

PICTURES = ("png", "svg", "pdf", "jpg", "jpeg", "tif", "tiff", "eps")
_WRITTEN = ("html", "csv", "json", "txt", *PICTURES)
_NOT_WRITTEN = (
    *("xls", "xlsx", "ods", "doc", "docx", "odt", "rtf", "pptx", "md", "tex", "tsv", "xml", "gif"),
    *("parquet", "dta", "sav", "rds", "toml", "yaml", "zarr", "zip", "gz", "py", "r"),
)


def has_known_ending(path: str) -> bool:
    return Path(path).suffix.lower().removeprefix(".") in (*_WRITTEN, "htm")


def format_of(path: str | os.PathLike[str]) -> str:
    """The format that a name's ending asks for. A name such as /dev/stdout gets HTML."""
    ending = Path(path).suffix.lower().removeprefix(".")
    if ending in _NOT_WRITTEN:
        raise InputError(
            f"gofdist does not write .{ending} files. End {os.fspath(path)!r} in .html, .csv, "
            ".json, .txt, .png, .svg or .pdf."
        )
    return ending if ending in _WRITTEN else "html"


def _real(path: str | os.PathLike[str]) -> Path:
    return Path(os.path.realpath(os.path.expanduser(path)))


def _is_same(target: Path, source: str | os.PathLike[str]) -> bool:
    """Whether two names lead to one file, as by a link, letter case or standard input ("-")."""
    with suppress(OSError, ValueError):
        other = os.fstat(0) if source == "-" else os.stat(os.path.expanduser(source))
        return target.is_file() and os.path.samestat(target.stat(), other)
    return False


def require_safe(
    path: str | os.PathLike[str],
    inputs: Iterable[str | os.PathLike[str] | None] = (),
    store: str | os.PathLike[str] | None = None,
) -> None:
    """Refuse an output that would replace one of the inputs, or land in any store."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in os.fspath(path):
        raise InputError(f"An output must be the path of a file, not {path!r}.")
    target, shown = _real(path), repr(os.fspath(path))
    if any(_is_same(target, source) for source in inputs if source is not None):
        raise InputError(
            f"{shown} is an input of this analysis, and would be lost. Choose another name."
        )
    folders = [target, *target.parents]
    if (store is not None and _real(store) in folders) or any(
        os.path.isdir(folder / PRIVATE) for folder in folders
    ):
        raise InputError(
            f"{shown} is in a store, which holds nothing else. Choose a name outside it."
        )
    format_of(path)


def json_text(result: Result) -> str:
    return json.dumps(result.to_dict(), indent=2, allow_nan=False)


def write(content: bytes, path: str | os.PathLike[str]) -> None:
    """Write beside the file and then rename, so that a failure leaves an older report whole."""
    target = _real(path)
    is_special = target.exists() and not target.is_file()
    draft = target if is_special else target.with_name(f".gofdist-{os.getpid()}.tmp")
    try:
        draft.write_bytes(content)
        if not is_special:
            draft.replace(target)
    except OSError as error:
        if not is_special and draft.exists():
            draft.unlink()
        raise InputError(f"Cannot write {os.fspath(path)!r}: {error.strerror}.") from None
