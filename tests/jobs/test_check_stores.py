"""A store of `check` holds its verdict: the draws are tasks, and the result is kept."""

import json
import pickle
import subprocess
import sys
import tarfile
from dataclasses import fields, is_dataclass

import numpy as np
import pytest
from stored_jobs import ARCHIVES, run_partly, timeless, watching, write_job

import gofdist
from gofdist.checks.fit_summary import fit_of
from gofdist.checks.overall.findings import candidates, strengths_of
from gofdist.checks.overall.pvalues import drawn_pvalues
from gofdist.checks.overall.verdict import probe
from gofdist.data.options import DataOptions
from gofdist.data.prepare import prepare

from support import assert_keys

BIRTHS = "example:birthwt", "low ~ age + lwt + smoke"
ORING = "example:oring", "failure ~ temperature"
SETS = {"y": np.arange(60) % 3 == 0, "x": np.arange(60) * 7 % 5, "s": np.arange(60) // 3}
ROWS = {"y": [1, 6, 2, 9, 5, 9], "n": [10] * 6, "x": [0, 0, 1, 1, 2, 2]}
CHECKS = {
    "all the tests": (BIRTHS, {"test": "all", "bootstrap": True, "draws": 99, "by": "race"}),
    "conditional": (ORING, {"conditional": True, "test": ["overall", "pearson"]}),
    "separated": (("example:birthwt", "low ~ smoke + ht + factor(ftv)"), {}),
    "external": (("example:oring", "failure ~ expit(10 - 0.16*temperature)"), {"external": True}),
    "strata": ((SETS, "y ~ x"), {"strata": "s"}),
    "pooled rows": ((ROWS, "y/n ~ x"), {}),
    "saturated": ((ROWS, "y/n ~ factor(x)"), {}),
}


def everything(value):
    """All of a result, with what its pictures would show, in a form that can be compared."""
    if callable(value):
        return everything(value())
    if is_dataclass(value):
        skipped = ("seconds", "inputs")
        names = [item.name for item in fields(value) if item.name not in skipped]
        return type(value), {name: everything(getattr(value, name)) for name in names}
    if isinstance(value, dict):
        return {key: everything(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return type(value), [everything(item) for item in value]
    return (value.dtype, value.tobytes()) if isinstance(value, np.ndarray) else str(value)


@pytest.mark.parametrize("name", CHECKS)
def test_a_store_shows_all_that_the_run_did(tmp_path, name):
    arguments, options = CHECKS[name]
    gofdist.check(*arguments, **options, store=tmp_path)
    opened = gofdist.open_run(tmp_path)
    assert opened.state == "done"
    assert everything(opened.result) == everything(gofdist.check(*arguments, **options))
    assert repr(pickle.loads(pickle.dumps(opened.result))) == repr(opened.result)


def test_opening_a_finished_store_calls_no_kernel(tmp_path):
    """Every fit, test and draw needs one."""
    for name, (arguments, options) in CHECKS.items():
        gofdist.check(*arguments, **options, store=tmp_path / name)
    script = (
        "import sys, gofdist; from gofdist.numerics import compiled\n"
        "compiled._Kernel.compile = lambda kernel, types: sys.exit(f'It called {kernel}')\n"
        "for store in sys.argv[1:]:\n"
        "    repr(gofdist.open_run(store)), repr(gofdist.run(store))\n"
        "print('opened'); gofdist.check('example:oring', 'failure ~ temperature')"
    )
    stores = [tmp_path / name for name in CHECKS]
    done = subprocess.run([sys.executable, "-c", script, *stores], capture_output=True, text=True)
    assert done.stdout == "opened\n" and "It called" in done.stderr, done.stderr


@pytest.mark.parametrize(
    ("data", "model", "stops_early"),
    [(*BIRTHS, True), ("example:birthwt", "low ~ age + ptl", False)],
)
def test_many_draws_are_tasks_that_resume_to_the_answer_of_one_loop(
    tmp_path, data, model, stops_early
):
    job = write_job(
        tmp_path, "job", f'kind = "check"\ndata = "{data}"\nmodel = "{model}"\ndraws = 40000'
    )
    store = tmp_path / "store"
    run_partly(job, store, 2)
    half = gofdist.open_run(store)
    assert (half.state, half.overall.status, half.overall.pvalue) == ("stopped", "unfinished", None)
    computed = []
    with watching(lambda store, task: computed.append(task)):
        overall = gofdist.run(job, store=store, workers=2).overall
    assert len(computed) == gofdist.open_run(store).tasks_total - 2 > 0
    assert (overall.n_draws < 40_000) == stops_early
    patterns = prepare(data, model, DataOptions())
    probed = probe(patterns, fit_of(patterns))
    whole = drawn_pvalues(
        probed, strengths_of(candidates(probed)), 40_000, gofdist.conventions.DEFAULT_SEED
    )
    assert (overall.pvalue, overall.n_draws) == (whole.values[0], whole.n_draws)


def test_the_same_counts_in_other_rows_get_their_own_tests_of_the_rows(tmp_path):
    even = {**ROWS, "y": [3, 4, 5, 6, 7, 7]}
    first = gofdist.check(ROWS, "y/n ~ x", store=tmp_path)
    again = gofdist.check(even, "y/n ~ x", store=tmp_path)
    assert timeless(again) == timeless(gofdist.check(even, "y/n ~ x")) != timeless(first)
    assert timeless(gofdist.open_run(tmp_path).result) == timeless(again)


def test_the_usual_check_starts_no_workers(tmp_path):
    script = (
        f"import sys, gofdist; gofdist.check(*{BIRTHS}, store=sys.argv[1])\n"
        f"gofdist.check(*{BIRTHS}, bootstrap=True); assert 'distributed' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path], check=True)


def test_a_bad_option_is_refused_before_any_draw(tmp_path):
    tests = ["overall", "pulkstenis_robinson(strata='smok')"]
    with pytest.raises(gofdist.InputError, match="smok"):
        gofdist.check(*BIRTHS, test=tests, draws=10**7, store=tmp_path / "store")
    assert not (tmp_path / "store").exists()


def test_a_store_of_1_1_0_shows_the_verdict_that_it_showed_then(tmp_path):
    """That release kept no draws of the verdict. `shown.json` is what it gave for each store."""
    with tarfile.open(ARCHIVES / "verdicts" / "1.1.0.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    shown = json.loads((tmp_path / "shown.json").read_text())
    assert {then["method"] for then in shown.values()} == {"bootstrap", "conditional", "normal"}
    for name, then in shown.items():
        opened = gofdist.open_run(tmp_path / name).result
        gofdist.run(tmp_path / name)  # which keeps the result from then on
        for result in (opened, gofdist.open_run(tmp_path / name).result):
            assert_keys(result.overall.to_dict(), then, rel=1e-9, context=name)
            assert any("new --store" in note for note in result.warnings) == (name == "by")
