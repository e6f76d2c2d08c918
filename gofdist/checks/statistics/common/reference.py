"""The distributions that deviates are referred to, and whether they hold on the data at hand."""

from collections.abc import Callable
from statistics import NormalDist
from typing import Any

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.checks.statistics.common import flaws, slots
from gofdist.conventions import ALPHA, Z_95
from gofdist.numerics.chi_square import fill_log_tails

# The foreseen rates of rejection, at the 5% level, beyond which a test has a caution.
_LEAST_SIZE = 0.02
_MOST_SIZE = 0.068
ENTRY_GAIN = Z_95**2  # the fall in -2 log L for which GiViTI's test adds a power
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(32)
_NODES, _NODE_WEIGHTS = (_NODES + 1) / 2, _NODE_WEIGHTS / 2  # moved to [0, 1]


def chi_square_tail(value: Any, df: Any) -> Any:
    from scipy import special  # not at the top: the exact test's path must not pay for it

    return special.chdtrc(df, value)


def log_chi_square_tail(value: Floats, df: Floats) -> Floats:
    """Return the log of the upper tail, or 0 where there are no df.

    It stays finite where the tail underflows, so that such values keep their order.
    """
    tails, dfs = np.array(value, order="C"), np.empty(np.shape(value))
    dfs[...] = df
    fill_log_tails(tails.reshape(-1), dfs.reshape(-1))
    return tails


def normal_tail(z: Any) -> Any:
    from scipy import special

    return special.ndtr(-z)


def _scaled_selected_tail(value: Floats, df: int, added: int) -> Floats:
    """Return `selected_tail` times exp(value / 2), by one quadrature for each added term.

    The factor keeps the integrand nearly flat, however far out the value is.
    """
    from scipy import special

    if not added:
        return np.ones_like(value) if df == 2 else special.erfcx(np.sqrt(value / 2))
    # Over the last term's root, up to where the others' least sum is sure to exceed the rest.
    rest = np.minimum(value - ENTRY_GAIN, (added - 1) * ENTRY_GAIN)
    low, high = np.sqrt(ENTRY_GAIN), np.sqrt(value - rest)
    roots = high[..., None] - (high - low)[..., None] * _NODES**2  # which smooths that end
    others = _scaled_selected_tail(np.maximum(value[..., None] - roots**2, 0), df, added - 1)
    inside = (high - low) * (others @ (2 * _NODES * _NODE_WEIGHTS)) * np.sqrt(2 / np.pi)
    return (inside + special.erfcx(high / np.sqrt(2)) * np.exp(rest / 2)) / ALPHA


def selected_tail(value: Any, df: int, added: int) -> Floats:
    """Return the upper tail of GiViTI's statistic, given the degree that the data chose.

    That is a chi-square on `df`, which is 1 or 2, plus `added` more on 1 df, each of which is
    known to exceed ENTRY_GAIN.
    """
    value = np.maximum(value, added * ENTRY_GAIN)
    return np.minimum(1, _scaled_selected_tail(value, df, added) * np.exp(-value / 2))


def _after_selection(numbers: Floats) -> Floats:
    pvalues = np.full(len(numbers), np.nan)
    for at in np.flatnonzero(~np.isnan(numbers[:, slots.DEVIATE])):
        value, df, added = numbers[at, [slots.DEVIATE, slots.DF, slots.ADDED_POWERS]]
        pvalues[at] = selected_tail(value, int(df - added), int(added))
    return pvalues


def tolerated_misfit(numbers: Floats) -> Floats:
    """Return epsilon0: as given, or else the misfit just significant in a million subjects."""
    from scipy import special

    df, given = numbers[..., slots.DF], numbers[..., slots.TOLERATED]
    return np.where(np.isnan(given), np.sqrt((special.chdtri(df, ALPHA) - df) / 1e6), given)


def _noncentral(numbers: Floats) -> Floats:
    """Return the upper tail of a chi-square with noncentrality n epsilon0^2."""
    from scipy.stats import ncx2

    shift = numbers[:, slots.SUBJECTS] * tolerated_misfit(numbers) ** 2
    return ncx2.sf(np.minimum(numbers[:, slots.DEVIATE], 1e15), numbers[:, slots.DF], shift)


# From each data set's numbers to its p-value.
REFERENCES: dict[str, Callable[[Floats], Floats]] = {
    "chi_square": lambda numbers: chi_square_tail(numbers[:, slots.DEVIATE], numbers[:, slots.DF]),
    "noncentral": _noncentral,
    "selected": _after_selection,
    "two_sided": lambda numbers: 2 * normal_tail(np.abs(numbers[:, slots.DEVIATE])),
    "upper": lambda numbers: normal_tail(numbers[:, slots.DEVIATE]),
    "simulated": lambda numbers: numbers[:, slots.DEVIATE],
}


def foreseen_flaws(reference: str, df: Floats, mean: Floats, variance: Floats) -> Ints:
    """Return TOO_OFTEN, TOO_SELDOM or NONE for each data set.

    The code says how often a deviate with these nearer moments would be rejected at the 5% level.
    Where the moments are NaN, it is NONE.
    """
    with np.errstate(all="ignore"):
        if reference in ("chi_square", "noncentral", "selected"):
            # Both distributions are taken as normal after Wilson and Hilferty's cube root.
            spread, near_spread = 2 / (9 * df), variance / (9 * mean**2)
            critical = df * (1 - spread + NormalDist().inv_cdf(1 - ALPHA) * np.sqrt(spread)) ** 3
            size = normal_tail((np.cbrt(critical / mean) - 1 + near_spread) / np.sqrt(near_spread))
        else:
            size = sum(normal_tail((Z_95 + sign * mean) / np.sqrt(variance)) for sign in (-1, 1))
    seldom, often = size < _LEAST_SIZE, size > _MOST_SIZE
    return np.where(often, flaws.TOO_OFTEN, np.where(seldom, flaws.TOO_SELDOM, flaws.NONE))
