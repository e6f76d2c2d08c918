"""The verdict for subjects in clusters: its size and power, what is noticed unasked, and its cost.

python benchmarks/dependence.py [size] [large] [largest] [power] [unasked] [speed]
"""

import logging
import tempfile
from multiprocessing import Pool
from pathlib import Path

import clusters
import numpy as np
import pandas as pd
import planted
from timing import run_command, run_parts, timer_of, turn_about

import gofdist

SEED = 1


def cases(make, count):
    return (make(np.random.default_rng([SEED, replicate])) for replicate in range(count))


def rejected(group, name, count):
    """The per cent of data sets, and the method."""
    verdicts = [
        gofdist.check(
            case.data, case.model, test="overall", draws=199, seed=seed, **case.options
        ).overall
        for seed, case in enumerate(cases(getattr(clusters, group)[name], count))
    ]
    pvalues = np.array([verdict.pvalue for verdict in verdicts], float)
    return 100 * np.mean(pvalues <= 0.05), int(np.isnan(pvalues).sum()), verdicts[0].method


def table(group, count):
    names = list(getattr(clusters, group))
    with Pool(2) as pool:
        found = pool.starmap(rejected, [(group, name, count) for name in names], 1)
    for name, (rate, n_undefined, method) in zip(names, found, strict=True):
        print(f"{name}: {rate:.1f}% of {count:,} ({method}; {n_undefined} with no verdict)")


def size():
    table("TRUE", 2000)


def large():
    table("LARGE", 2000)


def largest():
    table("LARGEST", 1000)


def power():
    table("FALSE", 1000)


def dispersion_first(make, count):
    verdicts = (gofdist.check(c.data, c.model, test="overall").overall for c in cases(make, count))
    return 100 * np.mean(
        [v.pvalue <= 0.05 and v.findings[0].kind == "dispersion" for v in verdicts]
    )


def hinted(make, count):
    results = (gofdist.check(c.data, c.model, test="pearson") for c in cases(make, count))
    return 100 * np.mean(["--clustered-by" in " ".join(result.warnings) for result in results])


def with_measurements(rng):
    """Independent subjects, with unused whole numbers that go with the outcome."""
    data = {
        "x": rng.normal(size=600),
        "age": rng.integers(20, 80, 600),
        "visits": rng.poisson(6, 600),
    }
    eta = 0.5 * data["x"] + 0.04 * (data["age"] - 50) + 0.1 * (data["visits"] - 6)
    y = planted.outcomes(rng, eta)
    return planted.Planted(data | {"y": y, "stay": rng.poisson(4 + 6 * y)}, "y ~ x", [])


def unasked():
    litters = {
        "32 litters at 4 doses, correlation 0.2": clusters.litters(),
        "the same, each at its own dose": clusters.litters(doses=None),
        "32 litters at 4 doses, correlation 0.1": clusters.litters(correlation=0.1),
        "32 binomial litters": clusters.litters(correlation=0),
        "32 binomial litters, and a true curve": clusters.litters(correlation=0, bend=0.3),
    }
    for name, make in litters.items():
        print(f"Dispersion comes first, of 1,000: {name}: {dispersion_first(make, 1000):.1f}%")
    independent = clusters.by_normals(0)
    labelled = {
        "20 clinics of 40, dependent": clusters.TRUE["20 of 40"],
        "150 pairs, dependent": clusters.TRUE["150 pairs"],
        "20 clinics of 40": clusters.clinics([40] * 20, independent),
        "150 pairs": clusters.clinics([2] * 150, independent),
        "30 unequal clinics": clusters.clinics(clusters.UNEQUAL, independent),
        "40 of 25, rare events": clusters.clinics([25] * 40, independent, base=-3.4),
        "unused measurements that matter": with_measurements,
    }
    for name, make in labelled.items():
        print(f"The hint appears, of 2,000: {name}: {hinted(make, 2000):.1f}%")


def speed():
    """From a CSV file: the call in a warm process, and the peak memory of the whole command."""
    alike = clusters.by_normals(0.1)
    designs = {
        "20 of 40": [40] * 20,
        "200 of 40": [40] * 200,
        "2,000 of 40": [40] * 2000,
        "20,000 of 40": [40] * 20_000,
        "40,000 pairs": [2] * 40_000,
        "20 of 4,000": [4000] * 20,
        "one of 10,000 and 30 of 20": [10_000] + [20] * 30,
        "one of 100,000 and 30 of 200": [100_000] + [200] * 30,
    }
    with tempfile.TemporaryDirectory() as folder, timer_of(None) as timer:
        for name, sizes in designs.items():
            for truth, misfit in (
                ("true", lambda data: 0),
                ("false", lambda data: 0.5 * data["x"] ** 2),
            ):
                (case,), path = (
                    cases(clusters.clinics(sizes, alike, misfit), 1),
                    Path(folder, "data.csv"),
                )
                pd.DataFrame(case.data).round(4).to_csv(path, index=False)
                plain = f"gofdist.check({str(path)!r}, {case.model!r}"
                calls = [f"{plain})", f"{plain})", f"{plain}, clustered_by='clinic')"]
                first, second, seconds = turn_about([(timer, call) for call in calls], 3)
                _, peak, _ = run_command("check", path, case.model, "--clustered-by", "clinic")
                print(
                    f"{name}, a {truth} model: {seconds:.3f} s, {seconds / first:.2f} times a "
                    f"plain check (control {second / first:.2f}); {peak:.0f} MB"
                )


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    run_parts(size, large, largest, power, unasked, speed)
