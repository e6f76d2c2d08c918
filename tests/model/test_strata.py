import math

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog, minimize_scalar
from scipy.special import logsumexp
from statsmodels.discrete.conditional_models import ConditionalLogit

import gofdist
from gofdist.data.options import DataOptions
from gofdist.data.prepare import prepare
from gofdist.model.profiles import approximations
from gofdist.model.strata import fit_strata

from support import CASES

CHI_SQUARE_95 = 3.8414588


def test_pairs_give_the_ratio_of_the_discordant_ones():
    result = gofdist.check(CASES / "pairs200.csv", "case ~ exposed", strata="pair")
    assert result.fit.method == "conditional_likelihood"
    assert result.fit.coefficients[0].estimate == pytest.approx(0.821, abs=5e-4)
    assert {test.status for test in result.tests} == {"not_applicable"}


@pytest.mark.parametrize("seed", range(4))
def test_the_conditional_fit_against_statsmodels(seed):
    rng = np.random.default_rng(seed)
    strata = np.repeat(np.arange(40), rng.integers(2, [4, 9, 14, 5][seed], 40))
    x = rng.integers(0, [2, 2, 5, 30][seed], (len(strata), 2))
    y = (rng.logistic(size=len(x)) < (x[:, 0] - x.mean()) / x.std() + strata % 3 - 1).astype(int)
    data = {"a": x[:, 0], "b": x[:, 1], "y": y, "s": strata}
    mixed = np.isin(strata, strata[y == 0]) & np.isin(strata, strata[y == 1])
    peer = ConditionalLogit(y[mixed], x[mixed], groups=strata[mixed]).fit(method="newton")
    fit = gofdist.check(data, "y ~ a + b", strata="s", test="pearson").fit
    assert [term.estimate for term in fit.coefficients] == pytest.approx(peer.params, rel=1e-6)
    assert [term.stderr for term in fit.coefficients] == pytest.approx(peer.bse, rel=1e-4)
    assert fit.minus_2_log_likelihood == pytest.approx(-2 * peer.llf)
    term = gofdist.exact_coefficients(data, "y ~ a + b", strata="s", term="a", budget=1)["a"]
    assert term.approximate.method == "conditional_likelihood"
    assert term.approximate.estimate == pytest.approx(peer.params[0], rel=1e-6)


def test_50_000_pairs():
    rng = np.random.default_rng(1)
    case, control = rng.random((2, 50_000)) < [[0.42], [0.4]]
    data = {
        "y": np.repeat([1, 0], 50_000),
        "x": np.r_[case, control] + 0,
        "pair": np.tile(np.arange(50_000), 2),
    }
    expected = math.log((case & ~control).sum() / (control & ~case).sum())
    fit = gofdist.check(data, "y ~ x", strata="pair").fit
    assert fit.coefficients[0].estimate == pytest.approx(expected)
    term = gofdist.exact_coefficients(data, "y ~ x", strata="pair")["x"]
    assert (term.method, term.estimate) == ("network", pytest.approx(expected))


def test_no_table_is_refitted_with_an_intercept_for_each_of_many_pairs():
    rng = np.random.default_rng(1)
    data = {"y": [1, 0] * 60, "pair": np.arange(120) // 2, "x": rng.integers(4, size=120)}
    result = gofdist.check(data, "y ~ x", strata="pair", conditional=True, draws=99)
    assert result["partition_overall"].conditional.status == "too_large"
    assert result["stukel_score"].conditional.status == "ok"


def conditional_loss(data, coefficients):
    """-2 log L of sets that each have one case, written out."""
    eta = sum(value * np.asarray(data[name], float) for name, value in coefficients.items())
    sets, cases = np.asarray(data["s"]), np.asarray(data["y"]) == 1
    return 2 * (sum(logsumexp(eta[sets == s]) for s in np.unique(sets)) - eta[cases].sum())


def least_loss(data, name, value, other):
    """With one coefficient held. The loss is convex in the other."""
    return minimize_scalar(
        lambda free: conditional_loss(data, {name: value, other: np.sinh(free)}),
        bounds=(-15, 15),
        options={"xatol": 1e-12},
    ).fun


def test_matched_sets_that_two_covariates_separate_have_an_answer():
    data = pd.read_csv(CASES / "matched_apart.csv")
    result = gofdist.exact_coefficients(data, "y ~ a + x", strata="s")
    # Among those who share its a, each case has the greatest x of its set.
    assert (result["x"].method, result["x"].ci_high) == ("network", math.inf)
    assert result["x"].ci_low > 0
    limit = result["a"].approximate.ci_high
    assert least_loss(data, "a", limit, "x") == pytest.approx(CHI_SQUARE_95, abs=1e-5)


def test_separated_matched_studies_have_limits_just_where_a_linear_programme_says():
    rng, n_finite, n_infinite = np.random.default_rng(1), 0, 0
    for _ in range(40):
        a, x = rng.integers(2, size=(7, 3)), rng.lognormal(0, 2, (7, 3)).round(1)
        score = 4 * a + 4 * x / x.std() + rng.gumbel(size=a.shape)
        y = score == score.max(axis=1, keepdims=True)
        data = {"a": a.ravel(), "x": x.ravel(), "y": y.ravel(), "s": np.arange(21) // 3}
        patterns = prepare(data, "y ~ a + x", DataOptions(strata="s"))
        below_case = np.column_stack([(v - v[y][:, None]).ravel() for v in (a, x)])
        loss = fit_strata(patterns, conditional=True).minus_twice_log_likelihood
        for column, term in enumerate(approximations(patterns, [0, 1], 0.95)):
            for side, limit in ((-1, term.ci_low), (1, term.ci_high)):
                bounds = [(side, side) if j == column else (None, None) for j in (0, 1)]
                assert (
                    math.isinf(limit)
                    == linprog([0, 0], below_case, [0] * 21, bounds=bounds).success
                )
                n_finite, n_infinite = (
                    n_finite + math.isfinite(limit),
                    n_infinite + math.isinf(limit),
                )
                if math.isfinite(limit):
                    held = least_loss(data, "ax"[column], limit, "xa"[column])
                    assert held - loss == pytest.approx(CHI_SQUARE_95, abs=1e-4)
    assert min(n_finite, n_infinite) > 30


def test_a_wild_value_on_its_right_side_changes_no_conditional_estimate():
    rng = np.random.default_rng(2)
    data = {"y": [1, 0] * 30, "s": np.arange(60) // 2, "z": rng.normal(size=60)}
    data["x"] = rng.normal(size=60) + data["y"]
    data["x"][0] = 1e7
    wild, rest = (
        fit_strata(prepare(rows, "y ~ x + z", DataOptions(strata="s")), conditional=True)
        for rows in (data, pd.DataFrame(data)[2:])
    )
    assert wild.coefficients == pytest.approx(rest.coefficients, rel=1e-5)
    assert wild.standard_errors == pytest.approx(rest.standard_errors, rel=1e-5)
