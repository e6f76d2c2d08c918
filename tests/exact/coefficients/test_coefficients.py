import math
from collections import Counter

import numpy as np
import pytest
from brute_force import many_strata_case, random_case
from scipy import stats

import gofdist
from gofdist import InputError

from support import assert_keys, reference

SELF_ESTEEM = "example:self_esteem", "low/students ~ gender + gpa + race"


@pytest.mark.parametrize("record", reference("coefficients"), ids=lambda record: record["data"])
def test_reference_values(record):
    result = gofdist.exact_coefficients(f"example:{record['data']}", record["model"])
    for term, expected in zip(result.to_dict()["terms"], record["terms"], strict=True):
        assert_keys(term, expected, 1e-6)
        assert term["method"] == "network"


@pytest.mark.parametrize(
    "table", [[[7, 3], [2, 9]], [[1, 40], [13, 22]], [[1700, 300], [1500, 500]]]
)
def test_one_binary_covariate_against_scipy(table):
    (a, b), (c, d) = table
    term = gofdist.exact_coefficients({"x": [1, 0], "y": [a, c], "n": [a + b, c + d]}, "y/n ~ x")[
        "x"
    ]
    peer = stats.contingency.odds_ratio(table)
    assert term.odds_ratio == pytest.approx(peer.statistic, rel=1e-7)
    limits = term.odds_ratio_low, term.odds_ratio_high
    assert limits == pytest.approx(tuple(peer.confidence_interval()), rel=1e-7)
    assert term.pvalue_probability == pytest.approx(
        stats.fisher_exact(table).pvalue, rel=1e-9, abs=0
    )


def test_500_matched_pairs_against_mcnemar():
    rng = np.random.default_rng(1)
    case, control = rng.random(500) < 0.5, rng.random(500) < 0.4
    data = {"y": np.repeat([1, 0], 500), "x": np.r_[case, control] + 0, "pair": [*range(500)] * 2}
    term = gofdist.exact_coefficients(data, "y ~ x", strata="pair")["x"]
    b, c = int((case & ~control).sum()), int((control & ~case).sum())
    peer = stats.binomtest(b, b + c)
    assert term.pvalue == pytest.approx(peer.pvalue, rel=1e-9)
    assert term.odds_ratio == pytest.approx(b / c, rel=1e-9)
    limits = [share / (1 - share) for share in peer.proportion_ci()]
    assert [term.odds_ratio_low, term.odds_ratio_high] == pytest.approx(limits, rel=1e-8)


def distribution(case, columns):
    """Of the statistics of the design's `columns`, given the others."""
    weights = Counter()
    for table in case.tables(np.delete(case.design, columns, axis=1)):
        weights[tuple((table - case.events) @ case.design[:, columns])] += case.weight(table)
    gaps = np.array(sorted(weights))
    return gaps, np.array([weights[tuple(gap)] for gap in gaps]) / weights.total()


def assert_ordered_tests(tested, gaps, chances):
    observed = ~gaps.any(axis=1)
    centred = gaps - chances @ gaps
    scores = np.einsum(
        "ij,jk,ik->i", centred, np.linalg.pinv(centred.T * chances @ centred, 1e-10), centred
    )
    for name, values in (("probability", -np.log(chances)), ("score", scores)):
        excess = values - values[observed]
        pvalue = chances[excess > -1e-8].sum()
        assert getattr(tested, f"pvalue_{name}") == pytest.approx(pvalue)
        mid = pvalue - chances[np.abs(excess) < 1e-8].sum() / 2
        assert getattr(tested, f"mid_pvalue_{name}") == pytest.approx(mid)


def test_against_brute_force():
    cases = [case for case in map(random_case, range(150)) if case.names] + [many_strata_case(1)]
    seen = Counter()
    for case in cases:
        result = case.call(gofdist.exact_coefficients, joint=True, level=0.9)
        columns = list(range(case.design.shape[1]))[-len(case.names) :]
        assert_ordered_tests(result.joint, *distribution(case, columns))
        for term, column in zip(result.terms, columns, strict=True):
            gaps, chances = distribution(case, [column])
            assert_ordered_tests(term, gaps, chances)
            assert result.distribution(term.term)["probability"].tolist() == pytest.approx(chances)
            gaps = gaps[:, 0]
            seen[term.status, term.median_unbiased] += 1
            assert (term.status == "degenerate") == (len(gaps) == 1) == (term.estimate is None)
            if len(gaps) == 1:
                continue

            def at(coefficient, case=case, gaps=gaps, chances=chances):
                weights = chances * np.exp(coefficient * gaps / case.unit)
                return weights / weights.sum()

            assert term.pvalue == pytest.approx(
                min(1, 2 * chances[gaps >= 0].sum(), 2 * chances[gaps <= 0].sum())
            )
            assert term.median_unbiased == (0 in (gaps[0], gaps[-1]))
            if term.median_unbiased:
                assert at(term.estimate)[gaps == 0] == pytest.approx(0.5)
            else:
                assert at(term.estimate) @ gaps == pytest.approx(0, abs=1e-9)
            for side, limit, mid in (
                (1, term.ci_low, term.mid_ci_low),
                (-1, term.ci_high, term.mid_ci_high),
            ):
                if (side * gaps >= 0).all():
                    assert limit == mid == -side * math.inf
                else:
                    assert at(limit)[side * gaps >= 0].sum() == pytest.approx(0.05)
                    assert at(mid) @ ((side * gaps > 0) + (gaps == 0) / 2) == pytest.approx(0.05)
    assert min(seen["ok", False], seen["ok", True], seen["degenerate", False]) >= 3


def test_rescaling_a_covariate_rescales_its_estimate_and_limits():
    data = gofdist.load_dataset("tolazamide")
    model = "diseased/animals ~ gender + species + dose"
    plain = gofdist.exact_coefficients(data, model)["dose"]
    scaled = gofdist.exact_coefficients(data.assign(dose=7 - 0.25 * data["dose"]), model)["dose"]
    expected = [-4 * value for value in (plain.estimate, plain.ci_high, plain.ci_low)]
    assert [scaled.estimate, scaled.ci_low, scaled.ci_high] == pytest.approx(expected, rel=1e-9)
    assert scaled.pvalue == pytest.approx(plain.pvalue)


def test_a_factors_levels_are_tested_together():
    model = "diseased/animals ~ gender + factor(dose)"
    result = gofdist.exact_coefficients(
        "example:tolazamide", model, term="factor(dose)", joint=True
    )
    assert len(result.terms) == result.joint.df == 2
    assert result.distribution()["probability"].sum() == pytest.approx(1)
    with pytest.raises(InputError, match="Did you mean 'gender'"):
        gofdist.exact_coefficients("example:tolazamide", model, term="gendr")


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (SELF_ESTEEM, {"memory": "300kB"}),
        (({"x": [1, 2, 3, 3, 4, 5], "y": [0, 0, 0, 1, 1, 1]}, "y ~ x"), {"method": "sample"}),
        (({"x": [0, 1], "y": [10, 85], "n": [100, 100]}, "y/n ~ x"), {"method": "sample"}),
        (({"x": [0, 1], "y": [100, 900], "n": [1000] * 2}, "y/n ~ x"), {"method": "sample"}),
        (({"x": [0, 1], "y": [0, 900], "n": [900] * 2}, "y/n ~ x"), {"method": "sample"}),
    ],
)
def test_draws_agree_with_the_exact_values_within_their_stated_errors(data, options):
    exact = gofdist.exact_coefficients(*data)
    drawn = gofdist.exact_coefficients(*data, draws=20_000, **options)
    assert "not exact" in drawn.warnings[-1]
    for truth, term in zip(exact.terms, drawn.terms, strict=True):
        assert (term.method, term.median_unbiased) == ("sample", truth.median_unbiased)
        assert term.is_bound == truth.is_bound
        assert abs(term.pvalue - truth.pvalue) <= (0 if truth.is_bound else 4 * term.stderr)
        assert {"estimate", "ci_low"} <= set(term.stderrs)
        assert math.isinf(term.ci_high) == math.isinf(truth.ci_high)
        for key, error in term.stderrs.items():
            assert abs(getattr(term, key) - getattr(truth, key)) < 4 * error < 0.25, key


def test_too_few_draws_give_no_estimate():
    result = gofdist.exact_coefficients(*SELF_ESTEEM, term="gender", method="sample", draws=1)
    assert (result["gender"].estimate, result["gender"].n_draws) == (None, 1)
