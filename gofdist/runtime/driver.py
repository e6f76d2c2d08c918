"""Takes a plan through its rounds to its answer, in memory or in a store."""

import logging
import threading
import time
from contextlib import ExitStack, nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from gofdist.errors import GofdistError, RunStopped
from gofdist.runtime.inline import MemoryResults, compute_inline
from gofdist.runtime.plan import Plan, Results, Sink, TaskFunction, so_far
from gofdist.runtime.stop import Stop
from gofdist.runtime.venue import Venue

if TYPE_CHECKING:
    from gofdist.runtime.clusters import Cluster
    from gofdist.runtime.store.writer import StoreWriter

Answer = TypeVar("Answer")

_MOST_REPAIRS = 3
_COMPILED_SECONDS = 2.0  # without compiling, after which a task has met its kernels


class _Rounds(ExitStack):
    """Runs rounds of tasks on one cluster, which starts only when a round needs it."""

    def __init__(self, venue: Venue, stop: Stop, store: Path | None = None) -> None:
        super().__init__()
        self._venue, self._stop, self._store = venue, stop, store
        self._cluster: Cluster | None = None

    def compute(self, plan: Plan[Any], sink: Sink) -> None:
        """Runs the tasks that the sink lacks: here if they are brief, and else on the cluster."""
        if sink.done.all():
            return
        n_long = (~sink.done & ~plan.brief_tasks()).sum()
        # With a store, even one long task goes to a worker, so that this thread can hear a signal.
        if self._venue.is_plain and n_long <= (0 if self._store else 1):
            compute_inline(plan, sink)
            with self._stop.deferred():
                sink.save()
            return
        from gofdist.runtime.dispatch import Dispatch

        if self._cluster is None:
            self.enter_context(self._stop.listening())
        started = time.perf_counter()
        function = sink.packing(plan.task_function())
        sink.seconds += time.perf_counter() - started
        if self._cluster is None:
            # A cluster of our own starts quickly, and one that is half started cannot be closed.
            with nullcontext() if self._venue.scheduler else self._stop.deferred():
                self._cluster = self.enter_context(self._venue.open(self._store))
        with self._cluster.sharing(function) as name, self._stop.deferred():
            del function  # where it was sent away, the driver need not hold its arrays
            try:
                Dispatch(self._cluster, name, plan, sink).run(self._stop)
            finally:
                sink.save()

    def close_gently(self) -> None:
        """A signal must not cut short the cancelling of batch jobs."""
        with self._stop.deferred():
            self.close()


def compile_ahead(plan: Plan[Any]) -> None:
    """Start a task here until its kernels are cached, so that each worker need not compile them."""
    from gofdist.numerics.compiled import compiling

    def attempt(function: TaskFunction) -> None:
        with suppress(Exception):  # a worker will meet the same, and report it
            function(int(plan.costs.argmin()))

    if plan.n_tasks:
        thread = threading.Thread(target=attempt, args=[plan.task_function()], daemon=True)
        idle_since = time.monotonic()
        thread.start()
        while thread.is_alive() and time.monotonic() - idle_since < _COMPILED_SECONDS:
            thread.join(0.05)
            if compiling.depth:
                idle_since = time.monotonic()


def _best(plan: Plan[Any], results: Results) -> str:
    """A sentence on the answer so far, if the plan has one."""
    return f"So far, {answer}. " if (answer := so_far(plan, results)) else ""


def run_in_memory(plan: Plan[Answer], venue: Venue, seconds: float = 0.0) -> Answer:
    """The answer of a plan, with no store. `seconds` were spent on making the plan."""
    results = MemoryResults(plan)
    results.seconds = seconds
    rounds = _Rounds(venue, Stop())
    try:
        while True:
            rounds.compute(plan, results)
            if (grown := plan.grow(results)) is None:
                return plan.reduce(results)
            plan = grown
            results.extend(plan)
    except KeyboardInterrupt:
        saved = "Nothing was saved: with --store, a run can resume."
        raise RunStopped(f"Stopped. {_best(plan, results)}{saved}") from None
    finally:
        rounds.close_gently()


def run_in_store(plan: Plan[Answer], store: "StoreWriter", venue: Venue, stop: Stop) -> Answer:
    """The answer of a plan, computing only the tasks that the store lacks."""
    rounds = _Rounds(venue, stop, store.path)
    try:
        store.record("running")
        answer = _finish(plan, store, rounds, stop)
        store.record("done")
        return answer
    except (KeyboardInterrupt, RunStopped) as error:
        with stop.deferred():
            store.abandon("stopped")
        kind = type(error) if isinstance(error, RunStopped) else RunStopped
        raise kind(
            f"Stopped with {store.done.sum():,} of {len(store.done):,} tasks saved in {store.path}."
            f" {_best(store.plan, store)}The same command resumes."
        ) from None
    except Exception as error:
        ours = isinstance(error, GofdistError)
        store.abandon("failed", str(error) if ours else f"{type(error).__name__}: {error}")
        raise
    finally:
        rounds.close_gently()


def _finish(plan: Plan[Answer], store: "StoreWriter", rounds: _Rounds, stop: Stop) -> Answer:
    """Runs round after round, and computes again whatever the disk has damaged."""
    from gofdist.runtime.store.manifest import StoreDamaged

    repairs = 0
    while True:
        if store.n_damaged:
            logging.getLogger("gofdist").warning(
                "Saved tasks that failed their checksums are being computed again: %d.",
                store.n_damaged,
            )
            store.n_damaged = 0
        rounds.compute(plan, store)
        try:
            if store.lost:
                raise StoreDamaged(f"The disk of {store.path} keeps losing results. Use another.")
            if (grown := plan.grow(store)) is None:
                return plan.reduce(store)
        except StoreDamaged:
            if (repairs := repairs + 1) > _MOST_REPAIRS:
                raise
            store.verify()
            continue
        plan = grown
        with stop.deferred():
            store.extend(plan)
