"""The page of a study."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from gofdist.formatting import count, duration, number
from gofdist.report.page import Page, Table
from gofdist.report.views import solutions
from gofdist.study.result import Row, StudyResult, often_fails

_MOST_SCENARIOS = 500
_MOST_DESIGN_LINES = 60
_MOST_MOMENTS = 40  # rows


def scenario_label(scenario: Mapping[str, Any]) -> str:
    words = (value if name == "name" else f"{name} = {value}" for name, value in scenario.items())
    return ", ".join(words) or "the only one"


def page(result: StudyResult) -> Page:
    wanted = count(result.replicates * result.n_scenarios)
    done = f"{count(result.replicates)} each; {count(result.n_done)} of {wanted} done"
    if result.solve is not None:
        done = f"{count(result.n_done)} done, over all the sizes tried"
    facts = [
        ("Model", result.model),
        *result.design[:_MOST_DESIGN_LINES],
        ("Scenarios", count(result.n_scenarios)),
        ("Replicates", done),
        ("Seed", str(result.seed)),
        ("Time", duration(result.seconds)),
    ]
    shown = result.rows[: len(result.rows) // result.n_scenarios * _MOST_SCENARIOS]
    if result.solve is not None:
        shown = solutions.rows_at_answers(result)
        if not shown:
            return Page("Simulation study", solutions.answer(result), facts)
    levels = dict.fromkeys(row.alpha for row in shown)
    by_level = [[row for row in shown if row.alpha == alpha] for alpha in levels]
    tables = [_rates(rows) for rows in by_level]
    if any(row.uncautioned is not None and row.uncautioned < row.valid for row in shown):
        tables += [_uncautioned(rows) for rows in by_level]
    once = by_level[0]  # moments and failures are the same at every level
    notes = []
    if estimated := [row for row in once if row.estimate_mean is not None]:
        tables.append(_estimates(estimated))
    of_fit = [row for row in once if row.estimate_mean is None]
    if 0 < len(of_fit) <= _MOST_MOMENTS:
        tables.append(_moments(of_fit))
    elif of_fit:
        notes.append("--json and the CSV report also give each statistic's mean and variance.")
    if any(row.failed for row in once):
        tables.append(_failures(once))
    most = max((row.failed for row in once), default=0)
    facts.append(("Failures", f"up to {count(most)} in a scenario; see below" if most else "0"))
    if result.solve is not None:
        tables.insert(0, solutions.table(result))
        return Page("Simulation study", solutions.answer(result), facts, tables, notes)
    if len(shown) < len(result.rows):
        notes.append(f"The first {_MOST_SCENARIOS} scenarios are shown; the CSV report has all.")
    return Page("Simulation study", _answer(result), facts, tables, notes)


def _answer(result: StudyResult) -> str:
    if not result.n_done:
        return "No replicate is done yet."
    errors = [row.stderr for row in result.rows if row.stderr is not None]
    if not errors:
        return "No replicate gave a p-value."
    answer = f"Rejection rates, with Monte Carlo errors of at most {100 * max(errors):.2g} points"
    if sizes := [row.outside for row in result.rows if row.outside is not None]:
        answer += f"; {sum(sizes):,} of {len(sizes):,} sizes lie outside their likely range"
    return f"{answer}."


def _rates(rows: Sequence[Row]) -> Table:
    notes = []
    if any(row.outside for row in rows):
        notes.append("high, low: the size lies outside its 95% likely range.")
    if any(map(often_fails, rows)):
        notes.append("*: over 5% of the replicates have no p-value.")
    return _by_test(f"Per cent rejected at the level {rows[0].alpha:g}", rows, _marked_rate, notes)


def _uncautioned(rows: Sequence[Row]) -> Table:
    def cell(row: Row) -> str:
        if row.uncautioned_rate is None or not row.uncautioned:
            return "none"
        return f"{_percent(row.uncautioned_rate, row.alpha)} ({row.uncautioned / row.valid:.0%})"

    title = f"The same among the replicates that carry no caution, at {rows[0].alpha:g}"
    return _by_test(title, rows, cell, ["In brackets: the share of replicates that those are."])


def _by_test(
    title: str, rows: Sequence[Row], cell: Callable[[Row], str], notes: list[str]
) -> Table:
    """A table with a line for each scenario and a column for each test, from rows of one level."""
    tests = list(dict.fromkeys(row.test for row in rows))
    names = list(dict.fromkeys(name for row in rows for name in row.scenario))
    lines = []
    for start in range(0, len(rows), len(tests)):
        first, cells = rows[start], rows[start : start + len(tests)]
        kinds = [{True: "size", False: "power", None: "unknown"}[row.null] for row in cells]
        kind = kinds[0] if len(set(kinds)) == 1 else ", ".join(kinds)
        values = (str(first.scenario.get(name, "")) for name in names)
        lines.append([*values, kind, *map(cell, cells)])
    text_columns = (*(at for at, name in enumerate(names) if name == "name"), len(names))
    return Table(title, [*names, "Rate", *tests], lines, text_columns, notes)


def _marked_rate(row: Row) -> str:
    if row.rate is None:
        return "none"
    text = _percent(row.rate, row.alpha)
    if row.outside:
        text = f"high {text}" if row.rate > row.alpha else f"low {text}"
    return f"*{text}" if often_fails(row) else text


def _percent(rate: float, alpha: float) -> str:
    return f"{100 * rate:.{1 if alpha >= 0.01 else 3}f}"


def _moments(rows: Sequence[Row]) -> Table:
    lines = [
        ["" if at else label, row.test, number(row.mean, 3), number(row.variance, 3)]
        for label, group in itertools.groupby(rows, lambda row: scenario_label(row.scenario))
        for at, row in enumerate(group)
    ]
    headers = ("Scenario", "Test", "Mean", "Variance")
    return Table("The statistics", headers, lines, text_columns=(0, 1))


def _estimates(rows: Sequence[Row]) -> Table:
    def cell(value: float | None, stderr: float | None, scale: int = 1) -> str:
        if value is None or stderr is None:
            return "-"
        places = max(0, 1 - math.floor(math.log10(scale * stderr))) if stderr else 1
        return f"{scale * value:.{places}f} ({scale * stderr:.{places}f})"

    has_one_term = len({row.test.partition("(")[2] for row in rows}) == 1
    lines = [
        [
            "" if at else label,
            row.test.partition("(")[0] if has_one_term else row.test,
            cell(row.estimate_mean, row.estimate_mean_stderr),
            cell(row.estimate_sd, row.estimate_sd_stderr),
            cell(row.bias, row.bias_stderr),
            cell(row.coverage, row.coverage_stderr, scale=100),
        ]
        for label, group in itertools.groupby(rows, lambda row: scenario_label(row.scenario))
        for at, row in enumerate(group)
    ]
    headers = ("Scenario", "Test", "Mean", "SD", "Bias", "Coverage, %")
    notes = ["In brackets: Monte Carlo errors. Bias and coverage need a true coefficient."]
    return Table("The estimates, and their 95% limits", headers, lines, (0, 1), notes)


def _failures(rows: Sequence[Row]) -> Table:
    lines = []
    for label, group in itertools.groupby(rows, lambda row: scenario_label(row.scenario)):
        tests = list(group)
        for cause in tests[0].failures:
            counts = {row.test: row.failures[cause] for row in tests}
            if len(set(counts.values())) == 1:
                counts = {"every test": tests[0].failures[cause]}
            lines += [[label, test, cause, count(n)] for test, n in counts.items() if n]
    headers = ("Scenario", "Test", "Cause", "Replicates")
    title = "Replicates without a p-value, left out of the rates"
    return Table(title, headers, lines, text_columns=(0, 1, 2))
