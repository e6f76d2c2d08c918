"""Sends a job's driver to a batch system, and is that driver when its turn comes."""

import logging
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from gofdist.errors import GofdistError, InputError, RunFailed, RunStopped
from gofdist.jobs.job import Job, timed_plan
from gofdist.jobs.runs import open_run
from gofdist.jobs.stored import opened, resumed, stored_job
from gofdist.result import Result
from gofdist.runtime.batch import record
from gofdist.runtime.batch.profile import Profile
from gofdist.runtime.batch.scripts import worker_script
from gofdist.runtime.batch.systems import BATCH_SYSTEMS, BatchError
from gofdist.runtime.driver import run_in_store
from gofdist.runtime.stop import OutOfTime, Stop
from gofdist.runtime.store.manifest import find_manifest, read_manifest, record_failure
from gofdist.runtime.store.writer import locked
from gofdist.runtime.venue import Venue


@dataclass(frozen=True, kw_only=True, repr=False)
class Submission(Result):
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
            timed_plan(job)
    elif unchanged and open_run(store).state == "done":
        warnings.append("The run in this store is already done, so nothing was submitted.")
    else:
        if queued := record.queued_driver(store):
            raise InputError(
                f"The store {store} already has a driver, batch job {queued}. Follow it with"
                " `gofdist status`, or cancel it first."
            )
        for role, script in (("driver", driver), ("workers", worker)):
            try:
                if script is not None:
                    BATCH_SYSTEMS[profile.system].test(script)
            except BatchError as error:
                raise BatchError(f"The job for the {role} was not accepted. {error}") from error
        with opened(job, store) as (_, saved):
            saved.record("stopped")
        job_id = record.submit_driver(store, profile)
    return Submission(
        job_id=job_id,
        store=str(store),
        log=str(record.driver_log(store)),
        driver_script=driver.text,
        worker_script=None if worker is None else worker.text,
        warnings=warnings,
    )


def drive(store: Path, elapsed: float) -> Result:
    """Work on a store within one allocation, which began `elapsed` seconds ago."""
    profile = record.submitted_profile(store)
    stop = Stop(time.monotonic() + profile.driver.walltime - profile.margin - elapsed)
    venue = Venue(cluster=profile) if profile.workers else Venue(workers=profile.driver.cores)
    with stop.listening():
        with opened(stored_job(read_manifest(store)), store) as (plan, saved):
            before = int(saved.done.sum())
            logging.getLogger("gofdist").info(
                "%s: starting with %s of %s tasks done.",
                time.strftime("%Y-%m-%d %H:%M:%S"),
                f"{before:,}",
                f"{plan.n_tasks:,}",
            )
            try:
                return run_in_store(plan, saved, venue, stop)
            except OutOfTime:
                gained = int(saved.done.sum()) - before
        if stop.signalled:  # cancelled while it was winding down
            raise KeyboardInterrupt
        try:
            job_id = _hand_over(store, profile, gained)
        except RunFailed as error:
            with suppress(GofdistError), locked(store):
                record_failure(store, str(error))
            raise
    raise RunStopped(f"Saved {gained:,} more tasks, and handed over to batch job {job_id}.")


def _hand_over(store: Path, profile: Profile, gained: int) -> str:
    if gained <= 0:
        raise RunFailed(
            "No task finished in a whole allocation, so the driver was not submitted again. Raise"
            " the walltimes in the profile, or see why no worker starts, then submit again."
        )
    # The lock is free by now, since the next driver may start at once.
    return record.submit_driver(store, profile)
