"""The probes behind a verdict: which of them to name."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from gofdist.arrays import Floats
from gofdist.checks.overall import scores
from gofdist.checks.overall.covariates import Model
from gofdist.checks.overall.probed import Probed
from gofdist.checks.overall.probes import CURVE, LINK, OMITTED, SCATTER
from gofdist.checks.overall.result import Finding
from gofdist.checks.overall.sizes import Size, size_of_probe
from gofdist.checks.statistics.common.reference import chi_square_tail
from gofdist.conventions import ALPHA
from gofdist.numerics.logistic import expit

MOST_FINDINGS = 6
_SAME_SPAN = 0.6  # the share of the link's columns within a curve's, past which they look alike
_MOST_RIVALS = 3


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
        whole, freedom = probed.reported(general)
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


def finding(probed: Probed, at: int, pvalue: float, size: Size | None = None) -> Finding:
    """Probe number `at`. Unless it is given, the `size` is that of adding the probe's columns."""
    probe, null = probed.probes[at], probed.null
    statistic, df = probed.reported(at)
    risks = None
    if probe.shape >= scores.WINDOW:
        inside = expit(null.eta[scores.in_window(probe.shape, null.eta, null.weights)])
        risks = float(inside.min()), float(inside.max())
    risk_change, ratios = size or size_of_probe(probed, at)
    return Finding(
        kind=probe.kind,
        terms=[covariate.name for covariate in probe.covariates],
        statistic=statistic,
        df=df,
        pvalue=pvalue,
        risk_change=risk_change,
        model=Model.of(null.patterns).changed(probe.change).formula if probe.change else None,
        risks=risks,
        ratios=ratios,
        covariates=probe.covariates,
    )
