"""Power curves with their Monte Carlo error, and each test's size against its likely range."""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from gofdist.conventions import ALPHA
from gofdist.report.plots.canvas import (
    COLOURS,
    GREY,
    PALE,
    as_text,
    given_axes,
    new_figure,
    new_plot,
)
from gofdist.report.plots.solutions import solutions_figure
from gofdist.report.views.study import scenario_label
from gofdist.study.result import Row, StudyResult

_MOST_PANELS = 12
_MOST_SCENARIOS = 36
_MARKERS = "osD^vP*X<>h"
_LINES = ("-", "--", "-.", ":")
_WIDTH = 8.5

Styles = dict[str, dict[str, Any]]  # how each test is drawn


class _Section(NamedTuple):
    height: float  # in inches
    draw: Callable[[Any], None]  # on a subfigure, or on the user's axes


def figure(result: StudyResult) -> Figure | None:
    """Draw the rates at one level: 0.05 if the study has it, and otherwise its first.

    `summarise(alpha).plot()` shows another.
    """
    if result.solve is not None:
        return solutions_figure(result) if result.n_done else None
    levels = [row.alpha for row in result.rows]
    alpha = ALPHA if ALPHA in levels else levels[0]
    rows = [row for row in result.rows if row.alpha == alpha and row.rate is not None]
    if not rows:
        return None
    styles: Styles = {
        test: {
            "color": COLOURS[at % len(COLOURS)],
            "marker": _MARKERS[at % len(_MARKERS)],
            "linestyle": _LINES[at // len(COLOURS) % len(_LINES)],
        }
        for at, test in enumerate(dict.fromkeys(row.test for row in rows))
    }
    sizes, others = [row for row in rows if row.null], [row for row in rows if not row.null]
    what = "Power" if all(row.null is False for row in others) else "Rejection rate"
    title = f"{what} at the level {alpha:g}, with 95% Monte Carlo limits"
    sections = []
    if others:
        if (along := _abscissa(rows)) is None:
            sections.append(_dots(others, styles, title))
        else:
            sections.append(_curves(rows, along, styles, title))
    if sizes:
        title = f"Size at the level {alpha:g}, against its likely range"
        sections.append(_dots(sizes, styles, title))

    handles: list[Any] = [
        Line2D([], [], markersize=5, label=as_text(test, 60), **style)
        for test, style in styles.items()
    ]
    if sizes:
        handles.append(Patch(color=PALE, label="95% likely range of a size"))
    if given_axes.get() is not None:
        plot, axes = new_plot()
        sections[0].draw(axes)
        axes.legend(handles=handles, fontsize="small")
        return plot
    columns = max(1, min(4, 115 // (10 + max(len(handle.get_label()) for handle in handles))))
    key_height = 0.1 + 0.21 * math.ceil(len(handles) / columns)
    heights = [*(section.height for section in sections), key_height]
    plot = new_figure(_WIDTH, sum(heights))
    *regions, key = plot.subfigures(len(heights), 1, squeeze=False, height_ratios=heights).flat
    for region, section in zip(regions, sections, strict=True):
        section.draw(region)
    key.legend(handles=handles, loc="center", ncols=columns)
    return plot


def _grouped(rows: Iterable[Row], key: Callable[[Row], Hashable]) -> dict[Any, list[Row]]:
    groups: dict[Any, list[Row]] = {}
    for row in rows:
        groups.setdefault(key(row), []).append(row)
    return groups


def _panels(rows: Sequence[Row], along: str) -> dict[str, list[Row]]:
    """Group the rows that differ only in `along`, by label. Groups of sizes alone are left out."""

    def rest(row: Row) -> str:
        values = {name: value for name, value in row.scenario.items() if name != along}
        return scenario_label(values) if values else ""

    panels = _grouped(rows, rest)
    return {label: held for label, held in panels.items() if not all(row.null for row in held)}


def _abscissa(rows: Sequence[Row]) -> str | None:
    """The numeric setting to draw curves along, or None if none gives curves worth drawing.

    It is the one with the most values in a panel. At a tie, the sample size comes last.
    """
    merits = []
    for name in rows[0].scenario:
        if all(isinstance(row.scenario.get(name), Real) for row in rows):
            panels = _panels(rows, name).values()
            n_points = float(np.mean([len({row.scenario[name] for row in p}) for p in panels]))
            if n_points >= 3 or (n_points >= 2 and len(panels) <= 3):
                merits.append((n_points, name != "n", name))
    if not merits:
        return None
    *_, best = max(merits)
    return best


def _per_cent(rows: Sequence[Row], *keys: str) -> list[Any]:
    """For each named field of the rows, an array of its values in per cent."""
    return [100 * np.array([getattr(row, key) for row in rows], dtype=float) for key in keys]


def _limited(groups: dict[str, list[Row]], most: int, title: str) -> tuple[list[Any], str]:
    """The first `most` groups as (label, rows), and the title, which says if any are left out."""
    if len(groups) > most:
        title += f" (the first {most} of {len(groups):,})"
    return list(groups.items())[:most], title


def _curves(rows: Sequence[Row], along: str, styles: Styles, title: str) -> _Section:
    """The section of power curves: a panel for each combination of the other settings."""
    panels, title = _limited(_panels(rows, along), _MOST_PANELS, title)
    n_columns = 2 if len(panels) == 4 else min(len(panels), 3)
    n_rows = math.ceil(len(panels) / n_columns)

    def draw(region: Any) -> None:
        if isinstance(region, Axes):  # which have room for the first panel alone
            label, held = panels[0]
            _curves_in(region, held, along, styles)
            region.set(title=as_text(label or title, 60, 2), ylabel="Per cent rejected")
            return
        region.suptitle(title, x=0.01, ha="left")
        grid = region.subplots(n_rows, n_columns, sharey=True, squeeze=False)
        for axes, (label, held) in zip(grid.flat, panels, strict=False):
            _curves_in(axes, held, along, styles)
            axes.set_title(as_text(label, 90 // n_columns, lines=2), fontsize=9.5)
        for axes in grid.flat[len(panels) :]:
            axes.remove()
        for axes in grid[:, 0]:
            axes.set_ylabel("Per cent rejected")

    return _Section(0.4 + n_rows * (3.6 if n_columns == 1 else 2.6), draw)


def _curves_in(axes: Axes, rows: Sequence[Row], along: str, styles: Styles) -> None:
    axes.axhline(100 * rows[0].alpha, color=GREY, linewidth=0.8, linestyle=":")
    for test, points in _grouped(rows, lambda row: row.test).items():
        points.sort(key=lambda row: row.scenario[along])
        x = [row.scenario[along] for row in points]
        rate, low, high = _per_cent(points, "rate", "ci_low", "ci_high")
        axes.plot(x, rate, linewidth=1.2, markersize=3.5, **styles[test])
        axes.fill_between(x, low, high, color=styles[test]["color"], alpha=0.15, linewidth=0)
    axes.set_xlabel(as_text(along))
    axes.grid(True)


def _dots(rows: Sequence[Row], styles: Styles, title: str) -> _Section:
    """A section with a line for each scenario, and on it a dot for each test.

    A size has its likely range behind it, and a power has its limits.
    """
    by_scenario = _grouped(rows, lambda row: scenario_label(row.scenario))
    scenarios, title = _limited(by_scenario, _MOST_SCENARIOS, title)
    step = 0.75 / len(styles)
    offsets = {test: (at - (len(styles) - 1) / 2) * step for at, test in enumerate(styles)}

    def draw(region: Any) -> None:
        axes: Any = region if isinstance(region, Axes) else region.add_subplot()
        set_title = axes.set_title if axes is region else region.suptitle
        set_title(title, x=0.01, ha="left")
        placed = [
            (at + offsets[row.test], row) for at, (_, held) in enumerate(scenarios) for row in held
        ]
        for test, style in styles.items():
            y = [place for place, row in placed if row.test == test]
            points = [row for _, row in placed if row.test == test]
            if rows[0].null:
                low, high = _per_cent(points, "likely_low", "likely_high")
                axes.barh(y, high - low, step, low, color=PALE, antialiased=False)
            else:
                limits = _per_cent(points, "ci_low", "ci_high")
                axes.hlines(y, *limits, color=style["color"], linewidth=1)
            axes.plot(*_per_cent(points, "rate"), y, markersize=4, **style | {"linestyle": ""})
        axes.axvline(100 * rows[0].alpha, color=GREY, linewidth=0.8, linestyle=":")
        axes.set_yticks(range(len(scenarios)), [as_text(label, 36, 2) for label, _ in scenarios])
        axes.set_yticks(np.arange(len(scenarios)) + 0.5, minor=True)
        axes.tick_params(axis="y", which="both", length=0)
        axes.grid(True, axis="y", which="minor")
        axes.use_sticky_edges = False
        axes.set_ylim(len(scenarios) - 0.5, -0.5)
        axes.set_xlim(left=-0.02 * axes.get_xlim()[1])
        axes.set_xlabel("Per cent rejected")

    return _Section(1.0 + len(scenarios) * min(max(0.06 * len(styles), 0.34), 0.9), draw)
