"""Requests to stop a run: signals, and the end of an allocation."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from gofdist.errors import RunStopped


class OutOfTime(RunStopped):
    """The driver's allocation is about to end."""


class Stop:
    """A signal interrupts at once, except while results are being gathered or saved."""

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
        if not self._deferring:
            raise KeyboardInterrupt
