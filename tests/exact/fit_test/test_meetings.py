"""The early cut, forced on problems that are small enough to check."""

from dataclasses import replace

import numpy as np
import pytest
from brute_force import Case, random_case

from gofdist.data.options import DataOptions
from gofdist.data.prepare import prepare
from gofdist.exact.fit_test.meetings import WHOLE_LEVEL, EarlyCut
from gofdist.exact.fit_test.planner import exact_plan
from gofdist.exact.network.route import Route
from gofdist.exact.plans.options import ExactOptions
from gofdist.runtime.inline import run_inline

from support import assert_keys

TESTS = ("probability", "deviance", "pearson")


def plan_of(case, test):
    def planned(data, model, **keys):
        patterns = prepare(data, model, DataOptions.from_keys(keys))
        return exact_plan(patterns, ExactOptions(test=test, method="network"))

    return case.call(planned)


def with_early_cut(plan, rng, cut=None, least_depth=0):
    """At any level, with lists of any depth, few strands at a time, and meetings shared out."""
    size = plan.problem.space.size
    cut = cut or int(rng.integers(1, size))
    plan = replace(plan, route=Route(plan.route.order, cut), built=None)
    level, scored = int(rng.integers(WHOLE_LEVEL + 1)), plan.scored
    n_cut, high = scored.network.cut.shape[1], scored.scores.high
    n_places = n_cut + len(EarlyCut.at(scored, level).meetings.floors)
    inner = zip(rng.integers(n_places, size=6), rng.integers(-high, high, 6).clip(0), strict=True)
    bounds = np.array(sorted({(0, 0), (n_places, 0), *inner}))
    return replace(
        plan,
        built=scored,
        level=level,
        depths=[int(rng.integers(least_depth, most)) for most in (cut, size - cut + 1)],
        most_strands=int(rng.choice([1, 3, 500])) * (1 + 100 * least_depth),
        bounds=bounds,
        task_costs=np.ones(len(bounds) - 1),
    )


def test_against_brute_force():
    compared = 0
    for seed in range(200):
        case, test, rng = random_case(seed), TESTS[seed % 3], np.random.default_rng(seed)
        plan = plan_of(case, test)
        if plan.problem.space.size > 1:
            expected = case.exact(test)
            for _ in range(3):
                assert_keys(run_inline(with_early_cut(plan, rng)).to_dict(), expected, 1e-11, seed)
            compared += 1
    assert compared > 150


@pytest.mark.parametrize("test", TESTS)
@pytest.mark.parametrize(
    ("events", "trials", "most"),
    [
        ([2, 40, 5, 38, 11, 30, 1], [41, 47, 53, 43, 59, 61, 37], 1e-35),
        ([3, 9, 4, 12, 6, 7, 10, 2, 8], [20] * 9, 0.02),  # where many tables tie
    ],
)
def test_tiny_pvalues_and_ties_are_those_of_one_cut(test, events, trials, most):
    case = Case(np.empty((len(events), 0), int), np.array(events), np.array(trials))
    plan, rng = plan_of(case, test), np.random.default_rng(0)
    expected = run_inline(plan)
    assert plan.level is None and 0 < expected.pvalue < most
    for _ in range(8):
        found = run_inline(with_early_cut(plan, rng, cut=4, least_depth=2))
        assert found.n_less_extreme == expected.n_less_extreme
        assert found.pvalue / expected.pvalue == pytest.approx(1, abs=1e-12)
        assert found.mid_pvalue / expected.mid_pvalue == pytest.approx(1, abs=1e-12)
