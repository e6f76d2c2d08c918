"""Real jobs give the same bits wherever they run, and however often they are killed."""

import signal
import sys

import pytest
import xarray
from distributed import Client
from runtime_support import dask_scheduler, dask_worker, process
from stored_jobs import JOBS, timeless, watching, write_job

import gofdist

# The real command, which is killed with five tasks saved and two more in hand.
DOOMED = """
import os, signal, stored_jobs
from gofdist.cli.main import main

def doom(store, task):
    if store.done.sum() == 5:
        store.save()
    if store.done.sum() == 7:
        os.kill(os.getpid(), signal.SIGKILL)

with stored_jobs.watching(doom):
    main()
"""


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    file = tmp_path_factory.mktemp("cluster") / "scheduler.json"
    with dask_scheduler(file) as (address, _), dask_worker(address), dask_worker(address):
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2)
        yield file


def bits(store):
    return {name: array.values.tobytes() for name, array in xarray.open_zarr(store).items()}


@pytest.mark.parametrize("name", JOBS)
def test_one_thread_two_threads_and_separate_processes_agree(tmp_path, scheduler, name):
    job = write_job(tmp_path, name)
    venues = {"one": {"workers": 1}, "two": {"workers": 2}, "apart": {"scheduler": scheduler}}
    results = [gofdist.run(job, store=tmp_path / key, **venues[key]) for key in venues]
    assert timeless(results[0]) == timeless(results[1]) == timeless(results[2])
    assert bits(tmp_path / "one") == bits(tmp_path / "two") == bits(tmp_path / "apart") != {}


@pytest.mark.parametrize("name", ["network", "loops", "study"])
def test_a_resume_after_kill_9_repeats_no_saved_task_and_agrees(tmp_path, name):
    job, store = write_job(tmp_path, name), tmp_path / "killed"
    unbroken = gofdist.run(job, store=tmp_path / "unbroken", workers=1)
    with process(sys.executable, "-c", DOOMED, "run", job, "--store", store) as driver:
        assert driver.wait() == -signal.SIGKILL, driver.stderr.read()
    status = gofdist.open_run(store)
    assert status.state == "stopped"
    assert 5 <= status.tasks_done <= 7 < status.tasks_total
    if name != "study":
        low, high = status.interval
        assert low <= unbroken.pvalue <= high
        assert high - low < 1

    was_done = []
    with watching(lambda results, task: was_done.append(results.done[task])):
        resumed = gofdist.run(job, store=store)
    assert was_done == [False] * (status.tasks_total - status.tasks_done)
    assert timeless(resumed) == timeless(unbroken)
    assert bits(store) == bits(tmp_path / "unbroken")
