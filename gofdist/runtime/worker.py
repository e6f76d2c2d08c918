"""What runs on Dask's workers and scheduler."""

import pickle
import threading
import time
import traceback
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from distributed import SchedulerPlugin, WorkerPlugin, get_worker
from numpy.typing import NDArray

from gofdist.errors import GofdistError, RunFailed
from gofdist.runtime.plan import TaskFunction
from gofdist.version import __version__

# The task functions of embedded clusters, whose threads share the driver's memory.
in_process: dict[str, TaskFunction] = {}


@dataclass
class Outcome:
    """The values of the first tasks of a bundle, and why the next one failed if it did."""

    values: list[Mapping[str, NDArray[Any]]] = field(default_factory=list)
    seconds: float = 0.0
    error: GofdistError | None = None  # one of ours, which trying again cannot cure
    fault: str | None = None  # any other error, as text; the task is tried again
    trace: str = ""


class Shipment(WorkerPlugin):
    """A task function. The scheduler hands it once to each worker, however late that joins."""

    def __init__(self, pickled: bytes) -> None:
        self._pickled = pickled
        self._function: TaskFunction | None = None

    def setup(self, worker: Any) -> None:
        self._unpacking = threading.Lock()

    def function(self) -> TaskFunction:
        # Not in `setup`, where slow imports would stall the worker and an error would close it.
        with self._unpacking:
            if self._function is None:
                self._function, self._pickled = pickle.loads(self._pickled), b""
            return self._function


class Recall(SchedulerPlugin):
    """Takes a shipment back if its driver dies, so that a shared cluster does not fill up."""

    def __init__(self, name: str, client: str) -> None:
        self.name = name
        self._client = client

    def remove_client(self, scheduler: Any, client: str) -> None:
        if client == self._client and self.name in scheduler.worker_plugins:
            scheduler.loop.add_callback(scheduler.unregister_worker_plugin, None, self.name)
            scheduler.remove_plugin(self.name)


def version_error(worker: str, theirs: str | None, ours: str) -> RunFailed:
    found = f"has gofdist {theirs}" if theirs else "does not have gofdist"
    return RunFailed(
        f"The worker {worker} {found}, and the driver has {ours}. Install the same version on"
        " every worker, then run the same command."
    )


def run_bundle(version: str, name: str, tasks: NDArray[Any], seconds: float) -> Outcome:
    """Run tasks in order, and come back after `seconds`, so that little is lost with a worker.

    Every release keeps this signature, to refuse the others.
    """
    if version != __version__:
        raise version_error(get_worker().address, __version__, version)
    outcome = Outcome()
    started = time.perf_counter()
    try:
        function = in_process.get(name) or get_worker().plugins[name].function()  # type: ignore[attr-defined]
        for task in tasks.tolist():
            outcome.values.append(function(task))
            if time.perf_counter() - started > seconds:
                break
    except GofdistError as error:
        outcome.error = error
    except (Exception, SystemExit) as error:  # sent as text, since not every error can be pickled
        outcome.fault = f"{type(error).__name__}: {error}".removesuffix(": ")
        outcome.trace = traceback.format_exc()
    outcome.seconds = time.perf_counter() - started
    return outcome
