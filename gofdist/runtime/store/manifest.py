"""What a store says of itself: the root's metadata, and the state of its last run."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gofdist.conventions import PRIVATE
from gofdist.errors import InputError, RunFailed
from gofdist.runtime.plan import Layout
from gofdist.runtime.store.disk import read_json, write_json, writing_to
from gofdist.runtime.store.inputs import Arrays, read_inputs

FORMAT = 3
_READABLE = range(1, FORMAT + 1)  # a plan's settings tell which outputs its store has


class StoreDamaged(RunFailed):
    """Something that was saved can no longer be read."""


@dataclass(frozen=True)
class Manifest:
    """The root's `zarr.json`. Replacing that one file is what creates or grows a store."""

    path: Path
    attributes: dict[str, Any]
    arrays: dict[str, dict[str, Any]]  # the Zarr metadata of the outputs and their labels

    @property
    def job(self) -> dict[str, Any]:
        return self.attributes["job"]

    @property
    def revision(self) -> int:
        return self.attributes["plan"]["revision"]

    def data(self) -> Arrays:
        return self._inputs("data", self.attributes["data"])

    def layout(self) -> Layout:
        plan = self.attributes["plan"]
        return Layout(plan["settings"], self._inputs(f"plan-{self.revision}", plan["arrays"]))

    def _inputs(self, group: str, digests: dict[str, str]) -> Arrays:
        folder = self.path / PRIVATE / group
        if (arrays := read_inputs(folder, digests)) is None:
            raise StoreDamaged(
                f"Both copies of {folder} are damaged. Restore that folder from a backup, or run"
                " the job into a new --store."
            )
        return arrays


def find_manifest(path: Path) -> Manifest | None:
    """The store at a path, or None if one may be made there. Anything else is refused."""
    try:
        names = {item.name for item in path.iterdir()} - {"lost+found", ".DS_Store"}
    except FileNotFoundError:
        return None
    except NotADirectoryError:
        raise _foreign(path) from None
    except OSError as error:
        raise InputError(f"Cannot read the store {path}: {error.strerror}.") from error
    if not names:
        return None
    root = read_json(path / "zarr.json")
    attributes = root.get("attributes")
    version = attributes.get("gofdist_store") if isinstance(attributes, dict) else None
    if version is None:
        if PRIVATE not in names:
            raise _foreign(path)
        if "zarr.json" not in names and not any((path / PRIVATE / "checksums").glob("c.*")):
            return None  # its creation was cut short
    elif version not in _READABLE:
        raise InputError(
            f"The store {path} has format {version}, and this gofdist reads up to {FORMAT}."
            " Install the release that wrote it, or a later one."
        )
    try:
        if {"job", "data", "plan", "checksums", "versions"} <= root["attributes"].keys():
            return Manifest(path, root["attributes"], root["consolidated_metadata"]["metadata"])
    except (AttributeError, KeyError, TypeError):
        pass
    raise InputError(
        f"{path / 'zarr.json'} is missing or damaged. Restore it from a backup, or run the job"
        " into a new --store."
    )


def read_manifest(path: Path) -> Manifest:
    if (manifest := find_manifest(path)) is None:
        raise InputError(f"There is no gofdist store at {path}. `gofdist run` makes one.")
    return manifest


def store_path(store: object) -> Path:
    if not isinstance(store, str | os.PathLike) or not os.fspath(store) or "\0" in str(store):
        raise InputError(f"store must be the path of a folder, not {store!r}.")
    if "://" in str(store):
        raise InputError(f"store must be a folder on a local or shared disk, not {store}.")
    return Path(os.path.expanduser(store))


def read_state(path: Path) -> dict[str, Any]:
    return read_json(path / PRIVATE / "state.json")


def write_state(path: Path, state: dict[str, Any]) -> None:
    write_json(path / PRIVATE / "state.json", state)


def record_failure(path: Path, error: str) -> None:
    with writing_to(path):
        write_state(path, read_state(path) | {"state": "failed", "error": error})


def _foreign(path: Path) -> InputError:
    return InputError(
        f"{path} is not a gofdist store, and was left as it is. Name an existing store, or a new or"
        " empty folder to start one in."
    )
