import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special

import gofdist

MODEL = "y ~ age + dose + arm + sex"


def trial(seed, misfit=lambda data: 0, n=400):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "age": rng.integers(20, 80, n),
            "dose": rng.normal(size=n).round(1 if n < 1000 else 3),
            "arm": rng.choice(["a", "b", "c"], n),
            "sex": rng.integers(2, size=n),
        }
    )
    eta = (data.age - 50) / 30 + 0.5 * data.dose + 0.5 * (data.arm == "b") + misfit(data)
    return data.assign(y=(rng.random(n) < special.expit(eta)).astype(int))


def curve(data):
    return ((data.age - 50) / 18) ** 2 - 1


def interaction(data):
    return 1.5 * data.dose * (data.sex - 0.5)


@pytest.mark.parametrize(
    ("misfit", "kind", "terms"),
    [(curve, "curve", ["age"]), (interaction, "interaction", ["dose", "sex"])],
)
def test_the_true_misfit_comes_first_and_its_formula_mends_it(misfit, kind, terms):
    first = mended = 0
    for seed in range(10):
        data = trial(seed, misfit)
        overall = gofdist.check(data, MODEL, test="overall").overall
        finding = overall.findings[0]
        assert finding.pvalue == overall.pvalue
        if overall.pvalue <= 0.05 and (finding.kind, sorted(finding.terms)) == (kind, terms):
            first += 1
            mended += gofdist.check(data, finding.model, test="overall").overall.pvalue > 0.05
    assert first >= 8 and mended >= first - 2


def test_a_finding_is_the_score_test_of_its_mended_formula():
    data = trial(1, interaction)
    finding = gofdist.check(data, MODEL).overall.findings[0]
    small, large = (
        sm.formula.glm(model, data, family=sm.families.Binomial()).fit(tol=1e-12)
        for model in (MODEL, finding.model)
    )
    added = (data.dose * data.sex).to_numpy()[:, None]
    score = small.model.score_test(small.params, exog_extra=added)[0]
    assert (finding.statistic, finding.df) == (pytest.approx(float(np.squeeze(score))), 1)
    change = np.sqrt(np.mean((large.fittedvalues - small.fittedvalues) ** 2))
    assert finding.risk_change == pytest.approx(change, rel=1e-4)


@pytest.mark.parametrize("n", [150, 30_000])
def test_order_layout_units_and_baselines_change_nothing(n):
    data = trial(2, lambda data: curve(data) * 3 / n**0.5, n)
    grouped = data.groupby(["age", "dose", "arm", "sex"]).y.agg(["sum", "size"]).reset_index()
    first, *others = (
        gofdist.check(*call, test="overall").overall
        for call in (
            (data, MODEL),
            (data.sample(frac=1, random_state=1), "y ~ sex + arm + dose + age"),
            (grouped, "sum/size ~ age + dose + arm + sex"),
            (data.assign(age=12 * data.age + 3, dose=-data.dose / 7, sex=2 - data.sex), MODEL),
            (data, "y ~ age + dose + relevel(arm, 'c') + factor(sex)"),
        )
    )
    assert first.method == ("bootstrap" if n == 150 else "normal")
    for other in others:
        assert (other.pvalue, other.n_draws) == (first.pvalue, first.n_draws)
        assert other.findings[0].statistic == pytest.approx(first.findings[0].statistic)


def test_when_nothing_is_found_it_says_what_was_looked_for():
    result = gofdist.check(trial(3, n=80), MODEL)
    assert result.overall.pvalue > 0.05 and len(result.overall.findings) == 1
    assert "2 curves, 6 interactions, a wrong link" in " ".join(str(result).split())
    assert gofdist.check(trial(3), MODEL, test="pearson").to_dict()["overall"] is None


def test_the_conditional_pvalue_is_the_same_in_check_and_in_exact():
    call = "example:self_esteem", "low/students ~ gender + gpa + race"
    listed = gofdist.exact_test(*call, test="overall")
    overall = gofdist.check(*call, test="overall", conditional=True).overall
    assert (overall.method, overall.pvalue) == ("conditional", pytest.approx(listed.pvalue))
    drawn = gofdist.exact_test(*call, test="overall", method="weighted", draws=20_000)
    assert abs(drawn.pvalue - listed.pvalue) < 4 * drawn.stderr


def test_matched_sets_hold_the_level_and_show_a_curve():
    def pvalue(seed, bend):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=(80, 3))
        case = (0.5 * x + bend * x**2 + rng.gumbel(size=x.shape)).argmax(axis=1)
        data = {"x": x.ravel(), "y": np.eye(3)[case].ravel(), "set": np.repeat(range(80), 3)}
        return gofdist.check(data, "y ~ x", strata="set", test="overall", draws=99).overall.pvalue

    assert 2 <= sum(pvalue(seed, 0) <= 0.05 for seed in range(200)) <= 19
    assert sum(pvalue(seed, 0.8) <= 0.05 for seed in range(10)) >= 8


def test_each_finding_has_a_picture_whose_band_holds_the_fit():
    result = gofdist.check(trial(0, lambda data: curve(data) + interaction(data), 900), MODEL)
    pictures = result.overall.pictures()
    assert {"curve", "interaction"} <= {picture.finding.kind for picture in pictures}
    for picture in pictures:
        assert len(picture.series) == 2 or picture.finding.kind != "interaction"
        assert all(((s.low <= s.fitted) & (s.fitted <= s.high)).all() for s in picture.series)
        assert any(((s.observed < s.low) | (s.observed > s.high)).any() for s in picture.series)
    assert len(result.plot().axes) > len(pictures)


def test_with_very_many_terms_probes_are_left_out_and_it_says_so():
    rng = np.random.default_rng(1)
    data = {f"x{j}": rng.normal(size=3000) for j in range(40)} | {"y": rng.integers(2, size=3000)}
    result = gofdist.check(data, "y ~ .", test="overall")
    assert result.overall.status == "ok" and "left out" in result.warnings[-1]


def outcomes(rng, eta):
    return (rng.random(len(eta)) < special.expit(eta)).astype(int)


def assert_found_and_mended(data, model, kind, **options):
    finding = gofdist.check(data, model, test="overall", **options).overall.findings[0]
    assert (finding.kind, finding.pvalue < 0.01) == (kind, True)
    assert gofdist.check(data, finding.model, test="overall", **options).overall.pvalue > 0.01


def test_covariates_with_no_term_of_their_own_are_probed():
    rng = np.random.default_rng(1)
    x, stratum = rng.normal(size=600), np.arange(600) // 6
    data = {"x": x, "g": np.where(stratum % 2, "a", "b"), "s": stratum}
    assert_found_and_mended(data | {"y": outcomes(rng, 0.6 * x**2 - 1)}, "y ~ g/x", "curve")
    matched = data | {"y": outcomes(rng, x * (stratum % 2 * 2 - 1))}
    assert_found_and_mended(matched, "y ~ x + g", "interaction", strata="s")


def test_curves_are_found_among_tied_values_and_in_uneven_groups():
    rng = np.random.default_rng(1)
    x, z = rng.uniform(0, 10, 2000) * rng.integers(2, size=2000), rng.normal(size=2000)
    data = {"x": x, "z": z, "y": outcomes(rng, np.sin(0.65 * x) + z)}
    assert_found_and_mended(data, "y ~ x + z", "curve")
    x = rng.integers(5, size=2000)
    data |= {"x": x, "y": outcomes(rng, np.array([0, -1, 0, 1, 0])[x] + z)}
    assert_found_and_mended(data, "y ~ x + z", "curve")
    x, n = np.arange(20), np.repeat([400, 20], [5, 15])
    data = {"x": x, "n": n, "a~b": rng.binomial(n, special.expit(1 - 3 * np.exp(-x / 1.5)))}
    assert_found_and_mended(data, "`a~b`/n ~ x", "curve")


def test_a_statsmodels_fit_gets_a_formula_that_runs_or_none():
    data = trial(1, curve).assign(f=lambda data: 1 - data.y)
    binomial = {"data": data, "family": sm.families.Binomial()}
    fitted = sm.formula.glm("y + f ~ age + C(arm, Treatment('b'))", **binomial).fit()
    assert (
        gofdist.check(data, gofdist.check(fitted).overall.findings[0].model).overall.pvalue > 0.05
    )
    result = gofdist.check(sm.formula.glm("y ~ age", offset=data.dose / 2, **binomial).fit())
    assert result.overall.findings[0].model is None and "add I(age**2)" in str(result)


def test_too_few_draws_cannot_hide_misfit():
    assert gofdist.check(trial(1, curve), MODEL, draws=1).overall.pvalue == 0.05
