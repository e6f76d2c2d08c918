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
_MOST_RISKS = 500  # past which near ones are pooled
_POINTS = 15  # at which limits are found: so many evenly in risk, and so many in log odds


def belt(risks: Floats, events: Floats, trials: Floats, at: Floats | None = None) -> Belt | None:
    """Return limits for the true risk at the predicted risks `at`, or None if there is no fit.

    `risks` are distinct, in order, and strictly between 0 and 1. The method is that of
    Nattino, Finazzi and Bertolini (2014).
    """
    from scipy.optimize import brentq

    if len(risks) < 2:
        return None
    odds = logit(risks)
    if at is None:
        at = np.union1d(
            np.linspace(risks[0], risks[-1], _POINTS),
            expit(np.linspace(odds[0], odds[-1], _POINTS))[1:-1],
        )
    if len(risks) > _MOST_RISKS:  # pooling moves no limit visibly
        by_value = np.searchsorted(odds, np.linspace(odds[0], odds[-1], _MOST_RISKS // 2))
        starts = np.union1d(by_value, np.arange(0, len(odds), 2 * len(odds) // _MOST_RISKS))
        sums, events, trials = np.add.reduceat([risks * trials, events, trials], starts, axis=1)
        risks = sums / trials
        odds = logit(risks)
    patterns = Patterns(risks[:, None], events.astype(np.int64), trials.astype(np.int64), ("risk",))
    call = make_call("giviti", {})
    (test,), _ = run_tests(patterns, fit_of(patterns, external=True), [call], external=True)
    if test.status != "ok":
        return None
    degree = test.details["degree"]

    def critical_value(level: float) -> float:
        return brentq(lambda rise: selected_tail(rise, df=2, added=degree - 1) - 1 + level, 0, 100)

    rises, spread = [critical_value(level) for level in LEVELS], np.ptp(odds)
    try:
        limits = [_limits((odds - x) / spread, events, trials, degree, rises) for x in logit(at)]
    except InputError:
        return None
    by_level = expit(np.transpose(limits, (1, 2, 0)))
    return Belt(degree=degree, risks=at, limits=dict(zip(LEVELS, by_level, strict=True)))


def _limits(
    centred: Floats, events: Floats, trials: Floats, degree: int, rises: list[float]
) -> list[list[float]]:
    """Return the polynomial's lower and upper limit where `centred` is 0, for each of `rises`.

    These are the intercept's profile limits, at which -2 log L has risen by that much.
    """
    powers = np.vander(centred, degree + 1, increasing=True)
    if (best := fit_arrays(powers, events, trials)).separated:
        raise InputError("The polynomial separates the outcomes.")

    def rise(value: float) -> float:
        held = fit_arrays(powers[:, 1:], events, trials, np.full(len(events), value))
        return held.minus_twice_log_likelihood - best.minus_twice_log_likelihood

    start, error = best.coefficients[0], best.standard_errors[0]
    roots = [math.sqrt(critical) for critical in rises]
    return [[crossing(rise, start, side * error, root) for side in (-1, 1)] for root in roots]
