"""The probes behind a verdict: which to name, and how much each matters."""

import math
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
    probe: int
    strength: float  # the greatest among the probes that it accounts for


def candidates(probed: Probed) -> list[Candidate]:
    """From the strongest down. A general probe yields to a specific one that accounts for it."""
    kinds = [probe.kind for probe in probed.probes]
    strengths = dict(zip(probed.live.tolist(), probed.observed.tolist(), strict=True))
    ranked = sorted(strengths, key=lambda at: -round(strengths[at], 7))
    columns = [probed.probes[at].covariates[0].name for at in ranked if kinds[at] == OMITTED]
    for place, at in enumerate([at for at in ranked if kinds[at] == OMITTED]):
        if columns[place] in columns[:place]:  # each is named once, by its strongest probe
            del strengths[at]
            ranked.remove(at)
    for kind, rivals in ((SCATTER, set(kinds) - {SCATTER}), (LINK, {CURVE})):
        own = [at for at in ranked if kinds[at] == kind]
        for at in own[1:]:
            del strengths[at]
        for rival in [at for at in ranked if kinds[at] in rivals][:_MOST_RIVALS] if own else []:
            if _accounts_for(probed, rival, own[0]):
                strengths[rival] = max(strengths[rival], strengths.pop(own[0]))
                break
        ranked = sorted(strengths, key=lambda at: -round(strengths[at], 7))
    return [Candidate(at, strengths[at]) for at in ranked[:MOST_FINDINGS]]


def _accounts_for(probed: Probed, specific: int, general: int) -> bool:
    """Whether the specific probe finds something, and the general one nothing beyond it."""
    own, df = probed.observed_statistics[specific], probed.dfs[specific]
    if chi_square_tail(own, df) > ALPHA:
        return False
    if probed.probes[general].shape == scores.PEARSON:
        whole, freedom = _statistic(probed, general)
        return freedom <= df or chi_square_tail(max(0.0, whole - own), freedom - df) > ALPHA
    fit = probed.data.observed
    wide, narrow = probed.columns_of(general), probed.columns_of(specific)
    overlap = (wide * fit.weights[0]) @ narrow.T
    if probed.probes[general].kind == LINK and (overlap**2).sum() < _SAME_SPAN * len(wide):
        return False
    sizes, axes = np.linalg.eigh(np.eye(len(wide)) - overlap @ overlap.T)
    beyond = (wide @ fit.residuals[0] - overlap @ (narrow @ fit.residuals[0])) @ axes
    new = sizes > 1e-8
    return (
        not new.any() or chi_square_tail((beyond[new] ** 2 / sizes[new]).sum(), new.sum()) > ALPHA
    )


def _statistic(probed: Probed, at: int) -> tuple[float, int]:
    if probed.probes[at].shape == scores.PEARSON:
        return float(
            probed.observed_statistics[at] / probed.found.pearson_scale
        ), probed.data.freedom
    return float(probed.observed_statistics[at]), max(1, round(probed.dfs[at]))


def finding(probed: Probed, at: int, pvalue: float) -> Finding:
    probe, (statistic, df) = probed.probes[at], _statistic(probed, at)
    risks = None
    if probe.shape >= scores.WINDOW:
        inside = expit(
            probed.data.eta[
                scores.in_window(probe.shape, probed.data.eta, probed.data.observed.weights[0])
            ]
        )
        risks = float(inside.min()), float(inside.max())
    change = _change_in_counts(probed, at)
    return Finding(
        kind=probe.kind,
        terms=[covariate.name for covariate in probe.covariates],
        statistic=statistic,
        df=df,
        pvalue=pvalue,
        risk_change=math.sqrt((change**2 / probed.data.trials).sum() / probed.data.trials.sum()),
        model=probe.model,
        risks=risks,
        ratios=_ratios(probed, at, change),
    )


def _change_in_counts(probed: Probed, at: int) -> Floats:
    data, added = probed.data, probed.columns_of(at)
    residuals, weights = data.observed.residuals[0], data.observed.weights[0]
    if probed.probes[at].shape == scores.PEARSON:  # whose columns are all that there can be
        return residuals
    if at in probed.level_sums:  # of a typical size; the signs are not needed
        return weights * probed.level_sums[at].spread
    if len(residuals) > _ONE_STEP:
        return weights * ((added @ residuals) @ added)
    added = added / np.linalg.norm(added, axis=1)[:, None]
    larger = data.refitted(data.events[None], np.vstack([data.basis, added]), finite_only=False)
    return residuals - larger.residuals[0]


def _ratios(probed: Probed, at: int, change: Floats) -> tuple[float, float]:
    """The factors by which the rarer outcome's risks change, without the outermost 1% of it."""
    data = probed.data
    if probed.probes[at].shape == scores.PEARSON:  # whose change holds the counts' own noise too
        statistic, df = _statistic(probed, at)
        spread = math.sqrt(max(0.0, statistic - df) / data.observed.weights.sum())
    elif at in probed.level_sums:
        spread = probed.level_sums[at].spread
    else:
        before, after = data.means, data.means + change
        if 2 * data.events.sum() > data.trials.sum():
            before, after = data.trials - before, data.trials - after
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

    data, shares = probed.data, dict(zip(probed.live, np.exp(probed.log_shares), strict=True))
    with_columns = [at for at in shares if len(probed.columns_of(at))]
    specific = [
        at
        for at in with_columns
        if probed.probes[at].covariates or probed.probes[at].shape == scores.LINE
    ]
    squares = data.observed.weights[0] ** 2 / data.trials / data.trials.sum()
    changes = []
    for at in specific or [max(with_columns or shares, key=shares.__getitem__)]:
        df, columns = probed.dfs[at], probed.columns_of(at)
        noncentrality = chndtrinc(chdtri(df, ALPHA * shares[at]), df, 1 - _POWER)
        # The mean square change in risk for each unit of that.
        unit = (
            np.einsum("ji,ji,i", columns, columns, squares) / df
            if len(columns)
            else squares.sum() / data.observed.weights.sum()
        )
        changes.append(math.sqrt(noncentrality * unit))
    return max(changes)
