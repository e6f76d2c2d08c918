"""The compiled tests against their definitions, written plainly with one row per subject."""

import itertools
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import integrate, stats
from scipy.special import expit, logit

import gofdist
from gofdist.checks.battery.analysis import run_tests
from gofdist.checks.battery.calls import parse_test, parse_tests
from gofdist.checks.battery.extremeness import extremeness
from gofdist.data.prepare import prepare
from gofdist.model.fit import fit_model

MODEL = "y ~ x + z + factor(d)"


@pytest.fixture(scope="module", params=[1, 2, 3])
def data(request):
    """Coarse covariates, so that patterns repeat, with the fit of statsmodels."""
    rng = np.random.default_rng(request.param)
    n = 150 + request.param
    frame = pd.DataFrame({"x": rng.normal(size=n).round(), "z": rng.normal(size=n).round(1)})
    frame["d"] = rng.integers(0, 2, n)
    frame["y"] = (rng.random(n) < expit(frame.x - 0.5 * frame.z + frame.d - 1)).astype(int)
    design = sm.add_constant(frame[["x", "z", "d"]])
    frame["risk"] = sm.Logit(frame.y, design).fit(disp=0, tol=1e-13).predict().round(13)
    return frame


def found(data, test, **options):
    return gofdist.check(data, MODEL, test=test, **options).tests[0]


def grouped_chi_square(data, groups, risk):
    sums = pd.DataFrame({"n": 1, "o": data.y, "e": risk}).groupby(groups).sum()
    return ((sums.o - sums.e) ** 2 / (sums.e * (1 - sums.e / sums.n))).sum(), len(sums)


def discriminant_predictor(data):
    x, y = data[["x", "z", "d"]].to_numpy(), data.y.to_numpy()
    means = np.array([x[y == k].mean(axis=0) for k in (0, 1)])
    slopes = np.linalg.solve((x - means[y]).T @ (x - means[y]) / (len(y) - 2), means[1] - means[0])
    return logit(y.mean()) + (x - means.mean(axis=0)) @ slopes


@pytest.mark.parametrize("groups", [4, 7, 10, 30])
def test_percentile_rules(data, groups):
    levels = np.arange(groups + 1) / groups
    exact = np.repeat(np.sort(data.risk), groups)  # so that no percentile's place is rounded
    at = np.arange(1, groups) * len(data)
    stata = np.searchsorted((exact[at - 1] + exact[at]) / 2, data.risk)
    breaks = np.unique(np.quantile(data.risk, levels).round(13))
    r = np.searchsorted(breaks[1:], data.risk)
    for rule, labels in (("stata", stata), ("r", r)):
        test = found(data, f"hosmer_lemeshow_c(groups={groups}, rule='{rule}')")
        assert (test.statistic, test.df + 2) == pytest.approx(
            grouped_chi_square(data, labels, data.risk)
        )


def test_discriminant_estimates(data):
    risk = expit(discriminant_predictor(data))
    test = found(data, "hosmer_lemeshow_h(estimator='discriminant')")
    expected = grouped_chi_square(data, np.floor(10 * risk), risk)
    assert (test.statistic, test.df + 2) == pytest.approx(expected)


@pytest.mark.parametrize("estimator", ["ml", "discriminant"])
def test_normal_theory(data, estimator):
    eta = logit(data.risk.to_numpy()) if estimator == "ml" else discriminant_predictor(data)
    y, n = data.y.to_numpy(), len(data)
    means = np.array([eta[y == k].mean() for k in (0, 1)])
    sd = np.sqrt(((eta - means[y]) ** 2).sum() / (n - 2))

    def expected_density(z, sign):
        densities = np.exp(-0.5 * ((z - means) / sd) ** 2) / (sd * np.sqrt(2 * np.pi))
        return n * expit(sign * z) * densities @ [1 - y.mean(), y.mean()]

    total = 0
    for low, high in itertools.pairwise(logit(np.arange(7) / 6)):
        for outcome in (0, 1):
            expected = integrate.quad(expected_density, low, high, args=(2 * outcome - 1,))[0]
            total += (
                ((eta >= low) & (eta < high) & (y == outcome)).sum() - expected
            ) ** 2 / expected
    test = found(data, f"hosmer_lemeshow_normal(groups=6, estimator='{estimator}')")
    assert (test.statistic, test.df) == pytest.approx((total, 7))


def test_pulkstenis_robinson(data):
    groups = [data.d, data.risk > data.groupby("d").risk.transform("median")]
    test = found(data, "pulkstenis_robinson")
    assert (test.statistic, test.df) == pytest.approx(
        (grouped_chi_square(data, groups, data.risk)[0], 1)
    )
    sums = data.assign(n=1).groupby(groups)[["n", "y", "risk"]].sum()
    cells = (
        np.concatenate([sums.y, sums.n - sums.y]),
        np.concatenate([sums.risk, sums.n - sums.risk]),
    )
    deviance = stats.power_divergence(*cells, lambda_=0).statistic
    assert found(data, "pulkstenis_robinson(kind='deviance')").statistic == pytest.approx(deviance)


@pytest.mark.parametrize("call", ["smooth_uniform(half_width=0.8)", "smooth_cubic(neighbours=25)"])
def test_smoothed_residuals(data, call):
    x, risk, n = data[["x", "z", "d"]].to_numpy(), data.risk.to_numpy(), len(data)
    weights = (np.abs(x[:, None] - x) / x.std(axis=0, ddof=1) <= 0.8).all(axis=2) * 1.0
    if "cubic" in call:
        distances = np.abs(risk[:, None] - risk)
        weights = np.maximum(0, 1 - (distances / np.sort(distances)[:, 25:26]) ** 3)
    smoother, v = weights / np.linalg.norm(weights, axis=1, keepdims=True), risk * (1 - risk)
    basis = np.linalg.qr(sm.add_constant(x) * np.sqrt(v)[:, None])[0]
    half = smoother @ (np.eye(n) - basis @ basis.T)
    form = half.T @ half / n
    variance = (np.diag(form) ** 2 * (1 - 6 * v) / v).sum() + 2 * (form**2).sum()
    statistic = np.mean((smoother @ ((data.y - risk) / np.sqrt(v))) ** 2)
    test = found(data, call)
    assert (test.statistic, test.details["mean"], test.details["variance"]) == pytest.approx(
        (statistic, np.trace(form), variance)
    )


def test_su_wei(data):
    x = data[["x", "z", "d"]].to_numpy()
    sums = (x[None] <= x[:, None]).all(axis=2) @ (data.y - data.risk)
    test = found(data, "su_wei", draws=99)
    assert test.statistic == pytest.approx(np.abs(sums).max())
    assert round(test.pvalue * 100, 9) in range(1, 101)
    assert found(data, "su_wei", draws=99) == test
    assert len({found(data, "su_wei", seed=seed).pvalue for seed in range(4)}) > 1


def test_su_wei_on_one_covariate(data):
    residuals = sm.Logit(data.y, sm.add_constant(data.z)).fit(disp=0).resid_response
    test = gofdist.check(data, "y ~ z", test="su_wei", draws=1).tests[0]
    assert test.statistic == pytest.approx(residuals.groupby(data.z).sum().cumsum().abs().max())


def test_added_columns_against_statsmodels(data):
    eta, design = logit(data.risk), sm.add_constant(data[["x", "z", "d"]])
    plain = sm.GLM(data.y, design, sm.families.Binomial()).fit(tol=1e-12)
    for call, added in [
        ("tsiatis(on='z', cuts=[-0.5, 0.5])", [data.z <= -0.5, data.z > 0.5]),
        ("stukel_score(tail='lower')", [eta**2 * (eta < 0)]),
        ("stukel_score(tail='upper')", [eta**2 * (eta > 0)]),
    ]:
        expected = plain.score_test(exog_extra=np.column_stack(added).astype(float))
        assert found(data, call).pvalue == pytest.approx(np.ravel(expected[1])[0], rel=1e-6)


def test_extremeness_is_the_statistic_of_a_fresh_analysis_of_each_table():
    data = {"x": [0, 1, 2, 3] * 2, "d": [0] * 4 + [1] * 4, "trials": [4, 3, 4, 3, 3, 4, 3, 4]}
    patterns = prepare(data | {"events": [1, 0, 3, 2, 1, 3, 1, 4]}, "events/trials ~ x + factor(d)")
    tables = np.indices(patterns.trials + 1).reshape(8, -1).T
    tables = tables[(tables @ patterns.design == patterns.events @ patterns.design).all(axis=1)][
        ::6
    ]
    assert len(tables) > 10
    for call in parse_tests(["all", "hosmer_lemeshow_c(estimator='discriminant')"])[0]:
        measure = pickle.loads(pickle.dumps(extremeness(call, patterns, fit_model(patterns))))
        others = [replace(patterns, events=table) for table in tables]
        fresh = [run_tests(each, fit_model(each), [call], draws=1)[0][0] for each in others]
        expected = [
            abs(test.details.get("z", 0) if "mccullagh" in call.name else test.statistic)
            for test in fresh
        ]
        assert measure(tables) == pytest.approx(expected, rel=1e-9, abs=1e-9), call
        assert measure(patterns.events[None])[0] == measure.observed


def test_extremeness_says_when_a_test_is_undefined():
    patterns = prepare({"x": [0, 1, 2], "s": [1, 2, 2], "n": [4, 4, 4]}, "s/n ~ x")
    measure = extremeness(parse_test("pulkstenis_robinson"), patterns, fit_model(patterns))
    assert measure.status == "not_applicable"
    assert "categorical" in measure.reason
