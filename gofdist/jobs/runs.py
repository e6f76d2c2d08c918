"""Runs job files, and opens stores."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar

from gofdist.conventions import PRIVATE
from gofdist.errors import InputError
from gofdist.jobs.execute import execute, placement_keywords
from gofdist.jobs.files import JobFile, read_job
from gofdist.jobs.job import kind_named
from gofdist.jobs.stored import stored_job
from gofdist.result import Result
from gofdist.runtime.batch.pool import why_workers_wait
from gofdist.runtime.batch.record import DriverJob, Record, batch_folder
from gofdist.runtime.batch.systems import State
from gofdist.runtime.store.lock import is_locked
from gofdist.runtime.store.manifest import StoreDamaged, read_manifest, read_state, store_path
from gofdist.runtime.store.reader import StoredResults

_MOST_REREADS = 5


@dataclass(frozen=True, kw_only=True, repr=False)
class RunStatus(Result):
    """How far a stored run has got. Other attributes, such as `pvalue`, are those of `result`."""

    _view: ClassVar[str] = "status"

    state: str  # running, stopped, failed or done; or from a batch system, held or unknown
    kind: str
    tasks_done: int
    tasks_total: int
    seconds: float
    seconds_left: float | None  # at the last driver's pace, for the tasks planned so far
    error: str | None
    batch_job: str | None  # the id of the submitted driver, while it waits or runs
    batch_state: str | None  # of that job: unlisted, waiting, held, running or unknown
    batch_reason: str | None  # why the driver or its workers wait, in the batch system's words
    workers_lost: int
    tasks_retried: int
    handovers: int
    core_hours: float
    result: Any  # of the job's kind, from the tasks that are done

    def to_dict(self) -> dict[str, Any]:
        return Result.to_dict(replace(self, result=None)) | {"result": self.result.to_dict()}

    def plot(self, ax: Any = None) -> Any:
        return self.result.plot(ax)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "result":
            raise AttributeError(name)
        return getattr(self.result, name)


def run(
    job: str | os.PathLike[str],
    *,
    store: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | os.PathLike[str] | None = None,
    cluster: str | os.PathLike[str] | None = None,
    client: Any = None,
    dashboard: bool = False,
) -> Any:
    """Run a job file, and return the result of its kind. The same call again resumes.

    Results are saved in `store`, by default JOB.zarr in the current folder. `job` may also be a
    store, which is resumed from the job and data that it holds. The tasks run on `workers` local
    threads, a Dask `scheduler`, the batch system of a `cluster` profile, or a Dask `client`.

    Raises RunStopped on Ctrl-C or SIGTERM, and RunFailed if the work cannot be finished.
    """
    return run_file(read_job(job), **placement_keywords(dict(locals())))


def run_file(
    file: JobFile,
    store: str | os.PathLike[str] | None,
    workers: int | None,
    dashboard: bool,
    **elsewhere: Any,
) -> Result:
    """Run a job file that has been read. Arguments win over the file's keys.

    `elsewhere` holds `scheduler`, `cluster` and `client`. With one of them, the file's `workers`
    and `dashboard` are ignored.
    """
    if all(choice is None for choice in elsewhere.values()):
        workers = file.workers if workers is None else workers
        dashboard = dashboard or file.dashboard
    store = file.store if store is None else store
    return execute(file.job, store=store, workers=workers, dashboard=dashboard, **elsewhere)


def open_run(
    store: str | os.PathLike[str], *, alpha: float | Sequence[float] | None = None
) -> RunStatus:
    """The state of a store and its result so far. It only reads, so a driver may be at work.

    Every saved task is checked against its checksum, and one that fails is left out. For a study,
    `alpha` gives the levels to summarise at, in place of those of its job.
    """
    status = _steady_status(store_path(store))
    if alpha is None:
        return status
    if not hasattr(status.result, "summarise"):
        raise InputError(f"alpha applies only to a study, and this store's kind is {status.kind}.")
    return replace(status, result=status.result.summarise(alpha=alpha))


def _steady_status(path: Path) -> RunStatus:
    for _ in range(_MOST_REREADS):
        try:
            return _read_status(path)
        except StoreDamaged:  # or a live driver has just replaced its plan
            continue
    return _read_status(path)


def _state(ended: str | None, is_complete: bool, is_live: bool, driver: DriverJob) -> str:
    """A run's state, from how its last driver `ended`, the store's lock, and the batch system."""
    if ended == "done" and is_complete:
        return "done"
    if ended == "failed":
        return "failed"
    if is_live:
        return "running"
    if driver.state in (State.HELD, State.UNKNOWN):
        return driver.state.value
    return "stopped" if driver.state == State.GONE else "running"


def _read_status(path: Path) -> RunStatus:
    """One reading of the store's state, its batch job and its result so far."""
    # In this order, a driver that starts or ends meanwhile is never taken for a stopped one.
    driver = Record(path).driver()
    live = is_locked(path / PRIVATE)
    last = read_state(path)
    manifest = read_manifest(path)
    job = stored_job(manifest)
    plan = kind_named(job.kind).restore_plan(job, manifest.layout())
    saved = StoredResults(manifest, plan)
    n_done = int(saved.done.sum())
    ended = last.get("state") if last.get("revision") == manifest.revision else None
    state = _state(ended, n_done == plan.n_tasks, live, driver)
    reason = why_workers_wait(batch_folder(path)) if live else None
    if driver.state != State.RUNNING:
        reason = driver.reason or reason
    warnings = []
    if saved.n_damaged:
        warnings.append(
            f"Saved tasks that failed their checksums were left out: {saved.n_damaged:,}."
            " Resuming the run computes them again."
        )
    if state != "done":
        warnings.append(
            f"The run is unfinished: this result rests on {n_done:,} of {plan.n_tasks:,} tasks."
        )
    result = plan.reduce(saved)
    result = replace(result, warnings=[*result.warnings, *warnings], inputs=job.inputs)
    return RunStatus(
        state=state,
        kind=job.kind,
        tasks_done=n_done,
        tasks_total=plan.n_tasks,
        seconds=saved.seconds,
        seconds_left=0.0 if state == "done" else last.get("seconds_left") or None,
        error=last.get("error") if state == "failed" else None,
        batch_job=driver.job,
        batch_state=None if driver.state == State.GONE else driver.state.value,
        batch_reason=reason,
        workers_lost=saved.history.workers_lost,
        tasks_retried=saved.history.tasks_retried,
        handovers=Record(path).handovers,
        core_hours=saved.history.core_seconds / 3600,
        result=result,
        warnings=result.warnings,
        inputs=job.inputs,
    )
