"""What a scenario's truth says of its fitted model, judged on some drawn rows."""

import math

import numpy as np

from gofdist.arrays import Floats
from gofdist.data.formulas.expression import parse_expression
from gofdist.model.links import predictor_at
from gofdist.study.fixed import FITTED
from gofdist.study.generate import Draw, is_drawn
from gofdist.study.scenarios import Scenario, names_in

# Whether a scenario's fitted model is the true one. Stores keep these numbers.
TRUE_MODEL = 1
FALSE_MODEL = 0
UNKNOWN = -1
_EXACT = 1e-7  # in the predictor
_DIGITS = 9  # of a true coefficient, past which there is only rounding


def model_of_truth(matrix: Floats, offset: Floats | None, drawn: Draw) -> tuple[int, Floats]:
    """Whether the columns and the offset give the true risks; and if so, by which coefficients."""
    unknown = np.full(matrix.shape[1], np.nan)
    if drawn.true_eta is None:
        return UNKNOWN, unknown
    kept = np.abs(drawn.true_eta) < 14  # beyond that, another link has lost its digits
    if kept.sum() <= matrix.shape[1]:
        return UNKNOWN, unknown
    columns, eta = matrix[kept], predictor_at(drawn.scenario.study.link, drawn.true_eta[kept])
    if offset is not None:
        eta = eta - offset[kept]
    scales = np.maximum(np.abs(columns).max(axis=0), 1e-300)
    solution, _, rank, _ = np.linalg.lstsq(columns / scales, eta)
    if np.abs(eta - columns / scales @ solution).max() >= _EXACT:
        return FALSE_MODEL, unknown
    return TRUE_MODEL, np.round(solution, _DIGITS) / scales if rank == len(scales) else unknown


def true_coefficient(drawn: Draw, name: str, in_true_model: float) -> float:
    """That of the design's column `name`, or NaN. `in_true_model` is from `model_of_truth`."""
    if in_true_model and drawn.scenario.formula.has_bases and name not in drawn.columns:
        return math.nan  # each replicate gives such a column a scale of its own
    return _slope_in_truth(drawn, name) if math.isnan(in_true_model) else in_true_model


def _slope_in_truth(drawn: Draw, name: str) -> float:
    """A covariate's coefficient in the true predictor, where the model omits something else.

    NaN unless the links are the same, and a unit of it always adds the same.
    """
    scenario, truth = drawn.scenario, drawn.scenario.family.truth
    is_plain = name in drawn.columns and not drawn.columns[name].labels and "predictor" in truth
    if not is_plain or scenario.text(truth.get("link", "logit")) != scenario.study.link:
        return math.nan
    if not _stands_apart(scenario, name):
        return math.nan
    predictor = parse_expression(scenario.text(truth["predictor"]))
    known = {**scenario.values, **{key: column.shown() for key, column in drawn.columns.items()}}
    values = known[name]
    with np.errstate(all="ignore"):
        low, actual, high = (
            predictor.evaluate(known | {name: each + 0 * values})
            for each in (values.min(), values, values.max())
        )
        rise = float(np.mean(high - low))
        bends = actual - low - rise * (values - values.min()) / np.ptp(values)
    is_straight = np.ptp(high - low) < _EXACT and np.abs(bends).max() < _EXACT
    return round(rise, _DIGITS) / np.ptp(values) if is_straight else math.nan


def _stands_apart(scenario: Scenario, name: str) -> bool:
    """Whether it enters the truth and the model only under its own name."""
    formula, covariates = scenario.formula, scenario.family.covariates
    texts = {key: scenario.text(text) for key, text in covariates.items()}
    is_derived = name in texts and not is_drawn(texts[name])
    is_source = any(name in names_in(text) for text in texts.values())
    in_truth = set(names_in(scenario.text(scenario.family.truth["predictor"])))
    is_hidden = bool(scenario.study.fixed) and (FITTED in in_truth or name not in in_truth)
    users = [at for at, each in enumerate(formula.variables) if name in each.expression.variables]
    n_terms = sum(users[0] in term for term in formula.terms)
    return not (is_derived or is_source or is_hidden) and len(users) == n_terms == 1
