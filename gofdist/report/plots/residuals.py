"""Each pattern's residual, against the band in which the exact distribution keeps it."""

import math

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gofdist.exact.residuals.result import PatternResult, ResidualsResult
from gofdist.formatting import value_label
from gofdist.report.plots.canvas import BLUE, GREY, RED, as_text, legend_below, new_plot

_MOST_LABELLED = 45
_BAND = "#b7d0e2"


def figure(result: ResidualsResult) -> Figure | None:
    patterns = result.patterns
    shown = {}  # by row: the count and the ends of its band, all standardised
    for row, pattern in enumerate(patterns, 1):
        if pattern.band and (scale := _standard_deviation(pattern)):
            shown[row] = (np.array([pattern.events, *pattern.band]) - pattern.fitted) / scale
    if not shown:
        return None
    rows = np.array(list(shown))
    residuals, low, high = np.array(list(shown.values())).T
    outside = (residuals < low) | (residuals > high)

    labelled = len(patterns) <= _MOST_LABELLED
    plot, axes = new_plot(7.5, 1.9 + 0.22 * len(patterns) if labelled else 7)
    band = f"{'Estimated' if result.method != 'network' else 'Exact'} 95% band"
    thickness, size = (7, 5) if labelled else (max(300 / len(patterns), 0.5), 3)
    axes.hlines(rows, low, high, color=_BAND, linewidth=thickness, capstyle="round", label=band)
    for limit, label in ((-1.96, "Normal 95% limits"), (1.96, None)):
        axes.axvline(limit, color=GREY, linewidth=0.8, linestyle="--", label=label)
    axes.axvline(0, color=GREY, linewidth=0.5)
    for chosen, marker, colour, label in (
        (~outside, "o", BLUE, "Residual"),
        (outside, "D", RED, "Outside its band"),
    ):
        if chosen.any():
            axes.plot(residuals[chosen], rows[chosen], marker, color=colour, ms=size, label=label)
    names = ", ".join(patterns[0].covariates)
    if labelled and names:
        labels = (", ".join(map(value_label, pattern.covariates.values())) for pattern in patterns)
        axes.set_yticks(range(1, len(patterns) + 1), [as_text(label, 36) for label in labels])
        axes.set_ylabel(as_text(names, max(20, 3 * len(patterns)), lines=3))
    else:
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
        axes.set_ylabel("Pattern, in the order of the table")
    axes.set_ylim(len(patterns) + 0.7, 0.3)
    axes.set_xlabel("Standardised Pearson residual")
    axes.set_title("Residuals, with the band of each")
    legend_below(plot, axes, 4)
    return plot


def _standard_deviation(pattern: PatternResult) -> float:
    """The residual's denominator, sqrt(n p (1 - p) (1 - h)); zero if the fit forces the count."""
    if pattern.residual is None or pattern.leverage is None:
        return 0.0
    variance = pattern.fitted * (1 - pattern.fitted / pattern.trials) * (1 - pattern.leverage)
    return math.sqrt(max(variance, 0))
