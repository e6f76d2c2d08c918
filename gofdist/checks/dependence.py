"""What `check` reports of dependence: its size if it was declared, and else perhaps a hint."""

from dataclasses import dataclass, replace

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.checks.fit_summary import FitSummary, finite
from gofdist.checks.nulls.given_risks import GivenRisks
from gofdist.checks.overall.clustered import too_few
from gofdist.checks.overall.levels import LevelSums
from gofdist.checks.statistics.common.reference import chi_square_tail
from gofdist.data.formulas.syntax import quoted
from gofdist.data.patterns import Patterns
from gofdist.formatting import abridged, shell_word
from gofdist.model.basis import ADDED_TOLERANCE, orthonormal
from gofdist.model.dependence import Clusters, Sandwich
from gofdist.model.fit import Fit
from gofdist.result import Part

_HINT_LEVEL = 0.01  # for all the columns together
_TREND_DEGREE = 3
_CLEAR_TREND = 7.0  # its F ratio


@dataclass(frozen=True, kw_only=True, repr=False)
class Dependence(Part):
    by: str | None  # None where each row of counts is a cluster
    n_clusters: int
    correlation: float | None  # between the outcomes of two subjects in a cluster
    dispersion: float | None  # the variance of the clusters' totals, over the binomial one


def with_dependence(
    summary: FitSummary, patterns: Patterns, fit: Fit
) -> tuple[FitSummary, Dependence, list[str]]:
    """The fit with the sandwich's standard errors; the dependence; and any warnings."""
    assert patterns.clusters is not None
    clusters = Clusters(patterns.clusters, fit.trials)
    sandwich, warnings = Sandwich(fit, clusters), []
    errors = np.full(fit.rank, np.nan)
    if too_few(clusters, patterns.clustered_by):
        warnings.append("The clusters are too few for standard errors, so none is given.")
    elif not fit.separated:
        errors = sandwich.standard_errors
        if unknown := [
            term for term, error in zip(patterns.columns, errors, strict=True) if np.isnan(error)
        ]:
            warnings.append(
                f"No standard error is given for {abridged(unknown, 5)}: a coefficient that rests "
                "on one cluster has none that allows for the clusters."
            )
        if (share := clusters.sizes.max() / clusters.sizes.sum()) > 1 / 3:
            warnings.append(
                f"One cluster holds {share:.0%} of the subjects. The verdict then has little "
                "power, and the standard errors may be too small."
            )
    pairs = zip(summary.coefficients, errors, strict=True)
    coefficients = [replace(term, stderr=finite(error)) for term, error in pairs]
    has_pairs = clusters.sizes.max() > 1 and not fit.separated
    dependence = Dependence(
        by=patterns.clustered_by,
        n_clusters=len(clusters),
        correlation=clusters.correlation(fit.events, fit.probabilities) if has_pairs else None,
        dispersion=None if fit.separated else sandwich.dispersion,
    )
    # The likelihood is that of independent subjects, so its criteria would mislead.
    return replace(summary, coefficients=coefficients, aic=None, bic=None), dependence, warnings


def cluster_hint(patterns: Patterns, fit: Fit) -> str | None:
    """A warning, if the residuals agree within an unused column that may label clusters."""
    origin = patterns.origin
    if origin is None or not origin.label_names or fit.separated:
        return None
    counts = Patterns(np.zeros((len(origin.trials), 0)), origin.events, origin.trials, ())
    rows = GivenRisks(counts, origin.patterns, fit.eta[origin.patterns], counts.design.T)
    columns = np.ascontiguousarray(fit.tangents[:, origin.patterns])
    pvalues = {
        name: _agreement(rows, columns, labels)
        for name, labels in zip(origin.label_names, origin.labels, strict=True)
    }
    name = min(pvalues, key=pvalues.__getitem__)
    if pvalues[name] * len(pvalues) > _HINT_LEVEL:
        return None
    return (
        f"Subjects who share a value of {quoted(name)} have like residuals, which can raise a "
        f"false alarm. If it names their clusters, add --clustered-by {shell_word(name)}."
    )


def _agreement(rows: GivenRisks, columns: Floats, labels: Ints) -> float:
    """The p-value of a random intercept; or 1 if a smooth trend shows it to be a measurement."""
    places = 2 * labels / labels.max() - 1
    powers = [places**power for power in range(1, _TREND_DEGREE + 1)]
    allowed_for = orthonormal(np.vstack([columns, *powers]), rows.weights, ADDED_TOLERANCE, 0.0)
    sums = LevelSums.of(rows, labels, allowed_for)
    if sums is None:
        return 1.0
    (statistic,), (df,) = sums.statistics(rows.observed, rows.observed.residuals)
    along = allowed_for @ rows.residuals
    left = np.bincount(labels, rows.residuals - along @ allowed_for * rows.weights)
    dispersion = (left**2 / np.bincount(labels, rows.weights)).sum() / sums.free.sum()
    if along @ along > _CLEAR_TREND * _TREND_DEGREE * max(dispersion, 1.0):
        return 1.0
    # What is allowed for ties the levels' totals together, which that statistic's variance ignores.
    spread = np.sqrt(sums.free.sum() / (sums.free**2).sum())
    return float(chi_square_tail(max(0.0, df + (statistic - df) / spread), df))
