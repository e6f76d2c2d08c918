import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import expit
from scipy.stats import chi2

import gofdist
from gofdist.data.options import DataOptions
from gofdist.data.prepare import prepare
from gofdist.model.profiles import approximations

from support import CASES, reference


@pytest.mark.parametrize(
    "record", [r for r in reference("firth") if "lower" in r["values"]], ids=lambda r: r["model"]
)
def test_firth_against_logistf(record):
    call = f"example:{record['data']}", record["model"]
    terms = gofdist.exact_coefficients(*call, method="weighted", draws=1).terms
    names = {"estimate": "coef", "ci_low": "lower", "ci_high": "upper", "pvalue": "pvalue"}
    for ours, theirs in names.items():
        found = [getattr(term.approximate, ours) for term in terms]
        assert found == pytest.approx(record["values"][theirs][1:], rel=1e-6, abs=1e-9)
    assert {term.leading.method for term in terms} == {"firth"}


def test_check_shows_firths_fit_of_a_separated_model():
    logistf, brglm = [r["values"] for r in reference("firth") if r["model"] == "y ~ x1 + x2"]
    result = gofdist.check("example:separation", "y ~ x1 + x2")
    for ours, theirs in (
        ("estimate", brglm["coef"]),
        ("stderr", brglm["se"]),
        ("ci_low", logistf["lower"]),
    ):
        assert [getattr(term, ours) for term in result.fit.firth] == pytest.approx(theirs, rel=1e-6)
    assert "Firth" in str(result)


def test_a_limit_is_on_the_highest_ridge_of_the_penalised_likelihood():
    rng = np.random.default_rng(18)
    data = {"x": (x := rng.lognormal(size=20)), "w": rng.normal(size=20), "y": x > np.median(x)}
    term = gofdist.exact_coefficients(data, "y ~ x + w")["x"]
    assert term.approximate.ci_high == pytest.approx(12.24, abs=0.01)  # by many starts


def firth(data, model):
    patterns = prepare(data, model, DataOptions())
    found = approximations(patterns, list(range(len(patterns.columns))), 0.95)
    return patterns, dict(zip(patterns.columns, found, strict=True))


def penalised_loss(patterns, coefficients):
    design, eta = patterns.design, patterns.design @ coefficients
    weights = patterns.trials * expit(eta) * expit(-eta)
    pivots = np.linalg.svd(design * np.sqrt(weights)[:, None], compute_uv=False)
    fit = patterns.events @ eta - patterns.trials @ np.logaddexp(0, eta)
    return -2 * (fit + np.log(pivots + 1e-300).sum())


def least_of_many_starts(patterns, held=None, value=0.0):
    """By SciPy, from random points, with perhaps one coefficient held."""

    def loss(free):
        return penalised_loss(patterns, free if held is None else np.insert(free, held, value))

    starts = np.random.default_rng(1).normal(size=(16, len(patterns.columns) - (held is not None)))
    return min(minimize(loss, start).fun for start in starts * np.linspace(1, 8, 16)[:, None])


def test_the_estimate_is_not_the_lower_peak_that_a_plain_climb_finds():
    """The two subjects with a = 1 mirror each other, so two peaks tie above the one at 2.832."""
    patterns, terms = firth(CASES / "firth_two_peaks.csv", "y ~ a + x + z")
    loss = penalised_loss(patterns, [term.estimate for term in terms.values()])
    assert loss == pytest.approx(least_of_many_starts(patterns), abs=1e-6)
    assert round(terms["a"].estimate, 3) in (1.592, 5.605)


def test_a_limit_passes_to_a_higher_ridge():
    _, terms = firth(CASES / "firth_limit.csv", "y ~ a + x + z")
    assert terms["x"].ci_high == pytest.approx(8.626, abs=5e-4)


@pytest.mark.parametrize("seed", range(6))
def test_nearly_separated_data_against_many_starts(seed):
    rng = np.random.default_rng(seed)
    x, z = rng.standard_t(1.5, 14).round(2), rng.normal(size=14).round(2)
    patterns, terms = firth({"x": x, "z": z, "y": rng.logistic(size=14) < 4 * (x + z)}, "y ~ x + z")
    least = penalised_loss(patterns, [term.estimate for term in terms.values()])
    assert least == pytest.approx(least_of_many_starts(patterns), abs=1e-5)
    term = terms["x"]
    rises = [least_of_many_starts(patterns, 1, b) - least for b in (0, term.ci_low, term.ci_high)]
    assert rises == pytest.approx(chi2.isf([term.pvalue, 0.05, 0.05], 1), abs=1e-3)


def test_one_wild_value_does_not_hold_the_estimate_of_a_large_sample_near_zero():
    rng = np.random.default_rng(1)
    x = rng.normal(size=2000)
    y = rng.logistic(size=2000) < 0.3 * x
    x[0], y[0] = 1e4, True
    patterns, terms = firth({"x": x, "y": y}, "y ~ x")
    least = penalised_loss(patterns, [term.estimate for term in terms.values()])
    assert least == pytest.approx(least_of_many_starts(patterns), abs=1e-5)
    assert 0 < terms["x"].ci_low < 0.3 < terms["x"].ci_high
