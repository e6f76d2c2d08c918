"""The overall test of one fitted data set: its probes, and the result that their p-values give."""

from collections import Counter
from dataclasses import replace

from gofdist.checks.nulls.choice import null_model_of
from gofdist.checks.nulls.clustered import Clustered
from gofdist.checks.overall.clustered import ClusteredProbed, too_few
from gofdist.checks.overall.findings import Candidate, finding
from gofdist.checks.overall.probed import Probed
from gofdist.checks.overall.pvalues import Pvalues
from gofdist.checks.overall.result import OverallResult, Undefined
from gofdist.checks.overall.sizes import detectable_change
from gofdist.conventions import ALPHA
from gofdist.data.patterns import Patterns
from gofdist.model.fit import Fit
from gofdist.model.strata import StrataFit
from gofdist.numerics.monte_carlo import sampled_pvalue


def probe(patterns: Patterns, fit: Fit | StrataFit, external: bool = False) -> Probed:
    """Chooses the probes, or raises `Undefined`. Separated patterns are left out of the test."""
    null = null_model_of(patterns, fit, external)
    if external and not null.size:
        raise Undefined("no_variance", "Every risk is 0 or 1, so the outcomes cannot vary.")
    if null.freedom <= 0:
        raise Undefined("separated" if fit.separated else "saturated")
    kind: type[Probed] = Probed
    if isinstance(null, Clustered):
        kind = ClusteredProbed
        if (reason := too_few(null.clusters, patterns.clustered_by)) is not None:
            raise Undefined("too_few_groups", reason)
    probed = kind.of(null, external)
    if not len(probed.live):
        raise Undefined("no_df")
    return probed


def verdict(probed: Probed, found: list[Candidate], pvalues: Pvalues) -> OverallResult:
    """Of the candidates `found` it names the strongest, and every other that is significant."""
    findings = [
        finding(probed, candidate.probe, pvalue)
        for place, (candidate, pvalue) in enumerate(zip(found, pvalues.values, strict=False))
        if place == 0 or pvalue <= ALPHA
    ]
    findings = [
        replace(each, is_bound=pvalues.is_bound and each.pvalue == pvalues.values[0])
        for each in findings
    ]
    live = [probed.probes[at] for at in probed.live]
    sought = {(probe.kind, *(covariate.name for covariate in probe.covariates)) for probe in live}
    return OverallResult(
        pvalue=pvalues.values[0],
        is_bound=pvalues.is_bound,
        stderr=pvalues.stderr,
        method=pvalues.method,
        n_draws=pvalues.n_draws,
        findings=findings,
        looked_for=Counter(kind for kind, *_ in sought),
        n_left_out=probed.n_left_out,
        too_wide=probed.too_wide,
        detectable=None if isinstance(probed, ClusteredProbed) else detectable_change(probed),
    )


def ruled_out(overall: OverallResult, n_draws: int) -> OverallResult:
    """The verdict where a risk of 0 or 1 met the other outcome: no draw can be as extreme."""
    pvalue, stderr = sampled_pvalue(0, n_draws)
    return replace(
        overall,
        status="ok",
        pvalue=pvalue,
        is_bound=True,
        stderr=stderr,
        method="bootstrap",
        n_draws=n_draws,
    )
