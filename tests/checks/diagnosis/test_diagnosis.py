"""The causes that `check` names, and the mends that it offers."""

import shlex

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from click.testing import CliRunner
from scipy.special import expit

import gofdist
from gofdist.cli.main import main

from support import CASES, benchmark

planted, diagnosis = benchmark("planted"), benchmark("diagnosis")


def words(result):
    return " ".join(str(result).split())


def tried(result):
    return [line.partition("ry: ")[2] for line in str(result).splitlines() if "ry: " in line]


@pytest.mark.parametrize(
    ("name", "model", "causes", "mended", "options"),
    [
        ("log_effect", "y ~ marker + age", [("curve", "marker")], "y ~ log(marker) + age", {}),
        (
            "two_interactions",
            "y ~ a + b + c",
            [("interaction", "a", "b"), ("interaction", "a", "c")],
            "y ~ a + b + c + a:b + a:c",
            {},
        ),
        (
            "assay",
            "y/n ~ log2(dose)",
            [("link",)],
            "y/n ~ log2(dose)",
            {"link_function": "cloglog"},
        ),
        ("litters", "y/n ~ dose", [("dispersion",)], "y/n ~ dose", {"overdispersed": True}),
    ],
)
def test_each_case_gets_its_cause_and_the_verdict_of_its_mend(name, model, causes, mended, options):
    result = gofdist.check(CASES / f"{name}.csv", model)
    overall = result.overall
    assert [(f.kind, *f.terms) for f in overall.findings[: len(causes)]] == causes
    assert (overall.mended.model, overall.mended.options) == (mended, options)
    again = gofdist.check(CASES / f"{name}.csv", mended, **options).overall
    assert overall.mended.pvalue == again.pvalue > 0.05 and again.mended is None
    assert "optimistic" in words(result)


def test_causes_that_the_data_cannot_tell_apart_are_both_named():
    result = gofdist.check(CASES / "log_effect.csv", "y ~ marker + age")
    assert [(f.step, f.kind) for f in result.overall.findings] == [(1, "curve"), (1, "link")]
    assert "cannot tell" in words(result) and "--link-function loglog" in tried(result)[1]


@pytest.mark.parametrize(
    "call", [("y/n ~ centre + treated", {}), ("y/n ~ treated", {"strata": "centre"})]
)
def test_a_saturated_model_is_never_offered(call):
    result = gofdist.check(CASES / "centres.csv", call[0], **call[1])
    (finding,) = result.overall.findings
    assert (finding.kind, finding.model, result.overall.mended) == ("interaction", None, None)
    assert "The effect of treated differs between centres" in words(result) and not tried(result)
    # From the counts: 85/65 over 27/123 in the first centre.
    assert finding.effects.ratios["c0"] == pytest.approx(85 / 65 / (27 / 123), rel=0.01)


@pytest.mark.parametrize(
    ("name", "model", "options", "line", "shown"),
    [
        ("bad_record", "y ~ age + male", {}, 301, "age = 310"),
        ("one_surprise", "y ~ risk", {"external": True}, 302, "risk = 0.0002"),
    ],
)
def test_a_record_is_named_and_never_dropped(name, model, options, line, shown):
    data = pd.read_csv(CASES / f"{name}.csv")
    result = gofdist.check(CASES / f"{name}.csv", model, **options)
    (finding,) = result.overall.findings
    assert (finding.kind, finding.rows, result.fit.n_subjects) == ("record", [line - 2], len(data))
    assert f"line {line} ({shown}" in words(result) and result.overall.pvalue < 0.01
    without = gofdist.check(data.drop(finding.rows), model, **options).overall
    assert result.overall.mended.pvalue == without.pvalue > 0.05 and result.plot()


def test_lines_count_what_was_skipped_and_follow_a_reordered_file(tmp_path):
    head, *rows = (CASES / "bad_record.csv").read_text().splitlines()
    path, store = tmp_path / "data.csv", tmp_path / "store"
    for place in (100, 7):
        moved = [*rows[:place], rows[-1], *rows[place:-1]]
        path.write_text("\n".join(["A title", "", head, "NA,1,0", *moved]))
        gofdist.check(path, "y ~ age + male", store=store)
        result = gofdist.open_run(store).result
        assert result.overall.findings[0].rows == [place + 1]
        assert f"line {place + 5} (age = 310" in words(result)


def cohort(seed, effect=lambda data: 0, n=700):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"age": rng.integers(20, 80, n), "bmi": rng.normal(26, 4, n).round(1)})
    data = data.assign(arm=rng.choice(list("abc"), n), dose=rng.lognormal(size=n).round(2) + 0.01)
    eta = (data.age - 50) / 20 + (data.bmi - 26) / 6 + effect(data)
    return data.assign(y=rng.binomial(1, expit(eta)))


@pytest.mark.parametrize(
    "wrong",
    [{"age": [550], "bmi": [270]}, {"age": [999, -99]}, {"age": [999] * 12}],
    ids=["two columns", "both ends", "a code"],
)
def test_several_wild_values_are_not_taken_for_a_curve(wrong):
    data, rows = cohort(1), []
    for name, values in wrong.items():
        for value in values:
            rows.append(next(i for i in data.index[data.y == (value < 0)] if i not in rows))
            data.loc[rows[-1], name] = value
    overall = gofdist.check(data, "y ~ age + bmi", test="overall").overall
    assert (overall.findings[0].rows, overall.mended.model) == (sorted(rows), "y ~ age + bmi")


def test_every_outcome_that_its_risk_rules_out_is_named():
    data = pd.read_csv(CASES / "one_surprise.csv").iloc[:-1]
    rows = data.index[data.y == 1][:7]
    data.loc[rows, "risk"] = 0
    overall = gofdist.check(data, "y ~ risk", external=True).overall
    assert overall.findings[0].rows == list(rows) and overall.mended.pvalue > 0.05


def test_a_tally_is_no_record():
    data = cohort(1, lambda data: ((data.age - 50) / 20) ** 2, 3000).assign(
        age=lambda d: d.age // 10
    )
    tallies = data.groupby(["age", "y"]).size().rename("count").reset_index()
    overall = gofdist.check(tallies, "y ~ age", weights="count").overall
    assert {finding.kind for finding in overall.findings} <= {"curve", "link"}


def log_dose(data):
    return 1.2 * np.log(data.dose)


@pytest.mark.parametrize(
    ("model", "effect", "options"),
    [
        ("y ~ age + bmi + dose*arm", log_dose, {}),
        ("y ~ bmi + age + arm/dose", log_dose, {}),
        ("y ~ age + dose + offset(bmi / 6)", log_dose, {}),
        ("y ~ ns(age, 2) + I(bmi > 26) + dose", log_dose, {"seed": 5, "draws": 199}),
        ("y ~ age + bmi", lambda data: np.sin(data.age / 6), {}),
        ("y ~ age + bmi - 1", lambda data: 0, {}),
        ("y ~ age - 1", lambda data: 1.0 * (data.arm == "a"), {"by": "arm"}),
        ("y ~ age + bmi + age:arm", lambda data: (data.arm == "a") * (5 - data.age / 10), {}),
        ("y ~ age + bmi + arm", lambda data: (data.arm == "a") * (data.bmi - 26) / 3, {}),
        ("y ~ age + bmi + dose", log_dose, {"link_function": "probit"}),
    ],
)
def test_a_pasted_call_gives_the_verdict_that_was_promised(model, effect, options):
    data = cohort(2, effect)
    result = gofdist.check(data, model, test="overall", **options)
    again = eval(tried(result)[0], {"gofdist": gofdist, "data": data})
    assert again.overall.pvalue == result.overall.mended.pvalue > 0.05


def test_a_pasted_command_keeps_its_flags_and_runs_no_text_of_the_user(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = cohort(2, log_dose).rename(columns={"dose": "dose $(mg)"})
    data = data.assign(y=data.y.map({0: "alive", 1: "dead"}), bmi=data.bmi.mask(data.age == 33))
    data.to_csv("my data.csv", sep="\t", index=False, na_rep="?!")
    flags = {"event": "dead", "missing": "?!", "delimiter": "tab"}
    result = gofdist.check("my data.csv", "y ~ age + bmi + `dose $(mg)`", **flags)
    assert "'y ~ age + bmi + log(`dose $(mg)`)'" in tried(result)[0]
    done = CliRunner().invoke(main, shlex.split(tried(result)[0])[1:])
    assert f"overall p = {result.overall.mended.pvalue:.3f}" in done.stdout


def test_a_fitted_model_gets_a_formula_and_its_link():
    data = pd.read_csv(CASES / "assay.csv").assign(f=lambda data: data.n - data.y)
    fitted = sm.formula.glm("y + f ~ np.log2(dose)", data, family=sm.families.Binomial()).fit()
    mended = gofdist.check(fitted).overall.mended
    assert gofdist.check(fitted, **mended.options).overall.pvalue == mended.pvalue
    assert gofdist.check(data, mended.model, **mended.options).overall.pvalue == mended.pvalue


def test_the_picture_shows_the_mended_model_nearer_the_data():
    result = gofdist.check(CASES / "assay.csv", "y/n ~ log2(dose)")
    (series,) = result.overall.pictures()[0].series
    assert (
        abs(series.mended - series.observed).max() < abs(series.fitted - series.observed).max() / 2
    )
    assert "Mended" in result.plot().axes[-1].get_legend_handles_labels()[1]


def test_where_nothing_mends_it_says_what_was_tried():
    rng = np.random.default_rng(1)
    x, z = rng.normal(size=(2, 4000))
    y = rng.binomial(1, 0.08 + 0.84 * expit(4 * x + 4 * z))
    result = gofdist.check({"x": x, "z": z, "y": y}, "y ~ x + z", test="overall")
    assert result.overall.pvalue <= 0.05 and result.overall.mended is None
    assert "that was tried mends that" in words(result) and not tried(result)


@pytest.mark.parametrize("name", [name for name in planted.STRONG if "Matched" not in name][::3])
def test_strong_causes_are_named_first_and_mended(name):
    counts = diagnosis.tally("STRONG", name, 5)
    assert min(counts["kind first"], counts["passes"]) >= 4 and not counts["no mend"]
