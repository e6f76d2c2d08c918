"""A small plan whose tasks can be counted, held up and made to fail, and real processes for it.

As a script, it runs that plan into a store: runtime_support.py STORE PLAN_JSON VENUE_JSON
"""

import hashlib
import json
import logging
import os
import signal
import subprocess
import sys
import time
from collections import Counter
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pytest

from gofdist.errors import GofdistError, InputError
from gofdist.runtime.batch.profile import Profile
from gofdist.runtime.driver import run_in_store
from gofdist.runtime.plan import Layout, Output, Plan
from gofdist.runtime.stop import Stop
from gofdist.runtime.store.disk import read_json
from gofdist.runtime.store.manifest import find_manifest, read_manifest
from gofdist.runtime.store.reader import StoredResults
from gofdist.runtime.store.writer import StoreWriter, locked
from gofdist.runtime.venue import Venue

ROWS = 3  # of each task; chunks hold 8, so tasks both share chunks and straddle them
# Any PYTHONPATH is kept, so that other processes import the same gofdist as this one.
_FOLDERS = filter(None, [str(Path(__file__).parent), os.environ.get("PYTHONPATH")])
ENVIRONMENT = os.environ | {"PYTHONPATH": os.pathsep.join(_FOLDERS)}
# A name that a batch script must keep as text.
AWKWARD = 'it\'s a "$HOME" `id` %j; \\ d\u00e9j\u00e0 #1'

# Never a site's own Slurm, where these tests would cancel jobs.
needs_slurm = pytest.mark.skipif(
    "GOFDIST_TEST_SLURM" not in os.environ,
    reason="needs a private Slurm: install slurm-wlm and run `.ci/slurm with pytest` as root",
)


def slurm_jobs(folder):
    """The id, name and state of each queued job that was submitted from within a folder."""
    printed = subprocess.check_output(["squeue", "-h", "-o", "%A %j %T %Z"], text=True)
    lines = (line.split(" ", 3) for line in printed.splitlines())
    return [words[:3] for words in lines if Path(words[3]).is_relative_to(folder)]


def note(path, text):
    with open(path, "a") as file:
        file.write(f"{text}\n")


def counts(path):
    """How often each line was noted."""
    return Counter(Path(path).read_text().splitlines()) if Path(path).exists() else Counter()


def wait_until(condition, seconds=120):
    end = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < end, "waited in vain"
        time.sleep(0.02)
    return value


@dataclass(frozen=True)
class Toy(Plan):
    tasks: int = 20
    final: int = 0  # it doubles until it has this many tasks
    sleep: float = 0.0
    log: str | None = None  # takes the number of each task that starts
    hold_from: int | None = None  # these tasks wait while the file `log`.hold exists
    hold_creation: bool = False  # so does the making of a store, once it has written `log`.creating
    bad_task: int | None = None
    fault: str = "raise"

    @cached_property
    def costs(self):
        return np.ones(self.tasks)

    def layout(self):
        return Layout({"tasks": self.tasks}, {"starts": np.arange(self.tasks) * ROWS})

    def outputs(self):
        rows = self.tasks * ROWS
        return {
            "value": Output(("row", "column"), (rows, 2), (8, 2)),
            "zero": Output(("row",), (rows,), (8,), "int8", fill=0),
        }

    def wait_while_held(self):
        wait_until(lambda: not Path(f"{self.log}.hold").exists())

    def coordinates(self):
        if self.hold_creation:
            note(f"{self.log}.creating", os.getpid())
            self.wait_while_held()
        return {
            "column": ("column", np.array(["left", "r\u00edght"])),
            "owner": ("row", np.arange(self.tasks * ROWS) // ROWS),
        }

    def region(self, task):
        return (slice(task * ROWS, (task + 1) * ROWS),)

    def task_function(self):
        return ToyTask(self)

    def grow(self, results):
        assert results.done.all()
        larger = min(2 * self.tasks, self.final)
        return replace(self, tasks=larger) if larger > self.tasks else None

    def reduce(self, results):
        return hashlib.sha256(results.read("value").tobytes()).hexdigest()


def toy_values(task):
    return np.random.default_rng(task).random((ROWS, 2))


def toy_answer(tasks):
    return hashlib.sha256(b"".join(toy_values(task).tobytes() for task in range(tasks))).hexdigest()


class ToyTask:
    def __init__(self, plan):
        self.plan = plan

    def __setstate__(self, state):
        self.plan = state["plan"]
        if self.plan.log:
            note(f"{self.plan.log}.unpickled", os.getpid())

    def __call__(self, task):
        plan = self.plan
        if plan.log:
            note(plan.log, task)
        if plan.hold_from is not None and task >= plan.hold_from:
            plan.wait_while_held()
        if task == plan.bad_task:
            self.misbehave(task)
        time.sleep(plan.sleep)
        return {"value": toy_values(task), "zero": np.zeros(ROWS)}

    def misbehave(self, task):
        fault = self.plan.fault
        if fault == "input":
            raise InputError("The predictor is undefined.")
        if fault == "crash":
            os.kill(os.getpid(), signal.SIGKILL)
        if fault == "raise" or counts(self.plan.log)[str(task)] == 1:
            raise ZeroDivisionError("on purpose")


def run_toy(path, plan, **venue):
    """What `execute` does for a job."""
    stop = Stop()
    if "cluster" in venue:
        venue["cluster"] = Profile.from_keys(venue["cluster"])
    with stop.listening(), locked(path) as lock:
        if manifest := find_manifest(path):
            plan = replace(plan, **manifest.layout().settings)
        store = StoreWriter(path, lock, {"kind": "toy"}, {"x": np.arange(5.0)}, plan)
        return run_in_store(plan, store, Venue(**venue), stop)


def saved(path):
    """The results in a toy store."""
    manifest = read_manifest(path)
    return StoredResults(manifest, Toy(**manifest.layout().settings))


def saved_tasks(path):
    return set(np.flatnonzero(saved(path).done).tolist()) if find_manifest(path) else set()


@contextmanager
def process(*words, **options):
    """A process of its own, which is killed afterwards if it still runs."""
    piped = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "env": ENVIRONMENT}
    with subprocess.Popen(list(map(str, words)), text=True, **piped | options) as started:
        try:
            yield started
        finally:
            started.kill()


def toy_words(path, plan, **venue):
    return [sys.executable, __file__, str(path), json.dumps(asdict(plan)), json.dumps(venue)]


def _dask(program, *words, **options):
    loopback = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    command = [sys.executable, "-m", f"distributed.cli.dask_{program}"]
    return process(*command, *loopback, *words, **quiet | options)


def dask_worker(address, **options):
    return _dask("worker", address, "--nthreads", 1, "--no-nanny", **options)


@contextmanager
def dask_scheduler(file, **options):
    """Yields a new scheduler's address and its process."""
    with _dask("scheduler", "--port", 0, "--scheduler-file", file, **options) as scheduler:
        yield wait_until(lambda: read_json(file).get("address")), scheduler


def main(path, plan, venue):
    logging.basicConfig(format="%(message)s")
    logging.getLogger("gofdist").setLevel(logging.INFO)
    try:
        print(run_toy(Path(path), Toy(**json.loads(plan)), **json.loads(venue)))
    except GofdistError as error:
        print(error, file=sys.stderr)
        sys.exit(error.exit_status)


if __name__ == "__main__":
    from runtime_support import main

    main(*sys.argv[1:])
