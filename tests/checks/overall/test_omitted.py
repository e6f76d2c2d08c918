"""The verdict probes the columns of `by`."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special
from stored_jobs import run_partly, timeless, write_job

import gofdist
from gofdist.checks.overall import probed
from gofdist.checks.overall.verdict import probe
from gofdist.data.options import DataOptions
from gofdist.data.patterns import Patterns
from gofdist.data.prepare import prepare
from gofdist.jobs.checking.plan import CheckPlan
from gofdist.model.fit import fit_model
from gofdist.numerics.streams import key_of

from support import CASES, benchmark

claims = benchmark("claims")


def test_sites_do_not_fit():
    result = gofdist.check(CASES / "sites.csv", "y ~ x", by="site")
    (finding,) = result.overall.findings
    assert (finding.kind, finding.terms, finding.df) == ("omitted", ["site"], 2)
    assert finding.statistic == pytest.approx(112.96, abs=0.005)
    assert "The model does not fit" in str(result) and finding.model == "y ~ x + site"
    assert result.overall.pictures()[0].ticks == ["a", "b", "c"]
    mended = gofdist.check(CASES / "sites.csv", finding.model, by="site").overall
    assert (
        mended.pvalue > 0.05 and mended == gofdist.check(CASES / "sites.csv", finding.model).overall
    )


def test_external_risks_are_blamed_on_the_column_only_where_its_levels_differ():
    result = gofdist.check(CASES / "sites.csv", "y ~ expit(0.5*x - 0.2)", by="site", external=True)
    finding = result.overall.findings[0]
    assert (finding.kind, finding.df, finding.model) == ("omitted", 2, None)
    assert result.overall.is_bound and "The risk also depends on site" in str(result)
    data, _, options = claims.with_levels("external, 5 levels", 1)
    shifted = gofdist.check(data, "y ~ expit(0.7*x)", **options).overall
    assert shifted.pvalue < 0.01 and "omitted" not in [each.kind for each in shifted.findings]


@pytest.mark.parametrize(
    "design",
    [
        "tiny levels beside large",
        "rare events, 200 levels",
        "grouped, a level for each row",
        "external, rare events, 100 levels",
    ],
)
def test_the_size_holds(design):
    found = claims.by(design, 200)
    assert abs(found["rejected"] - 5) < 3 * (5 * 95 / 200) ** 0.5 and not found["no verdict"]


@pytest.mark.parametrize(
    ("design", "spread"),
    [
        ("40 levels", 1),
        ("300 levels of 2", 2),
        ("strata of 4, crossed by 150 levels", 1),
        ("external, rare events, 100 levels", 2),
        ("15,000 subjects, rare events, 1,500 levels", 1.2),
    ],
)
def test_levels_are_found_however_many(design, spread):
    data, model, options = claims.with_levels(design, 1, spread)
    overall = claims.overall(data, model, 1, **options)
    named = {finding.kind: finding for finding in overall.findings}
    assert named["omitted"].pvalue <= 0.01 and named["omitted"].ratios[1] > 2


def test_level_sums_have_the_moments_of_their_chi_square():
    data, model, _ = claims.with_levels("15,000 subjects, rare events, 1,500 levels", 0)
    patterns = prepare(data, model, DataOptions(by="g"))
    found = probe(patterns, fit_model(patterns))
    (sums,) = found.level_sums.values()
    fits = found.null.simulate(key_of("test"), 0, 300)
    statistics, dfs = sums.statistics(fits, fits.residuals)
    deviates = (statistics - dfs) / np.sqrt(2 * dfs)
    assert abs(deviates.mean()) < 0.2 and deviates.var() == pytest.approx(1, rel=0.3)


def test_many_levels_give_one_answer_in_any_layout_and_a_picture_of_a_few():
    data, model, options = claims.with_levels("300 levels of 2", 1, 2)
    frame = pd.DataFrame(data).assign(g=lambda frame: "ward " + frame.g.astype(str))
    first, second = (
        gofdist.check(own, model, test="overall", **options)
        for own in (frame, frame.iloc[::-1].assign(g=lambda frame: frame.g.str[::-1]))
    )
    assert first.overall.findings[0].statistic == pytest.approx(
        second.overall.findings[0].statistic
    )
    assert len(first.overall.pictures()[0].ticks) == 10 and "--strata" in str(first)
    assert first.plot()


@pytest.mark.parametrize(("effect", "term"), [(lambda z: z, "z"), (lambda z: z * z, "ns(z, 3)")])
def test_a_measurement_is_named_once_with_a_formula_that_mends(effect, term):
    rng = np.random.default_rng(1)
    x, z = rng.normal(size=(2, 500))
    data = {"x": x, "z": z, "y": rng.random(500) < special.expit(x + 0.7 * effect(z) - 1)}
    findings = gofdist.check(data, "y ~ x", by="z").overall.findings
    assert [each.model for each in findings if each.kind == "omitted"] == [f"y ~ x + {term}"]
    assert gofdist.check(data, findings[0].model, by="z").overall.pvalue > 0.05


def test_a_column_that_can_tell_nothing_is_not_looked_for():
    data, model, _ = claims.with_levels("strata of 4, crossed by 5 levels", 1)
    data |= {"ward": data["set"] // 3, "one": np.ones(1200), "id": [f"s{at}" for at in range(1200)]}
    options = {"test": "overall", "draws": 19}
    overall = gofdist.check(data, model, strata="set", by=["ward", "one"], **options).overall
    assert "omitted" not in overall.looked_for
    assert "omitted" not in gofdist.check(data, model, by=["id", "x"], **options).overall.looked_for


JOB = """
kind = "{kind}"
data = "example:tolazamide"
model = "diseased/animals ~ gender + dose"
by = "species"
test = "overall"
"""
DRAWN = 'method = "sample"\ndraws = 600000\n'


def older_store(job, store, monkeypatch, tasks=None):
    """As releases before 1.2.0 wrote it: no probe or key for `by`, and no kept result."""
    to_stored, layout = Patterns.to_stored, CheckPlan.layout

    def without_by(patterns):
        values, arrays = to_stored(patterns)
        return {key: value for key, value in values.items() if key != "by"}, arrays

    with monkeypatch.context() as patch:
        patch.setattr(Patterns, "to_stored", without_by)
        patch.setattr(CheckPlan, "layout", lambda plan: layout(replace(plan, conclusion=None)))
        patch.setattr(probed, "omitted_probes", lambda data, model: [])
        return run_partly(job, store, tasks) if tasks else gofdist.run(job, store=store)


@pytest.mark.parametrize(
    "text",
    [JOB.format(kind="check") + DRAWN + "conditional = true", JOB.format(kind="exact") + DRAWN],
    ids=["check", "exact"],
)
def test_an_older_store_of_tables_goes_on_with_its_own_probes(tmp_path, monkeypatch, text):
    job = write_job(tmp_path, "job", text)
    expected = timeless(older_store(job, tmp_path / "whole", monkeypatch))
    older_store(job, tmp_path / "half", monkeypatch, tasks=1)
    assert gofdist.open_run(tmp_path / "half").state == "stopped"
    gofdist.run(job, store=tmp_path / "half")
    for name in ("whole", "half"):
        found = timeless(gofdist.open_run(tmp_path / name).result)
        assert ("new --store" in json.dumps(found.pop("warnings"))) == ("overall" in found)
        assert found == {key: expected[key] for key in found}
    renewed = timeless(gofdist.run(job, store=tmp_path / "new"))
    assert renewed.get("overall", renewed)["pvalue"] != found.get("overall", found)["pvalue"]
