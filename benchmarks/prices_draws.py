"""Times each kind of work that `gofdist/prices/draws.py` prices, beside its price."""

from functools import partial

import numpy as np
from timing import least_time

from gofdist.data.counts import cells_of_table
from gofdist.data.cross_tables import cross_table
from gofdist.data.options import DataOptions
from gofdist.data.prepare import prepare
from gofdist.exact.coefficients.sampling import DrawSet
from gofdist.exact.coefficients.sufficient import Target
from gofdist.exact.coefficients.tasks import drawn_values
from gofdist.exact.draws.funnel import funnel_order, funnel_seconds, guide_of
from gofdist.exact.draws.rankings import rankings_of, values_of
from gofdist.exact.draws.source import Source
from gofdist.exact.residuals.plan import ExactPass
from gofdist.exact.tables.budget import DEFAULT_MEMORY, Allowance
from gofdist.exact.tables.problem import Problem
from gofdist.prices import draws as prices
from gofdist.prices.enumeration import NODE_SECONDS

SMALL = {  # whose whole networks fit
    "tolazamide": "diseased/animals ~ gender + species + dose",
    "birthwt": "low ~ age + smoke + ht",
}
LARGE = {
    "birthwt": "low ~ age + lwt + factor(race) + smoke + ptl + ht + ui + ftv",
    "cohort500": "event ~ age + male + smoker + diabetic + factor(stage) + bmi + sbp",
}
TERMS = {"tolazamide": "dose", "birthwt": "smoke"}
SECONDS = 0.2  # of counted work in each timing of draws


def seconds_of(call):
    """The least of three calls, after one that compiles."""
    call()
    return least_time(call, 3)[0]


def patterns_of(name, model):
    return prepare(f"example:{name}", model, DataOptions())


def drawing(label, source):
    count, tables = max(500, int(SECONDS / source.seconds)), source.tables("prices")
    measured = seconds_of(lambda: sum(len(batch.cells) for batch in tables.batches(0, count)))
    return label, count * source.seconds, measured


def scoring(name, source):
    problem = source.problem
    cells = next(source.tables("prices").batches(0, 2000)).cells
    functions = {
        "widest_gap": lambda events, trials, fitted: np.abs(events - trials * fitted).max()
    }
    rankings = rankings_of(problem, ["pearson", "widest_gap"], functions)

    def score(ranking):
        return list(values_of([ranking], problem.space, problem.patterns.events, cells))

    for label, ranking in zip(("sums of terms", "a user's statistic"), rankings, strict=True):
        yield f"{label}, {name}", len(cells) * ranking.seconds, seconds_of(partial(score, ranking))


def one_term(name, patterns):
    target = Target.of(patterns, [patterns.columns.index(TERMS[name])])
    nodes = prices.NODES_PER_ESTIMATE * (target.route.nodes or target.space.size**2)
    counted = prices.LEAST_PASS_SECONDS + nodes * NODE_SECONDS
    measured = seconds_of(lambda: target.support(Allowance(keeps_layers=False)))
    yield f"a term's exact pass, {name}", counted, measured

    source = Source.whole(Problem.of(target.rest), Allowance())
    seconds = DrawSet(0.0, source.to_json(), 0).seconds_each
    count = int(SECONDS / seconds)
    measured = seconds_of(lambda: drawn_values(target, source, (0,), 0, count, head=4))
    yield f"a term's draws, {name}", count * seconds, measured


def small_model(name, model):
    patterns = patterns_of(name, model)
    problem = Problem.of(patterns)
    source = Source.whole(problem, Allowance())
    yield drawing(f"walks, {name}", source)
    yield from scoring(name, source)
    counted = prices.residuals_pass_seconds(source.setup_seconds)
    exact_pass = ExactPass(problem.space, source.sampler)
    yield f"the residuals' pass, {name}", counted, seconds_of(lambda: exact_pass(0))
    yield from one_term(name, patterns)
    yield from sampler(f"rejection, {name}", Source.holding, problem, memory=1_000_000)


def large_model(name, model):
    problem = Problem.of(patterns_of(name, model))
    space, weights = problem.space, problem.weights
    yield (
        f"the funnel, {name}",
        funnel_seconds(space),
        seconds_of(lambda: funnel_order(space, weights)),
    )
    counted = prices.guide_seconds(*space.matrix.shape, space.blocked)
    yield f"the guide, {name}", counted, seconds_of(lambda: guide_of(space, weights))
    yield from sampler(f"steered draws, {name}", Source.steered, problem, DEFAULT_MEMORY)


def sampler(label, choose, problem, memory):
    choosing = partial(choose, problem, draws=20_000, memory=memory, seconds=2.0)
    source = choosing()
    yield f"setting up {label}", source.setup_seconds, least_time(choosing, 2)[0]
    yield drawing(label, source)


def rows():
    """Yields the name of some work, its counted seconds and its measured seconds."""
    for name, model in SMALL.items():
        yield from small_model(name, model)
    for name, model in LARGE.items():
        yield from large_model(name, model)
    for side, mean in ((4, 5), (8, 400)):
        counts = np.random.default_rng(0).poisson(mean, (side, side)).tolist()
        table = cross_table(counts, None, None, "auto", DataOptions())
        source = Source.crossed(Problem.of(cells_of_table(table), "probability"))
        yield drawing(f"cross-tables, {side} x {side}", source)
