"""What is made of a term's draws in the corners that real draws seldom reach."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

from gofdist.data.options import DataOptions
from gofdist.data.prepare import prepare
from gofdist.exact.coefficients import plan as coefficients_plan
from gofdist.exact.coefficients.drawn import Draws, drawn_pvalues, reconciled
from gofdist.exact.plans.options import ExactOptions
from gofdist.numerics.monte_carlo import Weights
from gofdist.runtime.inline import MemoryResults, compute_inline


def draws_at_zero(gaps, sums, squares, heaviest=1.0):
    weights = Weights(sums.sum(), squares.sum(), heaviest, observed=1.0)
    return Draws(0.0, len(sums), gaps[:, None], sums, squares, weights, log_chance=None)


def test_a_bound_from_a_few_heavy_draws_is_no_less_than_their_own_tail():
    """Forty draws that weigh alike, of which twelve are at or past the observed value."""
    counts = np.array([28.0, 4.0, 8.0])
    drawn = draws_at_zero(np.array([-1, 0, 1]), 50 * counts, 50**2 * counts, heaviest=50.0)
    summary = drawn_pvalues([drawn])
    assert summary["bound_pvalue"]
    assert summary["pvalue"] >= min(1, 2 * stats.beta.ppf(0.99, 13, 28))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_limit_that_contradicts_the_pvalue_is_moved_only_within_its_error(sign):
    """The statistic is binomial, with 16 events of 23, so p is just over 0.09."""
    size, seen, level = 23, 16, 0.91
    counts = 1e4 * stats.binom.pmf(np.arange(size + 1), size, 0.5)
    gaps = sign * (np.arange(size + 1) - seen)
    null = draws_at_zero(gaps[::sign], counts[::sign], counts[::sign])
    pvalue = 2 * stats.binom.sf(seen - 1, size, 0.5)
    assert pvalue > 1 - level

    def excess(coefficient):
        return stats.binom.sf(seen - 1, size, 1 / (1 + math.exp(-coefficient))) - (1 - level) / 2

    true_limit, key = sign * optimize.brentq(excess, -1, 1), "ci_low" if sign > 0 else "ci_high"
    error = 0.3 * abs(true_limit)

    def mended(drawn_limit):
        summary = {"pvalue": pvalue, "stderr": 1e-6, key: drawn_limit, f"stderr_{key}": error}
        return reconciled(summary, null, level)

    assert mended(-0.1 * true_limit)[key] == pytest.approx(true_limit, rel=0.02)  # 3.7 errors off
    assert key not in mended(-true_limit)  # 6.7 errors off


def test_the_draws_get_only_the_budget_that_the_exact_pass_left(monkeypatch):
    budgets, begin = [], coefficients_plan.Sampling.begin

    def noting(target, options, guess):
        budgets.append(options.budget)
        return begin(target, options, guess)

    monkeypatch.setattr(coefficients_plan.Sampling, "begin", noting)
    patterns = prepare("example:birthwt", "low ~ age + lwt + smoke", DataOptions())
    options = ExactOptions(budget=0.2, draws=100)
    plan = coefficients_plan.CoefficientsPlan(
        patterns, [2], joint=False, level=0.95, listing=False, options=options
    ).planned()
    results = MemoryResults(plan)
    compute_inline(plan, results)
    plan.grow(results)
    assert len(budgets) == 1 and 0.1 <= budgets[0] < 0.2
