"""The statistic's conditional distribution, with the observed value and the chi-square curve."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gofdist.arrays import Floats
from gofdist.exact.draws.distribution import Distribution
from gofdist.exact.plans.result import ExactResult
from gofdist.report.plots.canvas import BLUE, GREY, RED, as_text, legend_below, new_plot
from gofdist.report.plots.cross_table import departures

_BINS = 45
_FEW_VALUES = 30
_TIE = 1e-9


def figure(result: ExactResult) -> Figure | None:
    if result.counts is not None and result.counts.is_table and result.counts.cells:
        return departures(result.counts)
    null = result.distribution() if result.distribution else None  # of the statistic
    if null is None or not math.isfinite(null.observed):
        return None
    finite = np.isfinite(null.values)
    if not finite.any():
        return None
    # Tables whose statistics tie up to rounding make one value.
    order = np.argsort(null.values[finite])
    values, chances = null.values[finite][order], null.probabilities[finite][order]
    tie = _TIE * max(abs(null.observed), 1)
    starts = np.flatnonzero(np.diff(values, prepend=-np.inf) > tie)
    values, chances = values[starts], np.add.reduceat(chances, starts)
    extreme = values >= null.observed - 2 * tie
    low, high = _range(values, chances, null)

    plot, axes = new_plot()
    parts = [(~extreme, "#9cc3dd", "Less extreme"), (extreme, RED, "At least as extreme")]
    parts = [(chosen, colour, label) for chosen, colour, label in parts if chosen.any()]
    is_discrete = len(values) <= _FEW_VALUES
    if is_discrete:
        for chosen, colour, label in parts:
            axes.vlines(values[chosen], 0, chances[chosen], colour, linewidth=4, label=label)
        axes.set_ylabel("Probability")
    else:
        edges = _edges(low, high, null.observed - 2 * tie)
        for chosen, colour, label in parts:
            masses, _ = np.histogram(values[chosen], edges, weights=chances[chosen])
            axes.stairs(masses / np.diff(edges), edges, fill=True, color=colour, label=label)
        axes.set_ylabel("Probability density")
    if null.df:
        _chi_square(axes, null.df, low, high, is_discrete)
    _mark_observed(axes, null.observed, high)
    margin = 0.02 * (high - low)
    axes.set_xlim(low - margin, high + margin)
    axes.set_ylim(bottom=0)
    axes.set_xlabel(as_text(f"Statistic: {null.label}", 90))
    source = "exact" if null.exact else "estimated from random tables"
    axes.set_title(f"Conditional distribution of the statistic ({source})")
    legend_below(plot, axes, 4)
    return plot


def _range(values: Floats, chances: Floats, null: Distribution) -> tuple[float, float]:
    """The ends of the axis, which hold nearly all of the probability.

    They also hold the observed value, unless it lies so far above that it would squeeze the rest.
    """
    below = np.cumsum(chances) / chances.sum()
    low, high = values[np.minimum(np.searchsorted(below, [0.0005, 0.998]), len(values) - 1)]
    low = min(low, null.observed, 0 if null.df and null.df < 30 else np.inf)
    if null.df:
        high = max(high, null.df + 3 * math.sqrt(2 * null.df))
    span = high - low or 1.0
    is_near = null.observed < low + 3 * span
    return low, max(low + span, null.observed + 0.05 * span if is_near else low)


def _edges(low: float, high: float, observed: float) -> Floats:
    """Bins of one width with an edge at the observed value, so that none mixes the two colours."""
    width = (high - low) / _BINS
    start = low - (low - observed) % width
    edges = start + width * np.arange(_BINS + 2)
    if low >= 0 and edges[0] < 0:  # no bar may reach below zero, nor be a sliver
        edges = edges[1:] if edges[1] < min(width / 2, observed - width / 2) else edges
        edges[0] = 0
    return edges


def _chi_square(axes: Axes, df: int, low: float, high: float, is_discrete: bool) -> None:
    """Draw the chi-square density that the large-sample test assumes."""
    grid = np.linspace(max(low, high / 2000), high, 400)
    half = df / 2
    density = np.exp((half - 1) * np.log(grid / 2) - grid / 2 - math.lgamma(half)) / 2
    label, top = f"Chi-square on {df} df", axes.get_ylim()[1]
    if is_discrete:  # spikes of probability and a density need an axis each
        axes.plot([], [], color=BLUE, label=f"{label} (right axis)")
        axes = axes.twinx()
        axes.spines["right"].set_visible(True)
        axes.set_ylabel("Density")
        top = 0
    axes.plot(grid, density, color=BLUE, label=label)
    # On 1 df the density has no bound at zero.
    axes.set_ylim(0, max(top, 1.05 * density[8 if df == 1 else 0 :].max()))


def _mark_observed(axes: Axes, observed: float, high: float) -> None:
    label = f"Observed {observed:.4g}"
    if observed <= high:
        axes.axvline(observed, color="black", linestyle="--", linewidth=1, label=label)
    else:
        axes.annotate(
            f"{label}, off the scale",
            (1, 0.1),
            (0.93, 0.1),
            xycoords="axes fraction",
            ha="right",
            va="center",
            arrowprops={"arrowstyle": "->", "color": GREY},
        )
