"""Plans on the embedded cluster: answers, rounds, retries and progress."""

import logging
import subprocess
import sys
import threading

import numpy as np
import pytest
from runtime_support import ENVIRONMENT, Toy, counts, run_toy, saved_tasks, toy_answer

from gofdist.errors import InputError, RunFailed
from gofdist.runtime.driver import run_in_memory
from gofdist.runtime.inline import run_inline
from gofdist.runtime.progress import Progress
from gofdist.runtime.store.manifest import read_state
from gofdist.runtime.venue import Venue


@pytest.mark.parametrize(("tasks", "final"), [(0, 0), (1, 0), (25, 0), (1, 11), (3, 20)])
def test_every_way_to_run_gives_the_same_answer(tmp_path, tasks, final):
    plan, expected = Toy(tasks, final), toy_answer(max(tasks, final))
    assert run_inline(plan) == expected
    assert run_in_memory(plan, Venue(workers=2)) == expected
    assert run_toy(tmp_path / "store", plan, workers=1) == expected


def test_only_a_single_task_with_no_store_runs_inline(tmp_path):
    threads = []

    class Watched(Toy):
        def task_function(self):
            function = super().task_function()
            return lambda task: threads.append(threading.current_thread()) or function(task)

    run_in_memory(Watched(1), Venue())
    run_in_memory(Watched(2), Venue())
    run_toy(tmp_path / "store", Watched(1))
    assert [thread is threading.current_thread() for thread in threads] == [True] + [False] * 3


def test_the_inline_path_imports_neither_dask_nor_zarr():
    code = "import sys, gofdist.jobs.execute; print({'dask', 'zarr'} & set(sys.modules))"
    printed = subprocess.check_output([sys.executable, "-c", code], text=True, env=ENVIRONMENT)
    assert printed.strip() == "set()"


def test_short_tasks_are_bundled_and_each_runs_once(tmp_path):
    class Short(Toy):
        @property
        def costs(self):
            return np.full(self.tasks, 1e-4)

    log = tmp_path / "log"
    assert run_in_memory(Short(3000, log=str(log)), Venue(workers=2)) == toy_answer(3000)
    assert counts(log) == {str(task): 1 for task in range(3000)}


def test_a_bundle_of_tasks_far_slower_than_counted_comes_back_in_parts(tmp_path):
    class Underrated(Toy):
        @property
        def costs(self):
            return np.zeros(self.tasks)

    log = tmp_path / "log"
    plan = Underrated(8, sleep=0.2, log=str(log))
    assert run_in_memory(plan, Venue(workers=1)) == toy_answer(8)
    assert set(counts(log).values()) == {1}


def test_a_passing_fault_is_tried_again(tmp_path):
    log = tmp_path / "log"
    plan = Toy(log=str(log), bad_task=7, fault="once")
    assert run_toy(tmp_path / "store", plan) == toy_answer(20)
    assert counts(log)["7"] == 2


def test_a_task_that_keeps_failing_ends_the_run_and_the_rest_is_kept(tmp_path):
    store, log = tmp_path / "store", tmp_path / "log"
    with pytest.raises(RunFailed, match="Task 15 failed 3 times: ZeroDivisionError: on purpose"):
        run_toy(store, Toy(15, final=20, log=str(log), bad_task=15), workers=1)
    assert counts(log)["15"] == 3
    assert read_state(store)["state"] == "failed"
    kept = saved_tasks(store)
    assert kept >= set(range(15))

    log.unlink()
    assert run_toy(store, Toy(log=str(log))) == toy_answer(20)
    assert set(map(int, counts(log))) == set(range(20)) - kept


def test_bad_input_found_by_a_task_arrives_as_it_is_and_is_not_retried(tmp_path):
    log = tmp_path / "log"
    with pytest.raises(InputError) as caught:
        run_in_memory(Toy(log=str(log), bad_task=3, fault="input"), Venue())
    assert str(caught.value) == "The predictor is undefined."
    assert counts(log)["3"] == 1


def test_bad_input_found_between_rounds_arrives_as_it_is(tmp_path):
    class Refusing(Toy):
        def grow(self, results):
            raise InputError("Too large.")

    with pytest.raises(InputError, match=r"^Too large\.$"):
        run_toy(tmp_path / "store", Refusing())
    assert len(saved_tasks(tmp_path / "store")) == 20


def test_the_time_left_follows_the_counted_work():
    progress = Progress(
        np.array([5.0, 1.0, 1.0, 8.0]), np.array([True, False, False, False]), lambda: None
    )
    assert progress.seconds_left is None
    progress.spend(3.0)
    progress.finish(1)
    assert progress.seconds_left == 27.0
    progress.spend(2.0)
    assert progress.seconds_left == 25.0


def test_long_work_shows_progress_and_the_time_left(tmp_path, caplog, monkeypatch):
    class Lopsided(Toy):
        @property
        def costs(self):
            return np.array([1.0, 1e9])

    hold = tmp_path / "log.hold"
    hold.touch()

    def release_once_shown(record):
        if "1 of 2 tasks done" in record.getMessage():
            hold.unlink(missing_ok=True)
        return True

    monkeypatch.setattr(logging.getLogger("gofdist"), "filters", [release_once_shown])
    with caplog.at_level(logging.INFO, "gofdist"):
        run_in_memory(Lopsided(2, log=str(tmp_path / "log"), hold_from=1), Venue(workers=2))
    assert "1 of 2 tasks done; about" in caplog.text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"workers": 0}, "workers must be at least 1"),
        ({"workers": 2, "scheduler": "x.json"}, "workers and scheduler each say where"),
        ({"scheduler": 5}, "scheduler must be an address"),
        ({"scheduler": "missing.json"}, "neither an address"),
        ({"scheduler": "nonsense://127.0.0.1:1"}, "Cannot use the scheduler"),
        ({"client": "a client"}, "must be an open, synchronous Dask Client"),
    ],
)
def test_a_bad_venue_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        run_in_memory(Toy(), Venue(**options))
