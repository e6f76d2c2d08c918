"""Job files, and the commands `plan`, `run`, `status` and `report`."""

import csv
import json
import pickle
import shutil

import pytest
from click.testing import CliRunner
from stored_jobs import JOBS, STUDY, run_partly, timeless, watching, write_job

import gofdist
from gofdist import InputError
from gofdist.cli.main import main
from gofdist.jobs.files import read_job
from gofdist.jobs.stored import opened

from support import EXAMPLES

EXACT = JOBS["network"]


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def command(*words, status=0):
    finished = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
    assert finished.exit_code == status, finished.output
    return finished


def printed_json(*words):
    return json.loads(command(*words, "--json").stdout)


def test_plan_run_status_and_report_tell_one_story(tmp_path):
    (tmp_path / "jobs").mkdir()
    job = write_job(tmp_path / "jobs", "my trial", EXACT)
    assert printed_json("plan", job)["n_tables"] == 3_672_542
    assert not list(tmp_path.rglob("*.zarr"))

    result = printed_json("run", job)
    assert round(result["pvalue"], 4) == 0.1965
    assert printed_json("run", job) == printed_json("report", "my trial.zarr") == result
    status = printed_json("status", "my trial.zarr")
    assert (status["state"], status["tasks_done"], status["tasks_total"]) == ("done", 12, 12)
    assert status["result"] == result
    assert gofdist.open_run("my trial.zarr").pvalue == result["pvalue"]

    command("report", "my trial.zarr", "--output", "page.html")
    assert "0.1965" in (tmp_path / "page.html").read_text()
    command("report", "my trial.zarr", "--output", "table.csv")
    (row,) = csv.DictReader((tmp_path / "table.csv").read_text("utf-8-sig").splitlines())
    assert float(row["pvalue"]) == result["pvalue"]
    assert ".html or .csv" in command("report", "my trial.zarr", "--output", "a", status=2).stderr
    assert "only to a study" in command("report", "my trial.zarr", "--alpha", 0.1, status=2).stderr


def test_a_store_stands_alone(tmp_path):
    shutil.copy(EXAMPLES / "tolazamide.csv", "trial.csv")
    job = write_job(".", "job", EXACT.replace("example:tolazamide", "trial.csv"))
    run_partly(job, "first place", 6)
    job.unlink()
    (tmp_path / "trial.csv").unlink()
    shutil.move("first place", "moved")
    assert round(gofdist.run("moved").pvalue, 4) == 0.1965


@pytest.mark.parametrize("name", JOBS)
def test_status_of_a_live_store_with_nothing_done_yet(tmp_path, name):
    with opened(read_job(write_job(".", name)).job, tmp_path / "store"):
        status = printed_json("status", "store")
        assert (status["state"], status["tasks_done"]) == ("running", 0)
        assert "under way" in command("status", "store").stdout
        assert "is in use" in command("run", f"{name}.toml", "--store", "store", status=2).stderr
    assert gofdist.open_run("store").state == "stopped"


def test_an_unfinished_report_says_so():
    run_partly(write_job(".", "study"), "store", 6)
    finished = command("report", "store", "--json")
    assert "rests on 6 of 20 tasks" in finished.stderr
    assert "rests on 6 of 20 tasks" in json.loads(finished.stdout)["warnings"][-1]


def test_status_gives_the_cause_of_a_failure():
    def fail(store, task):
        raise gofdist.RunFailed("The roof fell in.")

    with watching(fail):
        assert (
            "Error: The roof fell in." in command("run", write_job(".", "study"), status=1).stderr
        )
    status = gofdist.open_run("study.zarr")
    assert (status.state, status.error) == ("failed", "The roof fell in.")


def test_status_leaves_out_a_damaged_chunk(tmp_path):
    whole = gofdist.run(write_job(".", "network"))
    for chunk in tmp_path.glob("network.zarr/[!_]*/c.*"):
        chunk.write_bytes(b"")
    status = gofdist.open_run("network.zarr")
    assert (status.state, status.tasks_done) == ("stopped", 0)
    assert "failed their checksums" in status.warnings[-2]
    assert timeless(gofdist.run("network.toml")) == timeless(whole)


@pytest.mark.parametrize(
    ("text", "old", "new", "message"),
    [
        (EXACT, '"network"', '"loops"', "method was 'network' and is now 'loops'"),
        (EXACT, "tasks = 12", "tasks = 11", "tasks was 12 and is now 11"),
        (EXACT, " + species", "", "model was 'diseased/animals ~ gender . species"),
        (EXACT, "example:tolazamide", "edited.csv", "the data differ"),
        (EXACT, EXACT, STUDY, "kind was 'exact' and is now 'study'"),
        (STUDY, "[0, 0.5]", "[0, 0.6]", r"grid\.b2 was"),
        (STUDY, "replicates = 100", "replicates = 99", "replicates was 100 and is now 99"),
    ],
    ids=["method", "tasks", "model", "data", "kind", "grid", "lowered"],
)
def test_a_different_job_is_refused_by_the_field_that_differs(tmp_path, text, old, new, message):
    rows = (EXAMPLES / "tolazamide.csv").read_text().splitlines()
    (tmp_path / "edited.csv").write_text("\n".join(rows[:-1]))
    before = gofdist.run(write_job(".", "job", text))
    with pytest.raises(InputError, match=message):
        gofdist.run(write_job(".", "job", text.replace(old, new)))
    assert gofdist.open_run("job.zarr").result.to_dict() == before.to_dict()


def test_the_same_data_in_another_file_and_order_resume(tmp_path):
    header, *rows = (EXAMPLES / "tolazamide.csv").read_text().splitlines()
    (tmp_path / "other.csv").write_text("\n".join([header, *rows[::-1]]))
    before = gofdist.run(write_job(".", "job", EXACT))
    edited = EXACT.replace("example:tolazamide", "other.csv").replace(" + ", "+")
    assert gofdist.run(write_job(".", "job", edited)).pvalue == before.pvalue


def test_an_unfinished_study_can_be_extended_and_summarised_at_other_levels():
    larger = STUDY.replace("replicates = 100", "replicates = 150\nalpha = 0.2")
    expected = gofdist.run(write_job(".", "whole", larger))
    run_partly(write_job(".", "study"), "study.zarr", 6)
    extended = gofdist.run(write_job(".", "study", larger))
    assert timeless(extended) == timeless(expected)
    assert timeless(pickle.loads(pickle.dumps(extended)).summarise(0.2)) == timeless(expected)
    rows = printed_json("report", "study.zarr", "--alpha", 0.01, "--alpha", 0.5)["rows"]
    assert {row["alpha"] for row in rows} == {0.01, 0.5}


def test_a_job_files_paths_are_relative_to_it_and_flags_win(tmp_path):
    (tmp_path / "jobs").mkdir()
    keys = 'store = "kept"\nworkers = 1\njson = true\nreport = "page.html"\n'
    job = write_job(tmp_path / "jobs", "job", keys + EXACT)
    assert json.loads(command("run", job).stdout)["n_tasks"] == 12
    assert {path.name for path in job.parent.iterdir()} == {"job.toml", "kept", "page.html"}
    gofdist.run(job, store="elsewhere")
    assert gofdist.open_run("elsewhere").state == "done"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('model = "y ~ x"', "needs a kind"),
        ('kind = "exakt"', "Did you mean 'exact'"),
        ("kind = [1]", "Unknown kind"),
        (f"metod = 1\n{EXACT}", "Did you mean 'method'"),
        (f"store = 5\n{EXACT}", "store must be a path"),
        (f'workers = "many"\n{EXACT}', "workers must be a whole number"),
        (f'report = ".bashrc"\n{EXACT}', "report must name an .html file"),
        (f'cluster = "theirs.toml"\n{EXACT}', "cannot choose the cluster"),
        (f'scheduler = "theirs.json"\n{EXACT}', "cannot choose the scheduler"),
    ],
    ids=lambda text: text[:12],
)
def test_a_bad_job_file_is_named_and_leaves_no_store(tmp_path, text, message):
    messages = command("run", write_job(".", "job", text), status=2).stderr
    assert messages.startswith("Error: job.toml: ")
    assert message in messages
    assert [path.name for path in tmp_path.iterdir()] == ["job.toml"]


@pytest.mark.parametrize("name", ["status", "report", "run", "plan"])
@pytest.mark.parametrize("path", ["missing", ".", "file.txt", ""])
def test_what_is_neither_a_job_nor_a_store_is_bad_input(tmp_path, name, path):
    (tmp_path / "file.txt").write_text("some notes")
    assert command(name, path, status=2).stderr.startswith("Error: ")
