"""What a scenario's truth says of its fitted model, judged on some drawn rows."""

import math

import numpy as np

from gofdist.arrays import Floats
from gofdist.data.formulas.expression import parse_expression
from gofdist.model.links import predictor_at
from gofdist.study.generate import Draw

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


def slope_in_truth(drawn: Draw, name: str) -> float:
    """A covariate's coefficient in the true predictor, where the model omits something else.

    NaN unless the links are the same and a unit of it always adds the same.
    """
    scenario, truth = drawn.scenario, drawn.scenario.family.truth
    is_plain = name in drawn.columns and not drawn.columns[name].labels and "predictor" in truth
    if not is_plain or scenario.text(truth.get("link", "logit")) != scenario.study.link:
        return math.nan
    predictor = parse_expression(scenario.text(truth["predictor"]))
    known = {**scenario.values, **{key: column.shown() for key, column in drawn.columns.items()}}
    with np.errstate(all="ignore"):
        steps = predictor.evaluate(known | {name: known[name] + 1}) - predictor.evaluate(known)
    return round(float(np.mean(steps)), _DIGITS) if np.ptp(steps) < _EXACT else math.nan
