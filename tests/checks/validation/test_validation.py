import numpy as np
import pytest
from scipy import special

import gofdist
from gofdist.checks.nulls.given_risks import given_risks
from gofdist.checks.overall.probes import quantiles
from gofdist.checks.statistics.common.reference import selected_tail
from gofdist.checks.validation.belt import belt
from gofdist.checks.validation.smooth import lowess
from gofdist.data.prepare import prepare

from support import reference


def records(*kinds, **options):
    chosen = [record for record in reference("calibration") if record["what"] in kinds]
    chosen = [record for record in chosen if options.items() <= record.get("options", {}).items()]
    return pytest.mark.parametrize("record", chosen, ids=lambda r: f"{r['what']}-{r['data']}")


def assert_agrees(found, record):
    shared = found.keys() & record["values"].keys()
    assert len(shared) >= min(2, len(found))
    for key in shared:
        wanted = pytest.approx(
            record["values"][key], rel=record["tolerance"], abs=1e-3 * record["tolerance"]
        )
        assert found[key] == wanted, key


def counts_by_risk(record):
    patterns = prepare(f"example:{record['data']}", record["model"])
    risks, places = np.unique(given_risks(patterns), return_inverse=True)
    return risks, np.bincount(places, patterns.events), np.bincount(places, patterns.trials)


@records("val_prob", "recalibration", "c_statistic", "smooth_calibration")
def test_the_measures(record):
    result = gofdist.check(
        f"example:{record['data']}", record["model"], external=True, test="spiegelhalter"
    )
    own = result.calibration
    found = {key: getattr(own, key) for key in ("brier", "ici", "e50", "e90", "emax")} | {
        "c": own.c_statistic.estimate,
        "se": own.c_statistic.stderr,
        "citl": own.in_the_large.estimate,
        "citl_se": own.in_the_large.stderr,
        "slope": own.slope.estimate,
        "slope_se": own.slope.stderr,
        "oe": own.observed_expected.estimate,
        "joint_intercept": own.cox.intercept,
        "cox_statistic": own.cox.statistic,
        "cox_pvalue": own.cox.pvalue,
        "spiegelhalter_z": result.tests[0].statistic,
        "spiegelhalter_pvalue": result.tests[0].pvalue,
    }
    if record["what"] == "val_prob":  # which fits the curve only at knots 1% of the range apart
        risks, events, trials = counts_by_risk(record)
        knots = [0]
        while knots[-1] < len(risks) - 1:
            last = np.searchsorted(risks, risks[knots[-1]] + np.ptp(risks) / 100, "right") - 1
            knots.append(max(last, knots[-1] + 1))
        curve = np.interp(risks, risks[knots], lowess(risks, events, trials, risks[knots]))
        order = np.argsort(gaps := np.abs(curve - risks))
        e90 = quantiles(gaps[order], trials[order], np.array([0.9]))[0]
        found |= {"ici": gaps @ trials / trials.sum(), "e90": e90, "emax": gaps.max()}
    assert_agrees(found, record)


@records("giviti_test", "hosmer_lemeshow_large", "information_matrix", "farrington")
def test_the_tests(record):
    options = dict(record["options"])
    external = options.pop("external", False) or options.pop("devel", "") == "external"
    spelled = ", ".join(f"{key}={value!r}" for key, value in options.items())
    call = f"{record['what'].removesuffix('_test')}({spelled})"
    (test,) = gofdist.check(
        f"example:{record['data']}", record["model"], external=external, test=call
    ).tests
    assert_agrees(test.to_dict() | test.details, record)


@records("giviti_cdf")
def test_the_distribution_after_selection(record):
    df = 2 if record["options"]["devel"] == "external" else 1
    tails = selected_tail(
        np.array(record["values"]["t"], float), df, record["options"]["degree"] + df - 3
    )
    assert_agrees({"cdf": list(1 - tails)}, record)


@records("giviti_belt", devel="external")
def test_the_belt(record):
    at = np.array(record["values"]["risk"])
    lower, upper = belt(*counts_by_risk(record), at).limits[0.95]
    assert_agrees({"lower": list(lower), "upper": list(upper)}, record)


def validated(number, n, shift=0.0, slope=1.0, **options):
    rng = np.random.default_rng(number)
    odds = rng.normal(-1, 1.3, n)
    data = {
        "y": rng.random(n) < special.expit(shift - 1 + slope * (odds + 1)),
        "p": special.expit(odds),
    }
    return gofdist.check(data, "y ~ p", external=True, **options)


@pytest.mark.parametrize(("n", "count"), [(50, 400), (5000, 100)])
def test_the_verdict_holds_its_level(n, count):
    pvalues = [
        validated(seed, n, test="overall", draws=99, seed=seed).overall.pvalue
        for seed in range(count)
    ]
    assert abs(np.mean(np.array(pvalues) <= 0.05) - 0.05) < 3 * (0.05 * 0.95 / count) ** 0.5
    assert 0.4 < np.mean(pvalues) < 0.65


@pytest.mark.parametrize(
    ("shift", "slope", "words"),
    [(-0.5, 1, "too high"), (0.5, 1, "too low"), (0, 0.6, "too extreme"), (0, 1.6, "too timid")],
)
def test_the_verdict_says_what_is_wrong(shift, slope, words):
    result = validated(1, 3000, shift, slope)
    assert words in str(result).split("\n")[2]
    assert len(result.plot().axes[0].collections) == 2  # the belt's two levels


def test_many_risks_give_the_curve_and_the_belt_of_all_of_them():
    rng = np.random.default_rng(1)
    risks = np.sort(special.expit(rng.normal(-4, 1.2, 6000)))
    events, ones = (rng.random(6000) < risks**0.8) + 0.0, np.ones(6000)
    found = gofdist.check(
        {"y": events, "p": risks}, "y ~ p", external=True, test="giviti"
    ).calibration
    assert found.ici == pytest.approx(
        np.abs(lowess(risks, events, ones, risks) - risks).mean(), rel=2e-3
    )
    assert found.belt().limits[0.95][0, 3] > found.belt().risks[3]


@pytest.mark.parametrize("impossible", [0, 1])
def test_risks_of_0_and_1_are_not_clipped(impossible):
    rng = np.random.default_rng(1)
    p = rng.integers(1, 10, 200) / 10
    data = {"y": rng.random(200) < p, "p": p}
    inner = gofdist.check(data, "y ~ p", external=True)
    data = {"y": np.r_[data["y"], impossible, 0, 1], "p": np.r_[p, 0, 0, 1]}
    result = gofdist.check(data, "y ~ p", external=True, test="all", bootstrap=True, draws=199)
    own = result.calibration
    assert (own.n_certain, own.n_impossible) == (3, impossible)
    assert own.brier == pytest.approx(np.mean((data["y"] - data["p"]) ** 2))
    assert result["stukel_score"].status == "not_applicable"
    assert result["hosmer_lemeshow_c"].bootstrap.pvalue > 0.01
    if impossible:
        assert own.slope.estimate is None and result.overall.pvalue == 1 / 200
        assert "impossible outcome" in str(result)
    else:
        assert own.slope == inner.calibration.slope and result.overall.pvalue > 0.05


def test_risks_that_leave_a_measure_undefined_say_why():
    y = [0, 0, 0, 1, 1, 1]
    for p, cause in (([0.3] * 6, "do not vary"), ([0.1, 0.2, 0.3, 0.6, 0.7, 0.8], "separate")):
        result = gofdist.check({"y": y, "p": p}, "y ~ p", external=True)
        assert result.calibration.slope.estimate is None and cause in result.warnings[-1]
        assert result.calibration.in_the_large.estimate is not None and result.plot()
    fitted = gofdist.check({"y": [1, 3], "n": [4, 4], "p": [0.25, 0.75]}, "y/n ~ p", external=True)
    assert fitted.calibration.cox.pvalue is None and "fitted to" in fitted.warnings[-1]


def test_pooling_many_risks_moves_no_limit_of_the_belt(monkeypatch):
    rng = np.random.default_rng(1)
    risks, trials = np.sort(rng.uniform(0.05, 0.9, 900)), rng.integers(1, 6, 900) + 0.0
    events, at = rng.binomial(trials.astype(int), risks**1.2) + 0.0, np.array([0.1, 0.5, 0.8])
    pooled = belt(risks, events, trials, at)
    monkeypatch.setattr("gofdist.checks.validation.belt._MOST_RISKS", len(risks))
    assert pooled.limits[0.95] == pytest.approx(
        belt(risks, events, trials, at).limits[0.95], abs=1e-4
    )
