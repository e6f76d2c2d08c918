"""Drivers as real processes: signals, kills, full disks, rival drivers and open ports."""

import random
import shlex
import signal
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from http.client import HTTPConnection

import psutil
import pytest
from runtime_support import (
    ENVIRONMENT,
    Toy,
    counts,
    process,
    run_toy,
    saved_tasks,
    toy_answer,
    toy_words,
    wait_until,
)

from gofdist.errors import InputError
from gofdist.runtime.store import lock
from gofdist.runtime.store.manifest import read_state


def can_unshare(flag):
    try:
        return subprocess.run(["unshare", flag, "true"], capture_output=True).returncode == 0
    except OSError:
        return False


needs_namespaces = pytest.mark.skipif(
    not can_unshare("-rmu"), reason="this user cannot make a private mount or host name"
)
ON_ANOTHER_NODE = ["unshare", "-ru", "sh", "-c", 'hostname other-node && exec "$@"', "sh"]


@contextmanager
def held_driver(folder, prefix=()):
    """A driver that has saved 10 tasks, and whose others wait while log.hold exists."""
    (folder / "log.hold").touch()
    plan = Toy(10, final=20, log=str(folder / "log"), hold_from=10)
    with process(*prefix, *toy_words(folder / "store", plan, workers=2)) as driver:
        wait_until(lambda: len(counts(folder / "log")) > 10)
        yield driver


def resume(folder):
    """Finish the run, and return the tasks that this computed."""
    log = folder / "second log"
    assert run_toy(folder / "store", Toy(log=str(log))) == toy_answer(20)
    return set(map(int, counts(log)))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_loses_no_saved_task_and_does_not_wait_for_a_running_one(tmp_path, number):
    with held_driver(tmp_path) as driver:
        driver.send_signal(number)
        _, messages = driver.communicate(timeout=25)
    if number != signal.SIGKILL:
        assert driver.returncode == 75
        assert "Stopped with 10 of 20 tasks saved" in messages
        assert "Traceback" not in messages
        assert read_state(tmp_path / "store")["state"] == "stopped"
    assert not lock.is_locked(tmp_path / "store" / "_gofdist")
    assert resume(tmp_path) == set(range(10, 20))


def test_twenty_kills_at_random_moments_end_in_the_unbroken_result(tmp_path):
    store, log = tmp_path / "store", tmp_path / "log"
    (tmp_path / "log.hold").touch()
    moments = random.Random(20)

    def checksums():
        return [path.read_bytes() for path in store.glob("_gofdist/checksums/c.0")]

    kept = set()
    for kill in range(20):
        log.unlink(missing_ok=True)
        locks, recorded = set(store.glob("_gofdist/*.lock")), checksums()
        awaits_a_save = kill >= 8 and kill % 2 == 0
        # Each driver may go further than the last, and none can reach the end.
        holds = {"hold_from": 30 * (kill + 1), "hold_creation": kill == 0}
        plan = Toy(6, final=700, sleep=0.02, log=str(log), **holds)
        with process(*toy_words(store, plan, workers=2)) as driver:
            # Timed from the first touch of the store, since imports take most of a short life.
            while not set(store.glob("_gofdist/*.lock")) - locks:
                assert driver.poll() is None, driver.stderr.read()
                time.sleep(0.001)
            if kill == 0:
                wait_until((tmp_path / "log.creating").exists)
            elif awaits_a_save:
                wait_until(lambda recorded=recorded: checksums() != recorded)
            elif kill >= 8:
                wait_until(log.exists)
            time.sleep(moments.uniform(0, 0.005 * kill**2 / 2 if kill < 8 else 0.5))
            driver.kill()
            assert driver.wait() == -signal.SIGKILL
        if kill == 0:
            assert not (store / "zarr.json").exists()
        assert not kept & set(map(int, counts(log))), "a saved task was repeated"
        before, kept = kept, saved_tasks(store)
        assert kept > before if awaits_a_save else kept >= before
    assert run_toy(store, Toy(6, final=700)) == toy_answer(700)
    assert not list(store.rglob("*.partial"))


def test_a_second_driver_is_refused_and_the_first_finishes(tmp_path):
    with held_driver(tmp_path) as driver:
        assert lock.is_locked(tmp_path / "store" / "_gofdist")
        with pytest.raises(InputError, match=f"in use by process {driver.pid}"):
            run_toy(tmp_path / "store", Toy())
        (tmp_path / "log.hold").unlink()
        assert driver.communicate()[0].strip() == toy_answer(20)


def test_of_drivers_that_start_together_one_gets_the_store(tmp_path):
    for _ in range(10):
        with ThreadPoolExecutor(4) as pool:
            attempts = [pool.submit(lock.Lock, tmp_path) for _ in range(4)]
        winners = [attempt.result() for attempt in attempts if attempt.exception() is None]
        for winner in winners:
            winner.release()
        assert len(winners) == 1


@needs_namespaces
def test_a_driver_on_another_node_blocks_a_resume_only_while_it_lives(tmp_path, monkeypatch):
    with held_driver(tmp_path, ON_ANOTHER_NODE), pytest.raises(InputError, match="on other-node"):
        run_toy(tmp_path / "store", Toy())
    monkeypatch.setattr(lock, "SILENT_SECONDS", 1.0)
    assert resume(tmp_path) == set(range(10, 20))


@needs_namespaces
def test_a_stalled_driver_that_was_taken_for_dead_writes_no_more(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "SILENT_SECONDS", 1.0)
    with held_driver(tmp_path, ON_ANOTHER_NODE) as driver:
        driver.send_signal(signal.SIGSTOP)
        wait_until(lambda: psutil.Process(driver.pid).status() == psutil.STATUS_STOPPED)
        assert resume(tmp_path) == set(range(10, 20))
        (tmp_path / "log.hold").unlink()
        driver.send_signal(signal.SIGCONT)
        assert "taken over by another driver" in driver.communicate()[1]
    assert driver.returncode == 1
    assert read_state(tmp_path / "store")["state"] == "done"


@needs_namespaces
def test_a_full_disk_gives_a_clear_error_and_a_store_that_resumes(tmp_path):
    disk, copy = tmp_path / "disk", tmp_path / "store"
    disk.mkdir()
    run = shlex.join(toy_words(disk / "store", Toy(200, sleep=0.005), workers=1))
    script = f'mount -t tmpfs -o size=400k tmpfs "$1" && {run}; echo $?; cp -r "$1/store" "$2"'
    words = ["unshare", "-rm", "sh", "-c", script, "sh", disk, copy]
    finished = subprocess.run(words, capture_output=True, text=True, env=ENVIRONMENT)
    assert finished.stdout.strip() == "1"
    assert "No space left on device. The disk or your quota is full." in finished.stderr
    assert "Traceback" not in finished.stderr
    kept, log = saved_tasks(copy), tmp_path / "log"
    assert 0 < len(kept) < 200
    assert run_toy(copy, Toy(log=str(log))) == toy_answer(200)
    assert set(map(int, counts(log))) == set(range(200)) - kept


def test_a_local_run_listens_only_on_loopback_and_serves_nothing(tmp_path):
    with held_driver(tmp_path) as driver:
        sockets = psutil.Process(driver.pid).net_connections("inet")
        assert {socket.laddr.ip for socket in sockets} <= {"127.0.0.1"}
        for socket in sockets:
            for page in ("/health", "/json/identity.json", "/info/main/workers.html"):
                connection = HTTPConnection("127.0.0.1", socket.laddr.port, timeout=30)
                connection.request("GET", page)
                assert connection.getresponse().status == 404  # HTTP, so not Dask's own protocol
                connection.close()


@needs_namespaces
def test_a_read_only_disk_is_bad_input(tmp_path):
    run = shlex.join(toy_words(tmp_path / "store", Toy()))
    words = ["unshare", "-rm", "sh", "-c", f'mount -t tmpfs -o ro tmpfs "$0" && {run}', tmp_path]
    finished = subprocess.run(words, capture_output=True, text=True, env=ENVIRONMENT)
    assert finished.returncode == 2
    assert "Read-only file system. Choose a folder that you can write to." in finished.stderr
