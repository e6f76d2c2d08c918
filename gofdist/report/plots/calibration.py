"""The smooth calibration curve and the GiViTI belt, over the distribution of risks."""

from matplotlib.figure import Figure

from gofdist.checks.validation.result import CalibrationResult
from gofdist.checks.validation.smooth import SMOOTHER
from gofdist.report.plots.canvas import BLUE, GREY, RED, legend_below, new_plot

_STRIP = 0.14  # the share of the height, below zero, that shows the distribution
_SHADES = {0.8: 0.3, 0.95: 0.14}


def calibration_figure(
    calibration: CalibrationResult, is_rejected: bool, records: dict[str, float]
) -> Figure:
    """Draw the curve and the 95% belt, and the 80% belt too if calibration `is_rejected`.

    That one leaves the diagonal for one in five sets of calibrated risks, so alone it would
    mislead. `records` has the risks of any that were named.
    """
    plot, axes = new_plot(6.0, 6.6)
    curve, belt = calibration.curve, calibration.belt()
    right = curve.bin_edges[-1]
    top = min(1.0, 1.15 * max(right, curve.smooth.max()))
    axes.plot([0, top], [0, top], color=GREY, linewidth=1, label="Perfect calibration")
    if belt is not None:
        for level in (0.8, 0.95) if is_rejected else (0.95,):
            (low, high), label = belt.limits[level], f"GiViTI belt, {level:.0%}"
            axes.fill_between(
                belt.risks, low, high, color=BLUE, alpha=_SHADES[level], linewidth=0, label=label
            )
    marker = "o" if len(curve.risks) < 3 else ""
    axes.plot(curve.risks, curve.smooth, color=BLUE, marker=marker, label=f"Observed ({SMOOTHER})")
    base, unit = -top * (_STRIP / 2 + 0.02), top * _STRIP / 2 / curve.counts.max()
    for counts, side, colour, label in zip(
        curve.counts, (1, -1), (RED, GREY), ("Events", "Non-events"), strict=True
    ):
        heights = base + side * unit * counts
        axes.stairs(heights, curve.bin_edges, baseline=base, fill=True, color=colour, label=label)
    for place, risk in records.items():
        axes.plot(
            risk,
            base,
            "D",
            color="black",
            fillstyle="none",
            clip_on=False,
            label=place.capitalize(),
        )
    axes.set_yticks([tick for tick in axes.get_yticks() if 0 <= tick <= top])
    axes.set(xlim=(0, min(top, 1.05 * right)), ylim=(-top * (_STRIP + 0.04), top))
    axes.set(xlabel="Predicted risk", ylabel="Observed proportion of events")
    axes.set_title("Observed against predicted risk")
    axes.grid(True)
    legend_below(plot, axes)
    return plot
