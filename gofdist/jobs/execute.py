"""Runs a job, from its plan to its result."""

import logging
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from gofdist.errors import RunStopped
from gofdist.jobs.job import Job, timed_plan
from gofdist.numerics.compiled import compiling
from gofdist.result import Result
from gofdist.runtime.driver import run_in_memory, run_in_store
from gofdist.runtime.stop import Stop
from gofdist.runtime.venue import Venue

Delivered = TypeVar("Delivered", bound=Result)


def placement_keywords(arguments: dict[str, Any]) -> dict[str, Any]:
    """Take from a public function's arguments those that say where it runs and is saved."""
    keys = "store", "workers", "scheduler", "cluster", "client", "dashboard"
    return {key: arguments.pop(key) for key in keys}


def execute(job: Job, *, store: object = None, cluster: object = None, **where: Any) -> Result:
    """The result of a job. With a store, results are saved as they finish and a rerun resumes.

    `cluster` is the path of a profile, and `where` holds the other fields of a `Venue`.
    """
    compiling.kind, profile = job.kind, None
    if cluster is not None:
        from gofdist.jobs.files import read_profile

        profile = read_profile(cluster)
    venue = Venue(cluster=profile, **where)
    if store is None:
        plan, seconds = timed_plan(job)
        return delivered(run_in_memory(plan, venue, seconds), job.inputs)
    from gofdist.runtime.store.manifest import store_path

    return delivered(_execute_stored(job, store_path(store), venue), job.inputs)


def delivered(result: Delivered, inputs: tuple[str, ...]) -> Delivered:
    log_warnings(result.warnings)
    return replace(result, inputs=inputs)


def log_warnings(warnings: Iterable[str]) -> None:
    """A program may never read a result's warnings. A Python warning could make it fail."""
    for warning in warnings:
        logging.getLogger("gofdist").warning("%s", warning, extra={"in_result": True})


def _execute_stored(job: Job, path: Path, venue: Venue) -> Result:
    from gofdist.jobs.stored import opened

    stop = Stop()
    try:
        with stop.listening(), opened(job, path) as (plan, store):
            return run_in_store(plan, store, venue, stop)
    except KeyboardInterrupt:
        raise RunStopped("Stopped. The same command resumes.") from None
