"""Maximum likelihood under the probit, cloglog and loglog links.

The linear `predictor` moves within the span of a basis. What is tested afterwards stays on the
scale of the log odds: there each column of the design is multiplied by its pattern's *slope*, the
change in the log odds for a unit of the predictor. Under the logit every slope is 1.
"""

import math

import numpy as np

from gofdist.arrays import Bools, Floats
from gofdist.conventions import LINK_FUNCTIONS
from gofdist.model.newton import is_within, newton_step
from gofdist.numerics.compiled import borrowing, inlined, kernel
from gofdist.numerics.logistic import log_expit
from gofdist.numerics.vectors import add_scaled, copy_into, dot

_PROBIT, _CLOGLOG, _LOGLOG = map(LINK_FUNCTIONS.index, ("probit", "cloglog", "loglog"))
_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
_FAR = 30.0  # a predictor past which a tail is taken from its series
_MOST_EXPONENT = 300.0
_CERTAIN = 700.0  # log odds, and a slope, past which a pattern has no weight
_STEPS = 30  # in which any fit that exists is reached from a near start
_CAREFUL_STEPS = 500

Tail = tuple[float, float, float]  # the log of a probability, its derivative, and minus the second


@inlined
def _probit_tails(predictor: float) -> tuple[Tail, Tail]:
    size = abs(predictor)
    log_density = -0.5 * size * size - _LOG_ROOT_2PI
    if size < _FAR:
        lesser, density = 0.5 * math.erfc(size / math.sqrt(2)), math.exp(log_density)
        log_lesser, steep, gentle = math.log(lesser), density / lesser, density / (1 - lesser)
    else:
        inverse = 1 / (size * size)
        steep = size / (1 - inverse * (1 - inverse * (3 - 15 * inverse)))
        log_lesser, lesser, gentle = log_density - math.log(steep), 0.0, 0.0
    rare = log_lesser, steep, max(0.0, steep * (steep - size))
    common = math.log1p(-lesser), gentle, gentle * (gentle + size)
    return (common, rare) if predictor >= 0 else (rare, common)


@inlined
def _cloglog_tails(predictor: float) -> tuple[Tail, Tail]:
    hazard = math.exp(min(predictor, _MOST_EXPONENT))
    failure = -hazard, hazard, hazard
    if predictor < -_FAR:
        return (predictor, 1.0, hazard / 2), failure
    if hazard < 1:
        risk = -math.expm1(-hazard)
        log_risk, rise = math.log(risk), hazard * (1 - risk) / risk
    else:
        safety = math.exp(-hazard)
        log_risk, rise = math.log1p(-safety), hazard * safety / (1 - safety)
    return (log_risk, rise, max(0.0, rise * (rise + hazard - 1))), failure


@borrowing
def _tails(link: int, predictor: float) -> tuple[Tail, Tail]:
    """Those of an event and of a failure. Each derivative is towards its own outcome."""
    if link == _PROBIT:
        return _probit_tails(predictor)
    if link == _CLOGLOG:
        return _cloglog_tails(predictor)
    failure, event = _cloglog_tails(-predictor)
    return event, failure


@borrowing
def _linearise(
    link: int, predictor: Floats, events: Floats, trials: Floats, scores: Floats, weights: Floats
) -> float:
    """Fill in each pattern's score and observed information, and return -2 log L."""
    total = 0.0
    for i in range(len(predictor)):
        event, failure = _tails(link, predictor[i])
        failures = trials[i] - events[i]
        total += events[i] * event[0] + failures * failure[0]
        scores[i] = events[i] * event[1] - failures * failure[1]
        weights[i] = events[i] * event[2] + failures * failure[2]
    return -2 * total


@kernel
def _climb(
    link: int,
    basis: Floats,
    events: Floats,
    trials: Floats,
    predictor: Floats,
    accuracy: float,
    exists: bool,
) -> bool:
    """Take Newton steps, halved as needed, and say whether they reached the maximum.

    Only a small step proves that there is one. If it is known that it `exists`, so does a small
    gain.
    """
    work, lower = np.empty((4, len(events))), np.empty((len(basis) + 1, len(basis)))
    scores, weights, step, start = work[0], work[1], work[2], work[3]
    loss = _linearise(link, predictor, events, trials, scores, weights)
    for _ in range(_CAREFUL_STEPS if exists else _STEPS):
        if not newton_step(basis, scores, weights, lower, step):
            return False
        if is_within(step, accuracy) or (exists and dot(step, scores) < 1e-20):
            add_scaled(predictor, 1.0, step)
            return True
        copy_into(start, predictor)
        for halvings in range(60):
            copy_into(predictor, start)
            add_scaled(predictor, 0.5**halvings, step)
            proposed = _linearise(link, predictor, events, trials, scores, weights)
            if proposed <= loss * (1 + 1e-12):
                break
        loss = proposed
    return False


@kernel
def _climb_rows(
    link: int,
    basis: Floats,
    events: Floats,
    trials: Floats,
    predictors: Floats,
    accuracy: float,
    exists: bool,
) -> Bools:
    is_finite = np.empty(len(events), np.bool_)
    for row in range(len(events)):
        is_finite[row] = _climb(link, basis, events[row], trials, predictors[row], accuracy, exists)
    return is_finite


@borrowing
def _fill_log_odds(link: int, predictor: Floats, eta: Floats, slopes: Floats) -> None:
    for i in range(len(predictor)):
        event, failure = _tails(link, predictor[i])
        eta[i] = max(-_CERTAIN, min(event[0] - failure[0], _CERTAIN))
        slopes[i] = min(event[1] + failure[1], _CERTAIN)


def maximise(
    link: str,
    basis: Floats,
    events: Floats,
    trials: Floats,
    predictors: Floats,
    accuracy: float,
    exists: bool = False,
) -> Bools:
    """Move each row of `predictors` to the fit of its row of `events`; mark those that have one."""
    code = LINK_FUNCTIONS.index(link)
    return _climb_rows(code, basis, events, trials, predictors, accuracy, exists)


def loss_at(link: str, predictor: Floats, events: Floats, trials: Floats) -> float:
    """-2 log L without binomial coefficients."""
    scores, weights = np.empty((2, len(predictor)))
    return _linearise(LINK_FUNCTIONS.index(link), predictor, events, trials, scores, weights)


def log_odds_and_slopes(link: str, predictor: Floats) -> tuple[Floats, Floats]:
    """Each has the shape of `predictor`."""
    eta, slopes = np.empty((2, *predictor.shape))
    _fill_log_odds(LINK_FUNCTIONS.index(link), predictor.ravel(), eta.ravel(), slopes.ravel())
    return eta, slopes


def predictor_at(link: str, eta: Floats) -> Floats:
    """The link itself: the predictor that has these log odds."""
    if link == "logit":
        return eta.copy()
    if link == "probit":
        from scipy.special import ndtri_exp

        return -np.sign(eta) * ndtri_exp(log_expit(-np.abs(eta)))
    sign = 1 if link == "cloglog" else -1
    return sign * np.log(-log_expit(-np.clip(sign * eta, -_CERTAIN, None)))
