"""No caution means that the level holds, and a headline claims only what was tested."""

import itertools
import re
import tomllib
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy import special
from scipy.special import expit

import gofdist
from gofdist.checks.battery.calls import parse_test
from gofdist.checks.battery.engine import batch_of, ready_tests
from gofdist.checks.statistics.common import flaws, slots
from gofdist.data.options import DataOptions
from gofdist.data.prepare import prepare
from gofdist.model.fit import fit_model

from support import CASES, ROOT

DESIGNS = ("one weak", "five weak", "fifteen", "rare events", "factors", "uneven groups")
REPLICATES = 2000


def audit_keys():
    """Six true models of the size audit, each at its smallest sample."""
    keys = tomllib.loads((ROOT / "jobs" / "size_audit.toml").read_text())
    del keys["kind"]
    designs = {name: keys["scenarios"][name] for name in DESIGNS}
    keys["scenarios"] = {name: design | {"n": design["n"][0]} for name, design in designs.items()}
    return keys


@pytest.fixture(scope="module")
def audit():
    """The replicates and their rejections at the 5% level, by caution, design and test."""
    keys = audit_keys()
    keys["tests"].remove("overall")
    study = gofdist.simulate(**keys | {"replicates": REPLICATES}, workers=1)
    assert all(row.null for row in study.rows)
    frames = (study.replicates_frame({"name": name}).assign(design=name) for name in DESIGNS)
    valid = pd.concat(frames).query("status == 'ok'")
    groups = valid.assign(rejected=valid.pvalue <= 0.05).groupby(["caution", "design", "test"])
    return groups.rejected.agg(replicates="size", rejections="sum", size="mean")


def test_no_test_rejects_a_true_model_too_often_without_a_caution(audit):
    assert audit["size"].max() > 0.9  # which the cautions have to catch
    unwarned = audit.loc["none"].rejections / REPLICATES
    assert unwarned.max() <= 0.075, unwarned.idxmax()


def test_no_test_is_nearly_blind_without_a_caution(audit):
    sizes = audit.loc["none"].query("replicates > 1000")["size"]
    assert sizes.min() > 0.012, sizes.idxmin()  # the promised 2%, less two standard errors


def test_a_caution_names_the_side_on_which_the_size_errs(audit):
    usual = audit.query("replicates > 1000")["size"]
    assert usual["too_often"].median() > 0.068 and usual["too_often"].min() > 0.035
    assert usual["too_seldom"].max() < 0.02


@pytest.mark.parametrize("test", ["pearson_mccullagh", "sum_of_squares"])
def test_a_test_that_holds_its_level_is_seldom_cautioned(audit, test):
    sound = audit.loc["none"].xs(test, level="test")
    assert sound.replicates.sum() > 0.9 * len(DESIGNS) * REPLICATES


def test_the_overall_test_holds_its_level_on_the_same_designs():
    keys = audit_keys() | {"tests": "overall", "replicates": 400, "draws": 99}
    sizes = gofdist.simulate(**keys, alpha=[0.05, 0.2], workers=1).to_frame().groupby("alpha").rate
    assert sizes.mean()[0.05] == pytest.approx(0.05, abs=0.013)  # three standard errors
    assert sizes.mean()[0.2] == pytest.approx(0.2, abs=0.025)


def test_a_true_model_is_not_called_misfit():
    result = gofdist.check(CASES / "true_model.csv", "y ~ .")
    assert result["osius_rojek"].pvalue < 1e-7 and result["osius_rojek"].caution
    assert "No evidence of misfit: overall" in str(result)


def test_the_headline_of_several_tests_holds_its_level_where_the_least_pvalue_does_not():
    tests = ["stukel_score", "hosmer_lemeshow_h", "tsiatis(on='x')", "tsiatis(on='z')"]
    rng, headlines, least = np.random.default_rng(1), [], []
    for _ in range(600):
        x, z = rng.uniform(-2, 2, (2, 300))
        data = {"x": x, "z": z, "y": rng.random(300) < expit(0.6 * x - 0.4 * z)}
        result = gofdist.check(data, "y ~ x + z", test=tests)
        headlines.append("Evidence of misfit" in str(result))
        least.append(min(test.pvalue for test in result.tests))
    assert np.mean(np.array(least) <= 0.05) > 0.12
    assert 0.02 < np.mean(headlines) < 0.06  # the rule errs below 5%


def test_advice_names_only_tests_without_a_caution():
    result = gofdist.check("example:birthwt", "low ~ age + lwt")
    assert result.tests[0].caution  # so that naming the first few would be wrong
    sound = {"overall", *(test.label for test in result.tests if test.caution is None)}
    for test in result.tests:
        if test.caution:
            named = re.split(", | or ", re.search(r"Use (.+) instead\.$", test.caution)[1])
            assert len(named) > 1 and set(named) <= sound


def least_pvalue_by_brute_force(data):
    """Of the leukemia data. Outcomes with the observed X'y are equally likely, so count them."""
    choices = []
    for _, arm in data.groupby("ag"):
        survivors = np.array(list(itertools.combinations(arm.index, arm.survival.sum())))
        choices.append((survivors, data.cell_count.to_numpy()[survivors].sum(axis=1)))
    (first, first_sums), (second, second_sums) = choices
    pairs = np.argwhere(first_sums[:, None] + second_sums == data.cell_count @ data.survival)
    pattern = data.groupby(["ag", "cell_count"]).ngroup().to_numpy()
    tables = Counter(tuple(sorted(pattern[np.r_[first[i], second[j]]])) for i, j in pairs)
    rarest = min(tables.values())
    return sum(count for count in tables.values() if count == rarest) / len(pairs)


def test_a_test_that_cannot_see_does_not_reassure():
    perfect_u = " ".join(str(gofdist.exact_test(CASES / "u_shape.csv", "y ~ x")).split())
    assert "No evidence" not in perfect_u
    assert "replicated patterns" in perfect_u and "stukel_score" in perfect_u
    assert gofdist.check(CASES / "u_shape.csv", "y ~ x").overall.pvalue < 0.01
    result = gofdist.exact_test("example:leukemia", "survival ~ ag + cell_count")
    least = least_pvalue_by_brute_force(gofdist.load_dataset("leukemia"))
    assert result.least_pvalue == pytest.approx(least) and least > 0.05
    assert "cannot reject here" in str(result)


def test_the_headline_of_coefficients_speaks_of_the_terms_tested():
    model = "diseased/animals ~ gender + species + dose"
    text = str(gofdist.exact_coefficients("example:tolazamide", model, term="dose"))
    headline = text.split("\n\n")[1]
    assert "dose" in headline and "species" not in headline and "any term" not in text


def grouped_outcomes(data):
    """What Hosmer and Lemeshow's C works out, with a group for each of a few doses."""
    patterns = prepare(data, "y/n ~ x", DataOptions())
    (test,), context = ready_tests(patterns, [parse_test("hosmer_lemeshow_c")])
    fit = fit_model(patterns)
    return batch_of(patterns, fit, context).run(test), fit.probabilities


@pytest.mark.parametrize("events", [[2, 4, 3, 6, 6], [1, 3, 4, 4, 5]])
def test_the_nearer_mean_of_a_grouped_statistic_is_its_exact_conditional_mean(events):
    trials, x = 8, np.arange(5)
    outcomes, risks = grouped_outcomes({"y": events, "n": [trials] * 5, "x": x})
    tables = np.array(list(itertools.product(range(trials + 1), repeat=5)))
    tables = tables[(tables.sum(axis=1) == sum(events)) & (tables @ x == x @ events)]
    weights = special.comb(trials, tables).prod(axis=1)
    statistics = ((tables - trials * risks) ** 2 / (trials * risks * (1 - risks))).sum(axis=1)
    exact, df = np.average(statistics, weights=weights), 3
    assert abs(outcomes.numbers[0, slots.NEAR_MEAN] - exact) < abs(df - exact) / 3


@pytest.mark.parametrize(
    ("events", "is_sparse"), [([0, 0, 0, 0, 1, 0, 2, 9], True), ([4] * 4 + [9] * 4, False)]
)
def test_groups_that_expect_almost_no_event_are_called_sparse(events, is_sparse):
    outcomes, risks = grouped_outcomes({"y": events, "n": [40] * 8, "x": np.arange(8)})
    assert (40 * risks.min() < 0.1) == is_sparse
    assert (outcomes.flaws[0] == flaws.SPARSE_CELLS) == is_sparse
