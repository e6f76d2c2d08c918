"""Models and files that people really bring."""

import bz2
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
import statsmodels.api as sm
from scipy import sparse

import gofdist
from gofdist import InputError
from gofdist.data.options import DataOptions
from gofdist.data.prepare import prepare

from support import CASES

DOSES = pd.DataFrame({"dose": [0, 1, 2, 3], "e": [1, 3, 4, 8], "n": [9, 9, 9, 9]})


def assert_doses(source, **options):
    patterns = prepare(source, "e/n ~ dose", DataOptions(**options))
    assert (patterns.events.tolist(), patterns.design[:, 1].tolist()) == (
        [1, 3, 4, 8],
        [0, 1, 2, 3],
    )


def test_proportions_with_their_trials_as_weights():
    result = gofdist.check(CASES / "proportions.csv", "share ~ dose", weights="n")
    assert result["pearson"].statistic == pytest.approx(1.4098, abs=5e-5)
    rounded = DOSES.assign(share=(DOSES.e / DOSES.n).round(2))
    assert prepare(rounded, "share ~ dose", DataOptions(weights="n")).events.tolist() == [
        1,
        3,
        4,
        8,
    ]
    for n in (7, 911):  # no count rounds to the share; several do
        with pytest.raises(InputError, match="no one whole number"):
            gofdist.check(rounded.assign(n=n), "share ~ dose", weights="n")


@pytest.mark.parametrize(
    ("data", "model", "options", "message"),
    [
        (DOSES.assign(y=[0, 1, 0, 1], w=1.5), "y ~ dose", {"weights": "w"}, "must not be rounded"),
        (DOSES, "e/n ~ log10(dose)", {}, "Leave out that row"),
        ("y ~ x", DOSES, {}, r"^[^\n]{,140}check\(data, 'y ~ x'\)\.$"),
        (np.ones(900), np.ones(900), {"external": True}, r"^[^\n]{,200}external=True\)\.$"),
        (DOSES, "e/n ~ lbs(dose)", {}, r"'lbs'\. Choose"),
    ],
)
def test_a_refusal_gives_the_cure(data, model, options, message):
    with pytest.raises(InputError, match=message):
        gofdist.check(data, model, **options)


def test_pooled_rows_are_also_tested_as_given():
    rng = np.random.default_rng(1)
    data = pd.DataFrame(
        {"g": np.arange(40) % 4, "n": 15, "e": rng.binomial(15, rng.beta(2, 4, 40))}
    )
    peer = sm.formula.glm("e + I(n - e) ~ C(g)", data, family=sm.families.Binomial()).fit()
    result = gofdist.check(data, "e/n ~ factor(g)")
    pearson, deviance = result.rows_as_given
    assert result["deviance"].status == "saturated"
    assert (deviance.statistic, deviance.df) == (pytest.approx(peer.deviance), 36)
    assert pearson.bootstrap.pvalue < 0.01 and "overdispersion" in str(result)


def test_a_stray_label_is_named_with_its_count():
    result = gofdist.check(CASES / "one_stray_label.csv", "low ~ age + weight + race")
    assert "race = 'othr' (1 subject" in result.warnings[-1]


def test_a_power_past_the_number_of_terms_and_a_short_name():
    high, low = (prepare("example:birthwt", f"low ~ ht + (age + lwt)^{power}") for power in (10, 2))
    assert high.columns == low.columns
    assert gofdist.check(DOSES, "e/n ~ dose", test="hosmer_lemeshow").tests[0].test.endswith("_c")


def test_files_saved_in_less_usual_ways(tmp_path):
    pyreadstat.write_por(DOSES, tmp_path / "d.por")
    pyreadstat.write_sav(DOSES, tmp_path / "d.sav")
    for name in ("d.por", "d.sav"):
        assert_doses(tmp_path / name, encoding="latin-1")
    DOSES.set_index("dose", drop=False).to_parquet(tmp_path / "d.parquet", index=True)
    (tmp_path / "d.bz2").write_bytes(bz2.compress(DOSES.to_csv(index=False).encode(), 1))
    DOSES.to_excel(tmp_path / "plain.xlsx", index=False)
    with (
        zipfile.ZipFile(tmp_path / "plain.xlsx") as old,
        zipfile.ZipFile(tmp_path / "d.xlsx", "w") as new,
    ):
        for name in old.namelist():
            content = old.read(name).replace(b"workbook.xml", b"workbook2.xml")
            new.writestr(name.replace("workbook.xml", "workbook2.xml"), content)
    for name in ("d.parquet", "d.bz2", "d.xlsx"):
        assert_doses(tmp_path / name)


def test_a_repeated_stata_label_costs_only_its_own_column(tmp_path):
    frame = pd.DataFrame({"y": [1, 2, 2, 1], "g": [1, 2, 3, 1]})
    labels = {"y": {1: "no", 2: "yes"}, "g": {1: "a", 2: "b", 3: "b"}}
    frame.to_stata(tmp_path / "d.dta", value_labels=labels, write_index=False)
    assert prepare(tmp_path / "d.dta", "y ~ g").event == "yes"


def test_less_usual_objects():
    assert_doses(DOSES.astype(pd.SparseDtype(float)))
    assert_doses(pl.DataFrame(DOSES.to_dict("list")).cast(pl.Int128))
    fitted = sm.Logit([0, 1, 0, 1], sm.add_constant([1.0, 2, 3, 4])).fit(disp=0)
    fitted.remove_data()
    with pytest.raises(InputError, match="remove_data"):
        gofdist.check(fitted)


@pytest.mark.parametrize(
    "convert", [lambda v: pd.Index(pd.arrays.SparseArray(v)), sparse.coo_array, pa.array]
)
def test_less_usual_columns_of_numbers(convert):
    assert_doses(DOSES.to_dict("list") | {"dose": convert(DOSES.dose.to_numpy())})


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize(
    "convert", [np.array, np.ma.array, list, pd.Series, pd.Categorical, pl.Series, pa.array]
)
def test_bytes_are_read_as_text(convert, encoding):
    sites = convert([site.encode(encoding) for site in ("Bern", "Zürich", "Bern", "Zürich")])
    patterns = prepare(DOSES.to_dict("list") | {"site": sites}, "e/n ~ site")
    assert (patterns.columns[1], patterns.events.tolist()) == ("site[T.Zürich]", [5, 11])


def test_a_null_in_an_arrow_array_is_missing():
    data = DOSES.to_dict("list") | {"site": pa.array(["a", "b", None, "b"])}
    assert prepare(data, "e/n ~ site").events.tolist() == [1, 11]


@pytest.mark.parametrize(
    "column",
    [
        np.arange(4) + 1j,
        pd.arrays.ArrowExtensionArray(pa.array([[1]] * 4)),
        pl.DataFrame({"a": range(4)}),
        frozenset(range(4)),
    ],
    ids=["complex", "lists", "frame", "set"],
)
def test_a_column_that_cannot_be_read_is_named(column):
    with pytest.raises(InputError, match=r"dose'? must (hold one number|be a list)"):
        prepare(DOSES.to_dict("list") | {"dose": column}, "e/n ~ dose")
