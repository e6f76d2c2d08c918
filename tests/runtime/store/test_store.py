"""The store's format, and what it does about damage and about folders that are not its own."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray
import zarr
from runtime_support import ROWS, Toy, counts, run_toy, saved, saved_tasks, toy_answer, toy_values

from gofdist.errors import InputError, RunFailed
from gofdist.runtime.plan import Output
from gofdist.runtime.store import chunks
from gofdist.runtime.store.inputs import digests, read_inputs, write_inputs
from gofdist.runtime.store.manifest import read_manifest


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    path = tmp_path_factory.mktemp("finished") / "store"
    run_toy(path, Toy(5, final=20))
    return path


@pytest.fixture
def store(finished, tmp_path):
    return Path(shutil.copytree(finished, tmp_path / "store"))


def rerun(store):
    """Resume, check the answer, and return the tasks that were computed."""
    log = store.with_name("log")
    assert run_toy(store, Toy(log=str(log))) == toy_answer(20)
    return set(map(int, counts(log)))


@pytest.mark.parametrize("options", [{}, {"consolidated": False}])
def test_a_grown_store_opens_in_xarray_without_warnings(finished, options):
    dataset = xarray.open_zarr(finished, **options)
    assert dict(dataset.sizes) == {"row": 60, "column": 2}
    assert set(dataset.data_vars) == {"value", "zero"}
    assert dataset.zero.dtype == np.int8
    chosen = dataset.value.sel(column="r\u00edght").values[dataset.owner.values == 19]
    assert np.array_equal(chosen, toy_values(19)[:, 1])


def test_a_store_holds_its_job_data_and_versions(finished):
    attributes = zarr.open_group(finished, mode="r").attrs
    assert attributes["gofdist_store"] == 3
    assert attributes["job"] == {"kind": "toy"}
    assert attributes["versions"][0]["numpy"] == np.__version__
    assert zarr.open_array(finished / "_gofdist/data/x", mode="r")[...].tolist() == [0, 1, 2, 3, 4]


def test_a_finished_store_computes_nothing_even_where_values_equal_the_fill(store):
    assert rerun(store) == set()


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 4
    path.write_bytes(content)


DAMAGES = {
    "missing": Path.unlink,
    "empty": lambda path: path.write_bytes(b""),
    "truncated": lambda path: path.write_bytes(path.read_bytes()[:-9]),
    "zeroed": lambda path: path.write_bytes(bytes(path.stat().st_size)),
    "flipped": flip_a_bit,
    "misplaced": lambda path: shutil.copy(path.with_name("c.0.0"), path),
}


@pytest.mark.parametrize("damage", DAMAGES)
def test_a_damaged_chunk_is_never_read_and_only_its_tasks_are_recomputed(store, damage):
    DAMAGES[damage](store / "value" / "c.2.0")  # rows 16 to 23
    results = saved(store)
    assert np.flatnonzero(~results.done).tolist() == [5, 6, 7]
    hidden = np.isnan(results.read("value", (slice(10, 30),))).all(axis=1)
    assert (10 + np.flatnonzero(hidden)).tolist() == list(range(5 * ROWS, 8 * ROWS))
    assert rerun(store) == {5, 6, 7}
    assert saved(store).done.all()


def test_any_one_file_but_the_root_can_be_lost(store):
    files = [path for path in store.rglob("*") if path.is_file() and path != store / "zarr.json"]
    for path in files:
        if path.parent.name in ("value", "zero") and path.name[:3] not in ("c.0", "zar"):
            continue
        # Every resume moves the plan to the next folder.
        plan = next((store / "_gofdist").glob("plan-*"))
        path = Path(str(path).replace("plan-2", plan.name))
        path.write_bytes(b"junk")
        rerun(store)
        assert path.parent.exists() is False or path.read_bytes() != b"junk", path


def test_a_chunk_lost_while_the_run_goes_on_is_recomputed(tmp_path, monkeypatch):
    monkeypatch.setattr(chunks, "_CACHE_BYTES", 0)  # as with outputs too large to hold
    store, log = tmp_path / "store", tmp_path / "log"

    class Losing(Toy):
        def grow(self, results):
            if counts(log)["6"] == 1:
                (store / "value" / "c.2.0").unlink()

    assert run_toy(store, Losing(log=str(log))) == toy_answer(20)
    assert {task for task, times in counts(log).items() if times > 1} == {"5", "6", "7"}


def test_the_loss_of_both_copies_of_the_plan_is_reported(store):
    shutil.rmtree(next((store / "_gofdist").glob("plan-*")))
    with pytest.raises(RunFailed, match="Both copies"):
        run_toy(store, Toy())


def test_inputs_of_any_shape_come_back_from_either_copy(tmp_path):
    arrays = {
        "scalar": np.array(2.5),
        "empty": np.zeros((4, 0)),
        "none": np.zeros(0, dtype=np.int32),
        "file": np.array([[True, False]]),
        "strided": np.arange(12, dtype=np.uint64).reshape(3, 4).T,
    }
    write_inputs(tmp_path, arrays)
    for _ in range(2):
        found = read_inputs(tmp_path, digests(arrays))
        for name, array in arrays.items():
            np.testing.assert_array_equal(found[name], array, strict=True)
        (tmp_path / "spare.npz").unlink(missing_ok=True)


def test_regions_read_back_as_numpy_would_give_them(tmp_path):
    random = np.random.default_rng(5)
    metadata = chunks.describe(Output(("a", "b", "c"), (5, 23, 4), (2, 6, 3)))
    array, expected = chunks.ChunkedArray(tmp_path, metadata), np.full((5, 23, 4), np.nan)

    def some_region():
        sizes = expected.shape[: random.integers(4)]
        return tuple(slice(*sorted(random.integers(size + 2, size=2).tolist())) for size in sizes)

    for step in range(60):
        region = some_region()
        expected[region] = random.random(expected[region].shape)
        array.write(region, expected[region])
        if step % 20 == 19:
            array.save()
            array.forget()
        region = some_region()
        np.testing.assert_array_equal(array.read(region), expected[region], strict=True)


def snapshot(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize("thing", ["file", "folder", "zarr", "under a file"])
def test_a_path_that_holds_something_else_is_left_alone(tmp_path, thing):
    path = tmp_path / "thesis"
    if thing == "zarr":
        zarr.open_group(path, mode="w").create_array("value", data=np.arange(3))
    elif thing == "folder":
        path.mkdir()
        (path / "draft.partial").write_text("chapter 1")
    else:
        path.write_text("chapter 1")
    before = snapshot(tmp_path)
    with pytest.raises(InputError, match="is not a gofdist store"):
        run_toy(path / "inner" if thing == "under a file" else path, Toy())
    assert snapshot(tmp_path) == before


def test_an_empty_folder_becomes_a_store(tmp_path):
    assert run_toy(tmp_path, Toy(2)) == toy_answer(2)
    assert saved_tasks(tmp_path) == {0, 1}


@pytest.mark.parametrize("damage", ["missing", "truncated"])
def test_results_without_their_root_are_neither_used_nor_overwritten(store, damage):
    DAMAGES[damage](store / "zarr.json")
    before = snapshot(store)
    with pytest.raises(InputError, match=r"zarr\.json is missing or damaged"):
        run_toy(store, Toy())
    assert snapshot(store) == before


def test_a_later_format_is_refused(store):
    root = json.loads((store / "zarr.json").read_text())
    root["attributes"]["gofdist_store"] = 4
    (store / "zarr.json").write_text(json.dumps(root))
    with pytest.raises(InputError, match="has format 4"):
        read_manifest(store)
