"""The page of a study."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from gofdist.formatting import count, duration, number
from gofdist.report.page import Page, Table
from gofdist.study.result import Row, StudyResult, often_fails

_MOST_SCENARIOS = 500
_MOST_DESIGN_LINES = 60
_MOST_MOMENTS = 40  # rows


def scenario_label(scenario: Mapping[str, Any]) -> str:
    words = (value if name == "name" else f"{name} = {value}" for name, value in scenario.items())
    return ", ".join(words) or "the only one"


def page(result: StudyResult) -> Page:
    done = f"{count(result.n_done)} of {count(result.replicates * result.n_scenarios)} done"
    facts = [
        ("Model", result.model),
        *result.design[:_MOST_DESIGN_LINES],
        ("Scenarios", count(result.n_scenarios)),
        ("Replicates", f"{count(result.replicates)} each; {done}"),
        ("Seed", str(result.seed)),
        ("Time", duration(result.seconds)),
    ]
    shown = result.rows[: len(result.rows) // result.n_scenarios * _MOST_SCENARIOS]
    levels = dict.fromkeys(row.alpha for row in shown)
    by_level = [[row for row in shown if row.alpha == alpha] for alpha in levels]
    tables = [_rates(rows) for rows in by_level]
    if any(row.uncautioned is not None and row.uncautioned < row.valid for row in shown):
        tables += [_uncautioned(rows) for rows in by_level]
    once = by_level[0]  # moments and failures are the same at every level
    notes = []
    if len(once) <= _MOST_MOMENTS:
        tables.append(_moments(once))
    else:
        notes.append("--json and the CSV report also give each statistic's mean and variance.")
    if any(row.failed for row in once):
        tables.append(_failures(once))
    most = max((row.failed for row in once), default=0)
    facts.append(("Failures", f"up to {count(most)} in a scenario; see below" if most else "0"))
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
        kind = {True: "size", False: "power", None: "unknown"}[first.null]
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
