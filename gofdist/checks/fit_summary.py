"""The fit that `check` tests, and what it reports of it."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gofdist.arrays import Bools
from gofdist.checks.nulls.given_risks import stand_in_fit
from gofdist.conventions import LOGIT
from gofdist.data.patterns import Patterns
from gofdist.formatting import abridged, plural
from gofdist.model.fit import Fit, fit_arrays, fit_model, require_moderate_units, separating_terms
from gofdist.model.profiles import Firth, approximations
from gofdist.model.strata import StrataFit, fit_strata, informative_patterns
from gofdist.prices import checks as prices
from gofdist.result import Part


@dataclass(frozen=True, kw_only=True)
class Coefficient:
    term: str
    estimate: float | None  # None where separation leaves it without a finite value
    stderr: float | None


@dataclass(frozen=True, kw_only=True)
class FirthCoefficient(Coefficient):
    ci_low: float | None  # 95% limits, from the profile of the penalised likelihood
    ci_high: float | None
    pvalue: float | None


@dataclass(frozen=True, kw_only=True, repr=False)
class FitSummary(Part):
    model: str
    event: str | None
    n_subjects: int
    n_events: int
    n_patterns: int
    rank: int
    external: bool
    coefficients: list[Coefficient]
    minus_2_log_likelihood: float | None
    null_minus_2_log_likelihood: float
    aic: float | None
    bic: float | None
    mle_exists: bool
    separation: str | None  # "complete" or "quasi-complete"
    separating_terms: list[str]
    method: str | None  # "maximum_likelihood", or with strata "conditional_likelihood"
    firth: list[FirthCoefficient] | None = None  # under separation
    link: str = LOGIT


def fit_of(patterns: Patterns, external: bool = False) -> Fit | StrataFit:
    """By maximum likelihood, which with strata is conditional; or the given risks in its place."""
    if external:
        return stand_in_fit(patterns)
    if patterns.strata is None:
        return fit_model(patterns)
    require_moderate_units(patterns)
    return fit_strata(patterns, conditional=True)


def finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def coefficients_of(fit: Fit | StrataFit, names: Sequence[str]) -> list[Coefficient]:
    estimates = zip(names, fit.coefficients, fit.standard_errors, strict=True)
    return [
        Coefficient(term=term, estimate=finite(b), stderr=finite(se)) for term, b, se in estimates
    ]


def _null_loss(patterns: Patterns) -> float:
    """-2 log L with the intercept or the strata alone, and any offset."""
    if patterns.strata is not None:
        return fit_strata(patterns.with_columns([]), conditional=True).minus_twice_log_likelihood
    if patterns.offset is not None:
        intercept = np.ones((patterns.n_patterns, 1))
        counts = patterns.events, patterns.trials
        return fit_arrays(
            intercept, *counts, patterns.offset, patterns.link
        ).minus_twice_log_likelihood
    n, n_events = patterns.n_subjects, int(patterns.events.sum())
    return 2.0 * sum(k * math.log(n / k) for k in (n_events, n - n_events) if k)


def _separated_patterns(patterns: Patterns) -> Bools:
    if patterns.strata is not None:
        return fit_strata(patterns, conditional=True).separated_patterns
    return fit_arrays(patterns.design, patterns.events, patterns.trials).separated_patterns


def summarise_fit(patterns: Patterns, fit: Fit | StrataFit, external: bool = False) -> FitSummary:
    """The coefficients, likelihoods and any separation. Given risks estimate nothing."""
    rank = 0 if external else len(patterns.columns)
    loss = fit.minus_twice_log_likelihood
    estimated = not (external or fit.separated)
    separation = None
    if fit.separated:
        is_complete = fit.separated_patterns[informative_patterns(patterns)].all()
        separation = "complete" if is_complete else "quasi-complete"
    method = "maximum_likelihood" if patterns.strata is None else "conditional_likelihood"
    return FitSummary(
        model=patterns.model,
        event=patterns.event,
        n_subjects=patterns.n_subjects,
        n_events=int(patterns.events.sum()),
        n_patterns=patterns.n_patterns,
        rank=rank,
        external=external,
        coefficients=[] if external else coefficients_of(fit, patterns.columns),
        minus_2_log_likelihood=None if fit.separated or loss > 1e299 else loss,
        null_minus_2_log_likelihood=_null_loss(patterns),
        aic=loss + 2 * rank if estimated else None,
        bic=loss + math.log(patterns.n_subjects) * rank if estimated else None,
        mle_exists=not fit.separated,
        separation=separation,
        separating_terms=separating_terms(patterns, _separated_patterns) if fit.separated else [],
        method=None if external else method,
        link=patterns.link,
    )


def with_firth(summary: FitSummary, patterns: Patterns) -> FitSummary:
    """Finite estimates for a separated model, where they take no more than a few seconds."""
    width = len(patterns.columns)
    if (
        summary.mle_exists
        or patterns.strata is not None
        or patterns.link != LOGIT
        or patterns.clusters is not None
        or patterns.n_patterns * width**3 > prices.MOST_FIRTH_WORK
    ):
        return summary
    estimates = zip(
        patterns.columns,
        Firth(patterns).standard_errors.tolist(),
        approximations(patterns, list(range(width)), 0.95),
        strict=True,
    )
    rows = [
        FirthCoefficient(
            term=term,
            estimate=profile.estimate,
            stderr=error,
            ci_low=profile.ci_low,
            ci_high=profile.ci_high,
            pvalue=profile.pvalue,
        )
        for term, error, profile in estimates
    ]
    return replace(summary, firth=rows)


def _separated_levels(patterns: Patterns, terms: list[str], separated: Bools) -> list[str]:
    """Those levels of the separating terms in which all have one outcome, from the rarest."""
    described = []
    for name, values in patterns.covariates.items():
        if not any(re.search(rf"(?<!\w){re.escape(name)}(?!\w)", term) for term in terms):
            continue
        levels, codes = np.unique(values, return_inverse=True)
        if name not in patterns.factors and len(levels) != 2:
            continue
        sizes, events = np.bincount(codes, patterns.trials), np.bincount(codes, patterns.events)
        n_free = np.bincount(codes, ~separated)
        for at in np.flatnonzero((n_free == 0) & (events % sizes == 0)):
            level = levels[at].item()
            shown = repr(level) if isinstance(level, str) else f"{level:g}"
            subjects = plural("subject", sizes[at])
            outcome = "all events" if events[at] else "no events"
            described.append(
                (sizes[at], f"{name} = {shown} ({sizes[at]:,.0f} {subjects}, {outcome})")
            )
    return [text for _, text in sorted(described)]


def separation_warning(summary: FitSummary, patterns: Patterns, separated: Bools) -> str:
    if summary.n_events in (0, summary.n_subjects):
        return "Every subject has the same outcome, so the model has no finite estimate to test."
    advice = ""
    if levels := _separated_levels(patterns, summary.separating_terms, separated):
        advice = f"See {abridged(levels, 3)}; correct a mistyped label, or merge a rare one. "
    is_plain = patterns.link == LOGIT and patterns.clusters is None
    which = "" if is_plain else "For independent subjects and the logit link, "
    return (
        f"There is {summary.separation} separation by {' and '.join(summary.separating_terms)}: "
        f"the outcome is predicted perfectly in {int(separated.sum()):,} of {summary.n_patterns:,} "
        f"patterns. {advice}"
        "No finite estimate exists, so no large-sample p-value is given. "
        f"{which}`gofdist coefficients` gives estimates and limits that hold under separation."
    )
