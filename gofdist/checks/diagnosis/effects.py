"""An interaction as a clinician reads it: one covariate's odds ratio in each level of the other."""

import math

import numpy as np

from gofdist.checks.diagnosis.trial import Trial
from gofdist.checks.overall.covariates import Covariate
from gofdist.checks.overall.result import Effects
from gofdist.conventions import LOGIT
from gofdist.data.column import label_of

_MOST_LOG_RATIO = 20.0


def effects_of(before: Trial, after: Trial, pair: tuple[Covariate, ...]) -> Effects | None:
    """None if neither covariate has levels. `after` has their product."""
    n_levels = [_n_levels(before, covariate) for covariate in pair]
    if not any(n_levels):
        return None
    subject, modifier = pair if n_levels[1] >= n_levels[0] else pair[::-1]
    name = modifier.source or modifier.name
    ratios = _odds_ratios(before, after, subject, modifier)
    column = before.patterns.columns[subject.columns[0]] if ratios else subject.name
    return Effects(subject=subject.name, modifier=name, column=column, ratios=ratios)


def _n_levels(trial: Trial, covariate: Covariate) -> int:
    """0 for a measurement."""
    matrix = covariate.matrix(trial.patterns)
    if covariate.is_factor:
        return matrix.shape[1] + 1
    return 2 if matrix.shape[1] == 1 and len(np.unique(matrix)) == 2 else 0


def _odds_ratios(
    before: Trial, after: Trial, subject: Covariate, modifier: Covariate
) -> dict[str, float]:
    """For a unit of `subject`, by level. Empty where no one number is its effect in a level."""
    patterns, levels = after.patterns, modifier.matrix(before.patterns)
    terms = dict(zip(after.model.terms, after.model.columns_of_terms(patterns), strict=True))
    own = [columns for term, columns in terms.items() if set(subject.texts) & set(term)]
    is_plain = [len(columns) for columns in own] == [1, levels.shape[1]]
    has_labels = modifier.source is not None and len(modifier.texts) == 1
    if not (is_plain and has_labels and subject.columns and patterns.link == LOGIT):
        return {}
    assert modifier.source is not None
    main, products = (after.fit.coefficients[list(columns)] for columns in own)
    labels, first = np.unique(patterns.covariates[modifier.source], return_index=True)
    slopes = main[0] + levels[first] @ products
    if not (np.abs(slopes) < _MOST_LOG_RATIO).all():  # as under separation
        return {}
    pairs = zip(labels.tolist(), slopes.tolist(), strict=True)
    return {label_of(label): math.exp(slope) for label, slope in pairs}
