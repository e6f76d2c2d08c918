"""Time the work that `gofdist/prices/checks.py` prices, on one core."""

from functools import partial

import numpy as np
from check import cohort, matched, model_of
from timing import least_time

from gofdist.checks.battery.bootstrap import Bootstrap
from gofdist.checks.battery.calls import parse_tests
from gofdist.checks.battery.extremeness import extremeness
from gofdist.checks.fit_summary import fit_of
from gofdist.checks.nulls.calibrate import calibrate
from gofdist.checks.overall.pvalues import draw_seconds, simulation, verdict_draws
from gofdist.checks.overall.verdict import probe
from gofdist.data.options import DataOptions
from gofdist.data.prepare import prepare

DRAWS = 400
REPEATS = 3  # the first also loads the kernels


def verdict(patterns):
    probed = probe(patterns, fit_of(patterns))
    draws = verdict_draws(probed, DRAWS, 1)
    null, statistics = simulation(probed, np.array([1e9]), draws)  # which no draw reaches
    seconds, _ = least_time(partial(calibrate, null, statistics, draws), REPEATS)
    return DRAWS * draw_seconds(probed), seconds


def verdict_of_tables(patterns):
    probed, tables = probe(patterns, fit_of(patterns)), np.tile(patterns.events, (DRAWS, 1))
    seconds, _ = least_time(partial(probed.of_tables, tables), REPEATS)
    return DRAWS * probed.table_seconds, seconds


def bootstrap(patterns):
    drawn = Bootstrap.of(patterns, parse_tests([])[0])
    seconds, _ = least_time(partial(drawn.results, DRAWS, 1), REPEATS)
    return DRAWS * drawn.draw_seconds, seconds


def stukel_of_tables(patterns):
    (call,), _ = parse_tests(["stukel_score"])
    measure = extremeness(call, patterns, fit_of(patterns))
    seconds, _ = least_time(partial(measure, np.tile(patterns.events, (DRAWS, 1))), REPEATS)
    return DRAWS * measure.seconds, seconds


def rows():
    """Yield the name of each piece of work, its counted seconds and its measured seconds."""
    for size in (200, 2_000):
        patterns = prepare(cohort(size), model_of(5), DataOptions())
        for work in (verdict, verdict_of_tables, bootstrap, stukel_of_tables):
            yield f"{work.__name__}: {size:,} subjects", *work(patterns)
    yield (
        "verdict: 100,000 subjects",
        *verdict(prepare(cohort(100_000), model_of(5), DataOptions())),
    )
    pairs = matched(300).assign(x=np.random.default_rng(1).normal(size=600))
    yield (
        "verdict: 300 pairs",
        *verdict(prepare(pairs, "y ~ exposed + x", DataOptions(strata="pair"))),
    )
