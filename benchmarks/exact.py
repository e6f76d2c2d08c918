"""The exact test beside its peers: nested loops in C, and the exact-tests package.

python benchmarks/exact.py [peers] [prototype] [workers] [command] [groups15]

Needs gcc, and the `benchmarks` extra.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from functools import cache
from pathlib import Path

import numpy as np
from timing import exact_call, least_time, record_of

import gofdist

HERE = Path(__file__).parent

# Seconds on one core for a plain numba version of the method (explicit arcs, the file's order, and
# sorted lists of half-tables), on a machine where loops.c took 0.57 s on tolazamide.
PROTOTYPE = {"beetle": 3, "titanic": 8, "groups12": 20, "dose16": 51, "strata24": 220}
PROTOTYPE_C_SECONDS = 0.57


@cache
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
        runs = [subprocess.check_output([program], input=text, text=True).split() for _ in range(5)]
    return min(float(words[3]) for words in runs), float(runs[0][2])


def peers():
    from exact_tests import fisher_exact

    groups = gofdist.load_dataset("groups8")
    table = [groups["events"].tolist(), (groups["trials"] - groups["events"]).tolist()]
    for name, peer, floor, (theirs, pvalue) in (
        ("tolazamide", "loops in C", 20, loops_in_c()),
        ("groups8", "exact-tests", 100, least_time(lambda: fisher_exact(table), 3)),
    ):
        ours, result = least_time(exact_call(record_of(name)), 100)
        assert abs(result.pvalue / pvalue - 1) < 1e-8
        print(
            f"{name}: {1e3 * ours:.2f} ms; {peer} {theirs:.3f} s; "
            f"{theirs / ours:.0f} times (floor {floor})"
        )


def prototype():
    scale = loops_in_c()[0] / PROTOTYPE_C_SECONDS
    exact_call(record_of("groups12"), tasks=2)()
    for name, seconds in PROTOTYPE.items():
        call = exact_call(record_of(name), method="network", workers=1)
        ours, result = least_time(call, 1 if seconds > 100 else 2)
        print(
            f"{name} ({result.n_tables:.2g} tables): {ours:.2f} s on one core; prototype, scaled, "
            f"{scale * seconds:.1f} s; {scale * seconds / ours:.1f} times (floor 3)"
        )


def workers():
    exact_call(record_of("groups12"))()
    calls = [exact_call(record_of("dose16"), method="network", workers=n) for n in (1, 2)]
    one, two = np.min([[least_time(call, 1)[0] for call in calls] for _ in range(3)], axis=0)
    print(f"dose16: {one:.2f} s on 1 worker, {two:.2f} s on 2; {one / two:.2f} times (floor 1.7)")


def run_command(*words, **environment):
    """The seconds, the peak megabytes and the JSON of one command."""
    started = time.perf_counter()
    words = [sys.executable, "-m", "gofdist", *words, "--json"]
    process = subprocess.Popen(words, stdout=subprocess.PIPE, env=os.environ | environment)
    printed = json.load(process.stdout)
    _, process.returncode, usage = os.wait4(process.pid, 0)
    return time.perf_counter() - started, usage.ru_maxrss / 1e3, printed


def command():
    words = "exact", "example:tolazamide", record_of("tolazamide")["model"]
    with tempfile.TemporaryDirectory() as folder:
        first, *later = (run_command(*words, NUMBA_CACHE_DIR=folder)[0] for _ in range(4))
    print(
        f"the command: {first:.1f} s the first time (floor 30), then {min(later):.2f} s (floor 3)"
    )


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
    parts = {part.__name__: part for part in (peers, prototype, workers, command, groups15)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
