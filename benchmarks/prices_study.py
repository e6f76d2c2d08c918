"""Times the work that `gofdist.prices.statistics` and `gofdist.prices.study` put a price on."""

from functools import partial

import numpy as np
from timing import least_time

from gofdist.checks.battery.calls import make_call
from gofdist.checks.battery.engine import ReadyTest
from gofdist.checks.battery.extremeness import extremeness
from gofdist.checks.battery.registry import TESTS
from gofdist.data.prepare import prepare
from gofdist.model.fit import fit_model
from gofdist.prices import statistics, study
from gofdist.study.block import Block
from gofdist.study.fitted_batch import fitted_batch
from gofdist.study.generate import draw, replicate_seeds
from gofdist.study.inspection import inspect_study
from gofdist.study.scenarios import Study
from gofdist.study.settings import checked_settings

SHAPES = (100, 1), (1000, 5)  # subjects, and normal covariates beside one factor
DRAWS = 19
SECONDS = 0.03  # of counted work, that each timing aims at


def study_of(n, width, terms="", **keys):
    names = [f"x{j}" for j in range(width)]
    settings = {
        "model": f"y ~ {' + '.join(names)} + factor(d){terms}",
        "grid": {"n": n},
        "covariates": dict.fromkeys(names, "normal(0, 1)") | {"d": "bernoulli(0.5)"},
        "truth": {"predictor": "-0.5 + 0.8*x0 + 0.5*d"},
        "draws": DRAWS,
    }
    return Study(checked_settings(settings | keys))


def seconds(call):
    call()
    return least_time(call, 3)[0]


def repeats(counted, most=2000):
    return int(np.clip(SECONDS / counted, 1, most))


def fits_and_tests(n, width):
    """For each replicate of a batch."""
    scenario, rank, count = study_of(n, width)[0], width + 2, 20_000 // n
    drawn, seeds = draw(scenario, 0, count), replicate_seeds(scenario, 0, count)
    design = drawn.design()
    context = Block(scenario, 0, 1).context(drawn, design)
    tests = [ReadyTest.of(make_call(name, {}), context) for name in TESTS]
    variables = context.rows({name: column.values for name, column in drawn.columns.items()})
    matrix, keys = design.matrix(), design.keys()

    def fitted():
        batch = fitted_batch(drawn, matrix, None, keys, variables, seeds)
        batch.samples()
        return batch

    drawing = seconds(lambda: draw(scenario, 0, count).design().matrix())
    yield "drawing a replicate", study.drawing_seconds(n, len(drawn.columns)), drawing / count
    yield "pooling and a fit", 1e-9 * statistics.fit_cost(n, rank), seconds(fitted) / count
    batch = fitted()
    for test in tests:
        counted = 1e-9 * (statistics.TEST_CALL + test.call.entry.cost(n, rank, DRAWS))
        yield f"{test.call.name}, a data set", counted, seconds(partial(batch.run, test)) / count


def further_tables(n, width):
    """The observed table again and again, since any table with its X'y costs about the same."""
    scenario = study_of(n, width)[0]
    patterns = prepare(draw(scenario, 0, 1).data(0), scenario.family.model)
    fit = fit_model(patterns)
    for name, entry in TESTS.items():
        measure = extremeness(make_call(name, {}), patterns, fit)
        if measure.status == "ok":
            counted = 1e-9 * entry.table_cost(patterns.n_patterns, fit.rank)
            tables = np.tile(patterns.events, (repeats(counted), 1))
            yield f"{name}, a table", counted, seconds(partial(measure, tables)) / len(tables)


def whole_blocks(n, width):
    studies = {
        "a replicate, default tests": study_of(n, width),
        "a replicate, by the general route": study_of(n, width, " + ns(x0, 2)", tests="pearson"),
        "a replicate, overall": study_of(n, width, tests="overall", draws=199),
    }
    for name, chosen in studies.items():
        counted = inspect_study(chosen).seconds[0]
        count = max(5, repeats(counted))
        taken = seconds(lambda chosen=chosen, count=count: Block(chosen[0], 0, count).compute())
        yield name, counted, taken / count
    scenario = study_of(n, width)[0]
    yield (
        "a task of one replicate",
        study.TASK_OVERHEAD,
        seconds(lambda: Block(scenario, 0, 1).compute()),
    )


def rows():
    """Yield the name of each kind of work, its counted seconds and its measured seconds."""
    for n, width in SHAPES:
        for part in (fits_and_tests, further_tables, whole_blocks):
            for name, counted, measured in part(n, width):
                yield f"{name} (n = {n}, rank {width + 2})", counted, measured
