"""The words of `check` are results too. benchmarks/claims.py simulates them at length."""

import json
import os
import re

import numpy as np
import pytest
from scipy import special

import gofdist

from support import CASES, benchmark, gofdist_command

claims = benchmark("claims")
TITANIC = "example:titanic", "survived/aboard ~ class + sex + age"


def words(result):
    return " ".join(str(result).split()).replace("<=", "≤")


def test_no_usable_draw_gives_no_pvalue():
    call = CASES / "small_sets.csv", "y ~ x + factor(set)"
    result = gofdist.check(*call, test=["overall", "stukel_score"], bootstrap=True, draws=99)
    assert result.overall.pvalue is None and not result.overall.findings
    assert "Cannot tell" in words(result) and "--strata" in result.overall.reason
    assert result["stukel_score"].bootstrap.pvalue is None
    assert any("stukel_score" in note and "--strata" in note for note in result.warnings)
    overall = gofdist.check(call[0], "y ~ x", strata="set", test="overall").overall
    assert overall.pvalue < 0.01 and overall.findings[0].kind == "curve"


def triples(count):
    x = np.random.default_rng(1).normal(size=3 * count)
    return {"x": x, "set": np.arange(3 * count) // 3, "y": np.arange(3 * count) % 3 == 0}


def test_a_few_usable_draws_give_none_either():
    result = gofdist.check(triples(11), "y ~ x + factor(set)", bootstrap=True)
    drawn = result["sum_of_squares"].bootstrap
    assert 0 < drawn.n_draws < 100 and drawn.pvalue is None
    assert gofdist.check(triples(16), "y ~ x + factor(set)", test="overall").overall.pvalue is None


def test_too_many_small_sets_to_refit_give_no_verdict():
    overall = gofdist.check(triples(320), "y ~ x + factor(set)", test="overall").overall
    assert (overall.pvalue, overall.status) == (None, "too_large") and "--strata" in overall.reason


def test_draws_that_cannot_reach_the_level_do_not_reassure():
    result = gofdist.check(*TITANIC, test=["pearson", "deviance"], bootstrap=True, draws=1)
    assert result["pearson"].bootstrap.n_draws == 19 and "Cannot tell" in words(result)


def test_a_pvalue_that_no_draw_reached_is_a_bound():
    result = gofdist.check(*TITANIC, test=["overall", "pearson", "su_wei"], bootstrap=True)
    assert result.to_dict()["overall"]["is_bound"] is True
    assert "overall p ≤ 0.001" in words(result) and "adjusted p ≤ 0.001" in words(result)
    assert "pearson ≤ 0.001" in words(result) and "p = 0.001" not in words(result)
    assert "pearson: p ≤ 0.001" in words(gofdist.check(*TITANIC, test="pearson", bootstrap=True))
    assert "overall p ≤ 0.0015" in words(gofdist.check(*TITANIC, test="overall", draws=700))
    fits = gofdist.check("example:birthwt", "low ~ age + lwt", bootstrap=True)
    assert fits.to_dict()["overall"]["is_bound"] is False and "≤" not in words(fits)


@pytest.mark.parametrize(("encoding", "sign"), [("ascii", "<="), ("cp1252", "<="), ("utf-8", "≤")])
def test_a_bound_prints_in_any_encoding(encoding, sign, tmp_path, monkeypatch):
    environment = os.environ | {"PYTHONIOENCODING": encoding}
    report = "--report", tmp_path / "fit.json"
    done = gofdist_command("check", *TITANIC, *report, env=environment, encoding=encoding)
    assert done.returncode == 0 and f"overall p {sign} 0.001" in done.stdout
    assert json.loads(report[1].read_text(encoding="ascii"))["overall"]["is_bound"]
    with (
        open(tmp_path / "printed", "w", encoding=encoding) as stream,
        monkeypatch.context() as patch,
    ):
        patch.setattr("sys.stdout", stream)
        print(gofdist.check(*TITANIC))
    assert "does not fit" in (tmp_path / "printed").read_text(encoding=encoding)


@pytest.mark.parametrize(
    ("model", "changed"), [("y/n ~ age", "the risks"), ("cbind(n - y, y) ~ age", "of no event")]
)
def test_rare_outcomes_are_judged_by_ratios(model, changed):
    text = words(gofdist.check(CASES / "rare.csv", model))
    assert f"{changed} by factors of 0.44 to 3.8" in text and "may not matter" not in text


def test_misfit_that_is_slight_as_a_ratio_too_may_not_matter():
    x = np.linspace(-1, 1, 21)
    data = {"x": x, "y": np.round(1e6 * special.expit(x + 0.03 * x * x))}
    assert "may not matter" in words(gofdist.check(data, "y/1000000 ~ x"))


def test_it_says_what_the_exact_test_sees_and_it_does_not():
    result = gofdist.check("example:birthwt", "low ~ age + lwt + factor(race) + smoke")
    assert result.overall.pvalue > 0.05 and "`gofdist exact` sees only" in words(result)
    grouped = gofdist.check("example:beetle", "killed/exposed ~ poly(log_dose, 2)")
    assert grouped.overall.pvalue > 0.05 and "gofdist exact" not in words(grouped)


@pytest.mark.parametrize("design", ["a slope by a factor", "two factors", "external, a shift"])
def test_the_change_that_is_often_missed_is_found_four_times_in_five(design):
    assert 66 <= claims.missed(design, 60)["rejected"] <= 95


def test_calibrated_risks_are_seldom_called_too_high_or_too_low():
    assert claims.sides("60 expected events", 40)["in words"] <= 12.5
    result = gofdist.check(claims.calibrated("60 expected events", 1), "y ~ risk", external=True)
    (belt,) = result.plot().axes[0].collections
    assert result.overall.pvalue > 0.05 and "95%" in belt.get_label()


def test_few_expected_events_bring_a_caution_however_many_occur():
    data = {"y": np.arange(200) % 25 == 3, "risk": np.linspace(0.005, 0.025, 200)}
    result = gofdist.check(data, "y ~ risk", external=True, test="all")
    assert all(test.caution for test in result.tests if test.pvalue is not None)
    assert "expect fewer" in result.warnings[0]


def test_the_one_per_cent_level_holds_without_a_caution():
    tests = [
        gofdist.check(claims.fitted("four doses", seed), "y ~ .", test="pearson_mccullagh").tests[0]
        for seed in range(1500)
    ]
    small = [test for test in tests if (test.pvalue or 1) <= 0.01]
    assert len(small) > 27 and sum(test.caution is None for test in small) <= 24
    assert any("at the 1% level" in (test.caution or "") for test in small)


@pytest.mark.parametrize("design", ["10 and 200, c = 0.92", "10 and 90, c = 0.70"])
def test_the_limits_of_the_c_statistic_cover_with_ten_events(design):
    assert 92 <= claims.c_statistic(design, 250)["covered"] <= 99


def test_risks_that_separate_have_limits_and_a_curve_within_0_and_1():
    data = {"y": np.arange(100) >= 90, "risk": np.linspace(0.01, 0.3, 100)}
    own = gofdist.check(data, "y ~ risk", external=True).calibration
    assert 0.8 < own.c_statistic.ci_low < own.c_statistic.ci_high == 1
    assert own.curve.smooth.min() == 0 and own.curve.smooth.max() <= 1


@pytest.mark.parametrize("least", [0, 1e-200])
def test_a_statistic_without_bound_gives_way_to_a_reason(least):
    data = {"y": np.arange(200) % 20 == 0, "risk": np.repeat([least, 0.05, 0.1, 0.2], 50)}
    result = gofdist.check(data, "y ~ risk", external=True, test="all")
    assert "no bound" in result["hosmer_lemeshow_c"].details["reason"]
    assert all(abs(test.statistic or 0) < 1e15 for test in result.tests)
    assert result.overall.is_bound and not re.search(r"e\+\d{3}", words(result))
