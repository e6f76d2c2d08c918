"""A stand-in for Slurm's commands that lags, times out and loses jobs, on a seeded schedule.

Its jobs are real drivers and real Dask workers, as threads, and its minutes pass in moments.
As a script, it runs that many schedules: python tests/stand_in.py 200
"""

import asyncio
import logging
import random
import re
import shlex
import sys
import tempfile
import threading
import time
from collections import Counter
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import dask
import pytest
from runtime_support import wait_until
from stored_jobs import timeless, watching, write_job

import gofdist
from gofdist.jobs import submit
from gofdist.jobs.files import read_job
from gofdist.runtime.batch import pool, queue, systems, worker_job
from gofdist.runtime.batch.profile import Profile
from gofdist.runtime.clusters import NO_PAGES
from gofdist.runtime.stop import OutOfTime, Stop
from gofdist.runtime.store import lock
from gofdist.study.block import BlockTask

LAG = 0.4
PROFILE = {
    "system": "slurm",
    "interface": "lo",
    "driver": {"walltime": "3s", "margin": "1s"},
    "workers": {"jobs": 2},
}
BUSY = "Socket timed out on send/recv operation"


@dataclass
class Job:
    number: str
    name: str
    script: str
    folder: Path
    queued: float = field(default_factory=time.monotonic)
    ended: float | None = None
    is_held: bool = False
    cancelled: threading.Event = field(default_factory=threading.Event)


class StandIn:
    def __init__(self, seed, rates=None, lag=None):
        self.rng = rng = random.Random(seed)
        faults = ("refused", "lost_answer", "no_listing", "no_cancel", "death", "held")
        self.rates = {own: rng.choice([0, 0.25]) for own in faults} if rates is None else rates
        self.lag = rng.choice([0, LAG / 2]) if lag is None else lag
        self.jobs, self.faults, self.errors, self.doubled = {}, Counter(), [], False
        self.mutex = threading.RLock()

    def install(self, patch):
        patch.setattr(systems, "_call", self.call)
        patch.setitem(
            systems.BATCH_SYSTEMS, "slurm", replace(systems.BATCH_SYSTEMS["slurm"], lag=LAG)
        )
        patch.setattr(queue, "FIRST_PAUSE_SECONDS", 0.02)
        patch.setattr(queue, "LONGEST_PAUSE_SECONDS", 0.1)
        patch.setattr(pool, "_SHORTEST_WAIT_SECONDS", 0.05)
        patch.setattr(pool, "_LONGEST_WAIT_SECONDS", 0.2)
        patch.setattr(pool, "_TICK_SECONDS", 0.02)
        patch.setattr(lock, "BEAT_SECONDS", 0.1)
        patch.setattr(worker_job, "_CONNECT_SECONDS", 2)
        compute = BlockTask.__call__
        patch.setattr(BlockTask, "__call__", lambda *given: time.sleep(0.15) or compute(*given))

    def strikes(self, fault):
        self.faults[fault] += (struck := self.rng.random() < self.rates.get(fault, 0))
        return struck

    def living(self, role=""):
        return [job for job in list(self.jobs.values()) if job.ended is None and role in job.name]

    def call(self, words, folder=None, text=""):
        with self.mutex:
            if "--test-only" in words:
                return ""
            if self.strikes(
                {"sbatch": "refused", "squeue": "no_listing", "scancel": "no_cancel"}[words[0]]
            ):
                raise systems.PassingError(BUSY)
            if words[0] == "sbatch":
                return self.queue_job((folder / words[-1]).read_text(), folder)
            for number in words[1:] if words[0] == "scancel" else ():
                self.jobs[number].cancelled.set()
            then = time.monotonic() - self.lag
            return "\n".join(
                f"{job.number} {job.name} "
                f"{'PENDING (launch failed requeued held)' if job.is_held else 'RUNNING node'} "
                f"{job.folder}"
                for job in self.jobs.values()
                if job.queued <= then and (job.ended is None or job.ended > then)
            )

    def queue_job(self, script, folder):
        name, number = (
            re.findall(r"(?:-J |--job-name=)(\S+)", script)[-1],
            str(100 + len(self.jobs)),
        )
        own = threading.current_thread().name
        others = [job for job in self.living() if " drive " in job.script and job.number != own]
        self.doubled |= " drive " in script and any(not job.cancelled.is_set() for job in others)
        self.jobs[number] = job = Job(number, name, script, folder)
        job.is_held = " drive " not in script and self.strikes("held")
        threading.Thread(target=self.run, args=[job], name=number, daemon=True).start()
        if self.strikes("lost_answer"):
            raise systems.PassingError(BUSY)
        return f"Submitted batch job {number}"

    def run(self, job):
        try:
            if job.cancelled.wait(None if job.is_held else 0.05):
                return
            words = shlex.split(job.script.splitlines()[-1])
            if "drive" in words:
                ticket = re.search(r"TICKET=(\w+)", job.script)[1]
                (job.folder / f"started-{ticket}").write_text(job.number)
                with suppress(gofdist.GofdistError, KeyboardInterrupt):
                    submit.drive(Path(words[-2]), 0.0, ticket)
            else:
                with suppress(Exception, asyncio.CancelledError):
                    asyncio.run(self.work(job, words))
        except Exception as error:
            self.errors.append(error)
        finally:
            job.ended = time.monotonic()

    async def work(self, job, words):
        address, keys = words[words.index("--keys") - 1], Path(words[words.index("--keys") + 1])
        working = asyncio.create_task(worker_job._work(address, keys, job.number, 1, "lo"))
        end = time.monotonic() + (self.rng.random() if self.strikes("death") else 1e9)
        while not (working.done() or job.cancelled.is_set() or time.monotonic() > end):
            await asyncio.sleep(0.02)
        working.cancel()
        await working


@contextmanager
def lasting_until_a_result(patch):
    """However slow the machine, no driver's time runs out before it has one result."""
    productive = set()  # the drivers' threads

    class Lenient(Stop):
        def check(self):
            if threading.current_thread() in productive:
                return super().check()
            with suppress(OutOfTime):
                super().check()

    patch.setattr(submit, "Stop", Lenient)
    with watching(lambda store, task: productive.add(threading.current_thread())):
        yield


def bad_night(seed, folder, expected):
    """Returns how the run ended, once it has been checked that this is true."""
    system, store = StandIn(seed), folder / "store"
    job, profile = read_job(write_job(folder, "study")).job, Profile.from_keys(PROFILE)
    with (
        pytest.MonkeyPatch.context() as patch,
        dask.config.set(NO_PAGES),
        lasting_until_a_result(patch),
    ):
        system.install(patch)
        submit.submit(job, store, profile)
        cancel_at = time.monotonic() + (3 * system.rng.random() if seed % 4 == 3 else 1e9)
        was_cancelled = False
        while system.living("driver"):
            time.sleep(0.3)
            if time.monotonic() > cancel_at and not was_cancelled:
                submit.cancel(store)
                was_cancelled = True
            elif not was_cancelled:  # an impatient user
                with suppress(gofdist.GofdistError):
                    submit._require_no_driver(store)
                    assert gofdist.open_run(store).state != "stopped"
        wait_until(lambda: not system.living())
        time.sleep(system.lag)
        system.rates = {}
        status = gofdist.open_run(store)
    assert not system.doubled and not system.errors
    if status.state == "done":
        assert timeless(status.result) == expected
    elif status.state == "failed":
        assert "No worker could start" in status.error, status.error
        assert system.faults["death"] + system.faults["held"] >= 3
    else:
        assert (status.state, was_cancelled) == ("stopped", True)
    return status.state, status.handovers


def local_result(folder):
    return timeless(gofdist.run(write_job(folder, "study"), store=folder / "local"))


if __name__ == "__main__":
    logging.disable()
    outcomes = Counter()
    with tempfile.TemporaryDirectory() as scratch:
        expected = local_result(Path(scratch))
        for seed in range(*map(int, sys.argv[1:])):
            (folder := Path(scratch, str(seed))).mkdir()
            state, handovers = bad_night(seed, folder, expected)
            outcomes.update({state: 1, "handovers": handovers})
    print(dict(outcomes))
