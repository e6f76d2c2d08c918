"""A formula means what it means in R, or is refused with the form that works."""

import re

import numpy as np
import pandas as pd
import polars as pl
import pytest

from gofdist import InputError
from gofdist.checks.overall.covariates import Model
from gofdist.data.options import DataOptions
from gofdist.data.prepare import prepare
from gofdist.model.fit import fit_model

from support import CASES, ROOT, reference

DATA = ROOT / "tests" / "reference" / "formulas_data.csv"
FRAME = pd.read_csv(DATA)


def fitted(data, model):
    """The deviance of one row for each subject, the rank, and the subjects."""
    patterns = prepare(data, model)
    eta = fit_model(patterns).eta
    deviance = 2 * (patterns.trials @ np.logaddexp(0, eta) - patterns.events @ eta)
    return deviance, len(patterns.columns), patterns.trials.sum()


@pytest.mark.parametrize(
    ("terms", "deviance", "rank"),
    [
        ("z %in% a", 512.915, 4),
        ("I(x>50)/z", 493.503, 4),
        ("z:I(x>50)", 511.285, 3),
        ("(z-1)+w", 516.524, 2),
        ("I(2*x %% 7)", 550.422, 2),
        ("relevel(factor(k), ref=2)", 549.468, 3),
        ('cut(x, c(0,40,60,99), c("a","b","c"))', 539.692, 3),
    ],
)
def test_formulas_that_python_reads_another_way(terms, deviance, rank):
    found = fitted(CASES / "formulas.csv", f"y ~ {terms}")
    assert found == (pytest.approx(deviance, abs=5e-4), rank, 400)


@pytest.mark.parametrize(("data", "step"), [(DATA, 1), (FRAME, 3)], ids=["file", "frame"])
def test_generated_formulas_fit_as_in_r(data, step):
    records, refused = reference("formulas")[::step], 0
    for record in records:
        try:
            found = fitted(data, record["model"])
        except InputError as error:  # terms that cancel, and are then crossed with others
            assert re.search(r"needs a column|crosses a sum", str(error)), record
            refused += 1
        else:
            deviance = pytest.approx(record["deviance"], abs=1e-6)
            assert found == (deviance, record["rank"], record["n_subjects"]), record
    assert refused < 0.05 * len(records)


def test_a_formula_written_out_again_is_the_same_model():
    """Findings mend a model by writing out its terms."""
    compared = 0
    for record in reference("formulas")[::4]:
        try:
            patterns = prepare(FRAME, record["model"])
        except InputError:
            continue
        if len(patterns.terms) > 1 and not patterns.warnings:
            again = prepare(FRAME, Model.of(patterns).formula)
            assert again.columns == patterns.columns, record
            compared += 1
    assert compared > 50


@pytest.mark.parametrize(
    ("terms", "names"),
    [
        ("I(x>50)*z", ["I(x > 50)", "z", "I(x > 50):z"]),
        ("(x>50):z", ["I(x > 50)[False]:z", "I(x > 50)[True]:z"]),
        ("x:z + x:a", ["x:z", "x:a[T.high]", "x:a[T.low]"]),
        ("I(2*x %% 7) + I((2*x) %% 7)", ["I(2 * (x % 7))", "I(2 * x % 7)"]),
        ("I(z>0 & !w>0 | 40<x<60)", ["I(z > 0 and (not w > 0) or 40 < x < 60)"]),
    ],
)
def test_names_of_columns(terms, names):
    assert list(prepare(FRAME, f"y ~ {terms}").columns[1:]) == names


@pytest.mark.parametrize(
    ("term", "others"),
    [
        ("relevel(factor(k), ref=2)", ["10", "30"]),
        ("relevel(factor(k), ref=30)", ["10", "20"]),
        ("relevel(factor(code), ref=1)", ["1", "2"]),
        ("relevel(factor(code), ref='1')", ["0", "2"]),
        ("relevel(code, ref=1)", ["0", "2"]),
        ("factor(code, ref=1)", ["0", "2"]),
        ("relevel(a, 3)", ["Mid", "high"]),
        ("factor(a, levels=c('low', 'Mid', 'high'))", ["Mid", "high"]),
        ("factor(k, c(30, 20, 10), c('old', 'mid', 'new'))", ["mid", "new"]),
        ("cut(x, c(0, 40, 60, 99), c('c', 'b', 'a'))", ["b", "a"]),
    ],
)
def test_the_baseline_and_the_order_of_levels(term, others):
    columns = prepare(FRAME.assign(code=FRAME.k // 10 - 1), f"y ~ {term}").columns
    assert [name.rpartition("[T.")[2][:-1] for name in columns[1:]] == others


@pytest.mark.parametrize(
    "convert",
    [np.array, list, pd.array, pl.Series, lambda flags: np.where(flags, "TRUE", "FALSE")],
)
@pytest.mark.parametrize("terms", ["z:old", "z:I(old)", "z:I(!old)", "z:old + offset(0*old)"])
def test_a_column_of_truth_values_is_a_factor(convert, terms):
    data = {"y": FRAME.y, "z": FRAME.z, "old": convert((FRAME.x > 50).tolist())}
    assert fitted(data, f"y ~ {terms}") == (pytest.approx(511.285, abs=5e-4), 3, 400)


@pytest.mark.parametrize("terms", ["z +  + w", " + z + w", "z + w *  + z - z:w"])
def test_a_stray_plus_is_accepted_with_a_warning(terms):
    patterns = prepare(FRAME, f"y ~ {terms}")
    assert patterns.columns == ("Intercept", "z", "w")
    assert len(patterns.warnings) == 1 and "single quotes" in patterns.warnings[0]


def test_a_missing_value_costs_a_row_only_where_a_term_lacks_its_value():
    data = {"y": [0, 1, 0, 1, 1], "smokes": [0, 0, 1, 1, 1], "packs": [None, None, 1, 2, None]}
    patterns = prepare(data, "y ~ ifelse(smokes, packs, 0)")
    assert (patterns.design[:, 1].tolist(), patterns.trials.tolist()) == ([0, 1, 2], [2, 1, 1])
    assert "1 in packs" in patterns.warnings[0] and "were kept" in patterns.warnings[1]


def test_a_removed_column_costs_the_rows_that_it_does_in_r(tmp_path):
    (path := tmp_path / "d.csv").write_text(
        "y,x,bmi,notes,empty\n0,1,NA,,\n1,2,20,late,\n0,3,21,,\n1,4,22,,\n"
    )
    patterns = prepare(path, "y ~ . - bmi - notes - empty")
    assert patterns.design[:, 1].tolist() == [2, 3, 4]
    assert "lack bmi are dropped although the formula removes it" in patterns.warnings[0]


@pytest.mark.parametrize(
    ("terms", "works"),
    [
        ("s(x)", "ns(x, 4)"),
        ("mgcv::s(log(x), k=5, bs='cr')", "ns(log(x), 4)"),
        ("te(z, w)", "ns(z, 3) * ns(w, 3)"),
        ("pspline(x)", "ns(x, 4)"),
        ("pol(x, 2)", "poly(x, 2)"),
        ("catg(k)", "factor(k)"),
        ("interaction(a, k)", "factor(a) * factor(k)"),
        ("standardize(x)", "scale(x)"),
        ("I(x - np.mean(x))", "scale(x, scale=FALSE)"),
        ("log(x, base=3)", "I(log(x) / log(3))"),
        ("round(z, 1)", "I(round((z) * 10**1) / 10**1)"),
        ("z + i.k", "z + factor(k)"),
        ("z ib20.k w", "z + factor(k, ref=20) + w"),
        ("i.k##c.z", "factor(k)*z"),
        ("a#k c.x##c.x", "factor(a):factor(k) + poly(x, 2)"),
        ("i.(a k)", "(factor(a) + factor(k))"),
    ],
)
def test_the_notation_of_other_programs_gets_a_form_that_works(terms, works):
    with pytest.raises(InputError, match=re.escape(works)):
        prepare(DATA, f"y ~ {terms}")
    assert len(prepare(DATA, f"y ~ {works}").columns) > 1


@pytest.mark.parametrize(
    ("model", "cure"),
    [
        ("y ~ x z", "with +"),
        ("y ~ x|z|w@2", "(a + b + c)^2"),
        ("y ~ z + (z | a)", "--strata"),
        ("y ~ rcs(x, 4) %ia% z", "with :"),
        ("y ~ strat(a)", "--strata a"),
        ("y ~ d$x", "name alone"),
        ("y ~ Q('x')", "`backticks`"),
        ("y ~ C(a, Treatment('low'))", "factor(g, ref='b')"),
        ("y(event='1') ~ x", "--event"),
        ("factor(y, levels=c(1, 0)) ~ x", "--event"),
        # R takes each of these, in a sense that is seldom meant.
        ("y ~ z + x > 50", "inside I()"),
        ("y ~ 1*x", "needs a column"),
        ("y ~ (x - 1)^2", "I(x**2)"),
        ("y ~ x - offset(z)", "cannot be removed"),
        ("y ~ x * offset(z)", "in an interaction"),
        ("y ~ x + stats::offset(z)", "without its package's"),
        ("y ~ as.numeric(a)", "ifelse()"),
        ("y ~ factor(k, levels=c(10, 20))", "leave out '30'"),
        ("y ~ cut(x, 3, c('a', 'b'))", "Give 3 labels"),
    ],
)
def test_a_refusal_gives_the_cure(model, cure):
    with pytest.raises(InputError, match=re.escape(cure)):
        prepare(DATA, model)


def test_a_column_may_have_a_name_like_stata_s_notation():
    assert prepare(FRAME.rename(columns={"z": "c.z"}), "y ~ c.z").columns[1] == "c.z"


@pytest.mark.parametrize(
    ("response", "event", "cure"),
    [
        ("y", "yes", "--event '0' or --event '1'"),
        ("y", "y==1", "leave out --event and write I(y == 1) ~"),
        ("b", "b != 'u'", "leave out --event and write I(b != 'u') ~"),
        ("k", ">=20", "leave out --event and write I(k >= 20) ~"),
        ("k", "10,20", "leave out --event and write I(k %in% c(10, 20)) ~"),
        ("a", "LOW", "leave out --event and write I(a == 'low') ~"),
        ("y/k", "1", "Leave it out"),
    ],
)
def test_an_event_that_is_not_one_of_two_labels(response, event, cure):
    with pytest.raises(InputError, match=re.escape(cure)):
        prepare(DATA, f"{response} ~ x", DataOptions(event=event))
    if condition := cure.partition("write ")[2]:
        assert prepare(DATA, f"{condition} x").events.any()
