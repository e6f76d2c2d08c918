"""The probit, cloglog and loglog links, against R's glm and statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import gofdist
from gofdist.checks.fit_summary import fit_of
from gofdist.checks.nulls.choice import null_model_of
from gofdist.checks.overall.verdict import probe
from gofdist.data.options import DataOptions
from gofdist.data.prepare import prepare
from gofdist.model import links
from gofdist.numerics.streams import key_of

from support import CASES, benchmark, gofdist_command, reference

ASSAY = CASES / "assay.csv", "y/n ~ log2(dose)"
PEERS = {"probit": "Probit", "cloglog": "CLogLog", "loglog": "LogLog"}


def family(link):
    return sm.families.Binomial(getattr(sm.families.links, PEERS[link])())


@pytest.mark.parametrize("record", reference("links"), ids=lambda r: f"{r['data']} {r['link']}")
def test_fits_are_those_of_r(record):
    data = pd.read_csv(CASES / f"{record['data']}.csv")
    by = "row" if "n" in data else None  # R's deviance is of the rows
    result = gofdist.check(
        data.assign(row=range(len(data))),
        record["model"],
        link_function=record["link"],
        test="deviance" if by else "deviance(cells='subjects')",
        by=by,
    )
    terms = result.fit.coefficients
    assert result.to_dict()["fit"]["link"] == record["link"]
    assert [term.estimate for term in terms] == pytest.approx(record["estimates"], rel=1e-6)
    assert [term.stderr for term in terms] == pytest.approx(record["stderrs"], rel=1e-6)
    assert result["deviance"].statistic == pytest.approx(record["deviance"], rel=1e-9)


@pytest.mark.parametrize(
    ("link", "law"),
    [("probit", stats.norm), ("cloglog", stats.gumbel_l), ("loglog", stats.gumbel_r)],
)
def test_log_odds_hold_in_the_far_tails(link, law):
    predictor = np.array([-35, -29, -6, -1, 0, 1e-9, 0.3, 5, 29, 35.0])
    expected = law.logcdf(predictor) - law.logsf(predictor)
    kept = np.abs(expected) < 700
    eta, slopes = links.log_odds_and_slopes(link, predictor)
    assert eta[kept] == pytest.approx(expected[kept], rel=1e-9, abs=1e-14)
    assert links.predictor_at(link, eta[kept]) == pytest.approx(predictor[kept], abs=1e-9)
    log_slopes = law.logpdf(predictor) - law.logcdf(predictor) - law.logsf(predictor)
    assert slopes[kept] == pytest.approx(np.exp(log_slopes[kept]), rel=1e-8)


@pytest.mark.parametrize("link", PEERS)
def test_refits_and_probes_are_those_of_statsmodels(link):
    data = pd.read_csv(CASES / "two_interactions.csv")
    fitted = sm.formula.glm("y ~ a + b + c", data, family=family(link)).fit(tol=1e-12)
    result = gofdist.check(fitted, link_function=None, test="overall", draws=19)
    assert result.fit.link == link
    patterns = prepare(fitted)
    probed = probe(patterns, fit_of(patterns))
    at = next(at for at, each in enumerate(probed.probes) if each.kind == "interaction")
    null, design = probed.null, probed.null.patterns.design
    fits = null.simulate(key_of("test"), 0, 2)
    statistics, dfs = np.empty((2, 2, len(probed.probes)))
    for rows, layout in probed._layouts(fits):
        probed.score_fits(layout, fits, rows, statistics[rows], dfs[rows])
    for events, means, found in zip(fits.events, fits.means, statistics[:, at], strict=True):
        peer = sm.GLM(events, design, family=family(link)).fit(tol=1e-12)
        assert means == pytest.approx(peer.fittedvalues, abs=1e-7)
        added = design[:, [1]] * design[:, [2]]
        score = peer.model.score_test(peer.params, exog_extra=added, observed=False)[0]
        assert found == pytest.approx(float(np.squeeze(score)), rel=1e-4, abs=1e-6)


@pytest.mark.parametrize("link", PEERS)
def test_separated_draws_are_left_out_and_separated_data_keep_their_other_estimates(link):
    groups = {"y": [1, 0, 2, 1, 3], "n": [3, 1, 4, 2, 4], "x": [0, 1, 2, 3, 4]}
    patterns = prepare(groups, "y/n ~ x", DataOptions(link_function=link))
    events = np.array([[1, 1, 2, 0, 3], [0, 0, 0, 2, 4], [0, 0, 2, 2, 4]], float)
    assert (null_model_of(patterns, fit_of(patterns)).fit(events).events == events[:1]).all()
    more = {"y": [*groups["y"], 0], "n": [*groups["n"], 5], "x": range(6), "z": [0] * 5 + [1]}
    whole, part = (
        gofdist.check(*call, link_function=link).fit
        for call in ((more, "y/n ~ x + z"), (groups, "y/n ~ x"))
    )
    assert whole.coefficients[2].estimate is None and whole.firth is None
    assert whole.coefficients[1].estimate == pytest.approx(part.coefficients[1].estimate)


@pytest.mark.parametrize("link", PEERS)
def test_the_verdict_holds_its_level_in_a_study(link):
    size_under = benchmark("diagnosis").size_under
    verdict, pearson = size_under(
        link, "steep, in 8 groups of 25", 400, ["overall", "pearson"], workers=1
    )
    assert verdict.null and 0.02 < verdict.rate < 0.085 and 0.015 < pearson.rate < 0.085


def test_a_study_fits_the_link_as_check_does_and_knows_when_it_is_wrong():
    seen = []

    def by_check(data, fitted):
        result = gofdist.check(data, "y ~ x", link_function="cloglog", test="sum_of_squares")
        seen.append(fitted.mean())
        return result.tests[0].pvalue

    study = gofdist.simulate(
        "y ~ x",
        grid={"n": 150, "link": ["cloglog", "logit"]},
        covariates={"x": "normal(0, 1)"},
        truth={"predictor": "x - 0.5"},
        link_function="cloglog",
        tests=["sum_of_squares", by_check],
        replicates=5,
        workers=1,
    )
    pvalues = study.replicates_frame().pivot_table("pvalue", "replicate", "test")
    assert pvalues["by_check"].to_numpy() == pytest.approx(pvalues["sum_of_squares"].to_numpy())
    assert [row.null for row in study.rows] == [True, True, False, False] and seen


def test_what_is_only_for_the_logit_says_so():
    result = gofdist.check(*ASSAY, link_function="probit", test="all", bootstrap=True, draws=99)
    assert result["stukel_score"].status == "not_applicable"
    assert "only for the logit" in result["giviti"].details["reason"]
    assert result["pearson"].bootstrap.pvalue == 0.01
    calls = [
        gofdist.exact_test,
        gofdist.exact_coefficients,
        gofdist.exact_residuals,
        gofdist.partition,
    ]
    for call in calls:
        with pytest.raises(gofdist.InputError, match="logit link"):
            call(*ASSAY, link_function="probit")
    for options in ({"conditional": True}, {"link": True}, {"strata": "dose"}):
        with pytest.raises(gofdist.InputError, match="logit link"):
            gofdist.check(*ASSAY, link_function="probit", **options)
    done = gofdist_command("exact", *ASSAY, "--link-function", "cloglog")
    assert done.returncode == 2 and "sufficient statistics" in done.stderr
