"""What a store remembers of the batch job that drives it."""

import secrets
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gofdist.conventions import PRIVATE
from gofdist.runtime.batch.profile import Profile
from gofdist.runtime.batch.queue import InDoubt, Queue
from gofdist.runtime.batch.scripts import driver_script
from gofdist.runtime.batch.systems import BatchError, Script, State, job_number
from gofdist.runtime.store.disk import age_of, read_json, write_json, writing_to

_MOST_PAST = 20  # earlier drivers, which a listing that lags may still show


def batch_folder(store: Path) -> Path:
    return store.absolute() / PRIVATE / "batch"


def driver_log(store: Path) -> Path:
    return batch_folder(store) / "driver.log"


def script_for(store: Path, profile: Profile) -> Script:
    """The driver's script with a stand-in for its ticket, to show or to test."""
    return driver_script(profile, store.absolute(), driver_log(store))


def submitted_profile(store: Path) -> Profile:
    return Profile.from_keys(read_json(batch_folder(store) / "profile.json"))


@dataclass(frozen=True)
class DriverJob:
    state: State
    job: str | None = None
    reason: str | None = None  # its line in the queue, or why the queue could not be listed


class Record:
    """A store's record of its driver's job, by which that is submitted, found and cancelled.

    Whoever submits writes `driver.json`, with a random *ticket* that the job's script also holds.
    The job leaves only markers, named for its ticket.
    """

    def __init__(self, store: Path) -> None:
        self._store, self._folder = store, batch_folder(store)
        self._file, self._cancelled = self._folder / "driver.json", self._folder / "cancelled"

    @property
    def handovers(self) -> int:
        return read_json(self._file).get("handovers", 0)

    def is_wanted(self, ticket: str | None) -> bool:
        """Whether the driver with this ticket may work. One queued by release 1.0.0 has none."""
        return not self._cancelled.exists() and self._is_newest(ticket)

    def _is_newest(self, ticket: str | None) -> bool:
        return ticket == read_json(self._file).get("ticket")

    def note_end(self, ticket: str | None) -> None:
        with suppress(OSError):
            (self._folder / f"ended-{ticket}").touch()

    def submit(self, profile: Profile, patience: float, is_handover: bool = False) -> str:
        """Queue a driver for a store that is not locked, and return its job's id."""
        queue, old = self._queue(profile), read_json(self._file)
        past = [*old.get("past", []), *filter(None, [self._id(old)])][-_MOST_PAST:]
        record: dict[str, Any] = {
            "system": profile.system,
            "past": past,
            "handovers": self.handovers,
        }

        def script() -> Script:  # each try has its own ticket, so that one given up cannot work
            record["ticket"] = ticket = secrets.token_hex(4)
            write_json(self._file, record)
            return driver_script(profile, self._store.absolute(), driver_log(self._store), ticket)

        with writing_to(self._store):
            self._folder.mkdir(exist_ok=True)
            if not is_handover:
                self._cancelled.unlink(missing_ok=True)
            for marker in [*self._folder.glob("started-*"), *self._folder.glob("ended-*")]:
                marker.unlink(missing_ok=True)
            write_json(self._folder / "profile.json", profile.keys)
            try:
                job = queue.submit(script, past, patience, lambda: self._id(record))
            except InDoubt as error:
                raise BatchError(
                    f"The driver's job may not have been submitted. {error}"
                ) from error
            except BatchError as error:
                write_json(self._file, record | {"ticket": None})
                raise BatchError(f"The driver's job was not submitted. {error}") from error
            record |= {"job": job, "handovers": self.handovers + is_handover}
            if self._is_newest(record["ticket"]):
                write_json(self._file, record)
            # In this order, since the driver may hand over while the queue is being listed.
            if job in (queue.listing_if_any() or {}) and self._is_newest(record["ticket"]):
                write_json(self._file, record | {"seen": True})
        if self._cancelled.exists():  # meanwhile
            queue.cancel([job])
        return job

    def driver(self) -> DriverJob:
        """Ask the batch system about the newest driver's job. With none, the state is GONE."""
        asked, found = None, DriverJob(State.GONE)
        # A driver may hand over while the queue is being asked.
        while found.state == State.GONE and (record := read_json(self._file)) != asked:
            asked = record
            if record.get("job") or record.get("ticket"):
                found = self._look_up(record)
        return found

    def cancel(self) -> list[str]:
        """Cancel the driver's job, and bar any other. Returns the jobs that may be left."""
        if not self._file.exists():
            return []
        with writing_to(self._store):
            self._cancelled.touch()
        job = self._id(read_json(self._file))
        return self._queue(submitted_profile(self._store)).cancel_recorded([job] if job else [])

    def _queue(self, profile: Profile) -> Queue:
        return Queue.of(profile.system, "driver", profile.driver, self._folder)

    def _id(self, record: dict[str, Any]) -> str | None:
        """The id that the job wrote as it started, or else the one that its submitter was told."""
        started = ""
        with suppress(OSError):
            started = (self._folder / f"started-{record.get('ticket')}").read_text()
        return job_number(started) or record.get("job")

    def _look_up(self, record: dict[str, Any]) -> DriverJob:
        queue = self._queue(submitted_profile(self._store))
        ticket, job = record.get("ticket"), self._id(record)
        is_over = (self._folder / f"ended-{ticket}").exists() or self._cancelled.exists()
        was_seen = is_over or ticket is None or record.get("seen")
        with suppress(OSError):  # a job can start before a listing that lags shows it
            started = self._folder / f"started-{ticket}"
            was_seen = was_seen or (started.exists() and age_of(started) > queue.system.lag)
        try:
            listing = queue.listing()
        except BatchError as error:
            return DriverJob(State.GONE) if is_over else DriverJob(State.UNKNOWN, job, str(error))
        job = job or next(iter(queue.strays(listing, record["past"])), None)
        age = 0.0 if was_seen or job in listing else age_of(self._file)
        state = queue.state(job or "", listing, bool(was_seen), age)
        if state == State.GONE:
            return DriverJob(state)
        return DriverJob(state, job, listing.get(job or ""))
