"""Tests of a coefficient, and `[solve]`: against arithmetic, and against `check`."""

import json

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.special import logit
from stored_jobs import SOLVE, run_partly, timeless, write_job

import gofdist
from gofdist.study.crossing import Rates, first_crossings

from support import benchmark, gofdist_command

two_arms = benchmark("two_arms")
TESTS = [f"{name}(term='treated')" for name in two_arms.PVALUES]
WALD = TESTS[0]


@pytest.fixture(scope="module")
def arms():
    """So few events that an arm often has none."""
    return gofdist.simulate(
        **two_arms.study((0.08, 0.4)), grid={"n": 31}, tests=TESTS, replicates=4000, workers=1
    )


@pytest.mark.parametrize("place", range(4), ids=list(two_arms.PVALUES))
def test_power_is_a_sum_over_two_binomials(arms, place):
    name, row = list(two_arms.PVALUES)[place], arms.rows[place]
    assert (
        row.null is False and abs(row.rate - two_arms.power(name, 31, (0.08, 0.4))) < 3 * row.stderr
    )
    answered = two_arms.tables(name, 31, (0.08, 0.4))[2].sum()
    assert row.valid + row.failures["separated"] == 4000
    assert row.valid / 4000 == pytest.approx(
        answered, abs=3 * (answered * abs(1 - answered) / 4000) ** 0.5
    )


def test_every_pvalue_is_that_of_its_table(arms):
    frame = arms.replicates_frame()
    for replicate in range(40):
        data = arms.redraw(0, replicate).data
        events = np.bincount(data["treated"], data["y"]).astype(int)
        rows = frame[frame.replicate == replicate]
        for pvalue_of, found in zip(two_arms.PVALUES.values(), rows.itertuples(), strict=True):
            if found.status == "ok":
                assert found.pvalue == pytest.approx(pvalue_of(events, [16, 15]), rel=1e-6)


def test_the_estimates_and_their_errors_are_sums_over_two_binomials(arms):
    events, sizes, chances = two_arms.tables("wald", 31, (0.08, 0.4))
    chances, row, truth = chances / chances.sum(), arms.rows[0], logit(0.4) - logit(0.08)
    estimates = two_arms.estimate(events, sizes)
    mean = chances @ estimates
    variance, fourth = (chances @ (estimates - mean) ** power for power in (2, 4))
    coverage = chances @ (np.abs(estimates - truth) <= 1.959964 * two_arms.stderr(events, sizes))
    expected = {
        "estimate_mean": mean,
        "estimate_sd": variance**0.5,
        "bias": mean - truth,
        "coverage": coverage,
    }
    for key, value in expected.items():
        assert abs(getattr(row, key) - value) < 3 * getattr(row, f"{key}_stderr"), key
    assert row.estimate_sd_stderr == pytest.approx(
        ((fourth - variance**2) / (4 * variance * row.valid)) ** 0.5, rel=0.1
    )
    assert arms.rows[3].coverage > 0.95


def test_no_events_at_all_is_an_answer_of_the_exact_test_and_of_firth():
    study = gofdist.simulate(
        **two_arms.study((1e-6, 1e-6)), grid={"n": 10}, tests=TESTS, replicates=3
    )
    assert [(row.valid, row.rate) for row in study.rows] == [(0, None)] * 2 + [(3, 0)] * 2


ADJUSTED = {
    "grid": {"n": 240},
    "covariates": {"clinic": "blocks(12)", "treated": "bernoulli(0.5)", "x": "normal(0, 1)"},
    "truth": {"predictor": "0.6*treated + 0.7*x - 0.5"},
    "replicates": 3,
    "workers": 1,
}


@pytest.mark.parametrize(
    "options", [{}, {"link_function": "probit"}, {"clustered_by": "clinic"}], ids=str
)
def test_wald_and_the_ratio_are_those_of_check(options):
    model = "y ~ x + treated + I(x**2) + offset(x / 4)"
    study = gofdist.simulate(model, **ADJUSTED, tests=TESTS[:2], **options)
    wald, ratio = study.replicates_frame().iloc[-2:].itertuples()
    data = study.redraw(0, 2).data
    whole, less = (
        gofdist.check(data, each, test="pearson", **options).fit
        for each in (model, model.replace("treated + ", ""))
    )
    term = whole.coefficients[2]
    law = stats.t(19) if "clustered_by" in options else stats.norm
    assert (wald.estimate, wald.statistic) == pytest.approx(
        (term.estimate, term.estimate / term.stderr)
    )
    assert wald.pvalue == pytest.approx(2 * law.sf(abs(wald.statistic)))
    assert ratio.statistic == pytest.approx(
        less.minus_2_log_likelihood - whole.minus_2_log_likelihood
    )


def test_the_ratio_covers_where_the_profile_does():
    study = gofdist.simulate("y ~ treated + x", **ADJUSTED | {"replicates": 60}, tests=TESTS[1])
    for found in study.replicates_frame().itertuples():
        data = study.redraw(0, found.replicate).to_frame()
        free, held = (
            sm.GLM(
                data.y, sm.add_constant(data[columns]), sm.families.Binomial(), offset=offset
            ).fit()
            for columns, offset in ((["treated", "x"], None), (["x"], 0.6 * data.treated))
        )
        assert found.covered == (held.deviance - free.deviance <= 3.841459)
    assert study.rows[0].coverage < 1


def test_firth_and_the_exact_test_are_those_of_coefficients():
    model = "y ~ treated + I(x > 0)"
    study = gofdist.simulate(model, **ADJUSTED | {"grid": {"n": 40}}, tests=TESTS[2:])
    firth, exact = study.replicates_frame().iloc[:2].itertuples()
    term = gofdist.exact_coefficients(study.redraw(0, 0).data, model)["treated"]
    assert (exact.pvalue, exact.estimate) == pytest.approx((term.pvalue, term.estimate))
    assert (firth.pvalue, firth.estimate) == pytest.approx(
        (term.approximate.pvalue, term.approximate.estimate)
    )


@pytest.mark.parametrize(
    ("model", "predictor", "link", "truth"),
    [
        ("y ~ treated", "0.6*treated + x**2", "logit", 0.6),
        ("y ~ treated", "x", "logit", 0),
        ("y ~ treated", "0.7*(treated == 1) + x", "logit", 0.7),
        ("y ~ treated", "treated + crossed", "logit", None),
        ("y ~ treated + offset(treated)", "treated + x", "logit", None),
        ("y ~ treated*x", "0.6*treated + treated*x", "logit", 0.6),
        ("y ~ treated + x", "0.6*treated + treated*x", "logit", None),
        ("y ~ treated + x", "0.6*treated + x", "probit", None),
    ],
)
def test_bias_needs_a_true_coefficient(model, predictor, link, truth):
    design = ADJUSTED | {"truth": {"predictor": predictor, "link": link}}
    if "crossed" in predictor:
        design["covariates"] = ADJUSTED["covariates"] | {"crossed": "treated*x"}
    (row,) = gofdist.simulate(model, **design, tests=WALD).rows
    if truth is None:
        assert (row.bias, row.coverage, row.null) == (None, None, None) and row.estimate_sd > 0
    else:
        assert row.estimate_mean - row.bias == pytest.approx(truth) and row.null == (truth == 0)


def test_a_replicate_without_the_reference_level_tests_nothing():
    study = gofdist.simulate(
        "y ~ factor(a)",
        grid={"n": 60},
        covariates={"a": "choice([0, 1, 2], [0.02, 0.49, 0.49])"},
        truth={"predictor": "2*(a == 1) - 1"},
        tests=[f"{name}(term='factor(a)[T.2]')" for name in ("wald", "firth")],
        replicates=40,
    )
    lacking = sum(0 not in study.redraw(0, each).data["a"] for each in range(40))
    assert [row.failures["not_applicable"] for row in study.rows] == [lacking] * 2 and lacking > 5


def test_kept_rates_give_the_same_estimates(tmp_path):
    design = ADJUSTED | {"replicates": 300, "tests": [WALD, "stukel_score"]}
    whole, kept = (
        gofdist.simulate("y ~ treated + x", **design, keep=keep, store=tmp_path / keep)
        for keep in ("replicates", "rates")
    )
    for one, other in zip(whole.rows, kept.rows, strict=True):
        for key in ("rate", "estimate_mean", "estimate_sd_stderr", "bias", "coverage", "null"):
            assert getattr(one, key) == pytest.approx(getattr(other, key))
    assert "power, size" in str(whole) and whole.rows[1].estimate_mean is None


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"tests": "wald"}, "needs the coefficient"),
        ({"tests": "wald(term='treatd')"}, "treated"),
        (
            {"tests": "wald(term='factor(clinic)')", "model": "y ~ factor(clinic)"},
            "19 coefficients",
        ),
        ({"tests": TESTS[2], "link_function": "probit"}, "only for the logit"),
        ({"tests": TESTS[3]}, "exact_term cannot test"),
        ({"solve": {"test": WALD, "power": 0.8, "n": [20, 90]}}, "n is what is sought"),
        ({"solve": {"test": WALD, "power": 80, "n": [20, 90]}, "grid": {}}, "power in solve"),
        ({"solve": {"test": WALD, "power": 0.8, "n": [90, 20]}, "grid": {}}, "high end"),
        ({"solve": {"test": WALD, "power": 0.8}, "grid": {}}, "a range"),
    ],
)
def test_what_cannot_be_planned_is_refused(keys, message):
    with pytest.raises(gofdist.InputError, match=message):
        gofdist.simulate(**{"model": "y ~ treated + x"} | ADJUSTED | keys)


def solved(test, risks, ends, **more):
    solve = {"test": f"{test}(term='treated')", "power": 0.8, "n": ends}
    return gofdist.simulate(**two_arms.study(risks), solve=solve, workers=1, **more)


@pytest.mark.parametrize(
    ("test", "risks", "ends"),
    [
        ("wald", (0.3, 0.5), [20, 2000]),
        ("wald", (0.018, 0.5), [10, 900]),
        ("exact_term", (0.2, 0.7), [10, 70]),
    ],
)
def test_the_least_n_is_that_of_arithmetic(test, risks, ends):
    result, true = solved(test, risks, ends), two_arms.least_n(test, risks, 0.8, ends[0])
    (found,) = result.solutions
    assert found.ci_low <= true <= found.ci_high < found.ci_low + 0.2 * true
    near = sum(row.valid for row in result.rows if abs(row.scenario["n"] / true - 1) < 0.2)
    assert near > result.n_done / 2 and f"is {found.n} (95% limits" in " ".join(str(result).split())
    assert f"n = {found.n}" in result.plot().axes[0].get_legend_handles_labels()[1]


def test_an_early_tooth_is_the_least_n():
    sizes = np.arange(30, 50)
    powers = 0.8 + 0.006 * (sizes - 44) + 0.07 * (sizes == 36)
    draws = first_crossings(Rates(sizes, 5000 * powers, np.full(20, 5000.0)), 0.8, 10, 100, True)
    assert np.median(draws) == 36


@pytest.mark.parametrize(
    ("ends", "end", "words"),
    [([400, 900], "low", "already has"), ([20, 90], "high", "falls short")],
)
def test_the_end_that_fell_short_is_named(ends, end, words):
    result = solved("wald", (0.3, 0.5), ends, replicates=300)
    expected = {"scenario": {}, "n": None, "ci_low": None, "ci_high": None, "outside": end}
    assert result.to_dict()["solutions"] == [expected] and result.n_done < 1000
    assert f"Its {end} end" in " ".join(str(result).split()) and words in " ".join(
        str(result).split()
    )


def test_a_search_gives_one_answer_on_any_workers_and_after_a_stop(tmp_path):
    job, store = write_job(tmp_path, "job", SOLVE), tmp_path / "stopped"
    whole = gofdist.run(job, store=tmp_path / "whole", workers=1)
    run_partly(job, store, 60)
    half = gofdist.open_run(store)
    assert (half.state, half.result.solutions) == ("stopped", []) and "not finished" in repr(half)
    assert timeless(gofdist.run(job, store=store, workers=2)) == timeless(whole)
    assert timeless(gofdist.open_run(store).result) == timeless(whole)
    assert [each.scenario for each in whole.solutions] == [{"b": 0.8}, {"b": 1.2}]
    with pytest.raises(gofdist.InputError, match="replicates was 200"):
        gofdist.run(write_job(tmp_path, "more", SOLVE.replace("200", "300")), store=store)
    assert set(whole.to_frame().least_n) == {each.n for each in whole.solutions} and half.plot()
    chosen = ["--scenario", "b=1.2", "--scenario", "n=30", "--replicate", "1", "--json"]
    drawn = json.loads(gofdist_command("redraw", store, *chosen).stdout)
    assert drawn["data"]["y"] == whole.redraw({"b": 1.2, "n": 30}, 1).data["y"].tolist()
    assert json.loads(gofdist_command("plan", job, "--json").stdout)["n_scenarios"] == 2
