"""Every record of the reference file, which independent programs computed."""

import functools

import pytest

import gofdist
from gofdist.checks.battery.analysis import run_tests
from gofdist.checks.battery.calls import make_call
from gofdist.checks.fit_summary import fit_of, summarise_fit
from gofdist.data.prepare import prepare

from support import reference

RECORDS = reference("large_sample")


@functools.cache
def patterns_of(data, model):
    return prepare(gofdist.load_dataset(data), model)


def assert_close(found, expected, tolerance):
    if isinstance(expected, list):
        assert len(found) == len(expected)
        for pair in zip(found, expected, strict=True):
            assert_close(*pair, tolerance)
    elif expected is None or isinstance(expected, bool):
        assert found is expected
    else:
        assert found == pytest.approx(expected, rel=tolerance, abs=1e-300)


@pytest.mark.parametrize("name", sorted({record["test"] for record in RECORDS} - {"fit"}))
def test_each_test_matches(name):
    for record in (record for record in RECORDS if record["test"] == name):
        patterns = patterns_of(record["data"], record["model"])
        (found,), _ = run_tests(patterns, fit_of(patterns), [make_call(name, record["options"])])
        assert found.status == "ok", record
        assert found.options.items() >= record["options"].items()
        for key in ("statistic", "df", "pvalue"):
            assert_close(getattr(found, key), record[key], 1e-6)
        for key, expected in record.get("details", {}).items():
            assert_close(found.details[key], expected, 1e-6)
        if record.get("details", {}).get("mle_exists") is False:
            assert "separated" in found.caution


def test_each_fit_matches():
    for record in (record for record in RECORDS if record["test"] == "fit"):
        patterns = patterns_of(record["data"], record["model"])
        fit = summarise_fit(patterns, fit_of(patterns))
        found = {
            "coef": [term.estimate for term in fit.coefficients],
            "se": [term.stderr for term in fit.coefficients],
            "aic": fit.aic,
            "bic": fit.bic,
            "null_m2ll": fit.null_minus_2_log_likelihood,
            "n": fit.n_subjects,
            "patterns": fit.n_patterns,
            "mle_exists": fit.mle_exists,
        }
        assert_close(fit.minus_2_log_likelihood, record["statistic"], 1e-8)
        for key, expected in record["details"].items():
            assert_close(found[key], expected, 1e-8)
