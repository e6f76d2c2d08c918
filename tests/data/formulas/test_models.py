"""Formulas and responses, against formulaic and against pooling done by hand."""

import subprocess
import sys
from collections import Counter
from decimal import Decimal

import formulaic
import numpy as np
import pandas as pd
import polars as pl
import pytest

from gofdist import InputError, load_dataset
from gofdist.data.column import Column
from gofdist.data.formulas.design import build_design, evaluate_variable
from gofdist.data.formulas.formula import parse_formula
from gofdist.data.options import DataOptions
from gofdist.data.patterns import Patterns, is_aliasing_warning
from gofdist.data.pooling import group_rows, independent_columns
from gofdist.data.prepare import prepare

EVENTS = [3, 7, 8, 14, 16]
GROUPED = {"x": [0, 1, 2, 3, 4], "e": EVENTS, "n": [20] * 5, "f": [20 - e for e in EVENTS]}
SUBJECTS = {
    "x": np.repeat(range(5), 20),
    "y": np.concatenate([np.arange(20) < e for e in EVENTS]).astype(int),
}
WEIGHTED = {"x": GROUPED["x"] * 2, "y": [1] * 5 + [0] * 5, "w": EVENTS + GROUPED["f"]}


def prepared(data, model, **options):
    return prepare(data, model, DataOptions(**options))


def assert_is_data_a(patterns):
    assert patterns.design.tolist() == [[1, x] for x in range(5)]
    assert patterns.events.tolist() == EVENTS
    assert patterns.trials.tolist() == [20] * 5


def mixed_frame(seed, n=400):
    generator = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "y": generator.integers(0, 2, n),
            "x": generator.integers(-2, 3, n),
            "z": generator.integers(1, 6, n) / 4,
            "g": generator.choice(["b", "a", "c"], n),
            "h": generator.choice(["u", "Very", "w"], n),
            "k": generator.choice([10, 2, 33], n),
            "two words": generator.integers(0, 3, n),
        }
    )


@pytest.mark.parametrize(
    ("data", "model", "options"),
    [
        (GROUPED, "e/n ~ x", {}),
        (GROUPED, "e/20 ~ x", {}),
        (GROUPED, "cbind(e, f) ~ x", {}),
        (GROUPED, "cbind(e, n - e) ~ x", {}),
        (GROUPED, "e/(e + f) ~ x", {}),
        (GROUPED, "e/n ~ . - F", {}),
        (SUBJECTS, "y ~ x", {}),
        (SUBJECTS, "y ~ .", {}),
        (SUBJECTS, "I(y > 0) ~ 1 + x", {}),
        (WEIGHTED, "y ~ x", {"weights": "w"}),
        (WEIGHTED, "y ~ .", {"weights": "w"}),
        (pd.DataFrame(SUBJECTS).sample(frac=1, random_state=1), "y ~ x", {}),
        (pd.DataFrame(SUBJECTS).convert_dtypes(), "y ~ x", {}),
        (pl.DataFrame(SUBJECTS), "y ~ x", {}),
        (pl.DataFrame(GROUPED).lazy(), "e/n ~ x", {}),
        (pd.DataFrame(GROUPED).to_records(), "e/n ~ x", {}),
    ],
)
def test_every_layout_gives_the_same_patterns(data, model, options):
    patterns = prepared(data, model, **options)
    assert_is_data_a(patterns)
    assert patterns.warnings == ()
    assert patterns.columns == ("Intercept", "x")


@pytest.mark.parametrize(
    ("labels", "event", "shown"),
    [
        (["no", "yes"], None, "yes"),
        (["N", "Y"], None, "Y"),
        ([False, True], None, "True"),
        ([False, True], True, "True"),
        ([1, 2], 2, "2"),
        ([2.0, 1.0], "1", "1"),
        ([1, 0], 0, "0"),
        (["well", "ill"], "ILL", "ill"),
    ],
)
def test_labelled_outcomes(labels, event, shown):
    patterns = prepared(SUBJECTS | {"y": np.array(labels)[SUBJECTS["y"]]}, "y ~ x", event=event)
    assert_is_data_a(patterns)
    assert patterns.event == shown


@pytest.mark.parametrize(
    ("data", "model", "options", "message"),
    [
        (SUBJECTS | {"y": SUBJECTS["y"] + 1}, "y ~ x", {}, "holds 1, 2.*--event"),
        ({"y": ["dead", "alive"], "x": [1, 2]}, "y ~ x", {}, "alive, dead.*--event"),
        ({"y": ["no", "yes", "yse", "no", "yes"]}, "y ~ 1", {"event": "yes"}, "yse is in row 3"),
        (SUBJECTS, "y ~ x", {"event": "2"}, "does not occur"),
        (GROUPED, "e ~ x", {}, "events/trials"),
        (GROUPED, "e/n ~ x", {"event": "1"}, "not for counts"),
        (GROUPED | {"e": [3, 7, 21, 1, 1]}, "e/n ~ x", {}, "row 3: e is 21 and n is 20"),
        (GROUPED | {"e": [3, 0.35, 2, 1, 1]}, "e/n ~ x", {}, "row 2, e is 0.35.*proportions"),
        (GROUPED | {"f": [3, 7, 2, -1, 1]}, "cbind(e, f) ~ x", {}, "row 4, f is -1"),
        (GROUPED | {"n": [20, 20, 20, 20, 1e300]}, "e/n ~ x", {}, "row 5, n"),
        (WEIGHTED | {"w": [1.5] * 10}, "y ~ x", {"weights": "w"}, "row 1, the weight w is 1.5"),
        (WEIGHTED | {"w": [0] * 10}, "y ~ x", {"weights": "w"}, "no subjects"),
        (GROUPED, "e/n ~ x", {"weights": "n"}, "already in the response"),
        (GROUPED, "e/n ~ log(x)", {}, r"log\(x\) is not a finite number in row 1, where x is 0"),
        (GROUPED, "e/n ~ xx", {}, "Did you mean 'x'"),
        (GROUPED, "e/n ~ . - ff", {}, "Did you mean 'f'"),
        (GROUPED | {"Intercept": EVENTS}, "e/n ~ Intercept", {}, "Rename"),
        (GROUPED, "e/n ~ x^2", {}, r"I\(x\*\*2\)"),
        (GROUPED, "e/n ~ f + (x)**2", {}, r"I\(x\*\*2\)"),
        (GROUPED, "e/n ~ 2*x", {}, "Cannot read the terms"),
        (GROUPED, "e/n ~ x + (1 | f)", {}, "--strata"),
        (GROUPED, "e/n ~ 0", {}, "no terms"),
        (GROUPED, "e/n", {}, "one ~"),
        (GROUPED, "e + f ~ x", {}, "as the response"),
        (GROUPED, None, {}, "Give a model"),
        (SUBJECTS, "y ~ x + y", {}, "y is the response"),
        ({"y": [0, 1], "x": [1]}, "y ~ x", {}, "one length"),
        ({"y": [0, 1], "x": [[1], [2]]}, "y ~ x", {}, "one number or label"),
        ({"y": [], "x": []}, "y ~ x", {}, "no rows"),
        ([1, 2], "y ~ x", {}, "not list"),
        (mixed_frame(1), "y ~ I(g == 'd')", {}, "Unknown label 'd'"),
        (mixed_frame(1), "y ~ log(g)", {}, "g must hold numbers"),
        (mixed_frame(1), "y ~ factor(g, ref='d')", {}, "Unknown level"),
    ],
)
def test_bad_input_names_its_cause(data, model, options, message):
    with pytest.raises(InputError, match=message):
        prepared(data, model, **options)


@pytest.mark.parametrize(
    "terms",
    [
        "x + g + C(k)",
        "1 + z + x + z",
        "g * h",
        "g:h",
        "x * g * h",
        "g:x + z",
        "x:z",
        "g / x",
        "g + h %in% g",
        "g + h - 1",
        "0 + x + g:h",
        "x:g + 0",
        "(x + z + g)**2 - x:z",
        "(x + g + C(k))^2",
        "log(z) + I(x**2) + I(2*x-z):h + np.exp(x)",
        "`two words` * g + I(`two words`**2)",
        "C(k):g + g",
    ],
)
def test_names_and_pooled_rows_are_those_of_formulaic(terms):
    frame = mixed_frame(3)
    expected = formulaic.model_matrix(terms, frame)
    patterns = prepare(frame, f"y ~ {terms}")
    assert patterns.columns == tuple(expected.columns)
    assert patterns.terms == {
        "Intercept" if term == "1" else ":".join(factor.expr for factor in term.factors): tuple(at)
        for term, at in expected.model_spec.term_indices.items()
    }
    rows = list(map(tuple, expected.to_numpy(dtype=float).tolist()))
    ours = list(map(tuple, patterns.design.tolist()))
    assert dict(zip(ours, patterns.trials, strict=True)) == Counter(rows)
    assert len(ours) == len(set(rows))
    with_event = Counter(row for row, y in zip(rows, frame["y"], strict=True) if y)
    assert patterns.events.tolist() == [with_event[row] for row in ours]


@pytest.mark.parametrize("n", [60, 5000])
def test_row_order_changes_nothing(n):
    frame, model = mixed_frame(5, n), "y ~ x:z + g + I(x > 0):h"
    first, second = (prepared(rows, model, by="k") for rows in (frame, frame.iloc[::-1]))
    np.testing.assert_equal(first.to_stored(), second.to_stored())
    np.testing.assert_equal(Patterns.from_stored(*first.to_stored()).design, first.design)
    assert first.design.flags.c_contiguous


def test_long_and_short_data_sort_alike():
    generator = np.random.default_rng(2)
    keys = [generator.integers(0, size, 3000) / 2 for size in (3, 900, 40, 2)]
    first = group_rows(keys, 3000).first_rows
    rows = list(zip(*keys, strict=True))
    assert [rows[at] for at in first] == sorted(set(rows))


def test_simulated_columns_get_the_design_and_order_of_prepare():
    frame, model = mixed_frame(8), "y ~ factor(k) + x * z + log(z)"
    formula = parse_formula(model)
    columns = {name: Column(np.asarray(frame[name], float)) for name in "xzk"}
    variables = [evaluate_variable(variable, columns) for variable in formula.variables]
    design = build_design(formula, variables, len(frame))
    first = group_rows(design.keys(), len(frame)).first_rows
    np.testing.assert_array_equal(design.matrix()[first], prepare(frame, model).design)


def test_python_keywords_and_r_names_are_columns():
    data = {
        "class": list("abab"),
        "lambda": [1, 2, 4, 8],
        "log.dose": [0, 1, 1, 5],
        "in": [0, 1] * 2,
    }
    patterns = prepare(data, "in ~ factor(class) + log2(lambda) + I(log.dose^2)")
    assert patterns.columns[1:] == ("factor(class)[T.b]", "log2(lambda)", "I(log.dose ** 2)")
    assert patterns.design[:, 1:].tolist() == [[0, 0, 0], [0, 2, 1], [1, 1, 1], [1, 3, 25]]
    assert patterns.factors == ("class",)


def test_baselines():
    frame = mixed_frame(1)
    assert [name[-3:] for name in prepare(frame, "y ~ C(g, ref='b')").columns[1:]] == [".a]", ".c]"]
    assert prepare(frame, "y ~ factor(k)").columns[1:] == ("factor(k)[T.10]", "factor(k)[T.33]")
    frame["g"] = pd.Categorical(frame["g"], ["unused", "c", "b", "a"])
    assert prepare(frame, "y ~ g").columns[1:] == ("g[T.b]", "g[T.a]")
    ordered = pl.Series(frame["g"].tolist(), dtype=pl.Enum(["c", "b", "a"]))
    assert prepare({"y": frame["y"], "g": ordered}, "y ~ g").columns[1:] == ("g[T.b]", "g[T.a]")


def test_missing_values_drop_whole_rows():
    extra = pd.DataFrame({"x": [None, None, 1], "y": [1, None, None]}, dtype=float)
    patterns = prepare(pd.concat([extra, pd.DataFrame(SUBJECTS)]), "y ~ x")
    assert_is_data_a(patterns)
    assert patterns.warnings == ("Dropped 3 rows of 103 with missing values: 2 in x, 2 in y.",)


@pytest.mark.parametrize(
    "library", [pl.DataFrame, dict, lambda d: pd.DataFrame(d).convert_dtypes()]
)
def test_missing_values_of_each_library(library):
    data = {"y": [True, False, None, True, False], "g": ["a", "b", "a", None, "b"]}
    patterns = prepare(library(data | {"x": [1, 2, 3, 4, None]}), "y ~ g + x")
    assert (patterns.events.tolist(), patterns.trials.tolist()) == ([1, 0], [1, 1])


def test_by_keeps_rows_apart_and_pooling_says_so():
    groups = load_dataset("groups8")
    pooled = prepare(groups, "events/trials ~ 1")
    assert pooled.n_patterns == 1
    assert "8 rows of counts were pooled into 1 pattern" in pooled.warnings[0]
    assert "--by" in pooled.warnings[0]
    apart = prepared(groups, "events/trials ~ 1", by="group")
    assert (apart.events.tolist(), apart.warnings) == (groups["events"].tolist(), ())
    assert apart.covariates["group"].tolist() == groups["group"].tolist()


def test_aliased_columns_are_named_and_dropped():
    data = GROUPED | {"double": [0.1 + 0.2 * x for x in range(5)], "one": ["a"] * 5, "c": [7] * 5}
    patterns = prepare(data, "e/n ~ c + x + double + one + I(x**2)")
    assert patterns.columns == ("Intercept", "x", "I(x ** 2)")
    assert patterns.terms == {"Intercept": (0,), "x": (1,), "I(x ** 2)": (2,)}
    assert patterns.warnings[0].endswith("c, double, one.")
    assert is_aliasing_warning(patterns.warnings[0])


def test_a_warning_about_a_column_called_aliased_is_of_another_kind():
    (warning,) = prepare(GROUPED | {"aliased": [1, 2, None, 4, 5]}, "e/n ~ aliased").warnings
    assert "aliased" in warning
    assert not is_aliasing_warning(warning)


@pytest.mark.parametrize(("shift", "unit"), [(1e12, 1), (0, 1e-200), (0, 1e200), (2000, 1)])
def test_units_do_not_make_a_column_aliased(shift, unit):
    data = GROUPED | {"x": [shift + unit * x for x in range(5)]}
    assert len(prepare(data, "e/n ~ x" + " + I(x**2) + I(x**3)" * (shift == 2000)).warnings) == 0


def test_independent_columns_agree_with_the_rank():
    generator = np.random.default_rng(4)
    for _ in range(200):
        design = generator.integers(-1, 2, generator.integers(1, 7, 2)).astype(float)
        ranks = [np.linalg.matrix_rank(design[:, : at + 1]) for at in range(design.shape[1])]
        assert independent_columns(design).tolist() == (np.diff([0, *ranks]) > 0).tolist()


def test_decimals_round_before_pooling():
    data = {"x": [0.149, 0.05, 1.005, -0.25, -0.04, 0.0], "y": [1, 0, 1, 0, 1, 1]}
    patterns = prepared(data, "y ~ x", decimals=1)
    assert patterns.design[:, 1].tolist() == [-0.3, 0, 0.1, 1]
    assert patterns.trials.tolist() == [1, 2, 2, 1]
    assert prepared(data, "y ~ x", decimals=2).design[-1, 1] == 1.01
    wide = prepared({"x": [149, 151, 2300], "y": [0, 1, 1]}, "y ~ x", decimals=-2)
    assert wide.design[:, 1].tolist() == [100, 200, 2300]


def test_arithmetic_on_decimals_gives_the_nearest_doubles():
    a, b = ["0.1", "0.3", "1.7", "0.7"], ["0.2", "0", "1.1", "0.1"]
    data = {"a": np.array(a, dtype=np.float32), "b": list(map(float, b)), "y": [0, 1, 0, 1]}
    assert prepare(data, "y ~ I(a + b)").design[:, 1].tolist() == [0.3, 0.8, 2.8]
    products = sorted(float(Decimal(p) * Decimal(q)) for p, q in zip(a, b, strict=True))
    assert prepare(data, "y ~ a:b").design[:, 1].tolist() == products


def test_strata_leave_out_what_their_intercepts_span():
    generator = np.random.default_rng(6)
    pair = np.repeat(np.arange(500), 2)
    data = pd.DataFrame({"pair": [f"p{at:03}" for at in pair], "y": np.tile([1, 0], 500)})
    data = data.assign(age=pair % 37 / 10, g=generator.choice(list("abc"), 1000))
    patterns = prepared(data.sample(frac=1, random_state=0), "y ~ age + g - 1", strata="pair")
    assert patterns.columns == ("g[T.b]", "g[T.c]")
    assert patterns.terms == {"g": (0, 1)}
    assert "constant within strata" in patterns.warnings[0]
    assert patterns.warnings[0].endswith("age.")
    cells = data.groupby(["pair", "g"])["y"].agg(["sum", "size"]).reset_index()
    assert patterns.strata.tolist() == [int(label[1:]) for label in cells["pair"]]
    assert patterns.events.tolist() == cells["sum"].tolist()
    assert patterns.trials.tolist() == cells["size"].tolist()
    assert prepared(data, "y ~ 1", strata=["pair", "g"]).design.shape == (len(cells), 0)


def test_long_identifiers_stay_distinct():
    data = {"id": np.array([2**60, 2**60 + 1] * 2), "y": [0, 1, 1, 0]}
    assert prepared(data, "y ~ 1", by="id").trials.tolist() == [2, 2]


def test_the_data_are_left_as_they_were():
    frame = mixed_frame(1).assign(z=lambda rows: rows["z"] + 0.001)
    before = frame.copy(deep=True)
    prepared(frame, "y ~ z * g", decimals=1, missing=["2"]).design[:] = 0
    pd.testing.assert_frame_equal(frame, before)


def test_options_are_checked():
    options = DataOptions.from_keys({"by": "g", "event": 2, "delimiter": "tab", "weights": None})
    assert DataOptions.from_keys(options.settings()) == options
    assert options.settings()["by"] == ["g"]
    with pytest.raises(InputError, match="Did you mean 'weights'"):
        DataOptions.from_keys({"weight": "w"})
    for keys in ({"by": 3}, {"decimals": 1.5}, {"encoding": "rot13"}, {"delimiter": "ab"}):
        with pytest.raises(InputError, match=next(iter(keys))):
            DataOptions.from_keys(keys)


def test_a_small_file_needs_no_heavy_import():
    code = (
        "import sys; from gofdist.data.prepare import prepare;"
        "prepare('example:titanic', 'survived/aboard ~ class + sex + age');"
        "print(sorted({'pandas', 'formulaic', 'scipy'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
