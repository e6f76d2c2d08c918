"""Workers as real processes, behind a real scheduler."""

import shutil
import signal
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import dask
import pytest
from distributed import Client
from runtime_support import (
    ENVIRONMENT,
    Toy,
    counts,
    dask_scheduler,
    dask_worker,
    process,
    run_toy,
    saved_tasks,
    toy_answer,
    toy_words,
    wait_until,
)

import gofdist
from gofdist.errors import InputError, RunFailed
from gofdist.runtime.driver import run_in_memory
from gofdist.runtime.venue import Venue


@pytest.fixture
def address(tmp_path):
    with dask_scheduler(tmp_path / "scheduler.json") as (address, _):
        yield address


def plugins(client):
    def names(dask_scheduler):
        return [*dask_scheduler.worker_plugins, *dask_scheduler.plugins]

    return [name for name in client.run_on_scheduler(names) if name.startswith("gofdist")]


def test_a_lost_worker_costs_its_running_task_and_a_late_one_gets_the_function_once(
    tmp_path, address
):
    store, log = tmp_path / "store", tmp_path / "log"
    (tmp_path / "log.hold").touch()
    plan = Toy(4, final=8, log=str(log), hold_from=4)
    with (
        process(*toy_words(store, plan, scheduler=str(tmp_path / "scheduler.json"))) as driver,
        dask_worker(address) as first,
    ):
        wait_until(lambda: any(int(task) >= 4 for task in counts(log)))
        (running,) = (task for task in counts(log) if int(task) >= 4)
        first.kill()
        first.wait()
        (tmp_path / "log.hold").unlink()
        with dask_worker(address) as second:
            assert driver.communicate()[0].strip() == toy_answer(8)
    assert counts(log) == {str(task): 1 for task in range(8)} | {running: 2}
    # Each round has a function of its own, and the first worker saw two rounds.
    assert counts(f"{log}.unpickled") == {str(first.pid): 2, str(second.pid): 1}


def test_a_client_is_left_open_and_clean_whatever_happens_to_a_run(tmp_path, address):
    with dask_worker(address), Client(address, set_as_default=False) as client:
        assert run_in_memory(Toy(3, final=12), Venue(client=client)) == toy_answer(12)
        with pytest.raises(InputError, match=r"^The predictor is undefined\.$"):
            run_in_memory(Toy(bad_task=2, fault="input"), Venue(client=client))
        with pytest.raises(InputError, match="cannot be sent to other processes"):
            run_in_memory(Toy(log=(word for word in "")), Venue(client=client))
        assert plugins(client) == []

        (tmp_path / "log.hold").touch()
        held = Toy(log=str(tmp_path / "log"), hold_from=0)
        with process(*toy_words(tmp_path / "store", held, scheduler=address)) as driver:
            wait_until(lambda: len(plugins(client)) == 2)
            driver.kill()
        wait_until(lambda: plugins(client) == [])


def test_a_task_that_kills_its_workers_ends_the_run(tmp_path):
    strict = ENVIRONMENT | {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0"}
    store = tmp_path / "store"
    with (
        dask_scheduler(tmp_path / "scheduler.json", env=strict) as (address, _),
        ThreadPoolExecutor(1) as pool,
    ):
        run_toy(store, Toy(4))  # so that no other task is on a worker when it dies
        plan = Toy(4, final=5, bad_task=4, fault="crash")
        running = pool.submit(run_toy, store, plan, scheduler=address)
        for _ in range(3):
            with dask_worker(address) as worker:
                assert worker.wait(120) == -signal.SIGKILL
        with pytest.raises(RunFailed, match="Task 4 failed 3 times: the workers that ran it died"):
            running.result(120)
    assert saved_tasks(store) == {0, 1, 2, 3}


@pytest.mark.parametrize("joins", ["before", "after"])
def test_a_worker_with_another_version_is_refused(tmp_path, address, joins):
    other = tmp_path / "other" / "gofdist"
    shutil.copytree(Path(gofdist.__file__).parent, other, ignore=shutil.ignore_patterns("*.nb?"))
    (other / "version.py").write_text('__version__ = "0.0.1"\n')
    log = tmp_path / "log"
    with ExitStack() as stack:
        client = stack.enter_context(Client(address, set_as_default=False))
        pool = stack.enter_context(ThreadPoolExecutor(1))
        if joins == "before":
            stack.enter_context(dask_worker(address, cwd=other.parent))
            client.wait_for_workers(1)
        running = pool.submit(run_in_memory, Toy(log=str(log)), Venue(client=client))
        if joins == "after":
            wait_until(lambda: len(plugins(client)) == 2)
            stack.enter_context(dask_worker(address, cwd=other.parent))
        with pytest.raises(RunFailed, match=r"has gofdist 0\.0\.1, and the driver has"):
            running.result(120)
    assert not log.exists()


def test_a_scheduler_with_no_workers_does_not_hang_the_run(address):
    with (
        dask.config.set({"distributed.scheduler.no-workers-timeout": "1s"}),
        pytest.raises(RunFailed, match="No worker arrived in 1 s"),
    ):
        run_in_memory(Toy(), Venue(scheduler=address))


def test_a_scheduler_that_cannot_be_reached_is_reported():
    with socket.socket() as closed, dask.config.set({"distributed.comm.timeouts.connect": "0.3s"}):
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(RunFailed, match="Cannot reach the Dask scheduler"):
            run_in_memory(Toy(), Venue(scheduler=f"tcp://127.0.0.1:{closed.getsockname()[1]}"))


def test_the_death_of_the_scheduler_ends_the_run_and_keeps_its_results(tmp_path):
    store, log = tmp_path / "store", tmp_path / "log"
    (tmp_path / "log.hold").touch()
    plan = Toy(10, final=20, log=str(log), hold_from=10)
    with (
        dask_scheduler(tmp_path / "scheduler.json") as (address, scheduler),
        dask_worker(address),
        process(*toy_words(store, plan, scheduler=address)) as driver,
    ):
        wait_until(lambda: len(counts(log)) > 10)
        scheduler.kill()
        messages = driver.communicate(timeout=120)[1]
    assert driver.returncode == 1
    assert "The connection to the Dask scheduler was lost." in messages
    assert "Traceback" not in messages, messages
    assert saved_tasks(store) == set(range(10))
