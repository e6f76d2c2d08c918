import numpy as np
import pytest
from brute_force import many_strata_case, random_case
from scipy import stats

import gofdist
from gofdist.data.options import DataOptions
from gofdist.data.prepare import prepare
from gofdist.exact.draws.held_networks import Choice, choose_held
from gofdist.exact.draws.rejection import Rejection
from gofdist.exact.tables.budget import Allowance
from gofdist.exact.tables.problem import Problem
from gofdist.numerics.streams import key_of

MODEL = "diseased/animals ~ gender + species + dose"
CASES = [case for case in map(random_case, range(60)) if 5 < len(case.tables()) < 300][:12]


def patterns_of(data, model, **options):
    return prepare(data, model, DataOptions(**options))


def assert_follow_the_exact_law(case, drawn, rows):
    tables = case.tables()
    places = {tuple(table[rows]): place for place, table in enumerate(tables)}
    counts = np.bincount([places[tuple(table)] for table in drawn], minlength=len(tables))
    expected = np.array([case.weight(table) for table in tables], float)
    expected *= len(drawn) / expected.sum()
    cells = np.where(expected >= 5, np.arange(len(tables)), expected.argmax())
    pooled = [np.bincount(cells, values)[np.unique(cells)] for values in (counts, expected)]
    assert stats.chisquare(*pooled).pvalue > 1e-4


@pytest.mark.parametrize("case", [*CASES, many_strata_case(0)])
def test_walks_through_the_whole_network(case):
    tables = case.call(gofdist.reference_set)
    rows = tables.covariates["row"].to_numpy(int)
    assert_follow_the_exact_law(case, tables.sample(20_000), rows)


@pytest.mark.parametrize("held", [0, 3, 12])
@pytest.mark.parametrize("case", [*CASES, many_strata_case(0)])
def test_rejection_with_a_held_network(case, held):
    patterns = case.call(patterns_of)
    problem = Problem.of(patterns)
    space = problem.space
    choice = choose_held(space, problem.weights, held) if held else Choice([], [])
    allowance = Allowance(seconds=held * 1e-6)
    sampler = Rejection.of(space, problem.weights, choice, allowance)
    assert len(sampler.proposals.groups) or held
    cells, _, _ = sampler.draw(key_of(held), 0, 20_000, patience=10**8)
    assert len(cells) == 20_000
    rows = patterns.covariates["row"].astype(int)
    assert_follow_the_exact_law(case, space.whole_tables(cells, patterns.events), rows)


def test_the_seed_decides_the_draws_and_the_tasks_do_not():
    def pvalue(**options):
        options |= {"method": "sample", "draws": 5000}
        return gofdist.exact_test("example:tolazamide", MODEL, **options).pvalue

    assert pvalue(seed=3) == pvalue(seed=3, tasks=7, workers=2) != pvalue(seed=4)


def test_sampling_works_when_the_network_does_not_fit():
    exact = gofdist.exact_test("example:tolazamide", MODEL)
    result = gofdist.exact_test("example:tolazamide", MODEL, method="sample", memory="200kB")
    assert result.n_tables is None
    assert abs(result.pvalue - exact.pvalue) < 4 * result.stderr
    assert result.statistic == pytest.approx(exact.statistic, rel=0.02)


def test_no_draw_as_extreme_is_not_a_pvalue_of_zero():
    model = "survived/aboard ~ class + sex + age"
    result = gofdist.exact_test("example:titanic", model, method="sample", draws=999)
    assert result.pvalue == 1 / 1000
    assert result.interval == pytest.approx([0, 1 - 0.005 ** (1 / 999)])
    assert "exact" not in repr(result).lower()
