"""The Dask clusters that a run can use: one inside this process, or one that already runs."""

import asyncio
import importlib.util
import logging
import os
import time
import uuid
from collections import deque
from collections.abc import Coroutine, Iterator, Mapping
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import cloudpickle
import dask
from dask.system import CPU_COUNT
from dask.utils import parse_timedelta
from distributed import Client, Scheduler, SpecCluster, Worker
from distributed.comm import inproc

from gofdist.errors import InputError, RunFailed
from gofdist.formatting import duration
from gofdist.runtime import worker
from gofdist.runtime.plan import TaskFunction
from gofdist.runtime.store.disk import read_json
from gofdist.version import __version__

_LOOPBACK = "127.0.0.1:0"
_WAIT_FOR_WORKERS = "30 minutes"
_CENSUS_SECONDS = 0.5

# Dask always serves HTTP, which TLS does not cover. These leave it with no pages.
NO_PAGES = {f"distributed.{role}.http.routes": () for role in ("scheduler", "worker")}
# One worker has no use for balancing, and its monitors would take time from the kernels.
_LEAN = {
    "distributed.admin.system-monitor.disk": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.scheduler.work-stealing": False,
    "distributed.scheduler.worker-saturation": "inf",
    "distributed.scheduler.worker-ttl": None,  # a laptop may sleep
    "distributed.worker.profile.enabled": False,
}


class Cluster:
    """A connection to workers in other processes. It gives up after `wait` seconds with none."""

    def __init__(self, client: Client, wait: float | None = None) -> None:
        self.client = client
        configured = dask.config.get("distributed.scheduler.no-workers-timeout", None)
        self._wait = wait or parse_timedelta(configured or _WAIT_FOR_WORKERS)
        self._threads = 0
        self.n_lost = 0  # workers, since whoever counts them last set this to 0
        self.restarted: deque[Any] = deque()  # the keys of calls that were cut short by that
        self._workers: set[str] = set()
        self._census: Future[dict[str, int]] | None = None
        self._counted = -_CENSUS_SECONDS
        self._last_worker = time.monotonic()

    def window(self, threads: int) -> int:
        """How many bundles to keep with Dask. With no workers, some make a cluster scale up."""
        return max(3 * threads, 8)

    def threads(self, n_left: int) -> int:
        """The threads at work now. This never waits, and it fails if none can be expected."""
        self.check_connection()
        now = time.monotonic()
        if self._census is not None and self._census.done():
            with suppress(OSError):
                self._note(self._census.result())
            self._census = None
        if self._census is None and now - self._counted > _CENSUS_SECONDS:
            self._census, self._counted = self.in_background(self._count_threads()), now
        if self._threads:
            self._last_worker = now
        elif now - self._last_worker > self._wait:
            raise RunFailed(f"No worker arrived in {duration(self._wait)}. {self._why_none()}")
        return self._threads

    def _note(self, threads: dict[str, int]) -> None:
        """Take in a census of each worker's threads, by its address."""
        self.n_lost += len(self._workers - threads.keys())
        self._workers, self._threads = set(threads), sum(threads.values())

    def check_connection(self) -> None:
        if self.client.status != "running":
            raise RunFailed("The connection to the Dask scheduler was lost.")

    def in_background(self, work: Coroutine[Any, Any, Any]) -> Future[Any]:
        """Start a coroutine on the client's event loop, without waiting for it."""
        return asyncio.run_coroutine_threadsafe(work, self.client.loop.asyncio_loop)  # type: ignore[union-attr]

    @contextmanager
    def sharing(self, function: TaskFunction) -> Iterator[str]:
        """Give every worker a task function, and yield the name that they know it by."""
        name = _new_name()
        try:
            shipment = worker.Shipment(cloudpickle.dumps(function))
        except Exception as error:
            raise InputError(
                f"The job cannot be sent to other processes ({error}). Make your own functions"
                " picklable, or run it on local threads."
            ) from error
        self._check_versions()
        try:
            self.client.register_plugin(worker.Recall(name, self.client.id))
            self._ship(shipment, name)
            del shipment
            self._note(self.client.nthreads())
        except (ImportError, OSError) as error:
            raise RunFailed(f"The job could not be sent to the cluster: {error}") from error
        self._last_worker = time.monotonic()
        try:
            yield name
        finally:
            # A worker that has just died must not hold up the end of the run.
            for remove in (Client.unregister_worker_plugin, Client.unregister_scheduler_plugin):
                if self.client.status == "running":
                    with suppress(Exception):
                        self.in_background(_awaited(remove, self.client, name)).result(timeout=2)

    def _ship(self, shipment: worker.Shipment, name: str) -> None:
        for _ in range(3):
            with suppress(OSError):  # a worker died on the way
                self.client.register_plugin(shipment, name=name)
                return
        self.client.register_plugin(shipment, name=name)

    def _check_versions(self) -> None:
        def installed() -> str | None:  # sent by value, so that it runs where gofdist is missing
            try:
                return importlib.import_module("gofdist").__version__
            except ImportError:
                return None

        for address, theirs in self.client.run(installed, on_error="ignore").items():
            if theirs != __version__:
                raise worker.version_error(address, theirs, __version__)

    async def _count_threads(self) -> dict[str, int]:
        if self.client.scheduler is None:
            return {}
        return await self.client.scheduler.ncores()

    def _why_none(self) -> str:
        return "Start workers for this scheduler, then run the same command."


class _Embedded(Cluster):
    """One worker whose threads are in this process, so that nothing need be pickled for it."""

    def __init__(self, client: Client, threads: int) -> None:
        super().__init__(client)
        self._threads = threads

    def window(self, threads: int) -> int:
        return 2 * threads + 1

    def threads(self, n_left: int) -> int:
        self.check_connection()
        return self._threads

    @contextmanager
    def sharing(self, function: TaskFunction) -> Iterator[str]:
        name = _new_name()
        worker.in_process[name] = function
        try:
            yield name
        finally:
            del worker.in_process[name]


class PromptWorker(Worker):
    """A kernel cannot be interrupted, so a run that is stopping does not wait for one."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        # Tasks bound their own memory, and a worker that paused for want of it would hang the run.
        super().__init__(*arguments, memory_limit=0, dashboard_address=_LOOPBACK, **options)

    async def close(self, *arguments: Any, **options: Any) -> Any:
        options["executor_wait"] = False
        return await super().close(*arguments, **options)


def _connect(scheduler: object, is_here: bool = False) -> Client:
    """A client of a scheduler, which `is_here` if it lives in this process.

    Dask leaves a client that failed to start open, and Python then hangs on its way out. So the
    client is made in two steps, and closed if the second fails.
    """
    client = Client.__new__(Client)
    try:
        # Or results would reach this process twice: as the scheduler's, and then as the client's.
        Client.__init__(client, scheduler, set_as_default=False, direct_to_workers=is_here)
    except BaseException:
        with _hushed(), suppress(Exception):
            client.close(timeout=2)
        raise
    return client


def _new_name() -> str:
    return f"gofdist-{uuid.uuid4().hex}"


async def _awaited(method: Any, *arguments: Any) -> None:
    await method(*arguments)


@contextmanager
def _hushed() -> Iterator[None]:
    """Silence Dask's account of each start and stop. What matters becomes an error of ours."""
    with ExitStack() as stack:
        for logger in map(logging.getLogger, ("distributed", "distributed.client")):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL)
        yield


@contextmanager
def own_scheduler(
    options: Mapping[str, Any],
    config: Mapping[str, Any],
    dashboard: bool,
    workers: Mapping[str, Any] | None = None,
) -> Iterator[Client]:
    """Start a scheduler in this process, and yield a client of it.

    `options` go to Dask's Scheduler, and `config` is Dask's configuration while it starts.
    `workers` specifies any that start with it, as for SpecCluster.
    """
    if dashboard and importlib.util.find_spec("bokeh") is None:
        raise InputError("The dashboard needs Bokeh. Install it with: pip install bokeh")
    options = {**options, "dashboard": dashboard, "dashboard_address": _LOOPBACK}
    with ExitStack() as stack:
        stack.enter_context(_hushed())
        # Each connection keeps its recent messages, and a thousand batches of them are large.
        stack.enter_context(dask.config.set({"distributed.admin.low-level-log-length": 10}))
        try:
            with dask.config.set({**config, **({} if dashboard else NO_PAGES)}):
                cluster = SpecCluster(
                    workers=workers,
                    scheduler={"cls": Scheduler, "options": options},
                    security=options.get("security"),
                )
        except RuntimeError as error:
            raise RunFailed(f"Dask could not start: {error.__cause__ or error}") from error
        stack.enter_context(cluster)
        if dashboard:
            port = cluster.scheduler.http_server.port
            logging.getLogger("gofdist").info("Dashboard: http://127.0.0.1:%d/status", port)
        yield stack.enter_context(_connect(cluster, is_here=True))


@contextmanager
def embedded(threads: int | None, dashboard: bool) -> Iterator[Cluster]:
    """Threads of this process. They and their scheduler talk through memory, not a port."""
    threads = threads or CPU_COUNT
    # Dask would look for this machine's public address only to put it in a label.
    inproc.global_manager._ip = inproc.global_manager._ip or "127.0.0.1"
    workers = {
        "local": {"cls": PromptWorker, "options": {"nthreads": threads, "protocol": "inproc"}}
    }
    with own_scheduler({"protocol": "inproc"}, _LEAN, dashboard, workers) as client:
        client.scheduler_comm.interval = 0.001  # 10 ms suits a network
        yield _Embedded(client, threads)


@contextmanager
def connected(scheduler: str | os.PathLike[str]) -> Iterator[Cluster]:
    """A scheduler, by its address or its scheduler file. Dask's configuration holds any keys."""
    address = os.fspath(scheduler)
    if os.path.exists(address) or ":" not in address:
        address = read_json(Path(address)).get("address", "")
        if not address:
            raise InputError(
                f"{scheduler} is neither an address, such as tls://node:8786, nor a file written by"
                " `dask scheduler --scheduler-file`."
            )
    try:
        client = _connect(address)
    except OSError as error:
        cause = f" ({error.__cause__})" if error.__cause__ else ""
        raise RunFailed(f"Cannot reach the Dask scheduler: {error}{cause}.") from error
    except (RuntimeError, TypeError, ValueError) as error:
        raise InputError(
            f"Cannot use the scheduler {address}: {error}. Check the address, and for TLS the keys"
            " in Dask's configuration."
        ) from error
    with _hushed(), client:
        yield Cluster(client)


@contextmanager
def borrowed(client: object) -> Iterator[Cluster]:
    """The user's own client, which stays open."""
    if not isinstance(client, Client) or client.asynchronous or client.status != "running":
        raise InputError(f"client must be an open, synchronous Dask Client, not {client!r}.")
    yield Cluster(client)
