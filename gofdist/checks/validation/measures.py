"""The measures of calibration and discrimination (Van Calster and others, 2016)."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from gofdist.arrays import Floats
from gofdist.checks.nulls.given_risks import FEWEST_EXPECTED, expects_few
from gofdist.checks.overall.probes import quantiles
from gofdist.checks.statistics.common.reference import chi_square_tail
from gofdist.checks.validation.belt import belt
from gofdist.checks.validation.result import Belt, CalibrationResult, Curve, Measure, Recalibration
from gofdist.checks.validation.smooth import knots_for, lowess
from gofdist.conventions import Z_95
from gofdist.model.fit import Fit, fit_arrays
from gofdist.model.newton import minus_twice_log_likelihood
from gofdist.numerics.logistic import logit

_BINS = 50  # of the histogram under the curve
_FORMULA_DF = 5  # the events that a formula for the c-statistic's variance counts for
_NO_GAIN = 1e-7  # in -2 log L, which only risks that were fitted to these outcomes come under
_FEW_EXPECTED = (
    f"The risks expect fewer than {FEWEST_EXPECTED} events, or non-events. The overall test still "
    "holds its level, but Cox's test, the limits and the belt are rough."
)


class _BeltOnRequest:
    """It is slow, and so made only for a page or a picture. Unlike a `cache`, this pickles."""

    def __init__(self, data: Sequence[Floats]) -> None:
        self.data = data

    @cached_property
    def _belt(self) -> Belt | None:
        return belt(*self.data)

    def __call__(self) -> Belt | None:
        return self._belt


def calibration_of(fit: Fit) -> tuple[CalibrationResult, list[str]]:
    """Measure the calibration of risks from elsewhere, and return that with its warnings.

    `fit` stands in for a fitted model: its probabilities are the given risks.
    """
    risks, places = np.unique(fit.probabilities, return_inverse=True)
    events, trials = (
        np.bincount(places, counts).astype(float) for counts in (fit.events, fit.trials)
    )
    n, n_events = float(trials.sum()), float(events.sum())
    inside = (risks > 0) & (risks < 1)
    interior = risks[inside], events[inside], trials[inside]
    n_certain = int(trials[~inside].sum())
    n_impossible = int(np.abs(events - risks * trials)[~inside].sum())
    in_the_large, slope, cox = Measure(), Measure(), Recalibration()
    if inside.any() and not n_impossible:
        in_the_large, slope, cox = _recalibration(*interior)
    knots = knots_for(risks)
    smooth = lowess(risks, events, trials, knots)
    gaps = np.abs(np.interp(risks, knots, smooth) - risks)
    order = np.argsort(gaps)
    e50, e90 = quantiles(gaps[order], trials[order], np.array([0.5, 0.9])).tolist()
    brier = float(events @ (1 - risks) ** 2 + (trials - events) @ risks**2) / n
    edges = np.histogram_bin_edges(risks, _BINS, (0, risks[-1] or 1.0))
    binned = [np.histogram(risks, edges, weights=counts)[0] for counts in (events, trials - events)]
    result = CalibrationResult(
        in_the_large=in_the_large,
        slope=slope,
        observed_expected=_observed_expected(n_events, float(risks @ trials), n),
        c_statistic=_c_statistic(events, trials - events),
        brier=brier,
        scaled_brier=1 - brier * n * n / (n_events * (n - n_events)) if 0 < n_events < n else None,
        ici=float(gaps @ trials) / n,
        e50=e50,
        e90=e90,
        emax=float(gaps.max()),
        cox=cox,
        n_certain=n_certain,
        n_impossible=n_impossible,
        # A local line can overshoot. The distances keep that, as they are published and as in R.
        curve=Curve(
            risks=knots, smooth=np.clip(smooth, 0, 1), bin_edges=edges, counts=np.array(binned)
        ),
        belt=_BeltOnRequest(interior),
    )
    warnings = _warnings(result, inside.sum())
    if expects_few(risks, trials):
        warnings.insert(0, _FEW_EXPECTED)
    return result, warnings


def _wald(estimate: float, stderr: float) -> Measure:
    """Return an estimate with Wald's 95% limits, leaving out whatever is undefined."""
    if not math.isfinite(estimate):
        return Measure()
    if not stderr > 0:
        return Measure(estimate=float(estimate))
    low, high = float(estimate - Z_95 * stderr), float(estimate + Z_95 * stderr)
    return Measure(estimate=float(estimate), ci_low=low, ci_high=high, stderr=float(stderr))


def _recalibration(
    risks: Floats, events: Floats, trials: Floats
) -> tuple[Measure, Measure, Recalibration]:
    """Return calibration-in-the-large, the calibration slope, and the test of Cox (1958).

    The first is the intercept a in logit P(y) = a + logit(risk). The others come from fitting
    a + b logit(risk): the slope is b, and the test is the likelihood ratio for a = 0 and b = 1.
    """
    odds, ones = logit(risks), np.ones(len(risks))
    shifted = fit_arrays(ones[:, None], events, trials, odds)
    in_the_large = _wald(shifted.coefficients[0], shifted.standard_errors[0])
    if np.ptp(odds) < 1e-9:
        return in_the_large, Measure(), Recalibration()
    line = fit_arrays(np.column_stack([ones, odds]), events, trials)
    if line.separated:
        return in_the_large, Measure(), Recalibration()
    loss = minus_twice_log_likelihood(odds, events, trials)
    gain = max(0.0, loss - line.minus_twice_log_likelihood)
    pvalue = float(chi_square_tail(gain, 2)) if gain > _NO_GAIN else None
    cox = Recalibration(statistic=gain, pvalue=pvalue, intercept=float(line.coefficients[0]))
    return in_the_large, _wald(line.coefficients[1], line.standard_errors[1]), cox


def _observed_expected(observed: float, expected: float, n: float) -> Measure:
    """Return the ratio O / E. Its limits take the variance of its log as 1 / O - 1 / n."""
    if not expected:
        return Measure()
    ratio = observed / expected
    if not 0 < observed < n:
        return Measure(estimate=ratio)
    stderr = math.sqrt(1 / observed - 1 / n)
    factor = math.exp(Z_95 * stderr)
    return Measure(estimate=ratio, ci_low=ratio / factor, ci_high=ratio * factor, stderr=stderr)


def _c_statistic(events: Floats, others: Floats) -> Measure:
    """Return the chance that an event has a higher risk than a non-event, ties counting half.

    The counts are by rising risk. The variance is that of DeLong and others (1988).
    """
    if not (events.any() and others.any()):
        return Measure()
    # At each risk: the share of the others below it and of the events above it, ties as halves.
    below = (np.cumsum(others) - others / 2) / others.sum()
    above = 1 - (np.cumsum(events) - events / 2) / events.sum()
    estimate, variance = below @ events / events.sum(), 0.0
    for shares, counts in ((below, events), (above, others)):
        size = counts.sum()
        variance += (shares - estimate) ** 2 @ counts / size / (size - 1) if size > 1 else math.nan
    if len(events) < 2 or math.isnan(variance):
        return Measure(estimate=float(estimate))
    low, high = _c_limits(min(float(estimate), 1.0), variance, events.sum(), others.sum())
    stderr = math.sqrt(variance) or None
    return Measure(estimate=float(estimate), ci_low=low, ci_high=high, stderr=stderr)


def _c_limits(estimate: float, variance: float, m: float, n: float) -> tuple[float, float]:
    """Return the 95% limits of the c-statistic by inverting a score test, for m events, n others.

    The variance follows the value as in Newcombe's form of Hanley and McNeil's formula, and is
    scaled to DeLong's. With few events that is often too small by chance, and the formula props it.
    """
    from scipy.special import stdtrit

    def formula(c: float) -> float:
        return c * (1 - c) * (1 + ((m + n) / 2 - 1) * ((1 - c) / (2 - c) + c / (1 + c))) / (m * n)

    df, ratio = min(m, n) - 1, variance / formula(estimate) if variance > 1e-25 else 1.0
    ratio = max(ratio, (df * ratio + _FORMULA_DF) / (df + _FORMULA_DF))
    reach = stdtrit(df + _FORMULA_DF, 0.975) ** 2 * ratio

    def limit(outside: float) -> float:
        inside = estimate
        for _ in range(50):
            middle = (inside + outside) / 2
            if (middle - estimate) ** 2 <= reach * formula(middle):
                inside = middle
            else:
                outside = middle
        return inside

    return limit(0.0), limit(1.0)


def _warnings(result: CalibrationResult, n_risks: int) -> list[str]:
    """Say what risks of 0 or 1 do to the measures, and why any measure is missing."""
    certain = f"Risks of exactly 0 or 1: {result.n_certain:,}. None was clipped."
    if result.n_impossible:
        return [
            f"{certain} In {result.n_impossible:,} of them the outcome is impossible: the risk "
            "rules it out. So calibration-in-the-large, the slope and Cox's test do not exist, and "
            "the belt is of the other subjects."
        ]
    warnings = []
    if result.n_certain:
        warnings.append(
            f"{certain} All came true, so they add nothing to calibration-in-the-large, the slope, "
            "Cox's test, the belt or the verdict."
        )
    if result.slope.estimate is None:
        cause = "the risks do not vary" if n_risks < 2 else "the risks separate the outcomes"
        if result.c_statistic.estimate is None:
            cause = "all the subjects had the same outcome"
        warnings.append(f"There is no calibration slope, and no Cox's test: {cause}.")
    elif result.cox.pvalue is None:
        warnings.append(
            "The intercept is 0 and the slope 1 to the last digits, as when risks were fitted to "
            "these very outcomes. Then no p-value here holds: check the model without --external."
        )
    return warnings
