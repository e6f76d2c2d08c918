"""How far a round of tasks has got, and how long the rest will take."""

import logging
import sys
import time
from collections.abc import Callable

from gofdist.arrays import Bools, Floats
from gofdist.formatting import duration, plural

_QUIET_SECONDS = 2.0  # shorter work shows no progress


class Progress:
    """Counts finished tasks, and logs a line of progress now and then.

    The time left is the counted work that remains, at the pace seen so far. `so_far` gives the best
    answer yet, in a few words.
    """

    def __init__(self, costs: Floats, done: Bools, so_far: Callable[[], str | None]) -> None:
        self._so_far, self._ask_at = so_far, 0.0
        self._answer: str | None = None
        self.n_left = int((~done).sum())
        self.work_left = float(costs[~done].sum())
        self._costs = costs
        self._work_done = 0.0
        self._seconds = 0.0
        self._seconds_at_last_result = 0.0
        self._started = time.monotonic()
        self._show_at = self._started + _QUIET_SECONDS

    @property
    def seconds_left(self) -> float | None:
        if self._work_done <= 0:
            return None
        expected = self.work_left * self._seconds_at_last_result / self._work_done
        return max(0.0, expected - (self._seconds - self._seconds_at_last_result))

    def spend(self, seconds: float) -> None:
        self._seconds += seconds

    def finish(self, task: int) -> None:
        cost = float(self._costs[task])
        self.n_left -= 1
        self.work_left -= cost
        self._work_done += cost
        self._seconds_at_last_result = self._seconds

    def show(self, threads: int) -> None:
        now = time.monotonic()
        if now < self._show_at or not self.n_left:
            return
        # A terminal's line is overwritten. A log gets a line ever more seldom.
        terminal = sys.stderr is not None and sys.stderr.isatty()
        self._show_at = now + (0.5 if terminal else min(600, max(5, (now - self._started) / 5)))
        total = len(self._costs)
        text = f"{total - self.n_left:,} of {total:,} tasks done"
        if not threads:
            text += "; waiting for a worker"
        elif left := self.seconds_left:
            text += f"; about {duration(left)} left on {threads:,} {plural('thread', threads)}"
        if now >= self._ask_at:  # so that this takes a fiftieth of the time at most
            self._answer = self._so_far()
            self._ask_at = now + 50 * (time.monotonic() - now)
        if self._answer:
            text += f"; {self._answer}"
        logging.getLogger("gofdist").info("%s.", text, extra={"passing": True})
