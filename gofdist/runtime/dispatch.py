"""Feeds a round of tasks to Dask, and gathers the results as they finish."""

import asyncio
import itertools
import queue
import time
from collections import Counter, deque
from typing import Any, NamedTuple

import numpy as np
from dask.utils import key_split
from distributed import Future, KilledWorker

from gofdist.errors import GofdistError, RunFailed
from gofdist.numerics.compiled import compiling
from gofdist.runtime.clusters import Cluster
from gofdist.runtime.plan import Plan, Sink, so_far
from gofdist.runtime.progress import Progress
from gofdist.runtime.stop import Stop
from gofdist.runtime.worker import Outcome, run_bundle
from gofdist.version import __version__

_ATTEMPTS = 3
# Dask spends a millisecond or two on each call, so short tasks travel in bundles.
_LEAST_BUNDLE_SECONDS = 0.02
_USUAL_BUNDLE_SECONDS = 0.25
_CALLS_PER_SECOND = 300  # on a large cluster, bundles lengthen to keep within this
_MOST_BUNDLED = 1000
_POLL_SECONDS = 0.1


def bundle_seconds(threads: int) -> float:
    """The seconds of work that a full bundle of tasks should hold, on so many threads."""
    return max(_USUAL_BUNDLE_SECONDS, threads / _CALLS_PER_SECOND)


class _Bundle(NamedTuple):
    """Tasks that are with Dask, as one call."""

    tasks: list[int]
    future: Future
    fetching: Any  # the future of `Dispatch._fetch`


class Dispatch:
    """Runs those of a plan's tasks that the sink lacks, and tries a failed one again.

    Only a window of bundles is with Dask at a time, so memory does not grow with the plan.
    """

    def __init__(self, cluster: Cluster, name: str, plan: Plan[Any], sink: Sink) -> None:
        self._cluster = cluster
        self._name = name  # of the task function, which the workers already have
        self._sink = sink
        self._costs = np.asarray(plan.costs)
        self._progress = Progress(self._costs, sink.done, lambda: so_far(plan, sink))
        self._fresh = np.flatnonzero(~sink.done)
        self._next = 0  # the place in `_fresh` of the first task that was never sent
        self._returned: deque[int] = deque()  # tasks that came back undone, and go first
        self._failures: Counter[int] = Counter()
        self._keys = itertools.count()
        self._out: dict[int, _Bundle] = {}  # by the number in its key
        self._arrived: queue.SimpleQueue[tuple[int, Outcome | BaseException]] = queue.SimpleQueue()
        self._pace = 1.0  # measured seconds for each nominal one

    def run(self, stop: Stop) -> None:
        clock = time.perf_counter()
        try:
            while self._progress.n_left:
                stop.check()
                threads = self._cluster.threads(self._progress.n_left)
                self._feed(threads)
                arrivals = self._wait()
                now = time.perf_counter()
                if threads or arrivals:  # waiting for a worker is not computing
                    self._sink.seconds += now - clock
                    self._progress.spend(0.0 if compiling.depth else now - clock)
                self._note(threads * (now - clock))
                clock = now
                self._keep(arrivals)
                self._feed(threads)  # before saving, so that no worker waits for the disk
                self._sink.save_if_due(self._progress.seconds_left)
                if not compiling.depth:  # which has its own words, and sets no pace
                    self._progress.show(threads)
        finally:
            for bundle in self._out.values():
                bundle.fetching.cancel()
                bundle.future.release()

    def _note(self, core_seconds: float) -> None:
        """Add to the run's history the time spent, and what the cluster has lost meanwhile."""
        history, cluster = self._sink.history, self._cluster
        history.core_seconds += core_seconds
        history.workers_lost += cluster.n_lost
        cluster.n_lost = 0
        while cluster.restarted:
            name, number = cluster.restarted.popleft()
            if name == self._name and number in self._out:
                history.tasks_retried += len(self._out[number].tasks)

    def _feed(self, threads: int) -> None:
        """Send bundles to Dask until the window is full, or no task is left to send."""
        room = self._cluster.window(threads) - len(self._out)
        bundles: list[list[int]] = []
        while len(bundles) < room and (tasks := self._next_tasks(threads)):
            bundles.append(tasks)
        if not bundles:
            return
        client = self._cluster.client
        numbers = [next(self._keys) for _ in bundles]
        key_split.cache_clear()  # Dask would remember the last 100,000 keys, in 40 MB
        futures = client.map(
            run_bundle,
            [__version__] * len(bundles),
            [self._name] * len(bundles),
            [np.array(tasks) for tasks in bundles],  # Dask would search a list for keys
            [2 * bundle_seconds(threads)] * len(bundles),
            key=[(self._name, number) for number in numbers],
            priority=-numbers[0],  # or workers would take the newest first
        )
        for number, tasks, future in zip(numbers, bundles, futures, strict=True):
            fetching = self._cluster.in_background(self._fetch(number, future))
            self._out[number] = _Bundle(tasks, future, fetching)

    def _next_tasks(self, threads: int) -> list[int]:
        """Take one bundle's tasks. Bundles shrink toward the end, so that threads end together."""
        share = self._pace * self._progress.work_left / (4 * max(threads, 1))
        work = min(bundle_seconds(threads), max(share, _LEAST_BUNDLE_SECONDS)) / self._pace
        most = min(_MOST_BUNDLED, max(1, self._progress.n_left // (2 * max(threads, 1))))
        tasks: list[int] = []
        while len(tasks) < most and (self._returned or self._next < len(self._fresh)):
            task = self._returned[0] if self._returned else int(self._fresh[self._next])
            work -= self._costs[task]
            # A task under suspicion travels alone, so that the blame falls where it belongs.
            if tasks and (work < 0 or task in self._failures or tasks[0] in self._failures):
                break
            tasks.append(task)
            if self._returned:
                self._returned.popleft()
            else:
                self._next += 1
        return tasks

    async def _fetch(self, number: int, future: Future) -> None:
        """Bring a result home at once, since one that is left on a worker dies with it."""
        try:
            self._arrived.put((number, await future))
        except (Exception, asyncio.CancelledError) as error:
            self._arrived.put((number, error))

    def _wait(self) -> list[tuple[int, Outcome | BaseException]]:
        try:
            first = self._arrived.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            return []
        return [first, *(self._arrived.get() for _ in range(self._arrived.qsize()))]

    def _keep(self, arrivals: list[tuple[int, Outcome | BaseException]]) -> None:
        """Keep every result that came, before any failure among them ends the run."""
        unfinished = []
        for number, outcome in arrivals:
            tasks, future, _ = self._out.pop(number)
            future.release()
            if isinstance(outcome, Outcome) and outcome.values:
                finished, tasks = tasks[: len(outcome.values)], tasks[len(outcome.values) :]
                for task, values in zip(finished, outcome.values, strict=True):
                    self._sink.add(task, values)
                    self._progress.finish(task)
                if (work := float(self._costs[finished].sum())) > 0:
                    self._pace = (self._pace + max(outcome.seconds / work, 1e-9)) / 2
            if tasks:
                unfinished.append((tasks, outcome))
        for tasks, outcome in unfinished:
            self._judge(tasks, outcome)
            self._returned.extendleft(reversed(tasks))

    def _judge(self, tasks: list[int], outcome: Outcome | BaseException) -> None:
        """Count a failure, and end the run if trying again is of no use."""
        if isinstance(outcome, GofdistError):
            raise outcome
        if isinstance(outcome, Outcome):
            if outcome.error is not None:
                raise outcome.error
            if outcome.fault is not None:
                self._blame(tasks[0], outcome.fault, outcome.trace)
            return
        self._cluster.check_connection()
        cause = f"{type(outcome).__name__}: {outcome}"
        if isinstance(outcome, KilledWorker):
            cause = (
                "the workers that ran it died, perhaps for want of memory or time (the last was"
                f" {outcome.last_worker.address})"
            )
        for task in tasks:
            self._blame(task, cause)

    def _blame(self, task: int, cause: str, trace: str = "") -> None:
        self._failures[task] += 1
        if self._failures[task] >= _ATTEMPTS:
            error = RunFailed(f"Task {task} failed {_ATTEMPTS} times: {cause.rstrip('.')}.")
            if trace:
                error.add_note(trace)
            raise error
        self._sink.history.tasks_retried += 1
