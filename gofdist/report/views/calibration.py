"""The verdict on risks from elsewhere, and their measures."""

import itertools
from operator import itemgetter

from gofdist.arrays import Ints
from gofdist.checks.fit_summary import FitSummary
from gofdist.checks.overall.result import OverallResult
from gofdist.checks.validation.result import Belt, CalibrationResult, Measure
from gofdist.checks.validation.smooth import SMOOTHER
from gofdist.conventions import ALPHA
from gofdist.formatting import count, number
from gofdist.report.page import Table
from gofdist.report.views.advice import advice, sentence
from gofdist.report.views.overall import often_missed, pvalue_text, short


def _side(measure: Measure, ideal: float) -> int:
    """1 if a measure's limits lie above `ideal`, -1 if they lie below, and otherwise 0."""
    if measure.ci_low is None or measure.ci_high is None:
        return 0
    return (measure.ci_low > ideal) - (measure.ci_high < ideal)


def _sides(belt: Belt) -> Ints:
    """At each risk: 1 if the 95% belt lies above the diagonal, -1 if below, and otherwise 0."""
    low, high = belt.limits[0.95]
    return (low > belt.risks).astype(int) - (high < belt.risks)


def _is_bowed(belt: Belt | None) -> bool:
    """Whether a curve errs the same way at both ends, so that its slope says nothing of spread."""
    return belt is not None and belt.degree > 1 and _sides(belt)[0] * _sides(belt)[-1] > 0


def _fixed(value: float | None) -> str:
    """A measure as text, in which a rounding error about zero shows as zero."""
    return number(round(value, 10) + 0.0 if value else value)  # adding 0.0 drops a zero's sign


def _faults(calibration: CalibrationResult) -> dict[str, str]:
    """What is wrong with the risks' level and spread. Each name ("too low") maps to a sentence."""
    faults = {}
    ratio, slope = calibration.observed_expected, calibration.slope
    side = _side(calibration.in_the_large, 0)
    if calibration.in_the_large.estimate is None and ratio.estimate is not None:
        side = _side(ratio, 1) if ratio.stderr else (ratio.estimate > 1) - (ratio.estimate < 1)
    if side:
        meaning = f"There were {number(ratio.estimate, 2)} times as many events as predicted."
        faults["too low" if side > 0 else "too high"] = meaning
    lead = f"The slope is {slope.estimate or 0:.2f}:"
    spread, is_reversed = _side(slope, 1), _side(slope, 0) < 0
    if slope.estimate is None and not faults and not calibration.n_impossible:
        lead, concordance = "They separate the outcomes:", calibration.c_statistic.estimate
        spread = int(concordance is not None and concordance > 0.5)
        is_reversed = concordance is not None and concordance < 0.5
    if is_reversed:
        faults["reversed"] = f"{lead} they may be the risks of the other outcome."
    elif spread and not _is_bowed(calibration.belt()):
        if spread > 0:
            faults["too timid"] = f"{lead} the true risks spread more widely."
        else:
            faults["too extreme"] = f"{lead} they spread too widely, as after overfitting."
    return faults


def _rests_on_records(overall: OverallResult) -> bool:
    return overall.mended is not None and overall.mended.pvalue > ALPHA


def answer(overall: OverallResult, calibration: CalibrationResult) -> str:
    if overall.pvalue is None:
        return f"Cannot tell whether the risks are calibrated. {overall.reason}"
    pvalue = f"overall {pvalue_text(overall.pvalue, overall.is_bound)}"
    if overall.pvalue > ALPHA:
        return f"No evidence of miscalibration: {pvalue}."
    if _rests_on_records(overall):
        return f"The risks do not fit, but that may be a wrong record: {pvalue}."
    return f"The risks are {' and '.join(_faults(calibration)) or 'not calibrated'}: {pvalue}."


def findings(overall: OverallResult, calibration: CalibrationResult, fit: FitSummary) -> list[str]:
    """The sentences that follow the verdict: how the risks err, or what could have been missed."""
    if overall.pvalue is None:
        return []
    if overall.pvalue > ALPHA:
        return [f"That does not prove them right: {often_missed(overall, fit)}"]
    lines = []
    if calibration.n_impossible:
        lines.append(
            "An impossible outcome, which a risk of exactly 0 or 1 rules out, befell "
            f"{count(calibration.n_impossible)} of the subjects."
        )
    if overall.mended is not None:
        lines += advice(overall, fit, None)
    if _rests_on_records(overall):
        return lines
    lines += _faults(calibration).values()
    belt = calibration.belt()
    if belt is not None and (ranges := _ranges(belt)):
        lines.append(f"By the 95% belt, the risks are {', and '.join(ranges)}.")
    lines += [
        sentence(finding, fit)
        for finding in overall.findings
        if finding.kind == "omitted" and finding.pvalue <= ALPHA and finding.step is None
    ]
    return lines or ["The outcomes stray from the predicted risks, in no one direction."]


def _ranges(belt: Belt) -> list[str]:
    """A phrase for each range of risks over which the 95% belt leaves the diagonal."""
    phrases = []
    for side, run in itertools.groupby(zip(_sides(belt), belt.risks, strict=True), itemgetter(0)):
        if side:
            risks = [short(risk, 2) for _, risk in run]
            span = risks[0] if risks[0] == risks[-1] else f"{risks[0]} to {risks[-1]}"
            phrases.append(f"{'above' if side < 0 else 'below'} the truth at about {span}")
    return phrases


def table(calibration: CalibrationResult) -> Table:
    rows = [
        [name, *map(_fixed, (measure.estimate, measure.ci_low, measure.ci_high)), ideal]
        for name, measure, ideal in (
            ("Calibration-in-the-large", calibration.in_the_large, "0"),
            ("Calibration slope", calibration.slope, "1"),
            ("Observed over expected", calibration.observed_expected, "1"),
            ("c-statistic", calibration.c_statistic, "1"),
        )
    ]
    rows += [
        [name, _fixed(value), "", "", ideal]
        for name, value, ideal in (
            ("Brier score", calibration.brier, "0"),
            ("Scaled Brier score", calibration.scaled_brier, "1"),
            ("ICI", calibration.ici, "0"),
            ("E50", calibration.e50, "0"),
            ("E90", calibration.e90, "0"),
            ("Emax", calibration.emax, "0"),
        )
    ]
    notes = [
        "Each pair of limits misses by chance one time in twenty. Only the verdict allows for all.",
        "ICI, E50, E90 and Emax: the mean, median, 90th percentile and greatest distance of a risk "
        f"from the smooth curve ({SMOOTHER}).",
    ]
    if (cox := calibration.cox).pvalue is not None:
        notes.append(
            f"Cox's test of intercept 0 and slope 1: {number(cox.statistic)} on 2 df, p = "
            f"{number(cox.pvalue)}. Spiegelhalter's test is sum_of_squares."
        )
    headers = ("Measure", "Estimate", "Lower", "Upper", "Ideal")
    return Table("Calibration, with 95% limits", headers, rows, notes=notes)
