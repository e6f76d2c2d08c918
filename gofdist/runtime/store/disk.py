"""Writes that a crash or a power cut leaves either whole or not begun."""

import errno
import json
import os
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from gofdist.errors import InputError, RunFailed

# Errors that the user mends by naming another folder.
_BAD_PLACE = {
    errno.EACCES,
    errno.EEXIST,
    errno.ENAMETOOLONG,
    errno.ENOTDIR,
    errno.EPERM,
    errno.EROFS,
}


def sync(*paths: Path) -> None:
    """Push files or folders to the disk."""
    for path in paths:
        try:
            descriptor = os.open(path, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)
        except OSError as error:
            # Some systems cannot sync a folder, but NFS reports a full disk only here.
            if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EIO):
                raise


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is complete."""
    partial = path.with_name(f"{path.name}.{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except BaseException:
        with suppress(OSError):
            partial.unlink()
        raise


def write_json(path: Path, value: Any) -> None:
    with replacing(path) as file:
        file.write(json.dumps(value, indent=1).encode())


def age_of(path: Path) -> float:
    """Seconds since a file was written, by its own disk's clock. 0 if that cannot be read."""
    try:
        with tempfile.TemporaryFile(dir=path.parent) as probe:
            return os.fstat(probe.fileno()).st_mtime - path.stat().st_mtime
    except OSError:
        return 0.0


def read_json(path: Path) -> dict[str, Any]:
    """The object in a file, or an empty one if the file is missing or holds anything else."""
    try:
        value = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return value if isinstance(value, dict) else {}


@contextmanager
def writing_to(store: Path) -> Iterator[None]:
    """Turn an OSError into an InputError if the place is at fault, and else into RunFailed."""
    try:
        yield
    except OSError as error:
        cause = f"Cannot write to the store {store}: {error.strerror or error}."
        if error.errno in _BAD_PLACE:
            raise InputError(f"{cause} Choose a folder that you can write to.") from error
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        cure = "The disk or your quota is full. Free some space" if full else "Put that right"
        raise RunFailed(
            f"{cause} {cure}, then run the same command: what was saved is kept."
        ) from error
