"""One driver per store, on one machine or across nodes that share a file system.

Each driver keeps a file of its own and touches it every few seconds. On its own machine the
kernel's lock on that file says at once whether it lives. Other nodes go by the touches, because
many shared file systems lock on one node only, or keep the locks of a node that crashed.
"""

import json
import logging
import os
import random
import socket
import sys
import threading
import time
import uuid
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from gofdist.errors import InputError, RunFailed
from gofdist.runtime.store.disk import read_json

BEAT_SECONDS = 2.0
SILENT_SECONDS = 15.0  # a driver on another node that misses its beats for this long is dead
_GLANCE_BEATS = 2.5  # for which one who only asks watches


def _machine() -> str:
    """The host's name and the id of its present boot, within which the kernel's locks hold."""
    boot = ""
    with suppress(OSError):
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    return f"{socket.gethostname()} {boot}"


def _kernel_lock(file: IO[Any], *, shared: bool = False) -> bool | None:
    """Whether the lock was granted, or None where the file system has no locks."""
    if sys.platform == "win32":
        return None
    import fcntl

    try:
        fcntl.flock(file, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:
        return None
    return True


def _last_beat(path: Path) -> float:
    with path.open("rb") as file:  # opening makes NFS ask the server
        return os.fstat(file.fileno()).st_mtime


def _alive(path: Path, *, patient: bool) -> bool:
    """Whether a lock's owner lives. Its beats are watched, since no two clocks need agree.

    One who would take the lock over is `patient`, and watches for longer.
    """
    try:
        owner = read_json(path)
        if owner.get("machine") == _machine() and owner.get("locked"):
            with path.open("rb") as file:
                if (granted := _kernel_lock(file, shared=True)) is not None:
                    return not granted
        beat = _last_beat(path)
        if patient:
            logging.getLogger("gofdist").info(
                "The store was last used on %s. Checking for %.0f s that it is free.",
                owner.get("host", "another node"),
                SILENT_SECONDS,
            )
        end = time.monotonic() + (SILENT_SECONDS if patient else _GLANCE_BEATS * BEAT_SECONDS)
        while time.monotonic() < end:
            time.sleep(BEAT_SECONDS / 8)
            if _last_beat(path) != beat:
                return True
    except FileNotFoundError:
        pass
    return False


def is_locked(folder: Path) -> bool:
    """Whether a driver seems to be at work. Writes nothing; waits a few seconds at most."""
    return any(_alive(path, patient=False) for path in folder.glob("*.lock"))


def ask_to_stop(folder: Path) -> None:
    """A driver on any node sees this at its next beat."""
    for path in folder.glob("*.lock"):
        path.with_suffix(".stop").touch()


class Lock:
    """Takes the lock on a folder, or raises InputError if a living driver has it."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._path = folder / f"{uuid.uuid4().hex}.lock"
        self._released = threading.Event()
        self.is_asked_to_stop = False
        # Claim first and look second: of two drivers that start together, at least one then
        # sees the other and steps back.
        while True:
            self._clear_the_dead()
            self._claim()
            if list(folder.glob("*.lock")) == [self._path]:
                break
            self._withdraw()
            time.sleep(random.SystemRandom().uniform(0.01, 0.2))
        threading.Thread(target=self._beat, name="gofdist lock", daemon=True).start()

    def check(self) -> None:
        """Raise if the lock is gone: a driver that stalled may have been taken for dead."""
        try:
            _last_beat(self._path)
        except FileNotFoundError:
            raise RunFailed(
                f"The store {self._folder.parent} was removed or taken over by another driver,"
                " so this one has stopped writing to it."
            ) from None

    def release(self) -> None:
        self._released.set()
        self._withdraw()

    def _clear_the_dead(self) -> None:
        for path in self._folder.glob("*.lock"):
            if _alive(path, patient=True):
                owner = read_json(path)
                raise InputError(
                    f"The store {self._folder.parent} is in use by process {owner.get('pid')} on"
                    f" {owner.get('host')}. Follow it with `gofdist status`, stop it, or choose"
                    " another --store."
                )
            path.unlink(missing_ok=True)
            path.with_suffix(".stop").unlink(missing_ok=True)

    def _claim(self) -> None:
        """Put our own lock file in the folder, complete and held before any rival can see it."""
        draft = self._path.with_suffix(".claim")
        self._file = draft.open("wb", buffering=0)
        try:
            owner = {"host": socket.gethostname(), "pid": os.getpid(), "machine": _machine()}
            locked = bool(_kernel_lock(self._file))
            self._file.write(json.dumps({**owner, "locked": locked}).encode())
            os.fsync(self._file.fileno())
            if not locked:
                self._file.close()
            draft.rename(self._path)
        except BaseException:
            self._file.close()
            draft.unlink(missing_ok=True)
            raise

    def _withdraw(self) -> None:
        self._file.close()
        for path in (self._path, self._path.with_suffix(".stop")):
            with suppress(OSError):
                path.unlink()

    def _beat(self) -> None:
        while not self._released.wait(BEAT_SECONDS):
            with suppress(OSError):
                os.utime(self._path)
                self.is_asked_to_stop = self._path.with_suffix(".stop").exists()
