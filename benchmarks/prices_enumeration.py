"""Time the work that `gofdist/prices/enumeration.py` prices, on one core."""

from functools import partial

from timing import least_time, record_of

from gofdist.data.options import DataOptions
from gofdist.data.prepare import prepare
from gofdist.exact.fit_test.base_lists import Base
from gofdist.exact.fit_test.bracket import BracketPlan, Scope
from gofdist.exact.fit_test.loops import LoopsPlan
from gofdist.exact.fit_test.network_plan import NetworkPlan
from gofdist.exact.fit_test.survey import Survey
from gofdist.exact.network.build import build_network
from gofdist.exact.network.scored_network import ScoredNetwork
from gofdist.exact.tables.budget import DEFAULT_MEMORY, Allowance
from gofdist.exact.tables.problem import Problem
from gofdist.prices import enumeration as prices

REPEATS = 3  # the first also loads the kernels


def problem_of(name):
    record = record_of(name)
    options = DataOptions.from_keys({"by": record.get("by")})
    return Problem.of(prepare(f"example:{name}", record["model"], options), "probability")


def survey_of(name):
    return Survey.of(problem_of(name), Allowance())


def network(name):
    """Building it, and the sums over its arcs."""
    survey = survey_of(name)

    def build():
        built = build_network(survey.problem.space, survey.route, Allowance())
        return ScoredNetwork(built, survey.problem.scores).paths

    return survey.allowance.spent_seconds, least_time(build, REPEATS)[0]


def base_lists(name):
    scored = survey_of(name).scored
    seconds, base = least_time(partial(Base.at_end(scored, 0).deepened, scored, 2e6), REPEATS)
    return base.merged * prices.MERGE_SECONDS, seconds


def one_task(plan):
    return float(plan.costs[0]), least_time(partial(plan.task_function(), 0), REPEATS)[0]


def search(name):
    return one_task(NetworkPlan.make(survey_of(name), 1, prices.BEYOND_REACH))


def loops(name):
    return one_task(LoopsPlan.make(problem_of(name), 1, prices.BEYOND_REACH))


def bracket(name):
    """The first round."""
    scope = Scope(width=None, memory=DEFAULT_MEMORY, seconds=None, tasks=1)
    return one_task(BracketPlan.make(survey_of(name), scope))


def rows():
    """Yield the name of each piece of work, its counted seconds and its measured seconds."""
    for work, examples in (
        (network, ("titanic", "dose16", "strata24")),
        (base_lists, ("groups12", "dose16")),
        (search, ("titanic", "groups12", "dose16")),
        (loops, ("self_esteem", "tolazamide")),
        (bracket, ("titanic", "dose16", "groups30")),
    ):
        for name in examples:
            yield f"{work.__name__}: {name}", *work(name)
