"""The arrays of a job and its plan. They cannot be computed again, so they are kept twice."""

import hashlib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray

from gofdist.runtime.store.chunks import write_metadata, write_whole
from gofdist.runtime.store.disk import replacing, sync

Arrays = Mapping[str, NDArray[Any]]

GROUP = {"zarr_format": 3, "node_type": "group", "attributes": {}}
_SPARE = "spare.npz"


def digests(arrays: Arrays) -> dict[str, str]:
    """The SHA-256 of each array's type, shape and bytes."""

    def digest(array: NDArray[Any]) -> str:
        hasher = hashlib.sha256(f"{array.dtype.name}{array.shape}".encode())
        hasher.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
        return hasher.hexdigest()

    return {name: digest(np.asarray(array)) for name, array in arrays.items()}


def write_inputs(folder: Path, arrays: Arrays) -> None:
    """Write the arrays as a Zarr group, and again as a spare copy in one NumPy file."""
    write_metadata(folder, GROUP)
    if arrays:
        with replacing(folder / _SPARE) as file:
            np.savez(file, *arrays.values())
    for name, array in arrays.items():
        write_whole(folder / name, np.asarray(array), ())
    sync(folder)


def _from_zarr(folder: Path, names: list[str]) -> Arrays:
    return {name: np.asarray(zarr.open_array(folder / name, mode="r")[...]) for name in names}


def _from_spare(folder: Path, names: list[str]) -> Arrays:
    with (folder / _SPARE).open("rb") as file, np.load(file, allow_pickle=False) as spare:
        return {name: spare[f"arr_{position}"] for position, name in enumerate(names)}


def read_inputs(folder: Path, expected: Mapping[str, str]) -> Arrays | None:
    """The first copy that has the expected digests, or None."""
    for read in (_from_spare, _from_zarr):
        with suppress(Exception):  # damage can surface as almost any error
            arrays = read(folder, list(expected))
            if digests(arrays) == expected:
                return arrays
    return None
