"""The tests that have no reference value hold their level, and find a wrong model."""

import pytest

import gofdist


def assert_size_and_power(study, slack=0.015):
    """`slack` allows for the approximations; three standard errors are added to it."""
    assert {row.null for row in study.rows} >= {True}
    for row in study.rows:
        if row.null:
            assert abs(row.rate - 0.05) < slack + 3 * (0.05 * 0.95 / row.valid) ** 0.5, row
        else:
            assert row.rate > 0.5, row


def test_the_1980_statistics_on_classes_that_are_normal():
    estimators = ("known", "ml", "discriminant")
    study = gofdist.simulate(
        "y ~ x + z",
        grid={"n": 500, "spread": [1, 2]},
        covariates={"x": "normal(2*y, 1 + (spread - 1)*y)", "z": "normal(0, 1)"},
        truth={"prevalence": 0.4},
        tests=[
            f"hosmer_lemeshow_{kind}(estimator={e})"
            for kind in ("normal", "c", "h")
            for e in estimators[1:]
        ],
        replicates=2000,
    )
    assert_size_and_power(study)
    known = gofdist.simulate(
        "y ~ x + z",
        grid={"n": 500},
        covariates={"x, z": "multinormal([2*y, y], correlation=0.5)"},
        truth={"prevalence": 0.4},
        tests=[f"hosmer_lemeshow_{kind}(estimator='known')" for kind in ("normal", "c")],
        replicates=2000,
    )
    assert_size_and_power(known)
    assert [row.mean for row in known.rows] == pytest.approx([19, 10], abs=0.5)


@pytest.mark.parametrize(
    ("tests", "omitted", "replicates"),
    [
        (["su_wei"], "0.5*x**2", 500),
        (["pulkstenis_robinson", "pulkstenis_robinson(kind='deviance')"], "1.5*x*(d != e)", 2000),
        (["brown_score", "stukel_score(tail='lower')", "tsiatis(on='x')"], "0.5*x**2", 2000),
    ],
)
def test_the_others(tests, omitted, replicates):
    study = gofdist.simulate(
        "y ~ x + factor(d) + factor(e)",
        grid={"n": 300, "wrong": [0, 1]},
        covariates={"x": "uniform(-2, 2)", "d": "bernoulli(0.5)", "e": "bernoulli(0.5)"},
        truth={"predictor": f"-0.8 + 0.6*x + 0.5*d + wrong*{omitted}"},
        tests=tests,
        replicates=replicates,
        draws=39,
    )
    assert_size_and_power(study)


def test_the_exact_test_holds_its_level_where_the_deviance_does_not():
    study = gofdist.simulate(
        "events/trials ~ x",
        grid={"n": 12, "trials": 3},
        covariates={"x": "cycle([0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11])"},
        truth={"predictor": "-0.5 + 0.1*x"},
        tests=["deviance", "exact", "exact(test='deviance')"],
        replicates=600,
        workers=1,
    )
    deviance, *exact = study.rows
    most = 0.05 + 3 * (0.05 * 0.95 / deviance.valid) ** 0.5
    assert deviance.rate > most
    assert all(0.01 < row.rate <= most and row.valid == deviance.valid for row in exact)
    drawn, stored = study.redraw(0, 5), study.replicates_frame().query("replicate == 5")
    assert gofdist.exact_test(drawn.data, drawn.model).pvalue == stored.pvalue.iloc[1]
