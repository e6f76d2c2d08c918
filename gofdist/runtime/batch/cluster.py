"""A scheduler in this process, with its workers in batch jobs and TLS between them."""

import logging
import os
import shutil
import tempfile
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from distributed import Client, SchedulerPlugin, Security

from gofdist.errors import InputError, RunFailed
from gofdist.runtime.batch.keys import new_security
from gofdist.runtime.batch.pool import Pool
from gofdist.runtime.batch.profile import Profile
from gofdist.runtime.batch.queue import Queue
from gofdist.runtime.batch.record import batch_folder
from gofdist.runtime.batch.scripts import worker_script
from gofdist.runtime.batch.systems import job_number
from gofdist.runtime.batch.worker_job import CERTIFICATE, KEY
from gofdist.runtime.clusters import Cluster, own_scheduler
from gofdist.runtime.stop import before_sudden_exit
from gofdist.runtime.store.disk import writing_to


class _Restarts(SchedulerPlugin):
    """Notes the calls that Dask starts again by itself, when their worker is lost."""

    def __init__(self, keys: deque[Any]) -> None:
        self._keys = keys

    def transition(self, key: Any, start: str, finish: str, *others: Any, **named: Any) -> None:
        if (start, finish) == ("processing", "released"):
            self._keys.append(key)


class _BatchCluster(Cluster):
    """A cluster that asks its pool for as many worker jobs as the remaining tasks can use."""

    def __init__(self, client: Client, pool: Pool, profile: Profile, cores: int) -> None:
        super().__init__(client, profile.wait)
        self._pool, self._jobs, self._cores = pool, profile.jobs, cores

    def threads(self, n_left: int) -> int:
        if self._pool.failure is not None:
            raise self._pool.failure
        self._pool.wanted = min(self._jobs, -(-n_left // self._cores))
        return super().threads(n_left)

    def _why_none(self) -> str:
        return (
            "If the jobs are still queued, raise workers.wait in the profile. If they run, set"
            f" `interface` to a network that the nodes share. {self._pool.explain()}"
        )


@contextmanager
def _folder(store: Path | None) -> Iterator[Path]:
    """A shared place for logs and keys. Without a store, it is kept only after a failure."""
    with writing_to(store or Path.cwd()):
        if store is None:
            folder = Path(tempfile.mkdtemp(prefix="gofdist-cluster-", dir=Path.cwd()))
        else:
            folder = batch_folder(store)
            folder.mkdir(exist_ok=True)
    failed = False
    try:
        yield folder
    except RunFailed:
        failed = True
        raise
    finally:
        if store is None and not failed:
            shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def _session(folder: Path, security: Security) -> Iterator[Path]:
    """A folder with this run's keys, which only the user can read."""
    for stale in folder.glob("session-*"):
        shutil.rmtree(stale, ignore_errors=True)
    with writing_to(folder):
        session = Path(tempfile.mkdtemp(prefix="session-", dir=folder))
    try:
        keys = security.get_tls_config_for_role("worker")
        for name, text in {KEY: keys["key"], CERTIFICATE: keys["cert"]}.items():
            created = os.O_WRONLY | os.O_CREAT | os.O_EXCL
            with writing_to(folder), open(os.open(session / name, created, 0o600), "w") as file:
                file.write(text)
        yield session
    finally:
        shutil.rmtree(session, ignore_errors=True)


@contextmanager
def batch_cluster(profile: Profile, store: Path | None, dashboard: bool) -> Iterator[Cluster]:
    """Start a scheduler here and a pool of worker jobs for it. Leaving cancels the jobs."""
    if profile.workers is None:
        raise InputError("The profile has no [workers] table. Add one, or use `gofdist submit`.")
    security = new_security()
    options = {"protocol": "tls", "port": 0, "interface": profile.interface, "security": security}
    with ExitStack() as stack:
        client = stack.enter_context(own_scheduler(options, {}, dashboard))
        folder = stack.enter_context(_folder(store))
        session = stack.enter_context(_session(folder, security))
        scheduler = client.cluster.scheduler

        def connected() -> set[str]:
            return {job_number(worker.name) for worker in list(scheduler.running)}

        script = worker_script(profile, scheduler.address, session)
        pool = Pool(Queue.of(profile.system, "worker", profile.workers, folder), script, connected)
        stack.enter_context(closing(pool))
        stack.enter_context(before_sudden_exit(pool.close))
        logging.getLogger("gofdist").info(
            "Asking %s for up to %d worker jobs. Their logs are in %s.",
            profile.system,
            profile.jobs,
            folder,
        )
        cluster = _BatchCluster(client, pool, profile, profile.workers.cores)
        scheduler.add_plugin(_Restarts(cluster.restarted))
        yield cluster
