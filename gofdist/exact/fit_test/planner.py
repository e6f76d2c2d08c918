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
from gofdist.exact.plans.base import SMALLEST_PVALUE, ConditionalPlan, Mapped
from gofdist.exact.plans.drawing import USUAL_DRAWS
from gofdist.exact.plans.options import DEFAULT_BUDGET, DRAWING, ExactOptions
from gofdist.exact.plans.result import ExactResult
from gofdist.exact.plans.tally import TallyPlan
from gofdist.exact.plans.tallying import how_to_submit, tally_plan
from gofdist.exact.tables.budget import BEYOND_REACH, Allowance, TooLarge
from gofdist.exact.tables.problem import Problem, require_unsaturated, residual_freedom
from gofdist.formatting import duration
from gofdist.numerics.chi_square import one_log_tail
from gofdist.runtime.inline import MemoryResults, compute_inline
from gofdist.runtime.plan import Layout

ExactPlan = ConditionalPlan[ExactResult]

_TIE_DRAWS = 4000
_OVERWHELMING = 1e-8  # a p-value under this is not worth more than a moment, unless more is allowed
_MOMENT, _FEW_DRAWS = 1.0, 2000


def exact_plan(
    patterns: Patterns,
    options: ExactOptions,
    functions: Mapping[str, Statistic] | None = None,
    shows_first_look: bool = False,
) -> ExactPlan:
    require_unsaturated(patterns)
    functions = functions or {}
    test = options.test if options.test in functions else standard_name(options.test)
    problem = Problem.of(patterns, None if test in functions else test)
    if problem.test is None or options.method in DRAWING:
        return Mapped(tally_plan(problem, [test], options, functions), _only)
    look = FirstLook(problem, options, shows_first_look)
    if options.method == "auto":
        return _if_overwhelming(problem, options) or _automatic(problem, options, look)
    if options.method == "loops":
        return _loops(problem, options)
    if options.method == "bracket":
        survey = Survey.of(problem, Allowance(options.memory))
        return BracketPlan.make(survey, Scope(options.width, options.memory, None, options.tasks))
    survey = Survey.of(problem, Allowance(options.memory), look.before_building)
    plan = NetworkPlan.make(survey, options.tasks, look=look)
    _require_within_reach(plan)
    return plan


def restore_exact_plan(
    patterns: Patterns, layout: Layout, functions: Mapping[str, Statistic]
) -> ExactPlan:
    method = layout.settings["method"]
    if method == "tally":
        return Mapped(TallyPlan.restore(patterns, layout, functions), _only)
    plans: dict[str, Any] = {"network": NetworkPlan, "loops": LoopsPlan, "bracket": BracketPlan}
    return plans[method].restore(patterns, layout)


def _only(answers: list[ExactResult]) -> ExactResult:
    return answers[0]


def _loops(problem: Problem, options: ExactOptions) -> LoopsPlan:
    plan = LoopsPlan.make(problem, options.tasks)
    _require_within_reach(plan)
    with suppress(TooLarge):  # the network is wanted only for the audit and the interval so far
        allowance = Allowance(options.memory, max(0.5, plan.core_seconds / 10))
        plan.facts = Survey.of(problem, allowance).facts()
    return plan


def _require_within_reach(plan: ConditionalPlan[Any]) -> None:
    if plan.core_seconds > BEYOND_REACH:
        raise TooLarge(
            f"--method {plan.method} would take over {duration(BEYOND_REACH)} of core time",
            "Use --method auto, which falls back on a guaranteed interval or on sampling.",
        )


def _if_overwhelming(problem: Problem, options: ExactOptions) -> ExactPlan | None:
    """The exact p-value of a gross misfit if a moment gives it, and else a bound."""
    assert problem.test is not None
    # No bound is this small unless the chi-square tail is, which costs nothing to try.
    if one_log_tail(problem.observed, residual_freedom(problem.patterns)) > math.log(_OVERWHELMING):
        return None
    if options.budget > DEFAULT_BUDGET or options.width is not None or options.draws is not None:
        return None
    moment, source = min(_MOMENT, options.budget), None
    with suppress(TooLarge):
        survey = Survey.of(problem, Allowance(options.memory, moment / 2))
        exact = NetworkPlan.make(survey, options.tasks, moment)
        if exact.core_seconds <= moment:
            return exact
        source = survey.walking()
    try:
        plan = tally_plan(problem, [problem.test], replace(options, draws=_FEW_DRAWS), {}, source)
    except TooLarge:
        return None
    if (bound := plan.computed_bound(problem.test)) > _OVERWHELMING:
        return None
    plan.facts.notes.clear()  # of more draws, which would not help
    if bound >= SMALLEST_PVALUE:
        plan.facts.notes.append("For the exact value, raise --budget or use --method network.")
    return Mapped(plan, _only)


def _automatic(problem: Problem, options: ExactOptions, look: FirstLook) -> ExactPlan:
    """Exact if that fits the budget, else a bracket, else draws."""
    assert problem.test is not None
    budget = options.budget
    allowance = Allowance(options.memory, budget / 3)
    try:
        survey = Survey.of(problem, allowance, look.before_building)
    except TooLarge as refusal:
        loops = LoopsPlan.make(problem, options.tasks, budget / 4)
        if loops.core_seconds <= budget / 4:  # its estimate is the roughest
            return loops
        note = f"This is not the exact p-value: {refusal.reason}. " + (
            how_to_submit("loops", loops.core_seconds)
            if loops.core_seconds < BEYOND_REACH
            else "The exact run needs a larger --memory or --budget, and may be out of reach."
        )
        left = replace(options, budget=budget - min(allowance.spent_seconds, budget / 3))
        plan = tally_plan(problem, [problem.test], left, {}, whole_network=False)
        plan.facts.setup_seconds += allowance.spent_seconds
    else:
        exact = NetworkPlan.make(survey, options.tasks, budget, look)
        if exact.core_seconds <= budget:
            return exact
        note = "This is not the exact p-value. " + how_to_submit("network", exact.core_seconds)
        left = replace(options, budget=max(budget / 3, budget - exact.facts.setup_seconds))
        source = survey.walking()
        if (bracket := _bracket_if_better(survey, source, left)) is not None:
            bracket.facts.notes.append(note)
            return bracket
        plan = tally_plan(problem, [problem.test], left, {}, source)
    plan.facts.notes.append(note)
    return Mapped(plan, _only)


def _bracket_if_better(survey: Survey, source: Source, options: ExactOptions) -> BracketPlan | None:
    """A bracket, if it can reach its goal or be far narrower than the draws' interval."""
    try:
        plan = BracketPlan.make(
            survey, Scope(options.width, options.memory, options.budget / 8, None)
        )
    except TooLarge:
        return None
    pilot = MemoryResults(plan)
    compute_inline(plan, pilot)
    low, high = interval = plan.intervals(pilot)[-1]
    finer = min(options.budget / 2 / plan.costs.sum(), options.memory / plan.histogram_bytes)
    middle, draws = (low + high) / 2, options.draws or USUAL_DRAWS
    drawn_width = 5.2 * math.sqrt(middle * (1 - middle) / draws) + 5 / draws
    enough = max(plan.goal(interval), drawn_width / 4)
    if (high - low) / max(1, finer) > enough or _tied_share(survey.problem, source) > enough:
        return None
    plan = replace(plan, scope=Scope(options.width, options.memory, options.budget, options.tasks))
    plan.later_seconds = float(plan.costs.sum()) * min(finer, (high - low) / plan.goal(interval))
    return plan


def _tied_share(problem: Problem, source: Source) -> float:
    """No grid is fine enough to place a tie, so their weight is a floor on a bracket's width."""
    scores, tied = problem.scores, 0
    for batch in source.tables("ties").batches(0, _TIE_DRAWS):
        sums = scores.terms[batch.cells].sum(axis=1, dtype=float)
        tied += int(((sums >= scores.low) & (sums <= scores.high)).sum())
    return (tied - math.sqrt(tied)) / _TIE_DRAWS
