"""A result goes in, and a figure comes out: one module for each kind, with `figure(result)`.

Read `canvas` first.
"""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

from gofdist.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def figure_if_any(result: Result) -> "Figure | None":
    """Draw a result in the project's style, or return None if it has nothing to plot."""
    name = f"gofdist.report.plots.{result._view}"
    if find_spec(name) is None:
        return None
    from gofdist.report.plots.canvas import style

    with style():
        return import_module(name).figure(result)
