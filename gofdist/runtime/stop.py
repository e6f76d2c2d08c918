"""Requests to stop a run: signals, and the end of an allocation."""

import math
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

from gofdist.errors import RunStopped

_DEAF_SECONDS = 3.0  # that the main thread has to take up a signal
_handled = threading.Event()
_last_tasks: list[Callable[[], None]] = []


@contextmanager
def before_sudden_exit(task: Callable[[], None]) -> Iterator[None]:
    """Within this, `task` is run before `ending_promptly` ends the process."""
    _last_tasks.append(task)
    try:
        yield
    finally:
        _last_tasks.remove(task)


@contextmanager
def ending_promptly() -> Iterator[None]:
    """Within this, a signal that the main thread does not take up in time ends the process.

    Python runs no signal handler while its main thread is in a kernel, so a second thread watches.
    """
    if threading.current_thread() is not threading.main_thread() or sys.platform == "win32":
        yield
        return

    def watch() -> None:
        stopping = {signal.SIGINT, signal.SIGTERM, signal.SIGHUP}
        while numbers := os.read(receiver, 64):
            if stopping & set(numbers) and not _handled.wait(_DEAF_SECONDS):
                for task in _last_tasks:
                    task()
                os.write(2, b"Stopped. What was saved in a store is kept.\n")
                os._exit(RunStopped.exit_status)
        os.close(receiver)

    receiver, sender = os.pipe()
    os.set_blocking(sender, False)
    _handled.clear()
    before = signal.set_wakeup_fd(sender)
    threading.Thread(target=watch, name="gofdist signals", daemon=True).start()
    try:
        yield
    finally:
        signal.set_wakeup_fd(before)
        _handled.set()
        os.close(sender)


class OutOfTime(RunStopped):
    """The driver's allocation is about to end."""


class Stop:
    """Turns signals into KeyboardInterrupt, and the passing of a deadline into OutOfTime.

    A signal interrupts at once, except while results are being gathered or saved.
    """

    def __init__(self, deadline: float = math.inf) -> None:
        self.deadline = deadline  # on the clock of time.monotonic
        self.signalled = False
        self._deferring = False

    def check(self) -> None:
        if self.signalled:
            raise KeyboardInterrupt
        if time.monotonic() >= self.deadline:
            raise OutOfTime("The allocation is about to end.")

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Within this, SIGINT, SIGTERM and SIGHUP stop the run. Only the main thread can listen."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        numbers = [signal.SIGINT, signal.SIGTERM]
        if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
            numbers.append(signal.SIGHUP)  # under nohup it stays ignored
        before = {number: signal.signal(number, self._receive) for number in numbers}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

    @contextmanager
    def deferred(self) -> Iterator[None]:
        """Within this, a signal takes effect only at `check`."""
        before, self._deferring = self._deferring, True
        try:
            yield
        finally:
            self._deferring = before

    def _receive(self, number: int, frame: FrameType | None) -> None:
        self.signalled = True
        _handled.set()
        if not self._deferring:
            raise KeyboardInterrupt
