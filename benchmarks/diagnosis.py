"""How often `check` names the true cause of a misfit, and what that costs.

python benchmarks/diagnosis.py [causes] [false_alarms] [links] [speed]
"""

import logging
import tempfile
from collections import Counter
from multiprocessing import Pool
from pathlib import Path

import numpy as np
import pandas as pd
import planted
from timing import run_parts, timer_of, turn_about

import gofdist

SEED = 1


def overall_of(case, draws=999):
    return gofdist.check(case.data, case.model, test="overall", draws=draws, **case.options).overall


def cause_of(finding):
    if finding.kind in ("record", "link", "dispersion"):
        return (finding.kind,)
    return finding.kind, *sorted(each.source or each.name for each in finding.covariates)


def tally(group, name, count=200):
    """Of `count` data sets, those that were rejected; and of these, those with each outcome."""
    counts = Counter()
    for replicate in range(count):
        case = getattr(planted, group)[name](np.random.default_rng([SEED, replicate]))
        overall = overall_of(case)
        if overall.pvalue <= 0.05:
            named = [cause_of(finding) for finding in overall.findings]
            counts["rejected"] += 1
            counts["kind first"] += named[0][0] in [cause[0] for cause in case.causes]
            counts["all named"] += set(case.causes) <= set(named)
            counts["passes"] += overall.mended is not None and overall.mended.pvalue > 0.05
            counts["no mend"] += overall.findings[0].step is None
    return counts


def causes():
    measures = ["kind first", "all named", "passes", "no mend"]
    print("| Cause | Rejected of 200 |", " | ".join(measures), "|")
    cases = [(group, name) for group in ("STRONG", "WEAK") for name in getattr(planted, group)]
    with Pool(2) as pool:
        for (group, name), counts in zip(cases, pool.starmap(tally, cases, 1), strict=True):
            shares = [f"{100 * counts[each] / counts['rejected']:.0f}" for each in measures]
            print(f"| {group.title()}: {name} | {counts['rejected']} |", " | ".join(shares), "|")


def false_alarms():
    """A cause is named only after a rejection, so this is the verdict's size."""
    with Pool(2) as pool:
        found = pool.starmap(tally, [("TRUE", name, 2000) for name in planted.TRUE], 1)
    for name, counts in zip(planted.TRUE, found, strict=True):
        print(f"{name}: {counts['rejected'] / 20:.1f}% of 2,000 have a finding")


# Each design's model, rows, covariates and true predictor.
_NORMALS = {f"x{j}": "normal(0, 1)" for j in range(8)}
DESIGNS = {
    "60 subjects": ("y ~ x", 60, {"x": "uniform(-2, 2)"}, "0.6*x"),
    "a skewed covariate": (
        "y ~ x + g",
        300,
        {"z": "normal(0, 1)", "x": "exp(0.7*z)", "g": "bernoulli(0.3)"},
        "0.5*x + 0.5*g - 0.8",
    ),
    "eight covariates": (f"y ~ {' + '.join(_NORMALS)}", 300, _NORMALS, "0.5*x0 - 0.4*x1 + 0.3*x2"),
    "rare events": ("y ~ x", 800, {"x": "normal(0, 1)"}, "0.3*x + low"),
    "steep, in 8 groups of 25": ("y/m ~ x", 8, {"x": "uniform(-2, 2)", "m": "25"}, "1.1*x"),
    "20,000 subjects": ("y ~ x0 + x1", 20_000, dict(list(_NORMALS.items())[:2]), "0.6*x0 + 0.3*x1"),
}
_LOW = {"probit": -1.8, "cloglog": -3.3, "loglog": -1.2}  # intercepts that give about 4% of events


def size_under(link, design, replicates=2000, tests=("overall",), **placement):
    """The rows of a study in which the fitted link is the true one."""
    model, n, covariates, predictor = DESIGNS[design]
    return gofdist.simulate(
        model,
        grid={"n": n},
        covariates=covariates,
        truth={"predictor": predictor.replace("low", str(_LOW[link])), "link": link},
        link_function=link,
        tests=list(tests),
        replicates=replicates,
        draws=199,
        seed=SEED,
        **placement,
    ).rows


def links():
    """The size of the verdict; and of the other tests, where they have no caution."""
    others = ["pearson", "deviance", "osius_rojek", "sum_of_squares", "hosmer_lemeshow_c"]
    for design in DESIGNS:
        for link in _LOW:
            verdict, *rows = size_under(link, design, tests=["overall", *others, "farrington"])
            sound = [row for row in rows if (row.uncautioned or 0) >= 500]
            rates = ", ".join(f"{row.test} {100 * row.uncautioned_rate:.1f}" for row in sound)
            print(f"{design}, {link}: {100 * verdict.rate:.1f} of {verdict.valid}; {rates}")


def speed():
    """The whole of a `check` that rejects, from a CSV file, beside 1.1.0 and a copy of that."""
    two = planted.both(planted.u_in_age(0.4), planted.product(0.5, "x0", "x1"))
    with (
        tempfile.TemporaryDirectory() as folder,
        timer_of("c2b6972") as released,
        timer_of("c2b6972") as control,
        timer_of(None) as current,
    ):
        for n in (2000, 200_000):
            makers = {
                "a log": planted.with_effect(planted.log_of_marker(1.6), [], n, n_others=2),
                "an interaction": planted.with_effect(planted.age_by_sex(1.1), [], n, n_others=2),
                "two causes": planted.with_effect(two, [], n, n_others=2),
                "a link": planted.other_link("cloglog", n),
                "records": planted.mistyped(2, n, n_others=2),
            }
            for name, make in makers.items():
                case, path = make(np.random.default_rng(SEED)), Path(folder, "data.csv")
                pd.DataFrame(case.data).to_csv(path, index=False)
                assert overall_of(case).pvalue <= 0.05
                call = f"repr(gofdist.check({str(path)!r}, {case.model!r}))"
                old, same, new = turn_about(
                    [(each, call) for each in (released, control, current)], 5
                )
                print(
                    f"{n:,} rows, {name}: 1.1.0 {old:.3f} s, now {new:.3f} s, "
                    f"{new / old:.2f} times (control {same / old:.2f})"
                )


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    run_parts(causes, false_alarms, links, speed)
