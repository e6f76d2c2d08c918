"""Which cells of a cross-table depart from independence."""

import numpy as np
from matplotlib.figure import Figure

from gofdist.exact.plans.count_summary import CountSummary
from gofdist.report.plots.canvas import as_text, new_plot
from gofdist.report.views.counts import levels_of

_MOST_LABELLED = 20


def departures(counts: CountSummary) -> Figure:
    """Draw the table's counts, each cell coloured by its standardised residual."""
    rows, columns = levels_of(counts)
    residuals = np.reshape([cell.residual or 0 for cell in counts.cells], (len(rows), len(columns)))
    reach = max(3.0, np.abs(residuals).max())
    plot, axes = new_plot(min(11, 4.2 + 0.7 * len(columns)), min(10, 2.2 + 0.5 * len(rows)))
    image = axes.imshow(residuals, cmap="RdBu_r", vmin=-reach, vmax=reach, aspect="auto")
    plot.colorbar(image, ax=axes, label="Standardised residual")
    if max(residuals.shape) <= _MOST_LABELLED:
        axes.set_xticks(range(len(columns)), [as_text(label, 10, 2) for label in columns])
        axes.set_yticks(range(len(rows)), [as_text(label, 24) for label in rows])
        for cell, (row, column) in zip(counts.cells, np.ndindex(residuals.shape), strict=True):
            colour = "white" if abs(residuals[row, column]) > 0.6 * reach else "black"
            axes.text(column, row, f"{cell.observed:,}", ha="center", va="center", color=colour)
    first, second = counts.cells[0].covariates
    axes.set(ylabel=as_text(first), xlabel=as_text(second))
    axes.set_title("Counts, red where above those expected")
    return plot
