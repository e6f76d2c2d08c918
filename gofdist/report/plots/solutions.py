"""The power curve of each scenario that was solved, with its answer marked."""

import numpy as np
from matplotlib.figure import Figure

from gofdist.report.plots.canvas import COLOURS, GREY, as_text, legend_below, new_plot
from gofdist.report.views.study import scenario_label
from gofdist.study.result import StudyResult, power_of

_NEAR = 1.08  # a factor in n, over which the curve pools the rates


def solutions_figure(result: StudyResult) -> Figure:
    """A point's area shows its replicates. There is room for as many scenarios as colours."""
    solve, (plot, axes) = result.solve, new_plot(7.0, 5.0)
    curves: dict[str, list[tuple[int, float, int]]] = {}
    for row in result.source.rows(solve["alpha"]):
        if row.test == solve["test"] and row.valid + row.failed:
            label = scenario_label(
                {key: value for key, value in row.scenario.items() if key != "n"}
            )
            point = row.scenario["n"], power_of(row), row.valid + row.failed
            curves.setdefault(label, []).append(point)
    solutions = {scenario_label(found.scenario): found for found in result.solutions or []}
    for (label, points), colour in zip(curves.items(), COLOURS, strict=False):
        solution = solutions.get(label)
        sizes, rates, counts = np.array(sorted(points)).T
        pools = (np.abs(np.log(sizes[:, None] / sizes)) < np.log(_NEAR)) * counts
        named, found = f"{label}: " if len(curves) > 1 else "", "not finished"
        if solution is not None:
            found = "outside the range" if solution.n is None else f"n = {solution.n:,}"
        totals = pools.sum(axis=1)
        axes.plot(
            pools @ sizes / totals,
            pools @ rates / totals,
            color=colour,
            label=as_text(named + found, 48),
        )
        axes.scatter(
            sizes, rates, 4 + 30 * counts / counts.max(initial=1), colour, alpha=0.4, linewidths=0
        )
        if solution is not None and solution.n is not None:
            limits = solution.ci_low or solve["n"][0], solution.ci_high or solve["n"][1]
            axes.axvspan(*limits, color=colour, alpha=0.12, linewidth=0)
            axes.vlines(solution.n, 0, solve["power"], color=colour, linestyle="--")
    axes.axhline(solve["power"], color=GREY, linewidth=1, label="The power wanted")
    axes.set(xlabel="n", ylabel="Power", ylim=(0, 1.02))
    axes.set_title(as_text(f"Power of {solve['test']}, and the least n with its 95% limits", 80))
    axes.grid(True)
    legend_below(plot, axes, columns=2)
    return plot
