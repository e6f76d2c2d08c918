"""Choose the method of a conditional test, from counted work, and make its plan."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from gofdist.data.patterns import Patterns
from gofdist.exact.draws.rankings import Statistic, standard_name
from gofdist.exact.draws.source import Source
from gofdist.exact.fit_test.bracket import BracketPlan, Scope
from gofdist.exact.fit_test.first_look import FirstLook
from gofdist.exact.fit_test.loops import LoopsPlan
from gofdist.exact.fit_test.network_plan import NetworkPlan
from gofdist.exact.fit_test.survey import Survey
from gofdist.exact.plans.base import SMALLEST_PVALUE, ConditionalPlan
from gofdist.exact.plans.drawing import USUAL_DRAWS
from gofdist.exact.plans.options import DEFAULT_BUDGET, DRAWING, ExactOptions
from gofdist.exact.plans.result import ExactResult
from gofdist.exact.plans.tally import OneTest
from gofdist.exact.plans.tallying import how_to_submit, tally_plan
from gofdist.exact.tables.budget import Allowance, TooLarge
from gofdist.exact.tables.problem import Problem, require_unsaturated, residual_freedom
from gofdist.formatting import duration
from gofdist.numerics.chi_square import one_log_tail
from gofdist.prices import enumeration as prices
from gofdist.runtime.inline import MemoryResults, compute_inline
from gofdist.runtime.plan import Layout

ExactPlan = ConditionalPlan[ExactResult]

_TIE_DRAWS = 4000  # to estimate the share of tables that tie
_OVERWHELMING = 1e-8  # a p-value under this is not worth more than a moment, unless more is allowed
_FEW_DRAWS = 2000  # beside the bound on such a p-value


def exact_plan(
    patterns: Patterns,
    options: ExactOptions,
    functions: Mapping[str, Statistic] | None = None,
    shows_first_look: bool = False,
) -> ExactPlan:
    """The plan of the method that the options ask for, or that `auto` chooses.

    `functions` are the user's own statistics, by name. `shows_first_look` logs a quick answer while
    a long run is planned.
    """
    require_unsaturated(patterns)
    functions = functions or {}
    test = options.test if options.test in functions else standard_name(options.test)
    problem = Problem.of(patterns, None if test in functions else test)
    if problem.test is None or options.method in DRAWING:
        return OneTest.of(tally_plan(problem, [test], options, functions))
    look = FirstLook(problem, options, shows_first_look)
    if options.method == "auto":
        return _if_overwhelming(problem, options) or _automatic(problem, options, look)
    if options.method == "loops":
        return _loops(problem, options)
    if options.method == "bracket":
        scope = Scope(options.width, options.memory, seconds=None, tasks=options.tasks)
        return BracketPlan.make(Survey.of(problem, Allowance(options.memory)), scope)
    survey = Survey.of(problem, Allowance(options.memory), look.before_building)
    plan = NetworkPlan.make(survey, options.tasks, prices.BEYOND_REACH, look)
    _require_within_reach(plan)
    return plan


def restore_exact_plan(
    patterns: Patterns, layout: Layout, functions: Mapping[str, Statistic]
) -> ExactPlan:
    """The plan that a store's layout describes. No choice is made again."""
    method = layout.settings["method"]
    if method == "tally":
        return OneTest.restore(patterns, layout, functions)
    plans: dict[str, Any] = {"network": NetworkPlan, "loops": LoopsPlan, "bracket": BracketPlan}
    return plans[method].restore(patterns, layout)


def _loops(problem: Problem, options: ExactOptions) -> LoopsPlan:
    plan = LoopsPlan.make(problem, options.tasks, prices.BEYOND_REACH)
    _require_within_reach(plan)
    with suppress(TooLarge):  # the network is wanted only for the audit and the interval so far
        seconds = max(prices.AUDIT_SECONDS, plan.core_seconds / prices.AUDIT_DIVISOR)
        plan.facts = Survey.of(problem, Allowance(options.memory, seconds)).facts()
    return plan


def _require_within_reach(plan: ConditionalPlan[Any]) -> None:
    if plan.core_seconds > prices.BEYOND_REACH:
        raise TooLarge(
            f"--method {plan.method} would take over {duration(prices.BEYOND_REACH)} of core time",
            "Use --method auto, which falls back on a guaranteed interval or on sampling.",
        )


def _if_overwhelming(problem: Problem, options: ExactOptions) -> ExactPlan | None:
    """For a gross misfit: the exact p-value if a moment gives it, and else a bound.

    None if the bound does not show one, or the options ask for more. A network built here has only
    a moment's allowance, which also sizes its lists, so `_automatic` starts afresh.
    """
    assert problem.test is not None
    # No bound is this small unless the chi-square tail is, which costs nothing to try.
    if one_log_tail(problem.observed, residual_freedom(problem.patterns)) > math.log(_OVERWHELMING):
        return None
    if options.budget > DEFAULT_BUDGET or options.width is not None or options.draws is not None:
        return None
    moment, source = min(prices.MISFIT_SECONDS, options.budget), None
    with suppress(TooLarge):
        allowance = Allowance(options.memory, moment / prices.MISFIT_NETWORK_DIVISOR)
        survey = Survey.of(problem, allowance)
        exact = NetworkPlan.make(survey, options.tasks, moment)
        if exact.core_seconds <= moment:
            return exact
        source = survey.walking()
    try:
        plan = tally_plan(problem, [problem.test], replace(options, draws=_FEW_DRAWS), {}, source)
    except TooLarge:
        return None
    bound = plan.computed_bound(problem.test)
    if bound > _OVERWHELMING:
        return None
    plan.facts.notes.clear()  # of more draws, which would not help
    if bound >= SMALLEST_PVALUE:
        plan.facts.notes.append("For the exact value, raise --budget or use --method network.")
    return OneTest.of(plan)


def _automatic(problem: Problem, options: ExactOptions, look: FirstLook) -> ExactPlan:
    """The exact plan if that fits the budget; else a bracket, or else draws."""
    assert problem.test is not None
    budget = options.budget
    allowance = Allowance(options.memory, budget / prices.NETWORK_DIVISOR)
    try:
        survey = Survey.of(problem, allowance, look.before_building)
    except TooLarge as refusal:
        return _without_network(problem, options, refusal.reason, allowance.spent_seconds)
    exact = NetworkPlan.make(survey, options.tasks, budget, look)
    if exact.core_seconds <= budget:
        return exact
    seconds_left = max(budget / prices.FALLBACK_DIVISOR, budget - exact.facts.setup_seconds)
    left, source = replace(options, budget=seconds_left), survey.walking()
    plan: ExactPlan | None = _bracket_if_better(survey, source, left)
    plan = plan or OneTest.of(tally_plan(problem, [problem.test], left, {}, source))
    advice = how_to_submit("network", exact.core_seconds)
    plan.facts.notes.append(f"This is not the exact p-value. {advice}")
    return plan


def _without_network(
    problem: Problem, options: ExactOptions, reason: str, seconds_spent: float
) -> ExactPlan:
    """The loops if they fit the budget, else draws. The network was refused for `reason`."""
    assert problem.test is not None
    budget, most_seconds = options.budget, options.budget / prices.LOOPS_DIVISOR
    loops = LoopsPlan.make(problem, options.tasks, most_seconds)
    if loops.core_seconds <= most_seconds:
        return loops
    advice = "The exact run needs a larger --memory or --budget, and may be out of reach."
    if loops.core_seconds < prices.BEYOND_REACH:
        advice = how_to_submit("loops", loops.core_seconds)
    left = replace(options, budget=budget - min(seconds_spent, budget / prices.NETWORK_DIVISOR))
    plan = tally_plan(problem, [problem.test], left, {}, whole_network=False)
    plan.facts.setup_seconds += seconds_spent
    plan.facts.notes.append(f"This is not the exact p-value: {reason}. {advice}")
    return OneTest.of(plan)


def _bracket_if_better(survey: Survey, source: Source, options: ExactOptions) -> BracketPlan | None:
    """A bracket, if it can reach its goal or be far narrower than the draws' interval."""
    scope = Scope(options.width, options.memory, seconds=options.budget, tasks=options.tasks)
    try:
        seconds = options.budget / prices.PILOT_BRACKET_DIVISOR
        plan = BracketPlan.make(survey, replace(scope, seconds=seconds, tasks=None))
    except TooLarge:
        return None
    pilot = MemoryResults(plan)
    compute_inline(plan, pilot)
    low, high = interval = plan.intervals(pilot)[-1]
    seconds = options.budget / prices.BRACKET_DIVISOR
    finer = min(seconds / plan.costs.sum(), options.memory / plan.histogram_bytes)
    middle, draws = (low + high) / 2, options.draws or USUAL_DRAWS
    drawn_width = 5.2 * math.sqrt(middle * (1 - middle) / draws) + 5 / draws
    enough = max(plan.goal(interval), drawn_width / 4)
    if (high - low) / max(1, finer) > enough or _tied_share(survey.problem, source) > enough:
        return None
    plan = replace(plan, scope=scope)
    plan.later_seconds = float(plan.costs.sum()) * min(finer, (high - low) / plan.goal(interval))
    return plan


def _tied_share(problem: Problem, source: Source) -> float:
    """The chance of a tie with the observed table, from draws, less one standard error.

    No grid is fine enough to place a tie, so this is a floor on a bracket's width.
    """
    scores, tied = problem.scores, 0
    for batch in source.tables("ties").batches(0, _TIE_DRAWS):
        sums = scores.terms[batch.cells].sum(axis=1, dtype=float)
        tied += int(((sums >= scores.low) & (sums <= scores.high)).sum())
    return (tied - math.sqrt(tied)) / _TIE_DRAWS
