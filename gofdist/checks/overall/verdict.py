"""Runs the overall test on one fitted data set."""

from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np

from gofdist.arrays import Floats
from gofdist.checks import status
from gofdist.checks.nulls import redraws
from gofdist.checks.nulls.redraws import FEWEST_DRAWS
from gofdist.checks.overall.calibration import (
    Calibration,
    by_bootstrap,
    by_normal_law,
    needs_refits,
)
from gofdist.checks.overall.findings import candidates, detectable_change, finding
from gofdist.checks.overall.fitted_data import FittedData
from gofdist.checks.overall.pictures import pictures
from gofdist.checks.overall.probed import Probed
from gofdist.checks.overall.result import OverallResult
from gofdist.conventions import ALPHA
from gofdist.data.patterns import Patterns
from gofdist.model.fit import Fit
from gofdist.model.strata import SMALL_STRATUM, StrataFit
from gofdist.numerics.monte_carlo import sampled_pvalue


class Undefined(Exception):
    """There is no overall test of these data."""

    def __init__(self, name: str, reason: str | None = None) -> None:
        self.result = OverallResult(status=name, reason=reason or status.REASONS[name])


def probe(patterns: Patterns, fit: Fit | StrataFit, external: bool = False) -> Probed:
    """Under separation, the test is of the patterns that are not separated."""
    data = FittedData.of(patterns, fit, external)
    if external and not len(data.eta):
        raise Undefined("no_variance", "Every risk is 0 or 1, so the outcomes cannot vary.")
    if data.freedom <= 0:
        raise Undefined("separated" if fit.separated else "saturated")
    probed = Probed.of(data, external)
    if not len(probed.live):
        raise Undefined("no_df")
    return probed


def strengths_of(probed: Probed) -> Floats:
    """Of the possible findings, from the strongest down."""
    return np.array([candidate.strength for candidate in candidates(probed)])


def calibrate(probed: Probed, strengths: Floats, draws: int, seed: int) -> Calibration:
    draws = max(draws, FEWEST_DRAWS)
    patterns = probed.data.patterns
    if not needs_refits(probed):
        # Small levels bias the fit, which only draws that are fitted again allow for.
        if patterns.n_subjects < SMALL_STRATUM * redraws.widest_term(patterns)[1]:
            cause = "The model has too many coefficients to fit it again to drawn outcomes."
            raise Undefined("too_large", f"{cause} {redraws.cure_for_too_few(patterns)}")
        return by_normal_law(probed, strengths, draws, seed)
    if (calibration := by_bootstrap(probed, strengths, draws, seed)) is None:
        cause = "Nearly all outcomes drawn from this fit are separated, which leaves too few."
        raise Undefined("separated", f"{cause} {redraws.cure_for_too_few(patterns)}")
    return calibration


def verdict(probed: Probed, calibration: Calibration, seed: int) -> OverallResult:
    pairs = zip(candidates(probed), calibration.pvalues, strict=False)
    named = [pair for place, pair in enumerate(pairs) if not place or pair[1] <= ALPHA]
    findings = [finding(probed, candidate.probe, pvalue) for candidate, pvalue in named]
    covariates = [probed.probes[candidate.probe].covariates for candidate, _ in named]
    drawn = list(zip(findings, covariates, strict=True))
    live = (probed.probes[at] for at in probed.live)
    sought = {(probe.kind, *(each.name for each in probe.covariates)) for probe in live}
    return OverallResult(
        pvalue=calibration.pvalues[0],
        is_bound=calibration.is_bound,
        stderr=calibration.stderr,
        method=calibration.method,
        n_draws=calibration.n_draws,
        findings=findings,
        looked_for=Counter(kind for kind, *_ in sought),
        n_left_out=probed.n_left_out,
        detectable=detectable_change(probed),
        pictures=partial(pictures, probed.data, drawn, needs_refits(probed), seed),
    )


def ruled_out(overall: OverallResult, draws: int) -> OverallResult:
    """Where a risk of 0 or 1 met the other outcome: no draw can be as extreme as that."""
    pvalue, stderr = sampled_pvalue(0, draws)
    return replace(
        overall,
        status="ok",
        pvalue=pvalue,
        is_bound=True,
        stderr=stderr,
        method="bootstrap",
        n_draws=draws,
    )
