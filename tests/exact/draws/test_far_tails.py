"""Where the draws do not reach the observed table, the answer is a bound, or comes another way."""

import math
from fractions import Fraction

import numpy as np
import pytest
from brute_force import many_strata_case, random_case
from scipy import stats

import gofdist
from gofdist.data.options import DataOptions
from gofdist.data.prepare import prepare
from gofdist.exact.draws.source import Source
from gofdist.exact.tables.budget import Allowance
from gofdist.exact.tables.problem import Problem
from gofdist.exact.tables.tail_bounds import TailBounds

from support import CASES

RARE = CASES / "rare_groups.csv", "y/n ~ age + sex + stay + grade"


def test_a_coefficient_far_from_zero_has_a_tiny_pvalue():
    term = gofdist.exact_coefficients(*RARE, term="sex")["sex"]
    # The likelihood ratio is 52.9 on 1 df, and its mid-p is the nearest kin.
    assert 1 / 3 < term.mid_pvalue / stats.chi2.sf(52.9, 1) < 3
    assert term.stderr < term.pvalue / 10 and not term.is_bound
    assert (term.ci_low, term.ci_high) == pytest.approx((1.48, 3.37), abs=0.03)


@pytest.mark.parametrize("method", ["sample", "weighted"])
def test_a_tiny_pvalue_of_a_coefficient_is_within_its_error(method):
    data = {"x": [0, 1, 2, 3] * 2, "z": [0] * 4 + [1] * 4, "n": [25] * 8}
    call = data | {"y": [1, 5, 13, 20, 4, 9, 19, 24]}, "y/n ~ x + z"
    exact = gofdist.exact_coefficients(*call, term="x")["x"]
    assert exact.method == "network" and exact.pvalue < 1e-15
    errors = []
    for seed in range(30):
        drawn = gofdist.exact_coefficients(*call, term="x", method=method, draws=3000, seed=seed)
        errors.append((drawn["x"].pvalue - exact.pvalue) / drawn["x"].stderr)
    assert np.abs(errors).max() < 4 and abs(np.mean(errors)) < 0.6


def test_a_pvalue_near_the_level_never_contradicts_its_limits():
    call = {"x": [0, 1, 2], "y": [8, 13, 16], "n": [30, 30, 30]}, "y/n ~ x"
    level = 1 - gofdist.exact_coefficients(*call)["x"].pvalue
    verdicts = set()
    for seed in range(40):
        options = {"method": "sample", "draws": 3000, "seed": seed, "level": level}
        term = gofdist.exact_coefficients(*call, **options)["x"]
        assert (term.pvalue <= 1 - level) == (term.ci_low > 0)
        assert abs(term.ci_low) < 4 * term.stderrs["ci_low"]
        verdicts.add(term.ci_low > 0)
    assert verdicts == {True, False}


def test_a_gross_misfit_gets_a_bound_from_little_work():
    result = gofdist.exact_test(*RARE, test="deviance")
    assert result.is_bound and result.pvalue < 1e-20 and result.n_draws <= 2000
    assert (result.stderr, result.mid_pvalue) == (None, None)
    assert "Evidence of misfit at the 5% level: p ≤ " in repr(result)


def test_a_count_that_no_draw_reaches_is_an_outlier():
    result = gofdist.exact_residuals(*RARE, budget=15)
    row = result.patterns[result.outlier.pattern]
    assert (row.events, round(row.fitted, 1), row.is_bound) == (25, 2.4, True)
    assert result.outlier.is_bound and result.outlier.pvalue < 1e-6
    assert "is an outlier" in repr(result)


def test_check_by_conditional_draws_finds_a_gross_misfit():
    call = CASES / "long_stays.csv", "y ~ age + sex + stay + grade"
    overall = gofdist.check(*call, conditional=True, budget=8).overall
    assert overall.is_bound and overall.pvalue <= 0.01


@pytest.mark.parametrize(
    ("name", "options", "least", "most"),
    [
        ("agreement8x8", {}, 0, 1e-20),
        ("agreement5x5", {"method": "weighted", "draws": 5000}, 1.38e-11, 1e-6),
        ("strong4x3", {}, 0, 1e-280),
    ],
)
def test_strong_agreement(name, options, least, most):
    result = gofdist.fisher_test(CASES / f"{name}.txt", **options)
    assert result.is_bound and least < result.pvalue <= most
    assert result.n_draws == result.n_effective <= 5000


def test_counts_of_millions():
    result = gofdist.fisher_test(CASES / "millions.txt")
    assert result.method == "network" and result.pvalue == pytest.approx(1.976e-11, rel=3e-4)
    assert result.cells[0].expected == pytest.approx(5_002_500, abs=1e-3)


@pytest.mark.parametrize(
    "table", [[[3, 2_000_000], [11, 1_500_000]], [[400_000, 601_000], [300_900, 450_000]]]
)
def test_large_counts_agree_with_scipy(table):
    truth = stats.fisher_exact(table).pvalue
    assert gofdist.fisher_test(table).pvalue == pytest.approx(truth, rel=1e-6)
    drawn = gofdist.fisher_test(table, method="sample", draws=20_000)
    assert abs(drawn.pvalue - truth) < 4 * drawn.stderr


def test_cross_tables_are_drawn_with_their_exact_chances():
    from gofdist.data.counts import cells_of_table
    from gofdist.data.cross_tables import cross_table

    table = cross_table([[3, 0, 2], [1, 2, 1], [0, 1, 2]], None, None, "auto", DataOptions())
    problem = Problem.of(cells_of_table(table), "probability")
    (batch,) = Source.crossed(problem).tables(1).batches(0, 25_000)
    counts = problem.space.whole_tables(batch.cells, problem.patterns.events)
    tables, seen = np.unique(counts, axis=0, return_counts=True)
    ways = [Fraction(1, math.prod(map(math.factorial, row))) for row in tables.tolist()]
    margins = math.prod(map(math.factorial, [5, 4, 3, 4, 3, 5]))
    chances = np.array([float(way * margins / math.factorial(12)) for way in ways])
    assert 0.999 < chances.sum() < 1 + 1e-12
    assert stats.chisquare(seen, chances * 25_000 / chances.sum()).pvalue > 0.001


@pytest.mark.parametrize("test", ["probability", "deviance", "pearson"])
def test_the_computed_bound_is_never_under_brute_force(test):
    for seed, case in enumerate([*map(random_case, range(150)), many_strata_case(3)]):
        patterns = case.call(lambda data, model, **keys: prepare(data, model, DataOptions(**keys)))
        problem = Problem.of(patterns, test)
        if problem.space.size:
            bounds = TailBounds(problem, Source.whole(problem, Allowance()).constant)
            assert bounds.of_sum(problem.terms) >= case.exact(test)["pvalue"] * (1 - 1e-9), seed


@pytest.mark.parametrize("seed", range(6))
def test_the_computed_bounds_hold_and_tell_on_gross_misfits(seed):
    rng = np.random.default_rng(seed)
    x, sets = np.arange(24) % 2 + np.arange(24) % 3, np.arange(24) // 2
    data = {"x": x, "set": sets, "id": range(24), "n": np.full(24, 14)}
    data["y"] = rng.binomial(14, rng.choice([0.03, 0.97], 24))
    keys = {"by": "id", "strata": "set"} if seed % 2 else {"by": "id"}
    problem = Problem.of(prepare(data, "y/n ~ x", DataOptions.from_keys(keys)), "deviance")
    bounds = TailBounds(problem, Source.whole(problem, Allowance()).constant)
    exact = gofdist.exact_test(data, "y/n ~ x", test="deviance", method="bracket", **keys)
    assert exact.interval[0] <= bounds.of_sum(problem.terms) < 1e-8
    rows = gofdist.exact_residuals(data, "y/n ~ x", method="network", **keys).patterns
    tails = np.array([[row.p_low, row.p_high] for row in rows])[problem.space.free].T
    assert (tails <= bounds.of_counts() * (1 + 1e-9)).all()


def test_a_term_that_separates_is_not_said_to_have_no_effect():
    text = " ".join(repr(gofdist.exact_coefficients(CASES / "apart.csv", "y ~ x + z")).split())
    assert "x separates the outcomes, but conditioning on z leaves the exact test almost" in text
    assert "no evidence of an effect of x" not in text


def test_a_rejection_from_a_few_replicated_patterns_says_what_it_saw():
    result = gofdist.exact_test("example:birthwt", "low ~ age + lwt + factor(race) + smoke")
    assert result.pvalue < 0.05 and result.blindness is None
    assert "sees only the replicated patterns" in result.warnings[-1]
    assert "gofdist check" in result.warnings[-1]


@pytest.mark.parametrize("n_sets", [70, 80, 90, 200])
def test_a_likely_table_that_the_steering_misses_is_no_outlier(n_sets):
    """The sums force one low-risk subject to be a case, and every set's is as likely."""
    x, z, w = [9, 10, 11, 12, 0], [0, 40, 10, 30, 25], [3, 0, 1, 7, 2]
    odds = np.exp(1.8 * np.array(x[:4]))
    cases = np.random.default_rng(0).choice(4, n_sets, p=odds / odds.sum())
    cases[-1] = 4
    data = {"x": x * n_sets, "z": z * n_sets, "w": w * n_sets, "set": np.repeat(range(n_sets), 5)}
    data["y"] = np.eye(5, dtype=int)[cases].ravel()
    options = {"strata": "set", "method": "weighted", "budget": 1, "seed": 1}
    result = gofdist.exact_residuals(data, "y ~ x + z + w", **options)
    (row,) = (row for row in result.patterns if row.events and row.covariates["x"] == 0)
    assert row.pvalue + 4 * (row.stderr or 0) >= 2 / n_sets
    assert result.outlier.pvalue == 1
