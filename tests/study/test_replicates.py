"""What a study draws, and that its p-values are those of `check` and `exact_test`."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

import gofdist
from gofdist.checks.battery import engine
from gofdist.checks.battery.registry import TESTS
from gofdist.study.generate import draw
from gofdist.study.scenarios import Study
from gofdist.study.settings import checked_settings

EXTRA = [
    "hosmer_lemeshow_c(rule='sas', estimator='discriminant')",
    "partition_overall(strata='d', percents=[30, 70])",
    "tsiatis(on='x', cuts=[0.5])",
]
DESIGNS = {
    "continuous": {
        "model": "y ~ x + I(x**2) + factor(d)",
        "grid": {"n": 70},
        "covariates": {"x": "normal(0, 1)", "d": "bernoulli(0.5)"},
        "truth": {"predictor": "x - d"},
    },
    # Patterns repeat, levels go missing, rows have no trials, and the data are often separated.
    "sparse": {
        "model": "events/trials ~ x + factor(d)",
        "grid": {"n": 12},
        "covariates": {"x": "poisson(1.5)", "d": "binomial(2, 0.2)", "trials": "poisson(3)"},
        "truth": {"predictor": "0.5*x - 1", "link": "probit"},
    },
    "labels": {
        "model": "events/trials ~ x + d",
        "data": {
            "x": [0.1, 0.2, 0.3, 0.7] * 2,
            "d": [*"bbbbaaaa"],
            "trials": [9] * 8,
            "z": [0, 1] * 4,
        },
        "truth": {"predictor": "x - (d == 'a')"},
        "by": "z",
    },
}


def scenario_of(**keys):
    return Study(checked_settings({"model": "y ~ x", "truth": {"predictor": 0}} | keys))[0]


@pytest.mark.parametrize("design", DESIGNS)
def test_a_redrawn_replicate_has_exactly_the_stored_pvalues(design, monkeypatch):
    monkeypatch.setattr(engine, "_CACHED_PATTERNS", 25)  # so that a batch comes in parts
    tests = [*TESTS, *EXTRA]
    study = gofdist.simulate(**DESIGNS[design], tests=tests, replicates=40, draws=19, workers=1)
    stored = study.replicates_frame()
    for replicate, rows in stored.groupby("replicate"):
        drawn = study.redraw(0, replicate)
        options = {"seed": drawn.seed, "draws": drawn.draws, "by": drawn.by, "totals": "keep"}
        checked = gofdist.check(drawn.data, drawn.model, test=tests, **options).to_frame()
        assert checked.status.tolist() == rows.status.tolist()
        for key in ("statistic", "pvalue"):
            np.testing.assert_array_equal(checked[key], rows[key])
    assert (stored.status == "ok").mean() > 0.3
    assert design != "sparse" or "separated" in set(stored.status)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("uniform(-2, 3)", stats.uniform(-2, 5)),
        ("normal(sd=2, mean=1)", stats.norm(1, 2)),
        ("halfnormal(2)", stats.halfnorm(scale=2)),
        ("lognormal(1, 0.5)", stats.lognorm(0.5, scale=np.e)),
        ("logistic(1, 2)", stats.logistic(1, 2)),
        ("chisquare(4)", stats.chi2(4)),
        ("gamma(0.3, 2)", stats.gamma(0.3, scale=2)),
        ("exponential(3)", stats.expon(scale=3)),
        ("beta(2, 0.5)", stats.beta(2, 0.5)),
        ("t(3)", stats.t(3)),
        ("bernoulli(0.3)", stats.bernoulli(0.3)),
        ("binomial(7, 0.2)", stats.binom(7, 0.2)),
        ("binomial(5000, 0.01)", stats.binom(5000, 0.01)),
        ("poisson(0.7)", stats.poisson(0.7)),
        ("poisson(300)", stats.poisson(300)),
        (
            "choice([1, 2, 5], [0.2, 0.5, 0.3])",
            stats.rv_discrete(values=([1, 2, 5], [0.2, 0.5, 0.3])),
        ),
    ],
)
def test_distributions(text, expected):
    x = draw(scenario_of(grid={"n": 50}, covariates={"x": text}), 0, 2000).columns["x"].values
    points, counts = np.unique(x, return_counts=True)
    distance = np.abs(np.cumsum(counts) / len(x) - expected.cdf(points)).max()
    assert distance < 1.95 / np.sqrt(len(x))  # Kolmogorov's 0.1% point


def test_correlated_and_dependent_covariates():
    covariates = {
        "x, z": "multinormal([1, 0], [2, 1], r)",
        "w": "normal(z, 1)",
        "k": "cycle([1, 2])",
    }
    data = draw(scenario_of(grid={"n": 100_000, "r": -0.6}, covariates=covariates), 0, 1).data(0)
    expected = [[4, -1.2, -1.2], [-1.2, 1, 1], [-1.2, 1, 2]]
    assert np.cov([data[name] for name in "xzw"]) == pytest.approx(np.array(expected), abs=0.05)
    assert (data["x"].mean(), *data["k"][:3]) == pytest.approx((1, 1, 2, 1), abs=0.03)


@pytest.mark.parametrize(
    ("link", "risks"),
    [
        ("logit", expit([-1, 0.5])),
        ("probit", stats.norm.cdf([-1, 0.5])),
        ("cloglog", stats.gumbel_l.cdf([-1, 0.5])),
        ("loglog", stats.gumbel_r.cdf([-1, 0.5])),
        ("stukel(1, -1)", expit([-np.log(2), np.exp(0.5) - 1])),
        ("stukel(-1, 1)", expit([1 - np.e, np.log(1.5)])),
        ("linear", [0, 0.5]),
        ("exponential", stats.expon.cdf([-1, 0.5])),
    ],
)
def test_links(link, risks):
    scenario = scenario_of(
        model="y/m ~ x",
        grid={"n": 2, "m": 1e10, "link": link},
        covariates={"x": "cycle([-1, 0.5])"},
        truth={"predictor": "x"},
    )
    assert draw(scenario, 0, 1).events / 1e10 == pytest.approx(risks, abs=3e-5)


def test_the_streams_never_change():
    """Stored studies are resumed with these very numbers."""
    covariates = {
        "x": "uniform(0, 1)",
        "z": "normal(0, 1)",
        "g": "gamma(2)",
        "b": "binomial(99, 0.5)",
    }
    data = draw(scenario_of(seed=7, grid={"n": 5}, covariates=covariates), 3, 1).data(0)
    assert [data[name][4] for name in "xzgb"] == pytest.approx(
        [0.6895889226122723, -0.1964122297939692, 1.2692058989000854, 54.0], rel=1e-12
    )


def test_the_truth_can_be_the_fit_to_the_data():
    data, model = gofdist.load_dataset("beetle"), "killed/exposed ~ log_dose"
    study = gofdist.simulate(
        model, data=data, truth={"predictor": "fitted"}, tests="pearson", workers=1
    )
    drawn = study.redraw(0, 0).data
    assert drawn["exposed"].tolist() == data.exposed.tolist()
    assert drawn["exposed"] @ expit(drawn["fitted"]) == pytest.approx(data.killed.sum())
    assert (study.rows[0].null, study.rows[0].mean) == (True, pytest.approx(6, abs=0.4))


def test_users_own_generator_and_tests():
    def generator(rng, n, slope):
        x = rng.normal(size=n)
        return {"x": x, "y": rng.random(n) < expit(slope * x)}

    def own_pearson(data, fitted):
        statistic = ((data.y - fitted) ** 2 / (fitted * (1 - fitted))).sum()
        return statistic, stats.chi2.sf(statistic, len(data) - 2)

    def fragile(data, fitted):
        return 0.5 if data.x[0] > 0 else 1 / 0

    tests = ["pearson", own_pearson, fragile, lambda data, fitted: None]
    grid = {"n": 60, "slope": [0, 1]}
    study = gofdist.simulate("y ~ x", generator=generator, grid=grid, tests=tests, replicates=30)
    pvalues = study.replicates_frame({"slope": 1}).pivot(index="replicate", columns="test").pvalue
    assert pvalues.own_pearson.tolist() == pytest.approx(pvalues.pearson.tolist())
    drawn = study.redraw({"slope": 1}, 7)
    assert gofdist.check(drawn.data, "y ~ x")["pearson"].pvalue == pvalues.pearson[7]
    assert 0 < study.rows[2].failures["error"] == study.rows[2].failed < 30
    assert (study.rows[3].rate, study.rows[3].failures["not_applicable"]) == (None, 30)
    with pytest.raises(gofdist.InputError, match="AttributeError"):
        gofdist.simulate("y ~ x", generator=generator, grid=grid, tests=lambda data, fitted: data.q)
