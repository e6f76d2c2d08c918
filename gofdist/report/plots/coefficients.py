"""Odds ratios with their limits."""

import math
from typing import TypeGuard

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gofdist.exact.coefficients.result import CoefficientsResult, TermResult
from gofdist.report.plots.canvas import BLUE, GREY, as_text, legend_below, new_plot

_MOST_TERMS = 60
_LOG_10 = math.log(10)
_CONDITIONAL = "Conditional estimate"
_UNBIASED = "Median unbiased estimate"
_APPROXIMATE = "Approximate estimate"
_MARKS = {_CONDITIONAL: ("o", BLUE), _UNBIASED: ("o", "white"), _APPROXIMATE: ("s", BLUE)}


def _kind_of_estimate(term: TermResult) -> str:
    if term.leading is not term:
        return _APPROXIMATE
    return _UNBIASED if term.median_unbiased else _CONDITIONAL


def figure(result: CoefficientsResult) -> Figure | None:
    """Draw a forest plot. Its axis is in log odds but marked in odds, so no ratio can overflow."""
    terms = result.terms[:_MOST_TERMS]
    leads = [term.leading for term in terms]
    drawn = [row for row, lead in enumerate(leads) if _is_finite(lead.estimate)]
    if not drawn:
        return None
    values = [value for lead in leads for value in (lead.estimate, lead.ci_low, lead.ci_high)]
    known = [0, *filter(_is_finite, values)]
    low, high = np.min(known), np.max(known)
    margin = 0.12 * (high - low or 1)
    low, high = low - margin, high + margin
    plot, axes = new_plot(7.5, 1.5 + 0.36 * len(terms))
    axes.axvline(0, color=GREY, linewidth=0.8, linestyle=":")
    for row in drawn:
        _limits(axes, row, terms[row], low, high)
    for label, (marker, fill) in _MARKS.items():
        if rows := [row for row in drawn if _kind_of_estimate(terms[row]) == label]:
            x = np.array([leads[row].estimate for row in rows])
            axes.plot(x, rows, marker, color=BLUE, markerfacecolor=fill, label=label)
    ticks = _ticks(low, high)
    axes.set_xticks(ticks, [_ratio(tick) for tick in ticks])
    axes.set(xlim=(low, high), ylim=(len(terms) - 0.5, -0.5))
    axes.set_yticks(range(len(terms)), [as_text(term.term, 30, 2) for term in terms])
    figures = axes.secondary_yaxis("right")
    figures.set_yticks(range(len(terms)), list(map(_summary, terms)))
    for side in (axes, figures):
        side.tick_params(axis="y", length=0, pad=8)
        side.spines[["left", "right"]].set_visible(False)
    axes.set_xlabel("Odds ratio per unit (log scale)")
    kind = "exact" if all(lead.method == "network" for lead in leads) else "estimated"
    rest = f" (the first {len(terms)})" if len(terms) < len(result.terms) else ""
    axes.set_title(f"Odds ratios, with {kind} {100 * result.level:g}% limits{rest}")
    legend_below(plot, axes)
    return plot


def _is_finite(value: float | None) -> TypeGuard[float]:
    return value is not None and math.isfinite(value)


def _ends(term: TermResult) -> tuple[float, float]:
    """The leading limits in log odds, infinite where there is none."""
    low, high = term.leading.ci_low, term.leading.ci_high
    return -math.inf if low is None else low, math.inf if high is None else high


def _limits(axes: Axes, row: int, term: TermResult, low: float, high: float) -> None:
    """Draw a term's interval within the axis from `low` to `high`. An open end gets an arrow."""
    ends = _ends(term)
    shown = np.clip(ends, low, high)
    axes.hlines(row, *shown, color=BLUE, linewidth=1.5)
    for end, place, arrow in zip(ends, shown, "<>", strict=True):
        if math.isinf(end):
            axes.plot(place, row, arrow, color=BLUE, clip_on=False)


def _summary(term: TermResult) -> str:
    estimate = term.leading.estimate
    if not _is_finite(estimate):
        return "no finite estimate"
    return f"{_ratio(estimate)} ({' to '.join(map(_ratio, _ends(term)))})"


def _ratio(log_odds: float) -> str:
    """The text of exp(log_odds), of any size, with enough digits to tell it from 1."""
    if math.isinf(log_odds):
        return "\u221e" if log_odds > 0 else "0"
    if abs(log_odds) < 9:
        zeros = int(-math.log10(min(max(abs(log_odds), 1e-6), 1)))  # as in 1.00032
        return np.format_float_positional(
            math.exp(log_odds), precision=3 + zeros, fractional=False, trim="-"
        )
    power = math.floor(log_odds / _LOG_10 + 1e-3)
    return f"{round(math.exp(log_odds - power * _LOG_10), 1):g}e{power}"


def _ticks(low: float, high: float) -> list[float]:
    """Ticks, in log odds from `low` to `high`, at round odds ratios that include 1."""
    if high - low < 2:
        ratios = np.array(MaxNLocator(6).tick_values(math.exp(low), math.exp(high)))
        ticks = np.log(ratios[ratios > 0].round(12))
    elif high - low < 7:
        ticks = np.log(np.outer(10.0 ** np.arange(-4, 4), [1, 2, 5]).ravel())
    else:
        powers = MaxNLocator(6, integer=True).tick_values(low / _LOG_10, high / _LOG_10)
        ticks = np.array(powers) * _LOG_10
    apart = (tick for tick in ticks.tolist() if abs(tick) > (high - low) / 15)
    return sorted([0, *(tick for tick in apart if low <= tick <= high)])
