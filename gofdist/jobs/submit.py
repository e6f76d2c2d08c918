"""Sends a job's driver to a batch system, and is that driver when its turn comes."""

import logging
import socket
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from gofdist.conventions import PRIVATE
from gofdist.errors import GofdistError, InputError, RunFailed, RunStopped
from gofdist.jobs.job import Job, timed_plan
from gofdist.jobs.runs import open_run
from gofdist.jobs.stored import opened, resumed, stored_job
from gofdist.result import Result
from gofdist.runtime.batch import record
from gofdist.runtime.batch.pool import cancel_left_over
from gofdist.runtime.batch.profile import Profile
from gofdist.runtime.batch.queue import pauses
from gofdist.runtime.batch.scripts import worker_script
from gofdist.runtime.batch.systems import BATCH_SYSTEMS, BatchError, State
from gofdist.runtime.driver import compile_ahead, run_in_store
from gofdist.runtime.stop import OutOfTime, Stop
from gofdist.runtime.store.disk import writing_to
from gofdist.runtime.store.lock import ask_to_stop, is_locked
from gofdist.runtime.store.manifest import find_manifest, read_manifest, record_failure
from gofdist.runtime.store.writer import locked
from gofdist.runtime.venue import Venue

_PATIENCE_SECONDS = 180.0  # with a batch system that is busy
_CANCEL_SECONDS = 40.0


@dataclass(frozen=True, kw_only=True, repr=False)
class Submission(Result):
    """What `gofdist submit` sent to the batch system, or in a dry run would send."""

    job_id: str | None  # None when nothing was submitted
    store: str
    log: str
    driver_script: str
    worker_script: str | None  # the driver fills in its address and the folder of its keys


def submit(job: Job, store: Path, profile: Profile, *, dry_run: bool = False) -> Submission:
    """Check a job, put it in its store, and queue a driver that needs nothing but the store."""
    driver = record.script_for(store, profile)
    session = record.batch_folder(store) / "session-XXXXXXXX"
    worker = worker_script(profile, "tls://DRIVER:PORT", session) if profile.workers else None
    manifest = find_manifest(store)
    unchanged = manifest is not None and resumed(job, manifest).settings == manifest.job["settings"]
    job_id, warnings = None, []
    if dry_run:
        if manifest is None:
            timed_plan(job)  # only so that a bad job is refused
    elif unchanged and open_run(store).state == "done":
        warnings.append("The run in this store is already done, so nothing was submitted.")
    else:
        _require_no_driver(store)
        for role, script in (("driver", driver), ("workers", worker)):
            try:
                if script is not None:
                    BATCH_SYSTEMS[profile.system].test(script)
            except BatchError as error:
                raise BatchError(f"The job for the {role} was not accepted. {error}") from error
        with opened(job, store) as (plan, saved):
            saved.record("stopped")
            compile_ahead(plan)
        job_id = record.Record(store).submit(profile, _PATIENCE_SECONDS)
    return Submission(
        job_id=job_id,
        store=str(store),
        log=str(record.driver_log(store)),
        driver_script=driver.text,
        worker_script=None if worker is None else worker.text,
        warnings=warnings,
    )


def _require_no_driver(store: Path) -> None:
    driver = record.Record(store).driver()
    if driver.state == State.UNKNOWN:
        raise RunFailed(
            f"Cannot tell whether the store {store} still has its driver, batch job {driver.job}. "
            f"{driver.reason}\nTry again later, or give it up with `gofdist cancel`."
        )
    if driver.state != State.GONE:
        raise InputError(
            f"The store {store} already has a driver, batch job {driver.job or '(not yet listed)'}."
            " Follow it with `gofdist status`, or stop it with `gofdist cancel`."
        )


def cancel(store: Path) -> None:
    """Stop a store's driver and workers, or raise RunFailed if some may be left.

    The driver is asked first, since it then saves, and cancels its own workers.
    """
    read_manifest(store)
    with writing_to(store):
        ask_to_stop(store / PRIVATE)
    left, is_alive = record.Record(store).cancel(), False
    for _ in pauses(_CANCEL_SECONDS):
        is_alive = is_locked(store / PRIVATE)
        if not is_alive:
            break
        with writing_to(store):
            ask_to_stop(store / PRIVATE)
    left += cancel_left_over(record.batch_folder(store))
    advice = "No further driver will start. Run `gofdist cancel` again."
    if left:
        raise RunFailed(f"The jobs {' '.join(left)} could not be cancelled. {advice}")
    if is_alive:
        raise RunFailed(f"The driver has not stopped yet. {advice}")


def drive(store: Path, elapsed: float, ticket: str | None) -> Result:
    """Work on a store within one allocation, which began `elapsed` seconds ago.

    `ticket` tells this batch job from others that were queued for the store. If time runs short,
    the next driver is queued and RunStopped is raised.
    """
    kept = record.Record(store)
    try:
        if not kept.is_wanted(ticket):
            raise RunStopped("This job was cancelled or replaced, so it does nothing.")
        return _drive(store, elapsed, kept, ticket)
    finally:
        kept.note_end(ticket)


def _drive(store: Path, elapsed: float, kept: record.Record, ticket: str | None) -> Result:
    profile = record.submitted_profile(store)
    stop = Stop(time.monotonic() + profile.driver.walltime - profile.margin - elapsed)
    venue = Venue(cluster=profile) if profile.workers else Venue(workers=profile.driver.cores)
    with stop.listening():
        with opened(stored_job(read_manifest(store)), store) as (plan, saved):
            if not kept.is_wanted(ticket):  # since it was cancelled before the lock was taken
                raise KeyboardInterrupt
            before = int(saved.done.sum())
            logging.getLogger("gofdist").info(
                "%s on %s: starting with %s of %s tasks done.",
                time.strftime("%Y-%m-%d %H:%M:%S"),
                socket.gethostname(),
                f"{before:,}",
                f"{plan.n_tasks:,}",
            )
            if profile.workers:
                compile_ahead(plan)  # the nodes may have other processors than the login node
            try:
                return run_in_store(plan, saved, venue, stop)
            except OutOfTime:
                gained = int(saved.done.sum()) - before
        if stop.signalled or not kept.is_wanted(ticket):  # cancelled while it was winding down
            raise KeyboardInterrupt
        try:
            job_id = _hand_over(kept, profile, gained)
        except RunFailed as error:
            with suppress(GofdistError), locked(store):
                record_failure(store, str(error))
            raise
    raise RunStopped(f"Saved {gained:,} more tasks, and handed over to batch job {job_id}.")


def _hand_over(kept: record.Record, profile: Profile, gained: int) -> str:
    """Queue the next driver, if this one `gained` any task, and return its job's id."""
    if gained <= 0:
        raise RunFailed(
            "No task finished in a whole allocation, so the driver was not submitted again. Raise"
            " the walltimes in the profile, or see why no worker starts, then submit again."
        )
    # The lock is free by now, since the next driver may start at once.
    return kept.submit(profile, max(profile.margin, _PATIENCE_SECONDS), is_handover=True)
