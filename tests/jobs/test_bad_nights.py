"""A batch system that lags, times out and disagrees."""

import os
import signal
import subprocess
import sys
import threading
import time

import dask
import pytest
from cryptography import x509
from runtime_support import ENVIRONMENT, process, wait_until
from stand_in import PROFILE, StandIn
from stored_jobs import write_job

import gofdist
from gofdist.jobs import submit
from gofdist.jobs.files import read_job
from gofdist.runtime.batch.keys import new_security
from gofdist.runtime.batch.profile import Profile
from gofdist.runtime.batch.queue import Queue
from gofdist.runtime.batch.record import Record, batch_folder
from gofdist.runtime.batch.scripts import worker_script
from gofdist.runtime.batch.systems import BATCH_SYSTEMS, BatchError, PassingError, Script, State
from gofdist.runtime.store import lock
from gofdist.runtime.store.disk import read_json

from support import ROOT


@pytest.mark.parametrize("first", [0, 10])
def test_seeded_schedules_of_faults(first):
    words = [sys.executable, ROOT / "tests" / "stand_in.py", str(first), str(first + 10)]
    done = subprocess.run(words, env=ENVIRONMENT, capture_output=True, text=True, timeout=280)
    assert done.returncode == 0, done.stderr
    assert "'done'" in done.stdout


def test_unknown_is_not_gone_and_a_renamed_job_is_still_ours(tmp_path, monkeypatch):
    system = StandIn(1, rates={}, lag=0)
    system.install(monkeypatch)
    monkeypatch.setattr(system, "run", lambda job: None)
    profile = Profile.from_keys(PROFILE | {"directives": ["--job-name=mine"]})
    arguments = read_job(write_job(tmp_path, "study")).job, tmp_path / "store", profile
    number = submit.submit(*arguments).job_id
    for rates, state in (({}, "running"), ({"no_listing": 1}, "unknown")):
        system.rates = rates
        status = gofdist.open_run(tmp_path / "store")
        assert (status.state, status.batch_job) == (state, number)
        with pytest.raises(gofdist.GofdistError, match=f"batch job {number}"):
            submit.submit(*arguments)
    system.rates, system.jobs[number].is_held = {}, True
    assert "is held" in str(gofdist.open_run(tmp_path / "store"))
    assert list(system.jobs) == [number]


def test_a_driver_that_finished_no_task_is_not_submitted_again(tmp_path, monkeypatch):
    system, store = StandIn(1, rates={}, lag=0), tmp_path / "store"
    system.install(monkeypatch)
    monkeypatch.setattr(system, "run", lambda job: None)
    profile = Profile.from_keys({"system": "slurm"})
    number = submit.submit(read_job(write_job(tmp_path, "study")).job, store, profile).job_id
    ticket = read_json(batch_folder(store) / "driver.json")["ticket"]
    with pytest.raises(gofdist.RunFailed, match="No task finished"):
        submit.drive(store, elapsed=profile.driver.walltime, ticket=ticket)
    assert gofdist.open_run(store).state == "failed"
    assert list(system.jobs) == [number]


def test_a_handover_during_a_slow_listing_keeps_its_ticket(tmp_path, monkeypatch):
    system, store = StandIn(1, rates={}, lag=0), tmp_path / "store"
    system.install(monkeypatch)
    monkeypatch.setattr(system, "run", lambda job: None)
    profile, listing = Profile.from_keys(PROFILE), Queue.listing
    batch_folder(store).mkdir(parents=True)

    def slow_listing(queue):
        if len(system.jobs) == 1:
            Record(store).submit(profile, patience=0, is_handover=True)
        return listing(queue)

    monkeypatch.setattr(Queue, "listing", slow_listing)
    Record(store).submit(profile, patience=0)
    _, second = system.jobs
    assert (Record(store).driver().job, Record(store).handovers) == (second, 1)


def commands(folder, monkeypatch, **scripts):
    for name, text in scripts.items():
        (folder / name).write_text(f'#!/bin/sh\necho "$@" >{folder}/{name}.words\n{text}\n')
        (folder / name).chmod(0o700)
    monkeypatch.setenv("PATH", f"{folder}:{os.environ['PATH']}")


def queue_of(system, folder, **keys):
    return Queue.of(system, "driver", Profile.from_keys({"system": system, **keys}).driver, folder)


def test_errors_that_pass_refusals_and_an_empty_queue_are_told_apart(tmp_path, monkeypatch):
    commands(tmp_path, monkeypatch, bjobs="echo No unfinished job found >&2; exit 255")
    assert queue_of("lsf", tmp_path).listing() == {}
    for words, kind in (("Socket timed out", PassingError), ("invalid partition", BatchError)):
        commands(tmp_path, monkeypatch, sbatch=f"echo {words} >&2; exit 1")
        with pytest.raises(BatchError) as caught:
            BATCH_SYSTEMS["slurm"].submit(Script("s.sh", ""), tmp_path)
        assert caught.type is kind


def test_another_cluster_is_listed_and_cancelled_there(tmp_path, monkeypatch):
    commands(tmp_path, monkeypatch, squeue="echo CLUSTER: far; echo 7 gofdist RUNNING", scancel="")
    assert queue_of("slurm", tmp_path, directives=["--clusters=far"]).cancel_recorded(["7"]) == []
    assert (tmp_path / "squeue.words").read_text().endswith(" --clusters=far\n")
    assert (tmp_path / "scancel.words").read_text() == "--clusters=far 7\n"


@pytest.mark.parametrize(
    ("system", "line", "words"),
    [
        (
            "slurm",
            "7 gofdist-worker {} /a",
            ["PENDING (Priority)", "RUNNING n1", "PENDING (JobHeldUser)"],
        ),
        ("pbs", "7.server gofdist me 0 {} batch", ["Q", "R", "H"]),
        ("sge", "7 0.5 gofdist me {} 01/02/2026 10:00:00 1", ["qw", "r", "Eqw"]),
        ("lsf", "7 me {} normal host gofdist Jan 2", ["PEND", "RUN", "PSUSP"]),
        ("htcondor", "7 gofdist-worker {}", ["1 undefined", "2 undefined", "5 Out of memory"]),
    ],
)
def test_each_systems_states(tmp_path, system, line, words):
    queue = queue_of(system, tmp_path)
    found = [queue.state("7", {"7": line.format(own)}, True, 0) for own in words]
    assert found == [State.WAITING, State.RUNNING, State.HELD]
    lacking = [({}, False, 100), ({}, False, 1000), ({}, True, 0), (None, True, 1000)]
    expected = [State.UNLISTED, State.GONE, State.GONE, State.UNKNOWN]
    assert [queue.state("7", *own) for own in lacking] == expected


def test_the_profile_decides_and_not_a_users_jobqueue_file(tmp_path):
    profile = Profile.from_keys({"system": "slurm", "workers": {"cores": 8}})
    plain = worker_script(profile, "tls://a:1", tmp_path).text
    with dask.config.set({"jobqueue.slurm.job-cpu": 1, "jobqueue.slurm.job-mem": "1GB"}):
        assert worker_script(profile, "tls://a:1", tmp_path).text == plain


def test_importing_jobqueue_leaves_ctrl_c_alone_and_works_in_a_thread():
    for how in ("jobqueue()", "ThreadPoolExecutor().submit(jobqueue).result()"):
        script = (
            "import signal; from concurrent.futures import ThreadPoolExecutor\n"
            f"from gofdist.runtime.batch.systems import jobqueue; {how}\n"
            "assert signal.getsignal(signal.SIGINT) is signal.default_int_handler"
        )
        subprocess.run(
            [sys.executable, "-c", script],
            check=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )


@pytest.mark.parametrize("skew", [-125, 35, 125])
def test_a_live_lock_holds_whatever_the_clocks_say(tmp_path, monkeypatch, skew):
    utime, has_beaten = os.utime, threading.Event()

    def skewed(path):
        utime(path, (time.time() - skew,) * 2)
        has_beaten.set()

    monkeypatch.setattr(os, "utime", skewed)
    monkeypatch.setattr(lock, "BEAT_SECONDS", 0.2)
    # A watcher returns at the first beat that it sees, so these cost nothing.
    monkeypatch.setattr(lock, "_GLANCE_BEATS", 600)
    monkeypatch.setattr(lock, "SILENT_SECONDS", 120)
    held = lock.Lock(tmp_path)
    monkeypatch.setattr(lock, "_machine", lambda: "another")
    wait_until(has_beaten.is_set)
    assert lock.is_locked(tmp_path)
    with pytest.raises(gofdist.InputError, match="in use"):
        lock.Lock(tmp_path)
    held.release()


def test_the_certificate_is_valid_where_a_clock_lags():
    certificate = x509.load_pem_x509_certificate(new_security().tls_worker_cert.encode())
    assert certificate.not_valid_before_utc.timestamp() < time.time() - 86_400


def test_sigterm_ends_a_command_that_is_deep_in_a_kernel(tmp_path):
    flag = tmp_path / "flag"  # which the kernel itself sets
    flag.write_bytes(b"\0")
    script = (
        "import sys, numba, numpy, gofdist.jobs.check as job; from gofdist.cli.main import main\n"
        "@numba.njit('f8(f8, u1[:])', nogil=True)\n"
        "def endless(x, flag):\n"
        "    flag[0] = 1\n"
        "    while x > 0: x = 1 + 1 / x\n"
        "    return x\n"
        "job.check = lambda **_: endless(1.0, numpy.asarray(numpy.memmap(sys.argv[1])))\n"
        "main(['check', 'a', 'b'])"
    )
    with process(sys.executable, "-c", script, flag) as command:
        wait_until(lambda: flag.read_bytes() == b"\1")
        command.send_signal(signal.SIGTERM)
        messages = command.communicate(timeout=120)[1]
    assert (command.returncode, messages) == (75, "Stopped. What was saved in a store is kept.\n")
