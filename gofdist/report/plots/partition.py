"""The partition model's fitted risks over the plain model's, with what was observed."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gofdist.arrays import Floats
from gofdist.checks.partition.result import PartitionResult
from gofdist.report.plots.canvas import COLOURS, GREY, ORANGE, as_text, legend_below, new_plot
from gofdist.report.views.partition import with_group_names

_MOST_POINTS = 1500  # of one curve or cloud
_MOST_OBSERVED = 60
_MOST_NAMED = len(COLOURS)


def figure(result: PartitionResult) -> Figure | None:
    if result.partition is None or result.counts is None:
        return None
    counts, covariates = result.counts, result.covariates or {}
    trials = counts["trials"]
    plain = counts["plain_fitted"] / trials
    name, along = next(iter(covariates.items()), ("", plain))
    # With one covariate each model is a curve. With more, the plain risk is the common scale.
    is_curve = len(covariates) == 1 and along.dtype.kind == "f"
    if not is_curve:
        name, along = "Risk under the plain model", plain
    order = np.argsort(along, kind="stable")

    plot, axes = new_plot(7.5, 4.8)
    _observed(axes, along[order], counts["events"][order], trials[order])
    shown = _thinned(order)
    axes.plot(along[shown], plain[shown], "--", color="black", linewidth=1, label="Plain model")
    if result.in_first_step is not None:
        _mark_part(axes, along[order], result.in_first_step[order], result.steps[0].part)
    groups = with_group_names(result.partition, result).groups
    for at, group in enumerate(groups):
        members = _thinned(order[counts["group"][order] == group.group])
        label = as_text(f"Partition: {group.label}", 34) if len(groups) <= _MOST_NAMED else None
        _group(axes, along, counts, members, is_curve, COLOURS[at % len(COLOURS)], label)
    axes.set_xlabel(as_text(name, 90))
    axes.set_ylabel("Risk")
    limits = f"with {100 * result.level:g}% confidence limits"
    axes.set_title(f"The partition model over the plain one, {limits}")
    axes.grid(True)
    legend_below(plot, axes)
    return plot


def _mark_part(axes: Axes, along: Floats, members: Any, part: str) -> None:
    """Mark a part's patterns: by a band if they are neighbours on this axis, or else singly."""
    places, label = np.flatnonzero(members), f"The {part} part"
    if places[-1] - places[0] == len(places) - 1 and along[places[-1]] > along[places[0]]:
        axes.axvspan(*along[places[[0, -1]]], color=ORANGE, alpha=0.15, linewidth=0, label=label)
    else:
        x, low = along[_thinned(places)], axes.get_xaxis_transform()
        axes.plot(x, np.full(len(x), 0.015), "|", color=ORANGE, transform=low, label=label)


def _thinned(rows: Any) -> Any:
    """At most `_MOST_POINTS` of the rows, evenly spaced."""
    if len(rows) <= _MOST_POINTS:
        return rows
    return rows[np.linspace(0, len(rows) - 1, _MOST_POINTS).astype(int)]


def _group(
    axes: Axes,
    along: Floats,
    counts: Mapping[str, Any],
    members: Any,
    is_curve: bool,
    colour: str,
    label: str | None,
) -> None:
    """Draw the fitted risks and limits of one group, whose patterns are at the places `members`."""
    x, trials = along[members], counts["trials"][members]
    risk, low, high = (counts[key][members] / trials for key in ("fitted", "ci_low", "ci_high"))
    if is_curve and len(members) > 1:
        axes.plot(x, risk, color=colour, linewidth=2, label=label)
        axes.fill_between(x, low, high, color=colour, alpha=0.15, linewidth=0)
    else:
        dense = len(members) > 200
        axes.vlines(x, low, high, color=colour, alpha=0.2, linewidth=1, rasterized=dense)
        size = 2 if dense else 4
        axes.plot(x, risk, "s", color=colour, markersize=size, label=label, rasterized=dense)


def _observed(axes: Axes, along: Floats, events: Any, trials: Any) -> None:
    """Draw each pattern's observed proportion, or among many that of runs of neighbours."""
    label = "Observed (area by subjects)"
    if len(along) > _MOST_OBSERVED:
        n_runs = int(np.clip(trials.sum() // 15, 8, 30))
        before = np.cumsum(trials) - trials
        starts = np.flatnonzero(np.diff(before / trials.sum() * n_runs // 1, prepend=-1))
        weighted, events, trials = (
            np.add.reduceat(column, starts) for column in (along * trials, events, trials)
        )
        along, label = weighted / trials, "Observed, neighbours pooled"
    sizes = np.maximum(60 * trials / trials.max(), 6)
    axes.scatter(along, events / trials, sizes, "none", edgecolors=GREY, label=label, zorder=3)
