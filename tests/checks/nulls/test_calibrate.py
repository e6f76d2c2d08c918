"""The loop that counts draws, on a null model whose draws are a list that can be read by hand."""

from dataclasses import dataclass

import numpy as np
import pytest

from gofdist.checks.nulls.calibrate import Draws, Statistics, calibrate
from gofdist.jobs.checking.draws import DrawsPlan
from gofdist.runtime.inline import run_inline


@dataclass
class Listed:
    values: np.ndarray  # NaN stands for a draw that is separated
    draws_at_once: int = 64

    def simulate(self, key, first, count):
        values = self.values[first : first + count]
        return values[~np.isnan(values)]


def statistics_of(*observed):
    return Statistics(np.array(observed), lambda values: values[:, None])


def listed(seed, count, usable=1.0):
    rng = np.random.default_rng(seed)
    return Listed(np.where(rng.random(count) < usable, rng.random(count), np.nan))


def one_at_a_time(values, observed, wanted, enough):
    kept = []
    for value in values[~np.isnan(values)][:wanted]:
        kept.append(value)
        enough -= value >= observed[0]
        if not enough:
            break
    return len(kept), [sum(value >= least for value in kept) for least in observed]


def test_fixed_draws_count_their_range_and_ties_are_extreme():
    null = Listed(np.array([9, 9, 5, 5 - 1e-9, 4.999, np.nan, 7, 1, 9]), draws_at_once=2)
    counts = calibrate(null, statistics_of(5, 6), Draws("test", 0, wanted=6, first=2))
    assert (counts.n_tried, counts.n_usable[0], counts.n_extreme.tolist()) == (6, 5, [3, 1])


@pytest.mark.parametrize("usable", [1.0, 0.4])
@pytest.mark.parametrize("pvalue", [0.001, 0.048, 0.06, 0.5, 1.0])
def test_sequential_draws_stop_where_one_at_a_time_would(pvalue, usable):
    null, observed = listed(1, 20_000, usable), (1 - pvalue, 0.3)
    counts = calibrate(null, statistics_of(*observed), Draws("test", 0, 999, is_sequential=True))
    expected = one_at_a_time(null.values, observed, wanted=999, enough=50)
    assert (counts.n_usable[0], counts.n_extreme.tolist()) == expected


@pytest.mark.parametrize(("usable", "most_tries"), [(0.0, 1_100), (0.01, 20_100)])
def test_drawing_gives_up_where_nearly_all_are_separated(usable, most_tries):
    draws = Draws("test", 0, 999, is_sequential=True)
    counts = calibrate(listed(1, 200_000, usable), statistics_of(2.0), draws)
    assert 0.9 * most_tries < counts.n_tried < most_tries


@pytest.mark.parametrize("is_sequential", [True, False])
@pytest.mark.parametrize("usable", [1.0, 0.6, 0.12, 0.03])
@pytest.mark.parametrize("pvalue", [0.0, 0.02, 0.05, 0.07, 0.5, 1.0])
def test_tasks_give_the_counts_of_one_loop(pvalue, usable, is_sequential):
    null, statistics = listed(2, 70_000, usable), statistics_of(1 - pvalue, 0.3)
    draws = Draws("test", 0, 3_000, is_sequential)
    plan = DrawsPlan("counts", "count", 2, lambda: (null, statistics), draws, 0.01).started()
    assert plan.n_tasks > 1
    spread, whole = run_inline(plan), calibrate(null, statistics, draws)
    assert spread.n_usable.tolist() == whole.n_usable.tolist()
    assert spread.n_extreme.tolist() == whole.n_extreme.tolist()
