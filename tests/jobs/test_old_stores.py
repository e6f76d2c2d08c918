"""The stores of every release still open and resume. tests/stored_jobs.py makes the archives."""

import json
import tarfile

import pytest
import xarray
from stored_jobs import ARCHIVES, JOBS, timeless, watching

import gofdist

RELEASES = sorted(ARCHIVES.glob("*.tar.xz"))


def assert_matches(found, expected, path="result"):
    """Later releases may add keys and revise cautions, and processors round differently."""
    if isinstance(expected, dict):
        for key in expected.keys() - {"warnings", "caution"}:
            assert_matches(found[key], expected[key], f"{path}.{key}")
    elif isinstance(expected, list):
        for index, pair in enumerate(zip(found, expected, strict=True)):
            assert_matches(*pair, f"{path}[{index}]")
    elif isinstance(expected, float):
        assert found == pytest.approx(expected, rel=1e-9, abs=1e-13), path
    else:
        assert found == expected, path


def test_this_release_has_its_archive():
    assert ARCHIVES / f"{gofdist.__version__}.tar.xz" in RELEASES


@pytest.mark.parametrize("name", JOBS)
@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_a_released_store_opens_and_resumes(tmp_path, release, name):
    with tarfile.open(release) as archive:
        members = [member for member in archive if member.name.split("/")[0] == name]
        archive.extractall(tmp_path, members, filter="data")
    if not members:
        pytest.skip("that release had no such job")
    folder = tmp_path / name
    expected = json.loads((folder / "result.json").read_text())

    if (release.name, name) == ("1.0.0.tar.xz", "drawn coefficients"):  # which could be wrong
        expected["terms"] = [
            {"term": term["term"], "status": "outdated", "estimate": None, "ci_low": None}
            for term in expected["terms"]
        ]
        assert "must be run again" in gofdist.open_run(folder / "finished").result.warnings[-1]

    finished = gofdist.open_run(folder / "finished")
    assert finished.state == "done"
    assert_matches(timeless(finished.result), expected)
    assert xarray.open_zarr(folder / "finished").attrs["job"]["kind"] == finished.kind

    half = gofdist.open_run(folder / "half")
    assert (half.state, half.tasks_done) == ("stopped", finished.tasks_total // 2)
    assert "State" in repr(half)
    computed = []
    with watching(lambda store, task: computed.append(task)):
        assert_matches(timeless(gofdist.run(folder / "job.toml", store=folder / "half")), expected)
    assert len(computed) == finished.tasks_total - half.tasks_done


@pytest.mark.parametrize("kind", ["exact", "fisher", "coefficients", "residuals", "check"])
def test_an_answer_from_draws_that_missed_the_observed_table_is_outdated(tmp_path, kind):
    """Release 1.1.0 wrote these on grossly false models, and gave p over 0.999 from each."""
    with tarfile.open(ARCHIVES / "outdated" / "1.1.0.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    opened = gofdist.open_run(tmp_path / kind)
    assert opened.state == "done"
    with watching(lambda store, task: pytest.fail("it drew again")):
        resumed = gofdist.run(tmp_path / kind)
    for result in (opened.result, resumed):
        part = {"residuals": "outlier", "check": "overall"}.get(kind)
        answer = result["sex"] if kind == "coefficients" else getattr(result, part or "", result)
        assert (answer.status, answer.pvalue) == ("outdated", None)
        assert any("outdated" in note and "new --store" in note for note in result.warnings)
        assert "outdated" in repr(result)
