"""The probes behind a verdict: which to name, and how much each matters."""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from gofdist.arrays import Floats
from gofdist.checks.overall import scores
from gofdist.checks.overall.probed import Probed
from gofdist.checks.overall.probes import CURVE, LINK, OMITTED, SCATTER
from gofdist.checks.overall.result import Finding
from gofdist.checks.statistics.common.reference import chi_square_tail
from gofdist.conventions import ALPHA, Z_95
from gofdist.numerics.logistic import expit

MOST_FINDINGS = 6
_SAME_SPAN = 0.6  # the share of the link's columns within a curve's, past which they look alike
_MOST_RIVALS = 3
_POWER = 0.8
_ONE_STEP = 100_000  # patterns, past which one Newton step stands for a refit


@dataclass(frozen=True)
class Candidate:
    """A probe that may be named as a finding."""

    probe: int
    strength: float  # the greatest among the probes that it accounts for


def candidates(probed: Probed) -> list[Candidate]:
    """From the strongest down. A general probe yields to a specific one that accounts for it."""
    kinds = [probe.kind for probe in probed.probes]
    strengths = dict(zip(probed.live.tolist(), probed.observed_strengths.tolist(), strict=True))

    def ranked(wanted: Collection[str]) -> list[int]:
        of_kinds = [at for at in strengths if kinds[at] in wanted]
        return sorted(of_kinds, key=lambda at: -round(strengths[at], 7))

    named = set()
    for at in ranked([OMITTED]):  # each column is named once, by its strongest probe
        (covariate,) = probed.probes[at].covariates
        if covariate.name in named:
            del strengths[at]
        named.add(covariate.name)
    for kind, rivals in ((SCATTER, set(kinds) - {SCATTER}), (LINK, {CURVE})):
        if not ranked([kind]):
            continue
        general, *weaker = ranked([kind])
        for at in weaker:
            del strengths[at]
        for rival in ranked(rivals)[:_MOST_RIVALS]:
            if _accounts_for(probed, rival, general):
                strengths[rival] = max(strengths[rival], strengths.pop(general))
                break
    return [Candidate(at, strengths[at]) for at in ranked(kinds)[:MOST_FINDINGS]]


def strengths_of(found: list[Candidate], count: int = MOST_FINDINGS) -> Floats:
    """The strengths of `count` candidates, from the greatest. The last may be repeated."""
    return np.array([found[min(place, len(found) - 1)].strength for place in range(count)])


def _accounts_for(probed: Probed, specific: int, general: int) -> bool:
    """Whether the specific probe finds something, and the general one nothing beyond it."""
    statistic, df = probed.observed_statistics[specific], probed.dfs[specific]
    if chi_square_tail(statistic, df) > ALPHA:
        return False
    if probed.probes[general].shape == scores.PEARSON:
        whole, freedom = _statistic(probed, general)
        return freedom <= df or chi_square_tail(max(0.0, whole - statistic), freedom - df) > ALPHA
    weights, residuals = probed.null.weights, probed.null.residuals
    wide, narrow = probed.columns_of(general), probed.columns_of(specific)
    overlap = (wide * weights) @ narrow.T
    if probed.probes[general].kind == LINK and (overlap**2).sum() < _SAME_SPAN * len(wide):
        return False
    sizes, axes = np.linalg.eigh(np.eye(len(wide)) - overlap @ overlap.T)
    beyond = (wide @ residuals - overlap @ (narrow @ residuals)) @ axes
    new = sizes > 1e-8
    return (
        not new.any() or chi_square_tail((beyond[new] ** 2 / sizes[new]).sum(), new.sum()) > ALPHA
    )


def _statistic(probed: Probed, at: int) -> tuple[float, int]:
    """A probe's statistic and df as they are reported: Pearson's without its scale."""
    statistic = float(probed.observed_statistics[at])
    if probed.probes[at].shape == scores.PEARSON:
        return statistic / probed.standardised.pearson_scale, probed.null.freedom
    return statistic, max(1, round(probed.dfs[at]))


def finding(probed: Probed, at: int, pvalue: float) -> Finding:
    """Probe number `at`, with the size of its effect."""
    probe, null = probed.probes[at], probed.null
    statistic, df = _statistic(probed, at)
    risks = None
    if probe.shape >= scores.WINDOW:
        inside = expit(null.eta[scores.in_window(probe.shape, null.eta, null.weights)])
        risks = float(inside.min()), float(inside.max())
    change = _change_in_counts(probed, at)
    return Finding(
        kind=probe.kind,
        terms=[covariate.name for covariate in probe.covariates],
        statistic=statistic,
        df=df,
        pvalue=pvalue,
        risk_change=math.sqrt((change**2 / null.trials).sum() / null.trials.sum()),
        model=probe.model,
        risks=risks,
        ratios=_ratios(probed, at, change),
        covariates=probe.covariates,
    )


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


def _ratios(probed: Probed, at: int, change: Floats) -> tuple[float, float]:
    """The factors by which the rarer outcome's risks change, without the outermost 1% of it."""
    null = probed.null
    if probed.probes[at].shape == scores.PEARSON:  # whose change holds the counts' own noise too
        statistic, df = _statistic(probed, at)
        spread = math.sqrt(max(0.0, statistic - df) / null.weights.sum())
    elif at in probed.level_sums:
        spread = probed.level_sums[at].spread
    else:
        before, after = null.means, null.means + change
        if 2 * null.events.sum() > null.trials.sum():
            before, after = null.trials - before, null.trials - after
        ratios = np.maximum(after, 0) / np.maximum(before, 1e-280)
        order = np.argsort(ratios)
        reached = np.cumsum(np.maximum(before, after)[order])
        low, high = ratios[order[np.searchsorted(reached, reached[-1] * np.array([0.01, 0.99]))]]
        return float(low), float(high)
    reach = min(Z_95 * spread, 100.0)
    return math.exp(-reach), math.exp(reach)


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
