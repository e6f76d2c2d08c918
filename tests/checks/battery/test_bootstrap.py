"""`check --bootstrap`, against the law that it samples."""

import itertools

import numpy as np
import pytest
from scipy import special, stats

import gofdist

DOSES = {"y": [0, 4, 1, 5], "n": [5, 5, 6, 6], "x": [0.0, 1.0, 2.31, 3.77]}


def fitted_risks(outcomes, trials, x):
    """Newton's method, for every row of outcomes at once."""
    design = np.column_stack([np.ones(len(x)), x])
    coefficients = np.zeros((len(outcomes), 2))
    for _ in range(25):
        risks = special.expit(coefficients @ design.T)
        information = np.einsum("ri,ij,ik->rjk", trials * risks * (1 - risks), design, design)
        scores = (outcomes - trials * risks) @ design
        coefficients += np.linalg.solve(information, scores[..., None])[..., 0]
    return risks


def has_finite_fit(events, trials):
    """With one rising covariate: the events and the others overlap, whichever come first."""
    with_events, with_others = np.flatnonzero(events), np.flatnonzero(trials - events)
    if not (len(with_events) and len(with_others)):
        return False
    return with_events[0] < with_others[-1] and with_others[0] < with_events[-1]


def pearson(outcomes, trials, risks):
    return ((outcomes - trials * risks) ** 2 / (trials * risks * (1 - risks))).sum(axis=-1)


def test_it_estimates_the_tail_of_every_outcome_fitted_again():
    events, trials, x = (np.array(DOSES[key]) for key in ("y", "n", "x"))
    every = itertools.product(*(range(n + 1) for n in trials))
    outcomes = np.array([row for row in every if has_finite_fit(np.array(row), trials)])
    risks, refitted = fitted_risks(events[None], trials, x)[0], fitted_risks(outcomes, trials, x)
    weights = stats.binom.pmf(outcomes, trials, risks).prod(axis=1)
    is_extreme = pearson(outcomes, trials, refitted) >= pearson(events, trials, risks) - 1e-6
    tail, draws = weights[is_extreme].sum() / weights.sum(), 200_000
    stderr = np.sqrt(tail * (1 - tail) / (draws * weights.sum()))

    # With a group for each dose, C is Pearson's statistic.
    result = gofdist.check(DOSES, "y/n ~ x", test="hosmer_lemeshow_c", bootstrap=True, draws=draws)
    (test,) = result.tests
    assert test.bootstrap.pvalue == pytest.approx(tail, abs=3 * stderr)
    assert test.bootstrap.stderr == pytest.approx(stderr, rel=0.05)
    assert test.bootstrap.n_draws == pytest.approx(draws * weights.sum(), rel=0.002)
    assert abs(test.pvalue - tail) > 6 * stderr  # so the chi-square would not pass for it
    assert set(result.to_dict()["tests"][0]["bootstrap"]) == {"pvalue", "stderr", "n_draws"}


@pytest.mark.parametrize("places", [0, 6])
def test_its_pvalues_are_uniform_where_the_published_ones_are_not(places):
    tests = ["pearson", "osius_rojek", "partition_overall", "hosmer_lemeshow_c"]
    published, drawn = [], []
    for seed in range(200):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=(5, 100)).round(places)
        data = dict(zip("abcde", x, strict=True))
        data["y"] = rng.random(100) < special.expit(0.2 * x.sum(axis=0))
        result = gofdist.check(data, "y ~ .", test=tests, bootstrap=True, draws=99, seed=seed)
        published.append(result["pearson"].pvalue)
        drawn.append([test.bootstrap.pvalue for test in result.tests])
    assert stats.kstest(published, "uniform").pvalue < 1e-6
    for name, pvalues in zip(tests, np.array(drawn, float).T, strict=True):
        pvalues = pvalues[~np.isnan(pvalues)]
        assert len(pvalues) > 150, name
        assert stats.kstest(pvalues, "uniform").pvalue > 0.001, name
        assert stats.binomtest(int((pvalues <= 0.05).sum()), len(pvalues), 0.05).pvalue > 0.001, (
            name
        )
