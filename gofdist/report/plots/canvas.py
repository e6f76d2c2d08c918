"""What every plot shares. Only `result.plot()` uses pyplot; a saved figure opens no window."""

import io
import textwrap
import threading
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import Any, cast

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gofdist.errors import InputError
from gofdist.report.terminal import printable

# The palette of Okabe and Ito, which readers with any kind of colour vision can tell apart.
BLUE = "#0072b2"
RED = "#d55e00"
ORANGE = "#e69f00"
COLOURS = (BLUE, RED, "#009e73", ORANGE, "#cc79a7", "#56b4e9", "#000000")
GREY = "#666666"
PALE = "#d9e4ec"

_STYLE: Any = {
    "font.size": 9.5,
    "axes.titlesize": 10.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "figure.titlesize": 11.5,
    "figure.max_open_warning": 0,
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

    def _ipython_display_(self) -> None:
        from IPython.display import display
        from matplotlib import pyplot

        # A notebook shows pyplot's open figures by itself, when the cell ends.
        if not (
            self.canvas.manager
            and pyplot.fignum_exists(self.canvas.manager.num)
            and "inline" in pyplot.get_backend()
        ):
            display({"image/png": self._repr_png_()}, raw=True)


given_axes: ContextVar[Axes | None] = ContextVar("given_axes", default=None)
_for_pyplot = ContextVar("for_pyplot", default=False)


@contextmanager
def drawing_on(axes: Axes | None, for_pyplot: bool) -> Iterator[None]:
    """Within this, plots go on the user's axes; or with None, on new figures.

    With `for_pyplot` those are registered with pyplot, so that `plt.show()` shows them.
    """
    if axes is not None and not isinstance(axes, Axes):
        raise InputError(f"ax must be one matplotlib Axes, not {type(axes).__name__}.")
    is_main = threading.current_thread() is threading.main_thread()  # as windows require
    first, second = given_axes.set(axes), _for_pyplot.set(for_pyplot and is_main)
    try:
        yield
    finally:
        given_axes.reset(first)
        _for_pyplot.reset(second)


def style() -> AbstractContextManager[None]:
    return matplotlib.rc_context(_STYLE)


def new_plot(width: float = 7.5, height: float = 4.2) -> tuple[Figure, Axes]:
    """The user's axes and their figure, or else new ones of this size in inches."""
    if (axes := given_axes.get()) is not None:
        return cast(Figure, axes.figure.figure), axes
    plot = new_figure(width, height)
    return plot, plot.add_subplot()


def new_figure(width: float, height: float) -> Figure:
    if _for_pyplot.get():
        from matplotlib import pyplot

        return pyplot.figure(FigureClass=Plot, figsize=(width, height), layout="constrained")
    return Plot(figsize=(width, height), layout="constrained")


def legend_below(plot: Figure, axes: Axes, columns: int = 3) -> None:
    """Put the legend under the axes, where it hides no data; but within axes that the user gave."""
    if given_axes.get() is not None:
        axes.legend(fontsize="small")
        return
    plot.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=columns)


def as_text(label: str, most: int = 48, lines: int = 1) -> str:
    """A user's label in a form that matplotlib does not interpret, shortened in its middle.

    It is cut to `most` times `lines` characters, and wrapped at `most` if `lines` is over 1.
    """
    label = printable(label)
    if len(label) > most * lines:  # labels tend to differ at their ends
        half = (most * lines - 1) // 2
        label = f"{label[:half]}\u2026{label[-half:]}"
    label = textwrap.fill(label, most) if lines > 1 else label
    if label.startswith("_"):  # which a legend would leave out
        label = f" {label}"
    return label.replace("$", r"\$")


def rendered(plot: Figure, kind: str, **options: Any) -> bytes:
    """The bytes of a figure's file, in a format such as "png". `options` go to `savefig`."""
    picture = io.BytesIO()
    with style(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Glyph .* missing|.*does not support")
        plot.savefig(picture, format=kind, **options)
    return picture.getvalue()
