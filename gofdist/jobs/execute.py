"""Runs a job, from its plan to its result."""

import os
from typing import Any

from gofdist.jobs.job import Job, kind_named
from gofdist.result import Result
from gofdist.runtime.inline import run_inline


def execute(
    job: Job,
    *,
    store: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | os.PathLike[str] | None = None,
    cluster: str | os.PathLike[str] | None = None,
    client: Any = None,
    dashboard: bool = False,
) -> Result:
    """The result of a job."""
    return run_inline(kind_named(job.kind).make_plan(job))
