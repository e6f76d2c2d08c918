"""A fitted statsmodels model stands for its data and formula."""

import warnings

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.genmod.families import Binomial

from gofdist import InputError, load_dataset
from gofdist.data.options import DataOptions
from gofdist.data.prepare import prepare

BIRTHS = load_dataset("birthwt")
BEETLES = load_dataset("beetle").assign(alive=lambda rows: rows["exposed"] - rows["killed"])


def table(patterns):
    rows = zip(patterns.design.tolist(), patterns.events, patterns.trials, strict=True)
    return sorted(rows)


def test_logit_with_a_formula_and_missing_rows():
    births = BIRTHS.assign(age=BIRTHS["age"].where(BIRTHS["id"] % 9 > 0)).set_axis([0] * 189)
    model, options = "low ~ C(race) + age + np.log(lwt)", DataOptions(by="smoke")
    ours = prepare(smf.logit(model, births.reset_index()).fit(disp=0), None, options)
    expected = prepare(births, model, options)
    assert table(ours) == table(expected)
    assert (ours.columns, ours.terms) == (expected.columns, expected.terms)
    assert (ours.factors, set(ours.covariates)) == (("race",), set(expected.covariates))


def test_every_way_to_fit_counts():
    expected = table(prepare(BEETLES, "killed/exposed ~ log_dose"))
    exog = sm.add_constant(BEETLES[["log_dose"]].to_numpy(), prepend=False)
    long = BEETLES.melt("log_dose", ["killed", "alive"]).eval("y = (variable == 'killed') * 1")
    for model in (
        smf.glm("killed + alive ~ log_dose", BEETLES, family=Binomial()),
        sm.GLM(BEETLES[["killed", "alive"]].to_numpy(), exog, family=Binomial()),
        sm.GLM(BEETLES.eval("killed / exposed"), exog, Binomial(), var_weights=BEETLES["exposed"]),
        smf.glm("y ~ log_dose", long, family=Binomial(), freq_weights=long["value"]),
    ):
        assert table(prepare(model.fit())) == expected


def test_the_label_that_statsmodels_took_for_the_event_is_reported():
    births = BIRTHS.assign(low=np.where(BIRTHS["low"], "yes", "no"))
    patterns = prepare(smf.glm("low ~ smoke", births, family=Binomial()).fit())
    assert (patterns.event, patterns.events.sum()) == ("no", 130)


def glm(**options):
    return smf.glm("low ~ age + smoke", BIRTHS, **{"family": Binomial()} | options)


def logit(**options):
    return smf.logit("low ~ age + smoke", BIRTHS, **options)


@pytest.mark.parametrize(
    ("fit", "message"),
    [
        (lambda: glm(family=Binomial(sm.families.links.Cauchy())).fit(), "cauchy link"),
        (lambda: glm(family=sm.families.Poisson()).fit(), "Poisson family"),
        (lambda: logit().fit_regularized(alpha=1, disp=0), "with a penalty"),
        (lambda: glm().fit_regularized(alpha=0.01), "with a penalty"),
        (lambda: glm().fit_regularized(alpha=0.01, L1_wt=0), "with a penalty"),
        (lambda: glm().fit_regularized(alpha=0.01, refit=True), "with a penalty"),
        (lambda: glm().fit_constrained("age = 0"), "constraints"),
        (lambda: glm(var_weights=BIRTHS["age"] / 7).fit(), "whole numbers"),
        (lambda: smf.ols("low ~ age", BIRTHS).fit(), "class OLS"),
        (lambda: smf.gee("low ~ age", "race", BIRTHS).fit(), "Gaussian family"),
    ],
)
def test_other_models_are_refused_by_name(fit, message):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fitted = fit()
    with pytest.raises(InputError, match=message):
        prepare(fitted)


def test_a_second_formula_is_refused():
    with pytest.raises(InputError, match="its own formula"):
        prepare(glm().fit(), "low ~ age")
