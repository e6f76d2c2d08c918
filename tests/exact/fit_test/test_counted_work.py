"""The guard against a slower search. Counted work is the same on any machine, unlike time."""

import pytest
from stored_jobs import write_job

import gofdist
from gofdist.data.options import DataOptions
from gofdist.data.prepare import prepare
from gofdist.exact.fit_test.planner import exact_plan
from gofdist.exact.plans.options import ExactOptions
from gofdist.runtime.store.manifest import read_manifest

from support import reference

RECORDS = {record["data"]: record for record in reversed(reference("exact"))}


def counted_seconds(data, model, by):
    patterns = prepare(data, model, DataOptions.from_keys({"by": by}))
    return exact_plan(patterns, ExactOptions(method="network")).core_seconds


@pytest.mark.parametrize(
    ("name", "most"),
    [
        ("tolazamide", 0.0042),
        ("titanic", 0.31),
        ("groups12", 0.7),
        ("dose16", 3.5),
        ("groups15", 23),
    ],
)
def test_the_benchmarks_take_no_more_work_than_they_did(name, most):
    record = RECORDS[name]
    assert most / 2 < counted_seconds(f"example:{name}", record["model"], record.get("by")) < most


def test_groups_of_one_size_are_put_where_they_merge():
    events = [5, 9, 8, 4, 7, 12, 7, 6, 9, 9, 10, 6, 3, 8, 13, 6, 5, 11, 8, 7, 7]
    data = {"group": range(21), "y": events, "n": [20, 25, 30] * 7}
    assert counted_seconds(data, "y/n ~ 1", "group") < 0.5


def test_the_stored_job_has_its_early_cut(tmp_path):
    gofdist.run(write_job(tmp_path, "early cut"), store=tmp_path / "store")
    assert read_manifest(tmp_path / "store").layout().settings["level"] is not None
