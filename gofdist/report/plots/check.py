"""Observed against fitted risk, in groups of rising risk and along each finding's covariates."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gofdist.arrays import Floats, Ints
from gofdist.checks.battery.result import RiskTable
from gofdist.checks.overall.result import OverallResult, Picture
from gofdist.checks.result import CheckResult
from gofdist.conventions import ALPHA, Z_95
from gofdist.report.plots.calibration import calibration_figure
from gofdist.report.plots.canvas import (
    BLUE,
    COLOURS,
    GREY,
    RED,
    as_text,
    given_axes,
    legend_below,
    new_figure,
    new_plot,
)
from gofdist.report.views.advice import cause_words
from gofdist.report.views.overall import is_rejected

_MENDED = {"record": "Fitted without the records", "dispersion": "Limits with the dispersion"}


def figure(result: CheckResult) -> Figure | None:
    """A panel for the groups of risk, and one for each finding if the model is rejected.

    Without groups of risk, the strongest probe is shown whatever the verdict. The user's own axes
    have room for one panel only.
    """
    overall, table = result.overall, result.risk_table
    if result.calibration is not None:
        return calibration_figure(result.calibration, is_rejected(overall), _records(overall))
    pictures = []
    if overall is not None and overall.pictures and (table is None or is_rejected(overall)):
        pictures = overall.pictures()
    if not pictures and table is None:
        return None
    if not pictures or given_axes.get() is not None:
        plot, axes = new_plot(5.6, 5.6)
        if pictures:
            _finding(axes, pictures[0])
        elif table is not None:
            _risk_groups(axes, table)
        legend_below(plot, axes)
        return plot
    n_panels = len(pictures) + (table is not None)
    columns = min(2, n_panels)
    rows = -(-n_panels // columns)
    plot = new_figure(1.2 + 4.2 * columns, 4.3 * rows)
    panels = [plot.add_subplot(rows, columns, place + 1) for place in range(n_panels)]
    for axes, picture in zip(panels[n_panels - len(pictures) :], pictures, strict=True):
        _finding(axes, picture)
    if table is not None:
        _risk_groups(panels[0], table)
    for axes in panels:
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=2)
    return plot


def _records(overall: OverallResult | None) -> dict[str, float]:
    """The predicted risk of each record that was named, by its place."""
    if overall is None or overall.mended is None or overall.pictures is None:
        return {}
    first = overall.pictures()[0]
    pairs = zip(first.finding.records, first.records, strict=False)
    return {record.place: risk for record, (risk, _) in pairs}


def _finding(axes: Axes, picture: Picture) -> None:
    """Draw observed proportions along a finding's covariate, with the model and its mend."""
    several = len(picture.series) > 1
    for place, (series, colour) in enumerate(zip(picture.series, COLOURS, strict=False)):
        x = series.x
        if picture.ticks:  # at each level of a factor, the series stand side by side
            x = x + 0.1 * (place - (len(picture.series) - 1) / 2)
            axes.vlines(x, series.low, series.high, color=colour, alpha=0.18, linewidth=9)
        else:
            axes.fill_between(x, series.low, series.high, color=colour, alpha=0.15, linewidth=0)
        axes.plot(x, series.fitted, "_" if picture.ticks else "-", color=colour, markersize=9)
        if series.mended is not None:
            style = "x" if picture.ticks else "--"
            axes.plot(x, series.mended.T, style, color=colour if several else RED, zorder=3)
        label = as_text(series.label, 28) if several else "Observed"
        axes.plot(x, series.observed, "o", color=colour, label=label)
    is_first = picture.finding.step in (None, 1)
    label = "Fitted, with 95% band" if is_first else "After earlier steps, with 95% band"
    axes.plot([], [], color=GREY if several else BLUE, label=label)
    if picture.series[0].mended is not None:
        label = _MENDED.get(picture.finding.kind, "Mended")
        axes.plot(
            [], [], "x" if picture.ticks else "--", color=GREY if several else RED, label=label
        )
    for point, record in zip(picture.records, picture.finding.records, strict=False):
        axes.plot(*point, "D", color=RED, fillstyle="none", label=record.place.capitalize())
    if picture.ticks:
        axes.set_xticks(range(len(picture.ticks)), [as_text(tick, 12) for tick in picture.ticks])
    finding = picture.finding
    title = (
        cause_words(finding) if finding.pvalue <= ALPHA else f"The strongest probe: {finding.kind}"
    )
    axes.set_title(as_text(title, 44, 2))
    axes.set(xlabel=as_text(picture.axis), ylabel="Proportion of events")
    axes.grid(True)


def _risk_groups(axes: Axes, table: RiskTable) -> None:
    fitted, observed = table.expected / table.sizes, table.observed / table.sizes
    low, high = _wilson_limits(observed, table.sizes)
    axes.axline((0, 0), slope=1, color=GREY, linewidth=1, label="Perfect fit")
    axes.vlines(fitted, low, high, color=BLUE, linewidth=1, label="95% limits (Wilson)")
    axes.plot(fitted, observed, "o", color=BLUE, label="Group of risk")
    least, most = min(low.min(), fitted.min()), max(high.max(), fitted.max())
    ends = (least - 0.03 * (most - least), most + 0.03 * (most - least))
    axes.set(xlim=ends, ylim=ends, aspect="equal")
    axes.set_xlabel("Mean fitted risk")
    axes.set_ylabel("Observed proportion of events")
    axes.set_title("Observed against fitted risk")
    axes.grid(True)


def _wilson_limits(proportions: Floats, sizes: Ints) -> tuple[Floats, Floats]:
    """Wilson's 95% score limits for proportions observed among `sizes` subjects."""
    shrink = Z_95**2 / sizes
    reach = np.sqrt(shrink * proportions * (1 - proportions) + shrink**2 / 4)
    centre = proportions + shrink / 2
    return (centre - reach) / (1 + shrink), (centre + reach) / (1 + shrink)
