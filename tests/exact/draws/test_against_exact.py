"""Numbers from draws lie within their stated errors of the exact ones, separated data included."""

import math
from functools import cache

import numpy as np
import pytest
from scipy import special

import gofdist
from gofdist.data.options import DataOptions
from gofdist.data.prepare import prepare
from gofdist.exact.coefficients.plan import CoefficientsPlan, chosen_columns
from gofdist.exact.plans.options import ExactOptions
from gofdist.runtime.inline import run_inline

from support import CASES

LIMITS = ("estimate", "ci_low", "ci_high", "mid_ci_low", "mid_ci_high")
PVALUES = ("pvalue", "pvalue_probability", "pvalue_score")


def design(seed):
    """Every third is separated by x, or is within one subject of that."""
    rng = np.random.default_rng(seed)
    size = rng.integers(5, 30)
    x, z = rng.integers(0, rng.choice([2, 5, 12]), size), rng.integers(0, rng.choice([2, 4]), size)
    x[:4], z[:4] = [0, 1, 0, 1], [0, 0, 1, 1]
    trials = rng.integers(1, rng.choice([1, 3, 120 // size]), size, endpoint=True)
    slope = rng.normal(0, rng.choice([0.3, 1.5])) / x.std()
    events = rng.binomial(trials, special.expit(slope * (x - x.mean()) + rng.normal() * (z - 0.5)))
    if seed % 3 == 0:
        events = trials * ((x > x.mean()) == (slope > 0))
        if seed % 2:
            stray = rng.integers(size)
            events[stray] += 1 if events[stray] == 0 else -1
    events[0] += events.sum() == 0
    events[0] -= events.sum() == trials.sum()
    return {"x": x, "z": z, "e": events, "n": trials}


@cache
def term_x(seed, method):
    """Run inline: a round of several tasks would start a cluster, which costs more than they do."""
    patterns = prepare(design(seed), "e/n ~ x + z", DataOptions())
    options = ExactOptions(method=method, draws=3000, seed=seed)
    columns = chosen_columns(patterns, ["x"])
    plan = CoefficientsPlan(
        patterns, columns, joint=False, level=0.95, listing=False, options=options
    )
    return run_inline(plan.planned())["x"]


@pytest.mark.parametrize("method", ["sample", "weighted"])
def test_coefficients(method):
    within = {key: [] for key in LIMITS + PVALUES}
    for seed in range(300):
        truth, term = term_x(seed, "network"), term_x(seed, method)
        errors = term.stderrs | {"pvalue": term.stderr}
        for key, found in within.items():
            value, exact = getattr(term, key), getattr(truth, key)
            if value is None:
                continue
            if math.isinf(value) or term.status == "degenerate":
                assert value == exact, (seed, key)
                continue
            if key in term.bounded:
                found.append(exact <= value)
                continue
            reach = 4 * errors[key] + 1e-9
            found.append(abs(value - exact) <= reach)
            assert value * exact >= 0 or abs(exact) <= reach, (seed, key)
    for key, found in within.items():
        assert len(found) >= (60 if key == "pvalue_probability" else 150), key
        assert np.mean(found) >= 0.99, key


@pytest.mark.parametrize("method", ["sample", "weighted"])
def test_residuals(method):
    patterns, outliers = [], []
    for seed in range(300):
        call = design(seed), "e/n ~ x + z"
        truth = gofdist.exact_residuals(*call, method="network")
        drawn = gofdist.exact_residuals(*call, method=method, draws=3000, seed=seed)
        for found, pairs in (
            (patterns, zip(truth.patterns, drawn.patterns, strict=True)),
            (outliers, [(truth.outlier, drawn.outlier)]),
        ):
            found += [
                abs(own.pvalue - exact.pvalue) <= 4 * (own.stderr or 0) + 1e-9
                for exact, own in pairs
                if own.pvalue is not None
            ]
    assert len(outliers) >= 250
    assert np.mean(patterns) >= 0.99 and np.mean(outliers) >= 0.99


@pytest.mark.parametrize(
    ("name", "model", "term", "expected"),
    [
        ("wrong_sign", "e/n ~ x + z", "x", {"ci_low": 1.99977}),
        ("four_doses", "e/n ~ x", "x", {"ci_low": 0.33300}),
        ("not_separated", "e/n ~ x + z", "z", {"estimate": 0.66141, "ci_high": 1.56651}),
    ],
)
@pytest.mark.parametrize("method", ["sample", "weighted"])
def test_limits_far_from_the_null(name, model, term, expected, method):
    call = CASES / f"{name}.csv", model
    drawn = gofdist.exact_coefficients(*call, term=term, method=method, draws=10_000)[term]
    for key, value in expected.items():
        assert abs(getattr(drawn, key) - value) < 4 * drawn.stderrs[key] < 0.3


def test_a_separating_term_has_the_right_sign():
    term = gofdist.exact_coefficients(
        CASES / "separated80.csv", "y ~ x + age + z", term="x", budget=5
    )["x"]
    assert term.leading.estimate > term.leading.ci_low > 0


def test_an_end_of_the_range_is_proved_without_separation():
    rng = np.random.default_rng(13)
    data = {"x": rng.normal(size=24).round(1), "z": rng.integers(0, 2, 24)}
    data["y"] = rng.random(24) < special.expit(3 * data["x"] + 4 * data["z"] - 2)
    truth, term = (
        gofdist.exact_coefficients(data, "y ~ x + z", term="z", method=method, draws=9000)["z"]
        for method in ("network", "weighted")
    )
    assert term.leading is term and term.ci_high == math.inf
    assert abs(term.estimate - truth.estimate) < 4 * term.stderrs["estimate"]
