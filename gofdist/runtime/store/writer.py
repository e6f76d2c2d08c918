"""The driver's side of a store: create it, add results, grow it, record how the run ended."""

import platform
import shutil
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gofdist.conventions import PRIVATE
from gofdist.errors import GofdistError
from gofdist.runtime.plan import Output, Plan, TaskFunction
from gofdist.runtime.store.chunks import describe, write_metadata, write_whole
from gofdist.runtime.store.disk import sync, write_json, writing_to
from gofdist.runtime.store.inputs import GROUP, Arrays, digests, write_inputs
from gofdist.runtime.store.lock import Lock
from gofdist.runtime.store.manifest import FORMAT, Manifest, find_manifest, write_state
from gofdist.runtime.store.packing import Packed, Packer
from gofdist.runtime.store.reader import NOT_DONE, StoredResults, checksum
from gofdist.version import __version__

# Results are saved in batches, as often as takes about this share of the time, within bounds.
_SAVING_SHARE = 0.01
_SAVE_EVERY_SECONDS = (0.1, 2.0)


@cache
def _versions() -> dict[str, str]:
    libraries = ("numpy", "scipy", "numba", "distributed", "zarr")
    ours = {"gofdist": __version__, "python": platform.python_version()}
    return ours | {name: version(name) for name in libraries}


@contextmanager
def locked(path: Path) -> Iterator[Lock]:
    """Hold the store at a path, or the place for a new one."""
    find_manifest(path)  # refuses a folder that holds something else
    with writing_to(path):
        (path / PRIVATE).mkdir(parents=True, exist_ok=True)
        lock = Lock(path / PRIVATE)
    try:
        yield lock
    finally:
        lock.release()


def _is_safe(name: str) -> bool:
    """Whether a label's name, which may be the user's, can be the name of a folder."""
    return name.isidentifier() and not name.startswith("_") and len(name.encode()) < 200


def _publish(
    path: Path, attributes: dict[str, Any], plan: Plan[Any], old: Manifest | None
) -> Manifest:
    """Write a plan and size the arrays for it. Nothing counts until the root is replaced."""
    private, layout = path / PRIVATE, plan.layout()
    revision = old.revision + 1 if old else 0
    write_inputs(private / f"plan-{revision}", layout.arrays)

    def sized(folder: Path, output: Output, before: Any, labels: list[str]) -> dict[str, Any]:
        """Write an array's metadata: what it had `before`, if anything, with the new shape."""
        metadata = before or describe(output, {"coordinates": " ".join(labels)} if labels else {})
        metadata = {**metadata, "shape": [int(size) for size in output.shape]}
        write_metadata(folder, metadata)
        return metadata

    coordinates = {name: label for name, label in plan.coordinates().items() if _is_safe(name)}
    arrays = {}
    for name, (axis, values) in coordinates.items():
        arrays[name] = write_whole(path / name, np.asarray(values), (axis,))
    for name, output in plan.outputs().items():
        # xarray finds by itself a label that has the name of its dimension.
        labels = [
            key
            for key, (axis, _) in coordinates.items()
            if key != axis and axis in output.dimensions
        ]
        arrays[name] = sized(path / name, output, old.arrays.get(name) if old else None, labels)
    checksums = Output(("task",), (plan.n_tasks,), chunks=(1024,), dtype="int64", fill=NOT_DONE)
    old_checksums = old.attributes["checksums"] if old else None
    attributes = attributes | {
        "plan": {
            "revision": revision,
            "settings": dict(layout.settings),
            "arrays": digests(layout.arrays),
        },
        "checksums": sized(private / "checksums", checksums, old_checksums, []),
    }
    sync(private, path)
    listing = {"kind": "inline", "must_understand": False, "metadata": arrays}
    root = GROUP | {"attributes": attributes, "consolidated_metadata": listing}
    write_json(path / "zarr.json", root)
    sync(path)
    for folder in private.glob("plan-*"):
        if folder.name != f"plan-{revision}":
            shutil.rmtree(folder, ignore_errors=True)
    return Manifest(path, attributes, arrays)


class StoreWriter(StoredResults):
    """Creates a store or takes one up again. That also mends its metadata, labels and inputs."""

    def __init__(
        self, path: Path, lock: Lock, job: Mapping[str, Any], data: Arrays, plan: Plan[Any]
    ) -> None:
        self._lock = lock
        self._unsaved = False
        self._save_at = 0.0
        self._mishaps = (0, 0)  # the workers lost and the tasks retried, when last looked at
        self.seconds_left: float | None = None
        old = find_manifest(path)
        versions = old.attributes["versions"] if old else []
        attributes = {
            "gofdist_store": FORMAT,
            "job": dict(job),
            "data": digests(data),
            "versions": versions if _versions() in versions else [*versions, _versions()],
        }
        with writing_to(path):
            for partial in list(path.rglob("*.partial")):
                if partial.parent != path / PRIVATE / "batch":  # where a submitter may be writing
                    partial.unlink(missing_ok=True)
            write_metadata(path / PRIVATE, GROUP)
            write_inputs(path / PRIVATE / "data", data)
            self._manifest = _publish(path, attributes, plan, old)
        super().__init__(self._manifest, plan)

    def __getstate__(self) -> dict[str, Any]:
        """A result may keep its store to read from, and can be pickled without the lock."""
        return vars(self) | {"_lock": None}

    def packing(self, function: TaskFunction) -> TaskFunction:
        """The same function, whose results come ready for the disk where they fill their chunks."""
        arrays = {name: self._manifest.arrays[name] for name in self._outputs}
        tasks = self.plan.whole_chunks()
        return Packer(function, arrays, tasks) if tasks else function

    def add(self, task: int, values: Mapping[str, NDArray[Any]]) -> None:
        """Take a finished task's values. They count on the disk only after the next `save`."""
        region = self.plan.region(task)
        if isinstance(values, Packed):
            with self._writing():
                for name, array in self._outputs.items():
                    array.write_encoded(region, values[name])
            digest = values.checksum
        else:
            parts = [array.write(region, values[name]) for name, array in self._outputs.items()]
            digest = checksum(task, parts)
        self._checksums.write((slice(task, task + 1),), digest)
        self.done[task] = self._unsaved = True
        self._gaps.clear()
        if any(array.is_full for array in self._outputs.values()):
            self.save()

    def save_if_due(self, seconds_left: float | None) -> None:
        """Save if it is time to. Raises KeyboardInterrupt if `gofdist cancel` has asked for it."""
        self.seconds_left = seconds_left
        if self._lock.is_asked_to_stop:
            raise KeyboardInterrupt
        mishaps = self.history.workers_lost, self.history.tasks_retried
        if mishaps != self._mishaps:
            self._mishaps, self._unsaved = mishaps, True
        if time.monotonic() >= self._save_at:
            self.save()

    def save(self) -> None:
        """Write the results, and only then the checksums that say that they are there."""
        if not self._unsaved:
            return
        started = time.monotonic()
        with self._writing():
            for array in [*self._outputs.values(), self._checksums]:
                array.save()
        self._unsaved = False
        self.record("running")
        now = time.monotonic()
        self._save_at = now + np.clip((now - started) / _SAVING_SHARE, *_SAVE_EVERY_SECONDS)

    def extend(self, plan: Plan[Any]) -> None:
        """Make room for a plan that has grown."""
        with self._writing():
            self._manifest = _publish(self.path, self._manifest.attributes, plan, self._manifest)
        self.plan = plan
        for name, array in self._outputs.items():
            array.resize(self._manifest.arrays[name])
        self._checksums.resize(self._manifest.attributes["checksums"])
        self.done = np.concatenate([self.done, np.zeros(plan.n_tasks - len(self.done), bool)])
        self._gaps.clear()

    def record(self, state: str, error: str | None = None) -> None:
        """Write the run's state (running, stopped, failed or done), with its times and history."""
        times = {
            "seconds": self.seconds,
            "seconds_left": self.seconds_left,
            "history": vars(self.history),
        }
        # A state speaks of one revision: "done" must not outlive the raising of a setting.
        outcome = {"state": state, "error": error, "revision": self._manifest.revision}
        with self._writing():
            write_state(self.path, outcome | times)

    def abandon(self, state: str, error: str | None = None) -> None:
        """Keep what can be kept of a run that is ending early, without hiding why it ends."""
        with suppress(GofdistError):
            self.save()
        with suppress(GofdistError):
            self.record(state, error)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        with writing_to(self.path):
            self._lock.check()
            yield
