"""What every plot shares. pyplot is never used, so no window opens and no figure is kept."""

import io
import textwrap
import warnings
from contextlib import AbstractContextManager
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gofdist.report.terminal import printable

# The palette of Okabe and Ito, which readers with any kind of colour vision can tell apart.
BLUE, RED, GREEN, ORANGE = "#0072b2", "#d55e00", "#009e73", "#e69f00"
COLOURS = (BLUE, RED, GREEN, ORANGE, "#cc79a7", "#56b4e9", "#000000")
GREY, PALE = "#666666", "#d9e4ec"

_STYLE: Any = {
    "font.size": 9.5,
    "axes.titlesize": 10.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "figure.titlesize": 11.5,
    "grid.color": "#e8e8e8",
    "legend.frameon": False,
    "legend.fontsize": 9,
    "text.usetex": False,
    "text.parse_math": True,  # under which the \$ of `as_text` is drawn as $
    "svg.fonttype": "none",  # the browser's fonts cover scripts that matplotlib's lack
    "svg.hashsalt": "gofdist",
}


class Plot(Figure):
    """A figure that a notebook shows even before pyplot has been imported."""

    def _repr_png_(self) -> bytes:
        return rendered(self, "png", dpi=110)


def style() -> AbstractContextManager[None]:
    return matplotlib.rc_context(_STYLE)


def new_plot(width: float = 7.5, height: float = 4.2) -> tuple[Figure, Axes]:
    plot = new_figure(width, height)
    return plot, plot.add_subplot()


def new_figure(width: float, height: float) -> Figure:
    return Plot(figsize=(width, height), layout="constrained")


def legend_below(plot: Figure, axes: Axes, columns: int = 3) -> None:
    """Outside the axes, where it can hide no data."""
    plot.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=columns)


def as_text(label: str, most: int = 48, lines: int = 1) -> str:
    """A user's label, of bounded length, in a form that matplotlib does not interpret."""
    label = printable(label)
    if len(label) > most * lines:  # labels tend to differ at their ends
        half = (most * lines - 1) // 2
        label = f"{label[:half]}\u2026{label[-half:]}"
    label = textwrap.fill(label, most) if lines > 1 else label
    # A legend leaves out labels that begin with an underscore.
    return " " * label.startswith("_") + label.replace("$", r"\$")


def rendered(plot: Figure, kind: str, **options: Any) -> bytes:
    picture = io.BytesIO()
    with style(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Glyph .* missing|.*does not support")
        plot.savefig(picture, format=kind, **options)
    return picture.getvalue()
