"""The distributions that deviates are referred to, and whether they hold on the data at hand."""

from collections.abc import Callable
from statistics import NormalDist
from typing import Any

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.checks.statistics.common import flaws
from gofdist.checks.statistics.common.statistic import (
    ADDED_POWERS,
    DEVIATE,
    DF,
    SUBJECTS,
    TOLERATED,
)
from gofdist.conventions import ALPHA, Z_95
from gofdist.numerics.chi_square import fill_log_tails

_TOLERATED = 0.02, 0.068  # foreseen rates of rejection at the 5% level
ENTRY_GAIN = Z_95**2  # the fall in -2 log L for which GiViTI's test adds a power
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(32)
_NODES, _NODE_WEIGHTS = (_NODES + 1) / 2, _NODE_WEIGHTS / 2


def chi_square_tail(value: Any, df: Any) -> Any:
    from scipy import special  # not at the top: the exact test's path must not pay for it

    return special.chdtrc(df, value)


def log_chi_square_tail(value: Floats, df: Floats) -> Floats:
    """Finite where the tail underflows, so that such values keep their order. 0 without df."""
    tails, dfs = np.array(value, order="C"), np.empty(np.shape(value))
    dfs[...] = df
    fill_log_tails(tails.reshape(-1), dfs.reshape(-1))
    return tails


def normal_tail(z: Any) -> Any:
    from scipy import special

    return special.ndtr(-z)


def _scaled_selected_tail(value: Floats, df: int, added: int) -> Floats:
    """Times exp(value / 2), so that the integrand is nearly flat however far out the value is."""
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
    """Of a chi-square on 1 or 2 df plus `added` on 1 df, each of those known to be significant."""
    value = np.maximum(value, added * ENTRY_GAIN)
    return np.minimum(1, _scaled_selected_tail(value, df, added) * np.exp(-value / 2))


def _after_selection(numbers: Floats) -> Floats:
    pvalues = np.full(len(numbers), np.nan)
    for at in np.flatnonzero(~np.isnan(numbers[:, DEVIATE])):
        value, df, added = numbers[at, [DEVIATE, DF, ADDED_POWERS]]
        pvalues[at] = selected_tail(value, int(df - added), int(added))
    return pvalues


def tolerated_misfit(numbers: Floats) -> Floats:
    """By default, that which would be just significant in a million subjects."""
    from scipy import special

    df, given = numbers[..., DF], numbers[..., TOLERATED]
    return np.where(np.isnan(given), np.sqrt((special.chdtri(df, ALPHA) - df) / 1e6), given)


def _noncentral(numbers: Floats) -> Floats:
    from scipy.stats import ncx2

    shift = numbers[:, SUBJECTS] * tolerated_misfit(numbers) ** 2
    return ncx2.sf(np.minimum(numbers[:, DEVIATE], 1e15), numbers[:, DF], shift)


# From each data set's numbers to its p-value.
REFERENCES: dict[str, Callable[[Floats], Floats]] = {
    "chi_square": lambda numbers: chi_square_tail(numbers[:, DEVIATE], numbers[:, DF]),
    "noncentral": _noncentral,
    "selected": _after_selection,
    "two_sided": lambda numbers: 2 * normal_tail(np.abs(numbers[:, DEVIATE])),
    "upper": lambda numbers: normal_tail(numbers[:, DEVIATE]),
    "simulated": lambda numbers: numbers[:, DEVIATE],
}
CHI_SQUARE_LIKE = ("chi_square", "noncentral", "selected")


def foreseen_flaws(reference: str, df: Floats, mean: Floats, variance: Floats) -> Ints:
    """From how often a deviate with these moments would be rejected. They may be NaN: unknown."""
    with np.errstate(all="ignore"):
        if reference in CHI_SQUARE_LIKE:  # both distributions by Wilson and Hilferty's cube root
            spread, own_spread = 2 / (9 * df), variance / (9 * mean**2)
            critical = df * (1 - spread + NormalDist().inv_cdf(1 - ALPHA) * np.sqrt(spread)) ** 3
            size = normal_tail((np.cbrt(critical / mean) - 1 + own_spread) / np.sqrt(own_spread))
        else:
            size = sum(normal_tail((Z_95 + sign * mean) / np.sqrt(variance)) for sign in (-1, 1))
    seldom, often = size < _TOLERATED[0], size > _TOLERATED[1]
    return np.where(often, flaws.TOO_OFTEN, np.where(seldom, flaws.TOO_SELDOM, flaws.NONE))
