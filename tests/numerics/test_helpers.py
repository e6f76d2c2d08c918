"""The sort and the random streams."""

import numpy as np
import pytest
from scipy import special, stats

from gofdist.checks.statistics.common.reference import log_chi_square_tail
from gofdist.model import newton
from gofdist.numerics import streams, vectors
from gofdist.numerics.sorting import stable_order


def test_the_sort_is_stable_on_any_spread():
    rng = np.random.default_rng(4)
    for size in (1, 2, 17, 1000):
        spreads = rng.normal(size=size), rng.integers(0, 3, size), np.exp(rng.normal(0, 30, size))
        for values in (*spreads, np.zeros(size), np.append(spreads[0].round(1), [np.inf, -1e308])):
            assert (stable_order(values + 0.0) == np.argsort(values, kind="stable")).all()


def test_the_generator_is_xoshiro256_plus_plus():
    state = np.array([1, 2, 3, 4], dtype=np.uint64)
    words = [41943041, 58720359, 3588806011781223, 3591011842654386]  # its reference output
    assert [streams.uniform(state) for _ in words] == [((w >> 12) + 0.5) / 2**52 for w in words]


def test_the_log_of_the_chi_square_tail_against_scipy():
    dfs = np.array([0.3, 1, 2, 3, 7.5, 50, 4000])
    values = np.maximum(dfs + np.sqrt(2 * dfs) * np.linspace(-3, 25, 57)[:, None], 0)
    expected = stats.chi2.logsf(values, dfs)
    assert log_chi_square_tail(values, dfs) == pytest.approx(expected, rel=1e-9, abs=1e-12)
    far = log_chi_square_tail(np.array([1e4, 1e300, np.inf]), np.ones(3))
    assert far == pytest.approx([np.log(2) + stats.norm.logsf(100), -5e299, -np.inf])


def test_risks_and_losses_are_good_to_the_last_bits():
    eta = np.random.default_rng(3).normal(size=4001) * np.geomspace(1e-8, 150, 4001)
    risk, safety = np.empty((2, len(eta)))
    newton.fill_probabilities(eta, risk, safety)
    np.testing.assert_allclose([risk, safety], special.expit([eta, -eta]), rtol=1e-15)
    losses = [newton.least_loss(eta[i : i + 1], np.ones(1), np.empty(1)) for i in range(len(eta))]
    np.testing.assert_allclose(losses, 2 * np.log1p(np.exp(-np.abs(eta))), rtol=2e-15)


def test_sums_in_lanes_stop_at_the_end_of_an_array():
    whole = np.random.default_rng(4).integers(-9, 9, (3, 60)).astype(float)
    for size in range(50):
        first, second, third = (row[:size] for row in whole)
        assert vectors.total_of(first) == first.sum()
        assert vectors.weighted_dot(first, second, third) == (first * second * third).sum()
