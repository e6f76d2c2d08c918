import numpy as np
import pytest
import statsmodels.api as sm
from scipy import special

import gofdist


def test_against_a_bootstrap_by_statsmodels():
    data = gofdist.load_dataset("beetle")
    design, trials = sm.add_constant(data["log_dose"].to_numpy()), data["exposed"].to_numpy()

    def fit(events):
        counts = np.column_stack([events, trials - events])
        return sm.GLM(counts, design, family=sm.families.Binomial()).fit()

    rng, observed = np.random.default_rng(1), fit(data["killed"].to_numpy())
    drawn = [fit(rng.binomial(trials, observed.fittedvalues)).deviance for _ in range(1000)]
    peer = np.mean(np.array(drawn) >= observed.deviance)
    result = gofdist.check(data, "killed/exposed ~ log_dose", bootstrap=True, draws=20_000)
    assert result["deviance"].bootstrap.pvalue == pytest.approx(peer, abs=0.03)
    assert set(result.to_dict()["tests"][0]["bootstrap"]) == {"pvalue", "stderr", "n_draws"}


@pytest.mark.parametrize("places", [0, 6])
def test_it_holds_the_level_where_the_published_references_fail(places):
    tests = ["pearson", "deviance", "osius_rojek", "partition_overall", "hosmer_lemeshow_c"]
    rejections = np.zeros(len(tests))
    for seed in range(200):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=(5, 100)).round(places)
        data = dict(zip("abcde", x, strict=True))
        data["y"] = rng.random(100) < special.expit(0.2 * x.sum(axis=0))
        result = gofdist.check(data, "y ~ .", test=tests, bootstrap=True, draws=99, seed=seed)
        rejections += [(test.bootstrap.pvalue or 1) <= 0.05 for test in result.tests]
    assert rejections.max() <= 20 and rejections[2:].min() >= 2
