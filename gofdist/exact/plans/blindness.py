"""Cautions for a test of fit that can see little or nothing in these data."""

import math

import numpy as np

from gofdist.conventions import ALPHA
from gofdist.data.patterns import BINOMIAL, MULTINOMIAL, Patterns


def no_information_note(n_tables: float | None, n_draws: int | None, family: str = BINOMIAL) -> str:
    """Explain a p-value of 1 that arises because every table ties."""
    if n_tables == 1:
        cause = "the observed table is the only one with these sufficient statistics"
    elif n_draws:
        cause = f"each of the {n_draws:,} tables drawn ties with the observed one"
    else:
        cause = "every table with these sufficient statistics ties with the observed one"
    note = f"The test has no information: {cause}, so p = 1 says nothing about the fit."
    if family != BINOMIAL:
        return note
    return (
        f"{note} Group the covariates, round them with --decimals, or use the overall test of "
        "`gofdist check`."
    )


def blindness(patterns: Patterns, test: str, least_pvalue: float | None) -> str | None:
    """Say why a test that did not reject could hardly have done so, and what could; or None."""
    reasons = []
    if least_pvalue is not None and least_pvalue > ALPHA:
        floor = math.floor(100 * least_pvalue) / 100
        reasons.append(f"This test cannot reject here: no table gives p under {floor}.")
    if patterns.family == MULTINOMIAL and test != "pearson" and patterns.strata is not None:
        n_alone = np.sum(np.bincount(patterns.strata, patterns.events) == 1)
        if 3 * n_alone > patterns.n_subjects:
            reasons.append(
                f"The {test} statistic sees only the replicated patterns, and over a third of the "
                "subjects are in none. Group the covariates, or use --test pearson."
            )
    elif sight := _narrow_sight(patterns, test):
        cure = "Use the overall test or stukel_score in `gofdist check`, which see every pattern."
        reasons += [sight, cure]
    elif reasons and patterns.family == BINOMIAL:
        cure = "Use the overall test of `gofdist check`, which does not rest on these tables."
        reasons.append(cure)
    return " ".join(reasons) or None


def narrow_rejection(patterns: Patterns, test: str) -> str | None:
    """Say so if a test that rejected has looked at only a few of the subjects."""
    if not (sight := _narrow_sight(patterns, test)):
        return None
    return (
        f"{sight} It can find that those depart from the model, and says nothing of the others. "
        "The overall test of `gofdist check` looks at every subject for curves, interactions and "
        "the link, so the two may disagree."
    )


def _narrow_sight(patterns: Patterns, test: str) -> str | None:
    """Say so if the test sees only the patterns of several subjects, and those are few.

    These statistics' terms for single subjects add up to the same in every table.
    """
    replicated = patterns.trials[patterns.trials > 1]
    if (
        patterns.family == BINOMIAL
        and test in ("probability", "deviance")
        and 2 * len(replicated) < patterns.n_patterns
        and 3 * replicated.sum() < 2 * patterns.n_subjects
    ):
        return (
            f"The {test} statistic sees only the replicated patterns, those with several "
            f"subjects: {len(replicated):,} of {patterns.n_patterns:,}."
        )
    return None
