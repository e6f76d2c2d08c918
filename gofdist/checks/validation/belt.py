"""The GiViTI belt: profile limits of the polynomial that the GiViTI test chose."""

import math

import numpy as np

from gofdist.arrays import Floats
from gofdist.checks.battery.analysis import run_tests
from gofdist.checks.battery.calls import make_call
from gofdist.checks.fit_summary import fit_of
from gofdist.checks.statistics.common.reference import selected_tail
from gofdist.checks.validation.result import Belt
from gofdist.data.patterns import Patterns
from gofdist.errors import InputError
from gofdist.model.fit import fit_arrays
from gofdist.model.profiles import crossing
from gofdist.numerics.logistic import expit, logit

LEVELS = 0.8, 0.95
_MOST_RISKS, _POINTS = 500, 15


def belt(
    risks: Floats, events: Floats, trials: Floats, at: Floats | None = None, external: bool = True
) -> Belt | None:
    """Of distinct risks in order, strictly between 0 and 1. None if the polynomial has no fit."""
    from scipy.optimize import brentq

    if len(risks) < 2:
        return None
    odds = logit(risks)
    if at is None:
        at = np.union1d(
            np.linspace(risks[0], risks[-1], _POINTS),
            expit(np.linspace(odds[0], odds[-1], _POINTS))[1:-1],
        )
    if len(risks) > _MOST_RISKS:  # near ones are pooled, which moves no limit visibly
        by_value = np.searchsorted(odds, np.linspace(odds[0], odds[-1], _MOST_RISKS // 2))
        starts = np.union1d(by_value, np.arange(0, len(odds), 2 * len(odds) // _MOST_RISKS))
        sums, events, trials = np.add.reduceat([risks * trials, events, trials], starts, axis=1)
        odds = logit(risks := sums / trials)
    design = risks[:, None] if external else np.vander(odds, 2, increasing=True)
    counts = events.astype(np.int64), trials.astype(np.int64)
    patterns = Patterns(design, *counts, ("risk",) if external else ("Intercept", "log odds"))
    call = make_call("giviti", {})
    (test,), _ = run_tests(patterns, fit_of(patterns, external), [call], external=external)
    if test.status != "ok":
        return None
    degree, df = test.details["degree"], 1 + external
    rises = [
        brentq(
            lambda rise, level=level: selected_tail(rise, df, degree + df - 3) - 1 + level, 0, 100
        )
        for level in LEVELS
    ]
    try:
        limits = [
            _limits((odds - own) / np.ptp(odds), events, trials, degree, rises) for own in logit(at)
        ]
    except InputError:
        return None
    return Belt(degree, at, dict(zip(LEVELS, expit(np.transpose(limits, (1, 2, 0))), strict=True)))


def _limits(
    centred: Floats, events: Floats, trials: Floats, degree: int, rises: list[float]
) -> list[list[float]]:
    """Of the intercept, which is the polynomial's value where `centred` is 0."""
    powers = np.vander(centred, degree + 1, increasing=True)
    if (best := fit_arrays(powers, events, trials)).separated:
        raise InputError("The polynomial separates the outcomes.")

    def rise(value: float) -> float:
        held = fit_arrays(powers[:, 1:], events, trials, np.full(len(events), value))
        return held.minus_twice_log_likelihood - best.minus_twice_log_likelihood

    start, error = best.coefficients[0], best.standard_errors[0]
    return [
        [crossing(rise, start, side * error, math.sqrt(own)) for side in (-1, 1)] for own in rises
    ]
