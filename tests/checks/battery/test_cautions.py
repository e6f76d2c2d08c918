"""No caution means that the level holds, and a headline claims only what was tested."""

import re
import tomllib

import numpy as np
import pytest

import gofdist

from support import CASES, ROOT


def test_a_small_size_audit():
    keys = tomllib.loads((ROOT / "jobs" / "size_audit.toml").read_text())
    del keys["kind"]
    names = ("one weak", "five weak", "fifteen", "rare events", "factors", "uneven groups")
    designs = {name: keys["scenarios"][name] for name in names}
    keys["scenarios"] = {name: own | {"n": own["n"][0]} for name, own in designs.items()}
    rows = gofdist.simulate(**keys | {"replicates": 400, "draws": 99}).rows
    margin = 3 * (0.075 * 0.925 / 400) ** 0.5
    for row in rows:
        assert row.null
        assert (row.uncautioned_rate or 0) * row.uncautioned / 400 <= 0.075 + margin, row
    assert max(row.rate or 0 for row in rows) > 0.5  # which the cautions had to catch
    assert np.mean([row.rate for row in rows if row.test == "overall"]) == pytest.approx(
        0.05, abs=0.015
    )
    sound = [row.uncautioned for row in rows if row.test == "pearson_mccullagh"]
    assert np.median(sound) > 300


def test_a_true_model_is_not_called_misfit():
    result = gofdist.check(CASES / "true_model.csv", "y ~ .")
    assert result["osius_rojek"].pvalue < 1e-7 and result["osius_rojek"].caution
    assert "No evidence of misfit: overall" in str(result)


def test_the_headline_allows_for_the_number_of_tests():
    tests = ["stukel_score", "hosmer_lemeshow_c", "sum_of_squares", "pearson_mccullagh"]
    result = gofdist.check("example:birthwt", "low ~ age + lwt + smoke + ht", test=tests)
    sound = [test.pvalue for test in result.tests if test.caution is None]
    adjusted = float(re.search(r"adjusted\s+p\s+=\s+([\d.]+)", str(result))[1])
    assert len(sound) > 1
    assert adjusted == pytest.approx(min(1, len(sound) * min(sound)), abs=1e-4)


def test_advice_names_only_tests_without_a_caution():
    result = gofdist.check("example:titanic", "survived/aboard ~ class + sex + age")
    cautioned = [test for test in result.tests if test.caution]
    assert cautioned
    for test in cautioned:
        assert not any(other.test in test.caution for other in cautioned)


def test_a_test_that_cannot_see_does_not_reassure():
    perfect_u = " ".join(str(gofdist.exact_test(CASES / "u_shape.csv", "y ~ x")).split())
    assert "No evidence" not in perfect_u
    assert "replicated patterns" in perfect_u and "stukel_score" in perfect_u
    assert gofdist.check(CASES / "u_shape.csv", "y ~ x").overall.pvalue < 0.01
    result = gofdist.exact_test("example:leukemia", "survival ~ ag + cell_count")
    assert result.least_pvalue == pytest.approx(0.81, abs=0.01)
    assert "cannot reject here" in str(result)


def test_the_headline_of_coefficients_speaks_of_the_terms_tested():
    model = "diseased/animals ~ gender + species + dose"
    text = str(gofdist.exact_coefficients("example:tolazamide", model, term="dose"))
    assert "dose" in text.split("\n\n")[1] and "any term" not in text
