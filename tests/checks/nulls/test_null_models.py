"""Each null model's draws and refits, against listing the outcomes and against statsmodels."""

import itertools
from collections import Counter

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import special, stats
from statsmodels.discrete.conditional_models import ConditionalLogit

import gofdist
from gofdist.checks.fit_summary import fit_of
from gofdist.checks.nulls import choice
from gofdist.checks.nulls.choice import null_model_of
from gofdist.checks.nulls.independent import Independent
from gofdist.data.options import DataOptions
from gofdist.data.prepare import prepare
from gofdist.numerics.streams import key_of

KEY = key_of("test")
GROUPS = {"y": [1, 0, 2, 1, 3], "n": [3, 1, 4, 2, 4], "x": [0, 1, 2, 3, 4]}
GROUPS["risk"] = [0.1, 0.3, 0.5, 0.6, 0.9]


def null_of(data, model, external=False, **options):
    patterns = prepare(data, model, DataOptions(**options))
    return null_model_of(patterns, fit_of(patterns, external), external)


def matched_sets(n_sets, size=4):
    rng = np.random.default_rng(1)
    x = rng.normal(size=(n_sets, size))
    utility = 0.8 * x + rng.gumbel(size=x.shape)
    y = utility == utility.max(axis=1, keepdims=True)
    return {"y": y.ravel(), "x": x.ravel(), "set": np.repeat(np.arange(n_sets), size)}


NULLS = {
    "independent": lambda: null_of(GROUPS, "y/n ~ x"),
    "given risks": lambda: null_of(GROUPS, "y/n ~ risk", external=True),
    "within strata": lambda: null_of({**GROUPS, "s": list("aabbb")}, "y/n ~ x", strata="s"),
}


def law_of(null):
    """Every outcome that the null model allows, with its probability."""
    strata = null.patterns.strata
    outcomes = np.array(list(itertools.product(*(range(int(n) + 1) for n in null.trials))))
    if strata is not None:
        members = strata[:, None] == np.unique(strata)
        outcomes = outcomes[(outcomes @ members == null.events @ members).all(axis=1)]
    weights = stats.binom.pmf(outcomes, null.trials, special.expit(null.eta)).prod(axis=1)
    return outcomes, weights / weights.sum()


@pytest.mark.parametrize("name", NULLS)
def test_draws_follow_the_law_of_the_model(name):
    null, count = NULLS[name](), 100_000
    outcomes, probabilities = law_of(null)
    drawn = Counter(map(tuple, null.draw(KEY, 0, count).astype(int).tolist()))
    seen = np.array([drawn[tuple(outcome)] for outcome in outcomes.tolist()])
    assert seen.sum() == count
    is_common = count * probabilities > 5
    expected = count * probabilities[is_common]
    statistic = ((seen[is_common] - expected) ** 2 / expected).sum()
    assert stats.chi2.sf(statistic, is_common.sum()) > 0.001
    assert null.means == pytest.approx(probabilities @ outcomes)


@pytest.mark.parametrize("name", NULLS)
def test_a_draw_depends_on_its_number_alone(name):
    null = NULLS[name]()
    assert (null.draw(KEY, 0, 50)[30:] == null.draw(KEY, 30, 20)).all()


def test_refits_are_those_of_statsmodels_and_separated_draws_are_left_out():
    null = NULLS["independent"]()
    events = np.array([[1, 1, 2, 0, 3], [0, 0, 0, 2, 4], [2, 0, 1, 1, 1]], float)
    fits = null.fit(events)
    assert (fits.events == events[[0, 2]]).all()
    assert len(null.fit(events, keep_separated=True).events) == 3
    for row, means in zip(fits.events, fits.means, strict=True):
        counts = np.column_stack([row, null.trials - row])
        peer = sm.GLM(counts, null.patterns.design, family=sm.families.Binomial()).fit()
        assert means == pytest.approx(peer.fittedvalues * null.trials, abs=1e-7)


def test_refits_within_strata_are_those_of_statsmodels():
    null = null_of(matched_sets(30), "y ~ x", strata="set")
    x, strata = null.patterns.design, null.patterns.strata
    fits = null.simulate(KEY, 0, 2)
    for events, means in zip(fits.events, fits.means, strict=True):
        peer = ConditionalLogit(events, x, groups=strata).fit(method="newton", disp=False)
        odds = np.exp(x @ peer.params)
        assert means == pytest.approx(odds / np.bincount(strata, odds)[strata], abs=1e-6)


def test_given_risks_are_not_fitted_again():
    fits = NULLS["given risks"]().simulate(KEY, 0, 5)
    assert special.expit(fits.etas) == pytest.approx(np.tile(GROUPS["risk"], (5, 1)))


def test_the_covariance_of_scores_is_that_of_the_listed_outcomes():
    null = NULLS["given risks"]()
    columns = np.random.default_rng(1).normal(size=(2, null.size))
    outcomes, probabilities = law_of(null)
    for left_out in ([], [1, 4]):
        kept = np.setdiff1d(np.arange(null.size), left_out)
        scores = (outcomes - null.means)[:, kept] @ columns[:, kept].T
        found = null.score_covariance(columns, np.array(left_out, int))
        assert found == pytest.approx((scores.T * probabilities) @ scores)


class Unvarying(Independent):
    """Every draw is the data, so that any p-value from this model is 1."""

    has_exact_tables = has_normal_law = has_binomial_counts = False

    def draw(self, key, first, count):
        return np.tile(self.events, (count, 1))


@pytest.mark.parametrize("case", ["small", "large", "separated"])
def test_a_new_null_model_serves_every_verdict_and_the_bootstrap(monkeypatch, case):
    rng, size = np.random.default_rng(1), 40_000 if case == "large" else 300
    x = rng.normal(size=size) if case == "large" else rng.integers(-3, 4, size) / 2
    rare = np.arange(size) % 50 == 0
    y = (rng.logistic(size=size) < x**2 - 1) & ~(rare & (case == "separated"))
    arguments = {"y": y, "x": x, "rare": rare}, "y ~ x + rare"
    options = {"test": ["overall", "stukel_score"], "bootstrap": True, "draws": 199}
    usual = gofdist.check(*arguments, **options).overall
    methods = {"small": "bootstrap", "large": "normal", "separated": "conditional"}
    assert usual.method == methods[case] and usual.pvalue <= 0.01
    monkeypatch.setattr(choice, "Independent", Unvarying)
    result = gofdist.check(*arguments, **options)
    assert (result.overall.method, result.overall.pvalue) == ("bootstrap", 1)
    assert result["stukel_score"].bootstrap.pvalue == (None if case == "separated" else 1)
