"""Keeps worker jobs in the queue: replaces those that end, and leaves none behind."""

import logging
import re
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from gofdist.errors import RunFailed
from gofdist.runtime.batch.queue import GRACE_SECONDS, Listing, Queue
from gofdist.runtime.batch.systems import BATCH_SYSTEMS, BatchError, PassingError, Script, State
from gofdist.runtime.store.disk import read_json, write_json

_TICK_SECONDS = 0.2
# The queue is asked soon after a change and then ever more seldom, to spare a busy controller.
_SHORTEST_WAIT_SECONDS = 1.0
_LONGEST_WAIT_SECONDS = 60.0
_MOST_FALSE_STARTS = 3
_LOG_LINES = 12
_RECORD = "workers.json"

_logger = logging.getLogger("gofdist")


@dataclass
class _Job:
    submitted_at: float
    was_seen: bool = False  # in a listing, or at the scheduler


def cancel_left_over(folder: Path) -> list[str]:
    """Cancel the workers of a driver that could not. Returns those that may still be left."""
    record = read_json(folder / _RECORD)
    if record.get("system") not in BATCH_SYSTEMS:
        return []
    queue = Queue(BATCH_SYSTEMS[record["system"]], folder, record["name"], tuple(record["flags"]))
    return queue.cancel_recorded(record["jobs"])


def why_workers_wait(folder: Path) -> str | None:
    """The queue's line for a worker job that is not running, as the driver last recorded it."""
    return read_json(folder / _RECORD).get("waiting")


class Pool:
    """Keeps `wanted` worker jobs submitted, and sets `failure` if that cannot be done.

    It works in a thread of its own, because a batch system's commands can be slow.
    """

    def __init__(self, queue: Queue, script: Script, connected: Callable[[], set[str]]) -> None:
        self.wanted = 0
        self.failure: RunFailed | None = None
        self._queue, self._script, self._folder = queue, script, queue.folder
        self._session = (queue.folder / script.name).parent
        self._connected = connected  # the ids of the jobs whose workers are with the scheduler
        self._jobs: dict[str, _Job] = {}
        self._dropped: set[str] = set()
        self._uncancelled: set[str] = set()
        self._doubted_at: float | None = None  # when a submission failed that may have got in
        self._in_doubt = False  # whether that job is still being looked for
        self._accepted_once = False
        self._listing: list[str] = []  # the queue's lines for our jobs
        self._complaint = ""
        self._false_starts = 0
        self._ask_every = _SHORTEST_WAIT_SECONDS
        self._ask_at = self._submit_at = 0.0
        self._closing = threading.Event()
        if earlier := read_json(self._folder / _RECORD):  # of a driver that was killed
            self._dropped.update(earlier["jobs"])
            self._uncancelled.update(queue.cancel_recorded(earlier["jobs"]))
        self._thread = threading.Thread(target=self._tend, name="gofdist pool", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        left = self._queue.cancel({*self._jobs, *self._uncancelled})
        if self._doubted_at is not None:  # a job may have got in that we never heard of
            if self._in_doubt:
                time.sleep(max(0, self._doubted_at + self._queue.system.lag - time.monotonic()))
            left += self._queue.cancel_recorded([])
        self._jobs, self._uncancelled, self._listing = {}, set(left), []
        with suppress(OSError):
            self._save()
            if not left:
                (self._folder / _RECORD).unlink()

    def explain(self) -> str:
        """What the batch system and the workers have said."""
        parts = [self._complaint] if self._complaint else []
        if self._listing:
            parts.append("The queue shows:\n" + "\n".join(self._listing[:5]))
        return "\n".join([*parts, f"The workers' logs are in {self._folder}."])

    def _save(self) -> None:
        """Record the jobs, so that another process can cancel them if this one is killed."""
        queue = self._queue
        waiting = [line for line in self._listing if queue.system.state_of(line) != State.RUNNING]
        record = {
            "system": queue.system.name,
            "name": queue.name,
            "flags": queue.flags,
            "jobs": sorted({*self._jobs, *self._uncancelled}),
            "waiting": waiting[0] if waiting else None,
        }
        write_json(self._folder / _RECORD, record)

    def _tend(self) -> None:
        """The thread's loop: note workers that came or went, ask the queue, and fill the places."""
        present: set[str] = set()
        try:
            while not self._closing.wait(_TICK_SECONDS):
                before, present = present, self._connected()
                for job in present - before:
                    self._false_starts, self._listing = 0, []
                    self._adopt(job).was_seen = True
                if departed := sorted((before - present) & self._jobs.keys()):
                    # A worker never reconnects, so its job is of no more use even if it still runs.
                    _logger.info("Worker jobs have ended: %s.", " ".join(departed))
                    self._drop(departed)
                is_waiting = self._jobs.keys() - present or self._in_doubt
                if is_waiting and time.monotonic() >= self._ask_at:
                    self._review(present)
                while len(self._jobs) < self.wanted and time.monotonic() >= self._submit_at:
                    if self._closing.is_set() or self._in_doubt:
                        break
                    self._submit()
        except RunFailed as error:
            self.failure = error
        except Exception as error:
            self.failure = RunFailed(f"Worker jobs could not be managed: {error}")

    def _adopt(self, job: str) -> _Job:
        if job not in self._jobs:
            self._jobs[job], self._in_doubt = _Job(time.monotonic()), False
        self._save()
        return self._jobs[job]

    def _drop(self, jobs: list[str]) -> None:
        """Forget these jobs, and cancel them whatever the listing says of them."""
        for job in jobs:
            del self._jobs[job]
        self._dropped.update(jobs)
        self._uncancelled = set(self._queue.cancel({*jobs, *self._uncancelled}, patience=2.0))
        self._save()

    def _submit(self) -> None:
        self._save()  # so that the next driver looks for strays, should this one die now
        try:
            self._adopt(self._queue.system.submit(self._script, self._folder))
            self._accepted_once = True
        except PassingError as error:
            self._complaint, self._doubted_at, self._in_doubt = str(error), time.monotonic(), True
            _logger.info("%s\nLooking for the job before trying again.", error)
        except BatchError as error:
            complaint = f"The batch system rejected a worker job. {error}"
            if not self._accepted_once:
                raise RunFailed(complaint) from error
            # It took this script before, so this is a limit on jobs or an outage.
            if complaint != self._complaint:
                _logger.warning("%s\nIt will be tried again each minute.", complaint)
            self._complaint = complaint
            self._submit_at = time.monotonic() + _LONGEST_WAIT_SECONDS
        self._ask_every = _SHORTEST_WAIT_SECONDS
        self._ask_at = time.monotonic() + self._ask_every

    def _review(self, present: set[str]) -> None:
        """List the queue, adopt our strays, and drop the jobs that will never connect.

        `present` are the jobs whose workers are with the scheduler.
        """
        self._ask_every = min(1.5 * self._ask_every, _LONGEST_WAIT_SECONDS)
        asked = time.monotonic()
        self._ask_at = asked + self._ask_every
        listing: Listing | None = None
        try:
            listing = self._queue.listing()
        except BatchError as error:
            self._complaint = str(error)
        if listing is not None and self._doubted_at is not None:
            for job in self._queue.strays(listing, {*self._jobs, *self._dropped}):
                self._adopt(job)
            self._in_doubt &= asked < self._doubted_at + self._queue.system.lag
        self._listing = [listing[job] for job in sorted(self._jobs) if listing and job in listing]
        for job in sorted(self._jobs.keys() - present - self._connected()):
            if complaint := self._false_start(job, listing, asked):
                self._complaint, self._false_starts = complaint, self._false_starts + 1
                self._drop([job])
        self._save()
        if self._false_starts >= _MOST_FALSE_STARTS:
            if not present:
                raise RunFailed(f"No worker could start. {self.explain()}")
            self._submit_at = time.monotonic() + _LONGEST_WAIT_SECONDS  # some nodes are at fault

    def _false_start(self, job: str, listing: Listing | None, asked: float) -> str | None:
        """Why a job that has not connected never will, or None if it still may."""
        sent = self._jobs[job]
        state = self._queue.state(job, listing, sent.was_seen, asked - sent.submitted_at)
        sent.was_seen |= listing is not None and job in listing
        if (self._session / f"ended-{job}").exists() or (state == State.GONE and sent.was_seen):
            return f"Worker job {job} ended before it connected.{self._log_of(job)}"
        if state == State.GONE:
            return f"Worker job {job} was not in the queue {GRACE_SECONDS:.0f} s after it was sent."
        if state == State.HELD and listing and re.search(self._queue.system.stuck, listing[job]):
            return f"Worker job {job} was held for an error: {listing[job]}"
        return None

    def _log_of(self, job: str) -> str:
        """The end of a job's own log; or else of the system's error stream, or its output.

        The output comes last because it may hold only a report, such as LSF writes.
        """
        patterns = f"worker-{job}.log", f"*-{job}.*err", f"*.e{job}", f"*-{job}.*out", f"*.o{job}"
        for pattern in patterns:
            for path in sorted(self._folder.glob(pattern)):
                with suppress(OSError):
                    if lines := path.read_text(errors="replace").strip().splitlines():
                        return " Its log ends:\n" + "\n".join(lines[-_LOG_LINES:])
        return ""
