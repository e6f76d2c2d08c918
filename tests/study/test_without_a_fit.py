"""A test that needs no fit runs on every replicate, even a separated or saturated one."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import stats
from stored_jobs import run_partly

import gofdist
from gofdist.study.plan import StudyPlan

ARMS = {
    "model": "y ~ treated",
    "grid": {"n": 40},
    "covariates": {"treated": "cycle([0, 1])"},
    "truth": {"predictor": "0.03 + 0.32*treated", "link": "linear"},
}
OFTEN_SEPARATED = {
    "model": "y ~ x",
    "grid": {"n": 12},
    "covariates": {"x": "cycle([-3, -1, 1, 3])"},
    "truth": {"predictor": "x"},
    "replicates": 40,
}


@cache
def fisher_pvalue(first, second):
    return stats.fisher_exact([[first, second], [20 - first, 20 - second]]).pvalue


def test_the_power_of_fishers_test_in_two_arms():
    def fisher(data, fitted):
        assert fitted is None
        return fisher_pvalue(*np.bincount(data.treated.astype(int), data.y).astype(int))

    counts = range(21)
    rejects = np.array([[fisher_pvalue(a, b) <= 0.05 for b in counts] for a in counts])
    power = stats.binom.pmf(counts, 20, 0.03) @ rejects @ stats.binom.pmf(counts, 20, 0.35)
    assert power == pytest.approx(0.702, abs=5e-4)
    own, pearson = gofdist.simulate(**ARMS, tests=[fisher, "pearson"], replicates=4000).rows
    assert (own.valid, pearson.valid) == (4000, 0)
    assert own.rate == pytest.approx(power, abs=3 * own.stderr)


@pytest.mark.parametrize("model", ["y ~ x", "y ~ ns(x, df=2)"])
def test_a_function_that_needs_the_fit_fails_for_the_models_reason(model):
    def residual(data, fitted):
        return float(np.abs(data.y - fitted).mean())

    def declines(data, fitted):
        return None if fitted is None else 0.5

    def tells(data, fitted):
        return float(fitted is None)

    tests = ["pearson", residual, declines, tells]
    study = gofdist.simulate(**OFTEN_SEPARATED | {"model": model}, tests=tests)
    pearson, *needing, telling = study.rows
    assert 0 < pearson.failures["separated"] < 40
    assert [row.failures for row in needing] == [pearson.failures] * 2
    assert (telling.valid, telling.rate) == (40, pearson.valid / 40)


def test_where_no_replicate_has_a_fit_only_a_broken_function_is_refused():
    study = gofdist.simulate(**ARMS, tests=lambda data, fitted: fitted.mean(), replicates=20)
    assert study.rows[0].failures["separated"] + study.rows[0].failures["saturated"] == 20
    with pytest.raises(gofdist.InputError, match="AttributeError"):
        gofdist.simulate(**ARMS, tests=lambda data, fitted: data.misspelt)


def test_a_function_runs_where_the_model_cannot_even_be_built():
    def generator(rng):
        return {"x": rng.normal(size=3), "y": rng.choice(["no", "yes"], 3), "g": [*"aab"]}

    def rows(data, fitted):
        return len(data), 0.5

    keys = {"grid": {"n": 4}, "covariates": {"x": "poisson(9)"}, "truth": {"predictor": 0}}
    drawn = gofdist.simulate("y ~ ns(x, df=3)", **keys, tests=["pearson", rows], replicates=60)
    assert drawn.rows[0].failures["error"] > 0
    assert drawn.rows[1].valid == 60
    assert (
        gofdist.simulate("y ~ g", generator=generator, tests=rows, replicates=30).rows[0].valid
        == 30
    )


def test_exact_and_known_parameters_need_no_fit():
    known = "hosmer_lemeshow_c(estimator='known')"
    study = gofdist.simulate(**OFTEN_SEPARATED, tests=["pearson", "exact", known])
    assert [row.failed > 0 for row in study.rows] == [True, False, False]
    table = study.replicates_frame().pivot(index="replicate", columns="test")
    for replicate in table.index[table.status.pearson == "separated"][:5]:
        data = study.redraw(0, replicate).data
        assert table.pvalue.exact[replicate] == gofdist.exact_test(data, "y ~ x").pvalue
        events = np.bincount((data["x"] + 3) // 2, data["y"])
        risks = stats.logistic.cdf([-3, -1, 1, 3])
        statistic = ((events - 3 * risks) ** 2 / (3 * risks * (1 - risks))).sum()
        assert table.statistic[known][replicate] == pytest.approx(statistic)


def test_an_earlier_store_resumes_and_grows_under_its_own_rule_and_says_so(tmp_path, monkeypatch):
    job, store = tmp_path / "job.toml", tmp_path / "store"
    text = """
        kind = "study"
        model = "y ~ x"
        tests = ["pearson", "hosmer_lemeshow_c(estimator='known')"]
        grid = { n = 12 }
        covariates = { x = "cycle([-3, -1, 1, 3])" }
        truth = { predictor = "x" }
    """
    job.write_text(f"replicates = 100{text}")
    new, layout = StudyPlan.new, StudyPlan.layout

    def earlier_layout(plan):
        del (found := layout(plan)).settings["unfitted"]
        return found

    with monkeypatch.context() as earlier:
        earlier.setattr(StudyPlan, "new", lambda *given: replace(new(*given), keeps_unfitted=False))
        earlier.setattr(StudyPlan, "layout", earlier_layout)
        run_partly(job, store, 5)
    assert gofdist.open_run(store).state == "stopped"
    for replicates in (100, 150):
        job.write_text(f"replicates = {replicates}{text}")
        pearson, known = (resumed := gofdist.run(job, store=store)).rows
        assert known.failures["separated"] == pearson.failures["separated"] > 0
        assert "bias the rates of hosmer_lemeshow_c" in resumed.warnings[-1]
    renewed = gofdist.run(job, store=tmp_path / "new")
    assert (renewed.rows[0], renewed.rows[1].failed) == (pearson, 0)
    assert not any("earlier release" in warning for warning in renewed.warnings)
