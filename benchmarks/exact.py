"""The exact test beside its peers: nested loops in C, and the exact-tests package.

python benchmarks/exact.py [peers] [search] [designs] [workers] [groups15]

Needs gcc, and the `benchmarks` extra.
"""

import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from timing import exact_call, least_time, record_of, run_command, run_parts

import gofdist
from gofdist.data.options import DataOptions
from gofdist.data.prepare import prepare
from gofdist.exact.fit_test.survey import Survey
from gofdist.exact.fit_test.workload import choose_bases
from gofdist.exact.tables.budget import Allowance
from gofdist.exact.tables.problem import Problem

HERE = Path(__file__).parent


def loops_in_c():
    """On tolazamide, with the last counts solved for. Returns the seconds and the p-value."""
    data = gofdist.load_dataset("tolazamide")
    design = np.column_stack([np.ones(len(data), int), data[["gender", "species", "dose"]]])
    trials, events = data["animals"].to_numpy(int), data["diseased"].to_numpy(int)
    basis = []
    for row in np.argsort(-trials, kind="stable"):
        if np.linalg.matrix_rank(design[[*basis, row]]) > len(basis):
            basis.append(row)
    adjugate = np.linalg.inv(design[basis]) * abs(np.linalg.det(design[basis]))
    solved = np.rint(design @ adjugate).astype(int)
    rows = np.column_stack([trials, events, design, solved // np.gcd.reduce(solved)]).astype(int)
    rows = rows[[*(row for row in range(len(rows)) if row not in basis), *basis]]
    text = " ".join(map(str, [len(rows), rows.shape[1] - 2, *rows.ravel()]))
    with tempfile.TemporaryDirectory() as folder:
        program = Path(folder, "loops")
        flags = ["-O3", "-march=native", "-o", program]
        subprocess.run(["gcc", *flags, HERE / "loops.c", "-lm"], check=True)
        words = subprocess.check_output([program], input=text, text=True).split()
    return float(words[3]), float(words[2])


def peers():
    from exact_tests import fisher_exact

    groups = gofdist.load_dataset("groups8")
    table = [groups["events"].tolist(), (groups["trials"] - groups["events"]).tolist()]
    for name, peer, floor, timed in (
        ("tolazamide", "loops in C", 100, loops_in_c),
        ("groups8", "exact-tests", 600, lambda: least_time(lambda: fisher_exact(table), 1)),
    ):
        call = exact_call(record_of(name))
        turns = [(timed(), least_time(call, 100)) for _ in range(5)]  # so that both meet one load
        (theirs, pvalue), (ours, result) = (
            min(runs, key=lambda run: run[0]) for runs in zip(*turns, strict=True)
        )
        assert abs(result.pvalue / pvalue - 1) < 1e-8
        print(
            f"{name}: {1e3 * ours:.2f} ms; {peer} {theirs:.3f} s; "
            f"{theirs / ours:.0f} times (floor {floor})"
        )


def search():
    """On one core."""
    exact_call(record_of("groups12"), tasks=2)()
    for name, repeats in {
        "beetle": 3,
        "titanic": 3,
        "groups12": 3,
        "dose16": 1,
        "strata24": 1,
    }.items():
        record = record_of(name)
        seconds, result = least_time(exact_call(record, method="network", workers=1), repeats)
        listed = half_tables(f"example:{name}", record["model"], record.get("by"))
        print(f"{name}: {result.n_tables:.2g} tables, {listed:.2g} half-tables, {seconds:.2f} s")


def designs():
    """Made-up designs, on one core: groups of three sizes, which merge; and an early cut's case."""
    exact_call(record_of("groups12"), tasks=2)()
    rng, doses = np.random.default_rng(0), np.arange(19)
    for name, model, trials, risks in (
        ("24 groups of 20, 25 and 30", "y/n ~ 1", np.tile([20, 25, 30], 8), 0.3),
        ("19 doses of 15 to 33", "y/n ~ x", rng.permutation(15 + doses), 0.3 + 0.01 * doses),
    ):
        data = {"x": np.arange(len(trials)), "y": rng.binomial(trials, risks), "n": trials}
        call = partial(gofdist.exact_test, data, model, by="x", method="network", workers=1)
        seconds, result = least_time(call, 1)
        listed = half_tables(data, model, "x")
        print(f"{name}: {result.n_tables:.2g} tables, {listed:.2g} half-tables, {seconds:.2f} s")


def half_tables(data, model, by):
    """The planner's count of those that the join goes through."""
    problem = Problem.of(prepare(data, model, DataOptions.from_keys({"by": by})), "probability")
    return choose_bases(Survey.of(problem, Allowance()), lambda seconds: None)[1].half_tables


def workers():
    exact_call(record_of("groups12"))()
    calls = [exact_call(record_of("dose16"), method="network", workers=n) for n in (1, 2)]
    one, two = np.min([[least_time(call, 1)[0] for call in calls] for _ in range(2)], axis=0)
    print(f"dose16: {one:.2f} s on 1 worker, {two:.2f} s on 2; {one / two:.2f} times (floor 1.7)")


def groups15():
    with tempfile.TemporaryDirectory() as folder:
        flags = "--store", Path(folder, "store"), "--workers", "2"
        seconds, megabytes, result = run_command("run", HERE.parent / "jobs/groups15.toml", *flags)
    low, high = record_of("groups15")["interval"]
    assert low <= result["pvalue"] <= high
    print(
        f"groups15: p = {result['pvalue']:.9f} in {seconds:.0f} s on 2 cores (floor 600), "
        f"{megabytes:.0f} MB for both workers (floor 2000 each)"
    )


if __name__ == "__main__":
    # groups15 is first, since a child's peak memory starts from its parent's.
    run_parts(groups15, peers, search, designs, workers)
