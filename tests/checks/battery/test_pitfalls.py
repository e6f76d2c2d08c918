"""Inputs on which other tools mislead their users."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import gofdist
from gofdist.checks.battery.registry import RECOMMENDED, TESTS

from support import EXAMPLES, gofdist_command

A = {"x": [0, 1, 2, 3, 4], "events": [3, 7, 8, 14, 16], "trials": [20] * 5}
GROUPED = "events/trials ~ x"
RULES = [f"hosmer_lemeshow_c(rule='{rule}')" for rule in ("stata", "sas")]


def a_by_subject():
    outcomes = [[1] * events + [0] * (20 - events) for events in A["events"]]
    return pd.DataFrame({"x": np.repeat(A["x"], 20), "y": np.concatenate(outcomes)})


def figures(result):
    return [(test.status, test.statistic, test.df, test.pvalue) for test in result.tests]


@pytest.mark.parametrize("test", RULES)
def test_five_patterns_make_five_groups_and_say_so(test):
    result = gofdist.check(A, GROUPED, test=test)
    (found,) = result.tests
    assert (found.df, found.details["groups"], round(found.pvalue, 3)) == (3, 5, 0.825)
    assert "formed 5 groups, not 10" in repr(result)


def test_layout_order_and_labels_change_nothing():
    rows = a_by_subject()
    weighted = rows.value_counts().reset_index(name="w")
    expected = figures(gofdist.check(A, GROUPED, test="all"))
    for data, options in [
        (rows, {}),
        (rows.sample(frac=1, random_state=1), {}),
        (rows.sort_values("y"), {}),
        (weighted, {"weights": "w"}),
        (rows.assign(y=rows.y == 1), {}),
        (rows.assign(y=rows.y + 1), {"event": 2}),
    ]:
        assert figures(gofdist.check(data, "y ~ x", test="all", **options)) == expected
    labelled = gofdist.check(rows.assign(y=np.where(rows.y, "yes", "no")), "y ~ x", test="all")
    assert figures(labelled) == expected
    assert labelled.fit.event == "yes"


def test_the_units_of_a_covariate_change_nothing():
    data, model = gofdist.load_dataset("birthwt"), "low ~ age + lwt + factor(race) + smoke"
    converted = data.assign(age=data.age * 365.25 + 1e6, lwt=data.lwt * 4.5359237e-7)
    first, second = (gofdist.check(each, model, test="all").tests for each in (data, converted))
    assert [test.test for test in first if test.status == "ok"] == list(TESTS)
    for one, other in zip(first, second, strict=True):
        assert (other.statistic, other.pvalue) == pytest.approx(
            (one.statistic, one.pvalue), rel=1e-8
        )


def test_risks_that_are_equal_in_theory_are_tied_in_any_units():
    x, z = np.repeat(np.arange(4.0), 4), np.tile(np.arange(4.0), 4)
    events = np.array([[1, 3, 2, 6], [3, 4, 7, 5], [2, 7, 6, 9], [6, 5, 9, 8]]).ravel()  # symmetric
    for scale in (1, 0.1, 7 / 3):
        data = {"x": x * scale, "z": z, "events": events, "trials": [10] * 16}
        (found,) = gofdist.check(data, f"{GROUPED} + z", test="hosmer_lemeshow_c(groups=99)").tests
        assert found.details["sizes"] == [10, 20, 30, 40, 30, 20, 10]


@pytest.mark.parametrize("rule", ["stata", "sas", "r"])
def test_groups_are_contiguous_in_risk_and_hold_everyone(rule):
    data = {"x": np.arange(23), "y": [int(c) for c in "00010010011010110111011"]}
    table = gofdist.check(
        data, "y ~ x", test=f"hosmer_lemeshow_c(groups=5, rule={rule})"
    ).risk_table
    assert (table.sizes.sum(), len(table.sizes)) == (23, 5)
    assert (table.lowest[1:] > table.highest[:-1]).all()


def test_units_that_would_overflow_are_refused():
    with pytest.raises(gofdist.InputError, match="Change its units"):
        gofdist.check(A | {"x": np.arange(5) * 1e160}, GROUPED)


def test_a_saturated_model_gets_no_pvalue():
    data = {"g": ["a", "b", "c"], "events": [2, 7, 4], "trials": [10] * 3}
    result = gofdist.check(data, "events/trials ~ g", test="all")
    assert {(test.status, test.pvalue) for test in result.tests} == {("saturated", None)}
    assert "saturated" in repr(result)


def test_a_range_of_group_counts_is_offered():
    data, model = gofdist.load_dataset("birthwt"), "low ~ age + lwt"
    several = gofdist.check(data, model, test="hosmer_lemeshow_c(groups=[6, 8, 12])").tests
    swing = gofdist.check(data, model)["hosmer_lemeshow_c"].details["pvalue_by_groups"]
    assert [test.df for test in several] == [4, 6, 10]
    assert [test.pvalue for test in several] == [swing[key] for key in ("6", "8", "12")]


def test_an_aliased_column_leaves_the_df_of_the_rank():
    result = gofdist.check(A | {"twice": [0, 2, 4, 6, 8]}, f"{GROUPED} + twice")
    assert (result["pearson"].df, round(result["pearson"].statistic, 4)) == (3, 0.9022)
    assert "twice" in result.warnings[0]


def test_separation_is_named_and_gets_no_pvalue():
    data = {"x": [1, 2, 3, 3, 4, 5], "y": [0, 0, 0, 1, 1, 1]}
    result = gofdist.check(data, "y ~ x", test="all")
    assert {(test.status, test.pvalue) for test in result.tests} == {("separated", None)}
    assert (result.fit.separation, result.fit.separating_terms) == ("quasi-complete", ["x"])
    assert "gofdist coefficients" in result.warnings[0]
    assert "same outcome" in gofdist.check(data | {"y": [0] * 6}, "y ~ x").warnings[0]


def test_sparse_cells_bring_a_caution_that_names_other_tests():
    result = gofdist.check(gofdist.load_dataset("birthwt"), "low ~ age + lwt")
    for name in ("pearson", "deviance"):
        assert result[name].pvalue > 0
        assert "sum_of_squares" in result[name].caution
    assert result["sum_of_squares"].caution is None
    assert gofdist.check(A, GROUPED)["pearson"].caution is None


def test_the_size_of_a_misfit_stands_beside_a_tiny_pvalue():
    large = A | {key: [1000 * count for count in A[key]] for key in ("events", "trials")}
    result = gofdist.check(large, GROUPED)
    assert result["pearson"].pvalue == pytest.approx(3e-195, rel=0.2, abs=0)
    assert round(result["pearson"].details["largest_gap"], 3) == 0.074
    assert "0.074" in repr(result)


def test_external_risks_get_all_their_df():
    risk = np.array([0.1, 0.3, 0.5, 0.6, 0.9])
    result = gofdist.check(A | {"risk": risk}, "events/trials ~ risk", external=True, test="all")
    statistic = ((A["events"] - 20 * risk) ** 2 / (20 * risk * (1 - risk))).sum()
    for name in ("pearson", "hosmer_lemeshow_c", "hosmer_lemeshow_h"):
        assert result[name].pvalue == pytest.approx(stats.chi2.sf(statistic, 5))
    assert result["royston_monotone"].status == "not_applicable"
    with pytest.raises(gofdist.InputError, match="between 0 and 1"):
        gofdist.check(A, GROUPED, external=True)


def test_external_risks_that_are_true_are_rejected_at_the_nominal_rate():
    rng, pvalues = np.random.default_rng(2), []
    for _ in range(600):
        risk = expit(rng.normal(size=300))
        data = {"risk": risk, "y": rng.random(300) < risk}
        tests = gofdist.check(data, "y ~ risk", external=True, test=RECOMMENDED[2:]).tests
        pvalues.append([test.pvalue for test in tests])
    assert np.mean(np.array(pvalues) <= 0.05, axis=0) == pytest.approx(0.05, abs=0.027)


def test_quadratic_tests_refuse_large_data_and_the_others_run():
    rng = np.random.default_rng(3)
    data = {"x": rng.normal(size=21_000), "z": rng.normal(size=21_000), "y": np.arange(21_000) % 2}
    result = gofdist.check(data, "y ~ x + z", test=["smooth_cubic", "su_wei", "stukel_score"])
    assert [test.status for test in result.tests] == ["too_large", "too_large", "ok"]
    assert "20,000 patterns" in result.tests[0].details["reason"]


@pytest.mark.parametrize(
    ("test", "message"),
    [
        ("hosmer_lemeshov", "Did you mean"),
        ("hosmer_lemeshow_c(group=8)", "Did you mean 'groups'"),
        ("hosmer_lemeshow_c(8)", "Name each option"),
        ("hosmer_lemeshow_c(groups=2)", "at least 3"),
        ("hosmer_lemeshow_c(estimator='known')", "for studies"),
        ("sum_of_squares(groups=3)", "takes no options"),
        ("partition_overall(percents=[60, 40])", "rising order"),
        ("partition_overall(percents=[50], on='x', cuts=[2])", "not both"),
        ("partition_overall(only='middle', percents=50)", "two cutpoints"),
        ("partition_overall(cuts=[2])", "between 0 and 1"),
        ("tsiatis(on='age')", "--by"),
    ],
)
def test_a_bad_call_is_explained(test, message):
    with pytest.raises(gofdist.InputError, match=message):
        gofdist.check(A, GROUPED, test=test)


def test_the_command_prints_the_contract_keys():
    done = gofdist_command("check", EXAMPLES / "beetle.csv", "killed/exposed ~ log_dose", "--json")
    printed = json.loads(done.stdout)
    assert list(printed) == ["fit", "tests", "overall", "warnings"]
    assert [test["test"] for test in printed["tests"]] == list(RECOMMENDED)
    keys = ["test", "options", "statistic", "df", "pvalue", "status", "caution", "details"]
    assert list(printed["tests"][0]) == keys


def test_a_grouped_test_that_an_offset_rules_out_leaves_the_usual_table_of_risk():
    model, test = "low ~ age + offset(lwt/100)", "hosmer_lemeshow_c(estimator='discriminant')"
    result = gofdist.check("example:birthwt", model, test=test)
    assert result.tests[0].status == "not_applicable"
    assert len(result.risk_table.sizes) == 10
