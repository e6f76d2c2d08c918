"""A store that an earlier release began is warned of just the changes that may touch it."""

from dataclasses import replace

import pytest

from gofdist.jobs.job import Job
from gofdist.jobs.study import make_plan
from gofdist.runtime.inline import run_inline
from gofdist.study.earlier_releases import notes_on_earlier_release
from gofdist.study.scenarios import Study
from gofdist.study.settings import checked_settings

STUDY = {
    "model": "y ~ x",
    "grid": {"n": 12},
    "covariates": {"x": "cycle([-3, -1, 1, 3])"},
    "truth": {"predictor": "x"},
    "tests": "pearson",
    "replicates": 30,
}
KNOWN = "hosmer_lemeshow_c(estimator='known')"


def notes(**keys):
    return notes_on_earlier_release(Study(checked_settings(STUDY | keys)), [])


def warnings(is_earlier, **keys):
    plan = make_plan(Job("study", checked_settings(STUDY | keys), None, {}))
    result = run_inline(replace(plan, keeps_unfitted=not is_earlier))
    return [warning for warning in result.warnings if "release" in warning]


def test_only_a_test_that_needs_no_fit_and_lost_replicates_is_called_biased():
    (warning,) = warnings(True, tests=["pearson", KNOWN])
    assert f"bias the rates of {KNOWN}." in warning
    assert not warnings(False, tests=["pearson", KNOWN])
    assert not warnings(True, tests=["pearson", KNOWN], grid={"n": 400})  # none is separated


def test_only_exact_tests_that_could_take_weighted_draws_are_named():
    (note,) = notes(tests=["exact", "exact(method='network')", "exact(method='weighted')"])
    assert "The power of exact, exact(method='weighted') is outdated" in note
    assert not notes(tests=["pearson", "exact(method='sample')"])


def test_the_overall_test_is_outdated_only_with_by():
    (note,) = notes(tests="overall", by="z")
    assert "rates of overall are outdated" in note
    assert not notes(tests="overall") and not notes(by="z")


@pytest.mark.parametrize(
    "terms", ["x + z %in% x", "I(x %% 2)", "I(x > 0)", "I(x == 1)", "(x - 1) + z"]
)
def test_a_formula_that_may_have_been_read_otherwise_is_noted_in_any_scenario(terms):
    (note,) = notes(scenarios={"plain": {}, "other": {"model": f"y ~ {terms}"}})
    assert "read its formula otherwise" in note


@pytest.mark.parametrize(
    "terms", ["x*z", "x - 1", "0 + x", "I(x**2) + factor(z)", "x + log(z - 1)"]
)
def test_an_ordinary_formula_is_not(terms):
    assert not notes(model=f"y ~ {terms}")
