"""Results that are compressed and checksummed by their worker, so that the driver only writes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gofdist.runtime.plan import TaskFunction
from gofdist.runtime.store.chunks import encoded
from gofdist.runtime.store.reader import checksum


class Packed(dict[str, NDArray[Any]]):
    """For each output, the bytes of a chunk's file."""

    checksum: int


@dataclass(frozen=True, eq=False)
class Packer:
    """A task function that returns `Packed` values for the `tasks` that fill whole chunks."""

    function: TaskFunction
    arrays: Mapping[str, dict[str, Any]]  # Zarr metadata, in the order of the checksum
    tasks: frozenset[int]

    def __call__(self, task: int) -> Mapping[str, NDArray[Any]]:
        values = self.function(task)
        if task not in self.tasks:
            return values
        parts = {
            name: np.ascontiguousarray(values[name], metadata["data_type"])
            for name, metadata in self.arrays.items()
        }
        packed = Packed({name: encoded(self.arrays[name], parts[name]) for name in parts})
        packed.checksum = checksum(task, parts.values())
        return packed
