"""The results in a store, each task checked against its checksum. Safe beside a live driver."""

import zlib
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gofdist.arrays import Bools, Ints
from gofdist.conventions import PRIVATE
from gofdist.runtime.plan import History, Plan, Region
from gofdist.runtime.store.chunks import ChunkedArray, bounds
from gofdist.runtime.store.manifest import Manifest, StoreDamaged, read_state

NOT_DONE = -1  # in place of a task's checksum


def checksum(task: int, parts: Iterable[NDArray[Any]]) -> int:
    """CRC-32 of a task's values. It starts from the task's number, to tell misplaced chunks."""
    value = task & 0xFFFFFFFF
    for part in parts:
        value = zlib.crc32(part.reshape(-1).view(np.uint8).data, value)
    return value


class StoredResults:
    """A store's results, as a plan reads them. A task is `done` only if its checksum matches."""

    def __init__(self, manifest: Manifest, plan: Plan[Any]) -> None:
        self.path = manifest.path
        last = read_state(self.path)
        self.seconds: float = last.get("seconds", 0.0)
        self.history = History(**last.get("history", {}))
        self.done: Bools = np.zeros(plan.n_tasks, dtype=bool)
        self.n_damaged = 0  # tasks that were saved, and that failed the last check
        self.plan = plan
        self._outputs = {
            name: ChunkedArray(self.path / name, manifest.arrays[name])
            for name in sorted(plan.outputs())
        }
        self._checksums = ChunkedArray(
            self.path / PRIVATE / "checksums", manifest.attributes["checksums"]
        )
        # By output, the regions of the tasks that are not done: (tasks, axes, start and stop).
        self._gaps: dict[str, Ints] = {}
        self.verify()

    @property
    def lost(self) -> bool:
        """Whether a chunk has gone bad since the last check."""
        return any(array.lost for array in [*self._outputs.values(), self._checksums])

    def verify(self) -> None:
        """Find the tasks whose results are on the disk and intact."""
        for array in [*self._outputs.values(), self._checksums]:
            array.forget()
        recorded = self._checksums.read(())
        self.done = recorded != NOT_DONE
        self.n_damaged = 0
        arrays = list(self._outputs.values())
        for task in np.flatnonzero(self.done).tolist():
            region = self.plan.region(task)
            matches = checksum(task, (array.read(region) for array in arrays)) == recorded[task]
            if not (matches and all(array.was_readable(region) for array in arrays)):
                self.done[task] = False
                self.n_damaged += 1
        self._gaps.clear()

    def read(self, output: str, region: Region = ()) -> NDArray[Any]:
        """Part of an output, with the fill value wherever a task is not done."""
        array = self._outputs[output]
        values = array.read(region)
        if array.lost:
            raise StoreDamaged(f"A chunk of {self.path / output} was damaged while it was in use.")
        if not self.done.all():
            self._blank_gaps(output, region, values)
        return values

    def _blank_gaps(self, output: str, region: Region, values: NDArray[Any]) -> None:
        """Hide what tasks that are not done have left, or are writing now."""
        array = self._outputs[output]
        if output not in self._gaps:
            regions = map(self.plan.region, np.flatnonzero(~self.done).tolist())
            self._gaps[output] = np.array([bounds(gap, array.shape) for gap in regions])
        start, stop = np.array(bounds(region, array.shape)).T
        gaps = np.clip(self._gaps[output], start[:, None], stop[:, None]) - start[:, None]
        for gap in gaps[(gaps[:, :, 0] < gaps[:, :, 1]).all(axis=1)].tolist():
            values[tuple(slice(*ends) for ends in gap)] = array.fill
