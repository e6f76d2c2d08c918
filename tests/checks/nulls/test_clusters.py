"""Subjects in clusters: the draws, the verdict, the sandwich, and what is noticed unasked."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.genmod.bayes_mixed_glm import BinomialBayesMixedGLM
from statsmodels.genmod.families import Binomial

import gofdist
from gofdist.checks.fit_summary import fit_of
from gofdist.checks.nulls.calibrate import Draws, Statistics, calibrate
from gofdist.checks.overall.between_rows import BetweenRows, _Rows
from gofdist.checks.overall.cluster_law import ClusterLaw
from gofdist.checks.overall.verdict import probe
from gofdist.data.options import DataOptions
from gofdist.data.prepare import prepare
from gofdist.numerics.streams import key_of

from support import CASES, benchmark, reference

clusters, dependence = benchmark("clusters"), benchmark("dependence")
CLINICS, LITTERS = (pd.read_csv(CASES / f"{name}.csv") for name in ("clinics", "litters"))
MODEL = "y ~ level + x + treated"


def probed_of(data, model, **options):
    patterns = prepare(data, model, DataOptions(**options))
    return probe(patterns, fit_of(patterns))


def test_draws_keep_the_risks_and_have_the_observed_correlation():
    null = probed_of(CLINICS, MODEL, clustered_by="clinic").null
    events = null.draw(key_of("test"), 0, 3000)
    assert (events[2990:] == null.draw(key_of("test"), 2990, 10)).all()
    assert events.mean(axis=0) == pytest.approx(null.means, abs=0.05)
    drawn = np.mean([null.clusters.correlation(row, null.risks) for row in events])
    assert drawn == pytest.approx(null.correlation, rel=0.03) and drawn > 0.1
    columns = null.patterns.design.T
    expected = np.cov((events - null.means) @ columns.T, rowvar=False).diagonal()
    assert null.score_covariance(columns, []).diagonal() == pytest.approx(expected, rel=0.1)


def test_a_probe_is_its_score_over_the_mixed_variance():
    probed = probed_of(CLINICS, MODEL, clustered_by="clinic")
    null = probed.null
    same = null.patterns.clusters[:, None] == null.patterns.clusters
    deviations = np.sqrt(null.trials * null.weights)
    common = null.correlation * same * np.outer(deviations, deviations)
    common += (1 - null.correlation) * np.diag(null.weights)
    sandwich = same * np.outer(null.residuals, null.residuals)
    for at, share in enumerate(probed.grouping.shares):
        columns = probed.columns_of(at)
        variance = columns @ (share * sandwich + (1 - share) * common) @ columns.T
        score = columns @ null.residuals
        most = 20 / share
        stretched = -np.log1p(-score @ np.linalg.solve(variance, score) / most)
        assert probed.observed_statistics[at] == pytest.approx(
            (most - len(score) / 2 - 1) * stretched
        )
    assert probed.greatest_of_fits(null.observed) == pytest.approx(probed.observed_strengths.max())


@pytest.mark.parametrize("sizes", [[300] * 10, [10] * 300], ids=["few", "many"])
def test_the_drawn_scores_agree_with_the_bootstrap(sizes):
    case = clusters.clinics(sizes, clusters.by_normals(0.15))(np.random.default_rng(1))
    probed = probed_of(case.data, case.model, **case.options)
    drawn = probed.greatest_strength(ClusterLaw.of(probed).simulate(key_of("test"), 0, 4000))
    limits = Statistics(np.quantile(drawn, [0.5, 0.9]), probed.greatest_of_fits)
    counts = calibrate(probed.null, limits, Draws("test", 1, 1000))
    assert counts.n_extreme / 1000 == pytest.approx([0.5, 0.1], abs=0.05)


@pytest.mark.parametrize(
    "name",
    [
        "12 of 40",
        "25 of 30, slopes that vary",
        "32 litters at 4 doses",
        "40 unequal rows with one dispersion",
    ],
)
def test_the_size_holds(name):
    rate, n_undefined, _ = dependence.rejected("TRUE", name, 200)
    assert 1 <= rate <= 9.5 and not n_undefined


@pytest.mark.parametrize("link", ["logit", "cloglog"])
def test_a_true_curve_is_found_and_mended_among_clusters(link):
    make = clusters.clinics(
        [20] * 40, clusters.by_normals(0.2), lambda d: 0.5 * d["x"] ** 2, link=link
    )
    case = make(np.random.default_rng(1))
    result = gofdist.check(case.data, case.model, **case.options)
    finding, mended = result.overall.findings[0], result.overall.mended
    assert (finding.kind, finding.terms) == ("curve", ["x"]) and "clustered_by='clinic'" in str(
        result
    )
    assert (
        gofdist.check(case.data, mended.model, **case.options).overall.pvalue
        == mended.pvalue
        > 0.05
    )


@pytest.mark.parametrize("record", [record for record in reference("links") if "by" in record])
def test_standard_errors_are_those_of_the_sandwich_package(record):
    options = {"overdispersed": True} if record["by"] == "row" else {"clustered_by": record["by"]}
    call = CASES / f"{record['data']}.csv", record["model"]
    result = gofdist.check(*call, link_function=record["link"], test="pearson", **options)
    errors = [term.stderr for term in result.fit.coefficients]
    assert errors == pytest.approx(record["hc2_working"], rel=1e-6)
    assert errors == pytest.approx(record["hc2"], rel=0.02)


def test_the_series_for_small_clusters_is_the_exact_correction(monkeypatch):
    def errors():
        result = gofdist.check(
            CLINICS.assign(pair=np.arange(800) // 2), MODEL, clustered_by="pair", test="pearson"
        )
        return [term.stderr for term in result.fit.coefficients]

    by_series = errors()
    monkeypatch.setattr("gofdist.model.dependence._LOW_LEVERAGE", 0)
    assert by_series == pytest.approx(errors(), rel=1e-6)


def test_the_dependence_is_reported_and_nothing_pretends():
    result = gofdist.check(LITTERS, "y/n ~ dose", overdispersed=True, test="all")
    found = result.to_dict()["dependence"]
    assert (found["by"], found["n_clusters"]) == (None, 32) and result.overall.pvalue > 0.05
    peer = sm.GLM(
        np.c_[LITTERS.y, LITTERS.n - LITTERS.y], sm.add_constant(LITTERS.dose), Binomial()
    ).fit()
    assert found["dispersion"] == pytest.approx(peer.pearson_chi2 / peer.df_resid)
    assert {test.status for test in result.tests} == {"not_applicable"}
    assert (result.risk_table, result.fit.aic, result.rows_as_given) == (None, None, None)
    fitted = sm.formula.gee(
        MODEL, "clinic", CLINICS, cov_struct=sm.cov_struct.Exchangeable(), family=Binomial()
    ).fit()
    clinics = gofdist.check(CLINICS, MODEL, clustered_by="clinic")
    assert clinics.dependence.correlation == pytest.approx(fitted.cov_struct.dep_params, rel=0.05)
    (wide,) = gofdist.check(CLINICS, "y ~ x", clustered_by="clinic").overall.pictures()[0].series
    assert (wide.low < wide.fitted).all() and clinics.plot()
    for call in (gofdist.exact_test, gofdist.exact_coefficients, gofdist.exact_residuals):
        with pytest.raises(gofdist.InputError, match="give clinic to --strata"):
            call(CLINICS, "y ~ treated", clustered_by="clinic")
    with pytest.raises(gofdist.InputError, match="need independent subjects"):
        gofdist.partition(CLINICS, MODEL, clustered_by="clinic")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"overdispersed": True}, "name the groups' column with --clustered-by"),
        ({"overdispersed": True, "clustered_by": "clinic"}, "not both"),
        ({"clustered_by": "clinc"}, "clinic"),
        ({"clustered_by": "y"}, "is the response"),
        ({"clustered_by": "clinic", "conditional": True}, "needs independent subjects"),
        ({"clustered_by": "clinic", "strata": "treated"}, "needs independent subjects"),
        ({"clustered_by": "clinic", "bootstrap": True}, "only for independent subjects"),
    ],
)
def test_what_cannot_allow_for_clusters_is_refused(options, message):
    with pytest.raises(gofdist.InputError, match=message):
        gofdist.check(CLINICS, "y ~ x", **options)


def test_too_few_clusters_and_coefficients_of_one_cluster_are_not_guessed_at():
    few = gofdist.check(CLINICS[CLINICS.clinic < 5], MODEL, clustered_by="clinic")
    assert few.overall.pvalue is None and "there are 5" in few.overall.reason
    assert {term.stderr for term in few.fit.coefficients} == {None}
    lonely = CLINICS.assign(clinic=np.where(CLINICS.clinic < 3, CLINICS.clinic, 20 + CLINICS.index))
    assert "about 3" in gofdist.check(lonely, MODEL, clustered_by="clinic").overall.reason
    own = gofdist.check(CLINICS, "y ~ x + factor(clinic)", clustered_by="clinic", draws=19)
    assert [term.term for term in own.fit.coefficients if term.stderr] == ["x"]


def test_the_order_of_rows_changes_nothing():
    for data, model, options in (
        (CLINICS, MODEL, {"clustered_by": "clinic"}),
        (LITTERS, "y/n ~ dose", {"overdispersed": True}),
    ):
        first, second = (gofdist.check(rows, model, **options) for rows in (data, data[::-1]))
        assert first.to_dict() == second.to_dict()


def test_fitted_models_are_honoured_or_refused():
    expected = gofdist.check(CLINICS, MODEL, clustered_by="clinic")
    robust = {"cov_type": "cluster", "cov_kwds": {"groups": CLINICS.clinic}}
    for fitted in (
        sm.formula.gee(MODEL, "clinic", CLINICS, family=Binomial()).fit(),
        sm.formula.glm(MODEL, CLINICS, family=Binomial()).fit(**robust),
        sm.formula.logit(MODEL, CLINICS).fit(disp=False, **robust),
    ):
        result = gofdist.check(fitted)
        assert (result.overall.pvalue, result.dependence.by) == (expected.overall.pvalue, "clinic")
    counts = sm.formula.glm(
        "y + f ~ dose", LITTERS.assign(f=LITTERS.n - LITTERS.y), family=Binomial()
    )
    assert gofdist.check(counts.fit(scale="X2")).dependence.n_clusters == 32
    assert gofdist.check(counts.fit()).dependence is None
    weights = 1 + CLINICS.x**2
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        refused = {
            "mixed model": BinomialBayesMixedGLM.from_formula(
                MODEL, {"a": "0 + C(clinic)"}, CLINICS
            ),
            "not whole numbers": sm.formula.glm(
                MODEL, CLINICS, var_weights=weights, family=Binomial()
            ).fit(),
            "GEE has weights": sm.formula.gee(
                MODEL, "clinic", CLINICS, weights=weights, family=Binomial()
            ),
            "robust covariance": sm.formula.glm(
                MODEL, CLINICS, freq_weights=50 + CLINICS.treated, family=Binomial()
            ).fit(**robust),
            "constraints": sm.formula.gee(
                MODEL,
                "clinic",
                CLINICS,
                family=Binomial(),
                constraint=(np.eye(4)[[1]], np.zeros(1)),
            ),
            "penalty": sm.formula.gee(MODEL, "clinic", CLINICS, family=Binomial()).fit_regularized(
                0.1
            ),
            "other dependence": counts.fit(cov_type="HAC", cov_kwds={"maxlags": 2}),
        }
    for message, fitted in refused.items():
        with pytest.raises(gofdist.InputError, match=message):
            gofdist.check(fitted)


def test_the_test_between_rows_agrees_with_listing_every_split():
    data = {"y": [0, 4, 1, 3, 0], "n": [3, 4, 5, 4, 2], "x": [0, 0, 0, 1, 1]}
    patterns = prepare(data, "y/n ~ x")
    rows = _Rows.of(patterns)
    trials, strata = rows.null.trials, rows.null.patterns.strata
    splits = np.array(list(itertools.product(*(range(int(n) + 1) for n in trials))))
    splits = splits[(splits @ (strata[:, None] == [0, 1]) == [5, 3]).all(axis=1)]
    chances = stats.binom.pmf(splits, trials, 0.5).prod(axis=1)
    chances, values = chances / chances.sum(), rows.pearson(splits).ravel()
    mean = chances @ values
    assert rows.moments() == pytest.approx((mean, chances @ (values - mean) ** 2))
    found = BetweenRows.of(patterns, seed=1)
    assert abs(found.pvalue - chances[values >= found.statistic - 1e-9].sum()) < 3 * found.stderr


def test_dispersion_comes_first_only_where_no_term_explains_it():
    assert dependence.dispersion_first(clusters.litters(), 20) >= 80
    assert dependence.dispersion_first(clusters.litters(correlation=0, bend=0.3), 20) <= 10
    saturated = gofdist.check(LITTERS, "y/n ~ factor(dose)")
    assert (saturated.overall.status, saturated.overall.findings[0].kind) == (
        "saturated",
        "dispersion",
    )
    labelled = gofdist.check(LITTERS.assign(id=[f"L{i}" for i in range(32)]), "y/n ~ dose", by="id")
    assert labelled.overall.findings[0].options == {"overdispersed": True} and labelled.plot()
    repeated = {"y": [2, 3, 5, 4], "n": [10] * 4, "x": [0, 0, 1, 1], "count": [50] * 4}
    assert not gofdist.check(repeated, "y/n ~ x", weights="count").overall.findings


def test_an_unused_label_gets_one_line_and_a_measurement_none():
    (hint,) = gofdist.check(CASES / "clinics.csv", MODEL).warnings
    assert hint.endswith("add --clustered-by clinic.")
    assert gofdist.check(sm.formula.logit(MODEL, CLINICS).fit(disp=False)).warnings == [hint]
    rng = np.random.default_rng(1)
    others = {f"m{j}": rng.integers(30, size=800) for j in range(8)}
    others["stay"] = rng.poisson(4 + 9 * CLINICS.y)
    gappy = pd.DataFrame(others).join(
        CLINICS.assign(clinic=CLINICS.clinic.mask(CLINICS.index == 5))
    )
    assert gofdist.check(gappy, MODEL, test="pearson").warnings == [hint]
    assert dependence.hinted(dependence.with_measurements, 50) <= 6
    assert dependence.hinted(clusters.clinics([40] * 20, clusters.by_normals(0)), 50) <= 6


STUDY = {
    "grid": {"n": 600, "rho": [0, 0.3]},
    "covariates": {"clinic": "blocks(30)", "x": "normal(clinic / 10, 0.2)"},
    "truth": {"predictor": "x - 1"},
    "dependence": {"by": "clinic", "correlation": "rho"},
    "workers": 1,
}


def test_a_study_shows_what_clusters_do_to_a_test():
    tests = ["overall", "hosmer_lemeshow_c"]
    study = gofdist.simulate(
        "y ~ x", **STUDY, tests=tests, clustered_by="clinic", replicates=150, draws=99
    )
    rates = [row.rate for row in study.rows]
    assert max(rates[:3]) < 0.11 and rates[3] > 0.4 and all(row.null for row in study.rows)


def test_a_study_draws_the_stated_correlation_and_keeps_the_risk():
    totals = []
    gofdist.simulate(
        "y/m ~ x",
        grid={"n": 4000, "m": 2},
        covariates={"x": "bernoulli(0.5)"},
        truth={"predictor": "0*x"},
        dependence={"correlation": 0.5},
        tests=lambda data, fitted: totals.extend(data.y) or 0.5,
        replicates=2,
        workers=1,
    )
    # Two normals with correlation 1/2 are both negative one time in three.
    assert np.bincount(np.array(totals, int)) / len(totals) == pytest.approx([1 / 3] * 3, abs=0.02)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"by": "clinic", "correlation": "1 + rho"}, "under 1"),
        ({"by": "ward", "correlation": "rho"}, "ward"),
        ({"correlation": "rho"}, "names the clusters"),
        ({"by": "clinic", "corelation": "rho"}, "correlation"),
    ],
)
def test_a_bad_dependence_is_refused(table, message):
    with pytest.raises(gofdist.InputError, match=message):
        gofdist.simulate("y ~ x", **STUDY | {"dependence": table})
