"""A job's life, on any batch system. No one answer is believed at once.

    submitted ──► unlisted ──► waiting, held, running ──► gone
                     └──────────── after a long grace ─────┘

A listing that fails makes a job *unknown*, which is never taken for gone. A submission that fails
in passing may have got in, so it is looked for before it is made again.
"""

import logging
import re
import time
import zlib
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gofdist.runtime.batch.profile import Resources
from gofdist.runtime.batch.systems import (
    BATCH_SYSTEMS,
    JOB_NAME,
    BatchError,
    BatchSystem,
    PassingError,
    Script,
    State,
)

GRACE_SECONDS = 300.0  # for a job that was accepted to appear in the listing
FIRST_PAUSE_SECONDS = 1.0  # between tries
LONGEST_PAUSE_SECONDS = 30.0
_CANCEL_SECONDS = 15.0  # within the 30 that a cancelled Slurm job has left
_SHOWN_OF_NAME = 10  # characters, by Grid Engine

Listing = dict[str, str]  # each job's line, by its id

_logger = logging.getLogger("gofdist")


class InDoubt(PassingError):
    """A job may have been queued, and the system cannot say."""


def job_name(system: str, role: str, folder: Path) -> str:
    """A job's name. It holds a tag for its folder, except on Slurm, which lists the folder."""
    if system == "slurm":
        return f"{JOB_NAME}-{role}"
    tag = np.base_repr(zlib.crc32(bytes(folder / role)) % 36**3, 36).lower().zfill(3)
    return f"{JOB_NAME}{tag}-{role}"


def _directive(flags: str, resources: Resources) -> str | None:
    """The last value that the user's directives give to `flags`, which is a regular expression."""
    pattern = rf"(?:^|\s)(?:{flags})[= ]+[\"']?([^\s\"']+)"
    values = re.findall(pattern, "\n".join(resources.directives))
    return values[-1] if values else None


def pauses(seconds: float) -> Iterator[None]:
    """Yield at once, and then after ever longer pauses, until `seconds` have passed."""
    end, pause = time.monotonic() + seconds, FIRST_PAUSE_SECONDS
    yield
    while (left := end - time.monotonic()) > 0:
        time.sleep(min(pause, left))
        pause = min(2 * pause, LONGEST_PAUSE_SECONDS)
        yield


@dataclass(frozen=True)
class Queue:
    """The jobs of one role that are submitted from one folder."""

    system: BatchSystem
    folder: Path
    name: str
    flags: tuple[str, ...] = ()  # which name another cluster, for listing and cancelling

    @classmethod
    def of(cls, system: str, role: str, resources: Resources, folder: Path) -> "Queue":
        naming = {"slurm": "--job-name|-J", "lsf": "-J", "htcondor": "batch_name|JobBatchName"}
        name = _directive(naming.get(system, "-N"), resources) or job_name(system, role, folder)
        cluster = _directive("--clusters?|-M", resources) if system == "slurm" else None
        flags = (f"--clusters={cluster}",) if cluster else ()
        return cls(BATCH_SYSTEMS[system], folder, name, flags)

    def listing(self) -> Listing:
        return self.system.lines(self.flags)

    def listing_if_any(self) -> Listing | None:
        try:
            return self.listing()
        except BatchError:
            return None

    def is_ours(self, line: str) -> bool:
        """Whether a line of the listing is of a gofdist job. Its id may have been used again."""
        return JOB_NAME in line or self.name[:_SHOWN_OF_NAME] in line or self._is_from_here(line)

    def _is_from_here(self, line: str) -> bool:
        return line.endswith(" ".join(str(self.folder.resolve()).split()))

    def state(self, job: str, listing: Listing | None, was_seen: bool, age: float) -> State:
        """A job's state, given a listing (None if it failed) and whether it was seen before.

        `age` is the seconds since it was submitted.
        """
        if listing is None:
            return State.UNKNOWN
        if job in listing and (not was_seen or self.is_ours(listing[job])):
            return self.system.state_of(listing[job])
        return State.GONE if was_seen or age > GRACE_SECONDS else State.UNLISTED

    def strays(self, listing: Listing, known: Collection[str]) -> list[str]:
        """Our living jobs whose ids were never told to us."""
        tells_folder = self.system.lists_folder
        return [
            job
            for job, line in listing.items()
            if job not in known
            and (self.name if tells_folder else self.name[:_SHOWN_OF_NAME]) in line
            and (not tells_folder or " /" not in line or self._is_from_here(line))
            and self.system.state_of(line) != State.GONE
        ]

    def submit(
        self,
        script: Callable[[], Script],
        known: Collection[str],
        patience: float,
        has_started: Callable[[], str | None],
    ) -> str:
        """Queue one job, and never two, trying for `patience` seconds. Returns its id.

        `known` are our other jobs, past ones included. `has_started` gives the id of a job that
        runs although its submission seemed to fail.
        """
        end = time.monotonic() + patience
        for _ in pauses(patience):
            try:
                return self.system.submit(script(), self.folder)
            except PassingError as error:
                failure = error
            _logger.info("%s\nLooking for the job before trying again.", failure)
            if job := self._lost_job(known, has_started, end, failure):
                return job
        raise failure

    def _lost_job(
        self,
        known: Collection[str],
        has_started: Callable[[], str | None],
        end: float,
        cause: Exception,
    ) -> str | None:
        """The id of a job whose submission failed in passing, if it got in all the same.

        Returns None once a listing that must be up to date lacks it, and raises InDoubt if no such
        listing can be had.
        """
        settled = time.monotonic() + self.system.lag
        for _ in pauses(max(end - time.monotonic(), 2 * self.system.lag)):
            asked = time.monotonic()
            listing = self.listing_if_any()
            if job := has_started() or next(iter(self.strays(listing or {}, known)), None):
                return job
            if listing is not None and asked >= settled:
                return None
        raise InDoubt(f"{cause} The queue cannot be listed, so the job may be in it all the same.")

    def cancel(self, jobs: Collection[str], patience: float = _CANCEL_SECONDS) -> list[str]:
        """Cancel jobs, trying for `patience` seconds. Warns of those left, and returns them."""
        if not jobs:
            return []
        left, failure = sorted(jobs), None
        for _ in pauses(patience):
            try:
                self.system.cancel(left, self.flags)
                return []
            except PassingError as error:
                failure = str(error)
            except BatchError as error:  # some systems complain of a job that has just ended
                failure, listing = str(error), self.listing_if_any()
                states = {job: self.state(job, listing, was_seen=True, age=0) for job in left}
                left = [job for job in left if states[job] != State.GONE]
                if not left:
                    return []
        _logger.warning("The jobs %s could not be cancelled. %s", " ".join(left), failure)
        return left

    def cancel_recorded(self, jobs: Collection[str]) -> list[str]:
        """Cancel jobs from an old record, and any strays; but not an id that has been reused."""
        listing = self.listing_if_any() or {}
        ours = [job for job in jobs if job not in listing or self.is_ours(listing[job])]
        return self.cancel({*ours, *self.strays(listing, ())})
