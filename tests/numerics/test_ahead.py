"""The list of kernels to compile ahead. As a script, this writes it again."""

import json
import logging
import subprocess
import sys

import numpy as np

import gofdist
from gofdist.numerics import compiled, signatures

TOLAZAMIDE = "example:tolazamide", "diseased/animals ~ gender + species + dose"
ORING = "example:oring", "failure ~ temperature"
BIRTHS = "example:birthwt", "low ~ age + lwt + smoke"
STUDY = {"grid": {"n": 100}, "truth": {"predictor": "x"}, "replicates": 20}


def study(text="uniform(-2, 2)"):
    gofdist.simulate("y ~ x", covariates={"x": text}, **STUDY)


def the_rest():
    for method in ("loops", "bracket", "sample", "weighted"):
        gofdist.exact_test(*ORING, method=method, draws=500)
    gofdist.exact_test(*BIRTHS, method="sample", draws=200, memory="1MB")
    for function in (gofdist.exact_coefficients, gofdist.exact_residuals):
        for method in ("sample", "weighted"):
            function(*ORING, method=method, draws=500)
    gofdist.check(*ORING, test="all", conditional=True, bootstrap=True)
    gofdist.check(*BIRTHS, test="pulkstenis_robinson(strata='smoke')")
    gofdist.check("example:separation", "y ~ x1 + x2")
    gofdist.check("example:oring", "failure ~ expit(10 - 0.16*temperature)", external=True).plot()
    gofdist.partition("example:beetle", "killed/exposed ~ log_dose")
    rng = np.random.default_rng(1)
    for size in (120, 3000):
        sets = {
            "y": np.arange(size) % 3 == 0,
            "x": rng.integers(9, size=size),
            "s": np.arange(size) // 3,
        }
        gofdist.check(sets, "y ~ x", strata="s", draws=99)
    gofdist.check({"y": rng.random(60_000) < 0.5, "x": rng.random(60_000)}, "y ~ x", draws=19)
    for text in ("normal(0, 1)", "chisquare(4)", "poisson(3)", "binomial(5, 0.5)"):
        study(text)


JOBS = {
    "exact": lambda: gofdist.exact_test(*TOLAZAMIDE),
    "fisher": lambda: gofdist.fisher_test("example:table5x5"),
    "check": lambda: gofdist.check(*BIRTHS),
    "coefficients": lambda: gofdist.exact_coefficients(*ORING, joint=True),
    "residuals": lambda: gofdist.exact_residuals(*ORING),
    "study": study,
    "the rest": the_rest,
}


def called_by(*kinds):
    """In a new process, since a kernel is looked up only at its first call."""
    words = [sys.executable, __file__, *kinds]
    return json.loads(subprocess.check_output(words, timeout=280))


def test_the_list_is_current_and_each_entry_names_a_kernel():
    entries = {entry for own in signatures.listed().values() for entry in own}
    assert set(called_by(*JOBS)) == entries, f"Run: python {__file__}"
    for entry in signatures.listed()["exact"]:
        signatures.compile_entry(entry)


def test_after_a_helper_has_compiled_a_kernel_no_other_process_does(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    (entry,) = (own for own in signatures.listed()["exact"] if "_drops" in own)
    assert compiled.ahead.start([entry]).wait() == 0
    script = (
        "import numpy as np; from gofdist.exact.tables.scores import _drops as kernel\n"
        "kernel(np.array([0, 3]), np.zeros(1, int), np.zeros(1), False)\n"
        "assert kernel.stats.cache_hits"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_the_command_compiles_every_entry():
    done = subprocess.run(
        [sys.executable, "-m", "gofdist", "compile"], capture_output=True, text=True, check=True
    )
    assert "parts compiled" in done.stderr and "Everything is compiled" in done.stdout


def record(kinds):
    sizes, compile_for = {}, compiled._Kernel.compile

    def noting(kernel, arguments):
        done = compile_for(kernel, arguments)
        saved = kernel._cache._path(arguments, kernel.targetctx.codegen())
        sizes[signatures.entry_of(kernel, arguments)] = saved.stat().st_size
        return done

    compiled._Kernel.compile = noting
    logging.disable()
    for kind in kinds:
        JOBS[kind]()
    return sorted(sizes, key=lambda entry: sizes[entry] == max(sizes.values()))


if __name__ == "__main__":
    if sys.argv[1:]:
        print(json.dumps(record(sys.argv[1:])))
    else:
        found = {kind: called_by(kind) for kind in JOBS}
        usual = {entry for kind in list(JOBS)[:-1] for entry in found[kind]}
        found["the rest"] = [entry for entry in found["the rest"] if entry not in usual]
        signatures.FILE.write_text(json.dumps(found, indent=1) + "\n")
