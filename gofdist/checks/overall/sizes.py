"""How much a misfit matters, and how large one must be to be found: as changes in risk."""

import math

import numpy as np

from gofdist.arrays import Floats
from gofdist.checks.overall import scores
from gofdist.checks.overall.probed import Probed
from gofdist.conventions import ALPHA, Z_95
from gofdist.data.patterns import Patterns

_POWER = 0.8
_ONE_STEP = 100_000  # patterns, past which one Newton step stands for a refit

# The root mean square change in the subjects' risks; and the least and the greatest factor by which
# the rarer outcome's risks change, without the outermost 1% of it.
Size = tuple[float, tuple[float, float]]


def change_in_risk(patterns: Patterns, before: Floats, after: Floats) -> Size:
    """From one set of the patterns' risks to another."""
    trials = patterns.trials
    typical = math.sqrt((after - before) ** 2 @ trials / trials.sum())
    if 2 * patterns.events.sum() > trials.sum():
        before, after = 1 - before, 1 - after
    ratios = np.maximum(after, 0) / np.maximum(before, 1e-280)
    order = np.argsort(ratios)
    reached = np.cumsum((np.maximum(before, after) * trials)[order])
    low, high = ratios[order[np.searchsorted(reached, reached[-1] * np.array([0.01, 0.99]))]]
    return typical, (float(low), float(high))


def size_of_probe(probed: Probed, at: int) -> Size:
    """What adding a probe's columns to the model would change."""
    null = probed.null
    risks = null.risks
    typical, ratios = change_in_risk(
        null.patterns, risks, risks + _change_in_counts(probed, at) / null.trials
    )
    if probed.probes[at].shape == scores.PEARSON:  # whose change holds the counts' own noise too
        statistic, df = probed.reported(at)
        spread = math.sqrt(max(0.0, statistic - df) / null.weights.sum())
    elif at in probed.level_sums:
        spread = probed.level_sums[at].spread
    else:
        return typical, ratios
    reach = min(Z_95 * spread, 100.0)
    return typical, (math.exp(-reach), math.exp(reach))


def _change_in_counts(probed: Probed, at: int) -> Floats:
    """How far each fitted count moves when the probe's columns are added to the model."""
    null, added = probed.null, probed.columns_of(at)
    residuals, weights = null.residuals, null.weights
    if probed.probes[at].shape == scores.PEARSON:  # whose columns are all that there can be
        return residuals
    if at in probed.level_sums:  # of a typical size; the signs are not needed
        return weights * probed.level_sums[at].spread
    if len(residuals) > _ONE_STEP:
        return weights * ((added @ residuals) @ added)
    added = added / np.linalg.norm(added, axis=1)[:, None]
    larger = null.with_columns(added).fit(null.events[None], keep_separated=True)
    return residuals - larger.residuals[0]


def detectable_change(probed: Probed) -> float:
    """The risk change at which any of the specific probes finds its misfit four times in five."""
    from scipy.special import chdtri, chndtrinc

    null, shares = probed.null, dict(zip(probed.live, np.exp(probed.log_shares), strict=True))
    with_columns = [at for at in shares if len(probed.columns_of(at))]
    specific = [
        at
        for at in with_columns
        if probed.probes[at].covariates or probed.probes[at].shape == scores.LINE
    ]
    if not specific:  # then the probe with the greatest share stands for them
        specific = [max(with_columns or shares, key=lambda at: shares[at])]
    squares = null.weights**2 / null.trials / null.trials.sum()
    changes = []
    for at in specific:
        df, columns = probed.dfs[at], probed.columns_of(at)
        noncentrality = chndtrinc(chdtri(df, ALPHA * shares[at]), df, 1 - _POWER)
        # The mean square change in risk for each unit of that.
        if len(columns):
            unit = np.einsum("ji,ji,i", columns, columns, squares) / df
        else:
            unit = squares.sum() / null.weights.sum()
        changes.append(math.sqrt(noncentrality * unit))
    return max(changes)
