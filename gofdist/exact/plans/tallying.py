"""Whether to list the tables or to draw them, and how many."""

import math
from collections.abc import Mapping

from gofdist.errors import InputError
from gofdist.exact.draws.rankings import Statistic, rankings_of
from gofdist.exact.draws.source import Source, drawing_tasks, even_bounds
from gofdist.exact.plans.drawing import FIRST_DRAWS, choose_source, draws_for, most_draws
from gofdist.exact.plans.options import ExactOptions
from gofdist.exact.plans.tally import TallyPlan, seconds_each
from gofdist.exact.tables.budget import BEYOND_REACH, Allowance, TooLarge
from gofdist.exact.tables.problem import Problem
from gofdist.formatting import count, duration

_MOST_LISTED = 2**53


def tally_plan(
    problem: Problem,
    tests: list[str],
    options: ExactOptions,
    functions: Mapping[str, Statistic],
    source: Source | None = None,
    whole_network: bool = True,
) -> TallyPlan:
    """Plan to list the tables if that is asked for or fits the budget, and else to draw them.

    `functions` are the user's statistics, by name. Without a `source`, `choose_source` finds one.
    """
    if options.method in ("loops", "bracket"):
        raise InputError(
            f"--method {options.method} serves the probability, deviance and pearson tests, which "
            f"are sums over the patterns. For {tests[0]}, use --method auto, network, sample or "
            "weighted."
        )
    rankings = rankings_of(problem, tests, functions)
    automatic = options.method == "auto"
    if options.method == "network":
        source = Source.whole(problem, Allowance(options.memory))
    source = source or choose_source(problem, options, whole_network)
    facts, seconds = source.facts(), seconds_each(source, rankings)
    most = None  # the draws that later rounds may go on to
    n_tables = source.n_tables or math.inf
    listing = facts.setup_seconds + n_tables * seconds
    if all(ranking.status != "ok" for ranking in rankings) and options.method != "network":
        total = 1  # there is nothing to count
    elif options.method == "network" or (automatic and listing <= options.budget):
        if n_tables > _MOST_LISTED or listing > BEYOND_REACH:
            raise TooLarge(f"{count(n_tables)} tables are too many to list", "Use --method sample.")
        source, total = source.as_list(), int(n_tables)
    else:
        total = most_draws(options, facts.setup_seconds, seconds)
        if options.draws is None:
            most, total = total, draws_for(FIRST_DRAWS, source, total)
        elif total < options.draws:
            facts.notes.append(f"The budget allowed {total:,} draws. Raise --budget for more.")
        if automatic and problem.test is None and source.n_tables is not None:
            facts.notes.append("This is an estimate. " + how_to_submit("network", listing))
        if problem.test is not None and source.network and source.constant:
            greatest = source.network.weight_of_greatest(problem.weights, problem.terms)
            facts.least_pvalue = greatest / source.constant
    if options.method == "sample" and options.draws is not None:
        facts.least_constant = None  # the Monte Carlo test itself was asked for, and no other bound
    return TallyPlan(
        problem,
        facts,
        source=source,
        bounds=even_bounds(total, drawing_tasks(source.way, total, seconds, options.tasks)),
        seed=options.seed,
        rankings=rankings,
        user_tests=list(functions),
        functions=functions,
        most_draws=most,
        tasks=options.tasks,
    )


def how_to_submit(method: str, seconds: float) -> str:
    """Say how long the exact run would take, and how to ask for it."""
    if seconds > BEYOND_REACH:
        return f"The exact run would take over {duration(BEYOND_REACH)} of core time."
    cost = f"The exact run would take about {duration(seconds)} of core time"
    return (
        f'{cost}: use --method {method}, or put method = "{method}" in a job file and send it with '
        "`gofdist submit JOB.toml --cluster PROFILE`."
    )
