"""What the page of an exact test adds for a table of counts."""

from collections.abc import Callable

from gofdist.conventions import Z_95
from gofdist.exact.plans.count_summary import Cell, CountSummary
from gofdist.exact.plans.result import ExactResult
from gofdist.formatting import count, number, value_label
from gofdist.report.page import Table

_MOST_ROWS = 60
_NOTE = (
    "*: beyond 1.96, as about 1 in 20 are by chance. A positive residual means more than expected. "
    "Residuals are a guide, and not an exact test."
)


def levels_of(counts: CountSummary) -> tuple[list[str], list[str]]:
    """The labels of a cross-table's rows and of its columns. Its cells are listed row by row."""
    rows, columns = zip(*(cell.covariates.values() for cell in counts.cells), strict=True)
    return list(dict.fromkeys(rows)), list(dict.fromkeys(columns))


def facts(result: ExactResult, counts: CountSummary) -> list[tuple[str, str]]:
    sizes = f"{count(result.n_subjects)} counted, in {count(result.n_patterns)} cells"
    if not (counts.is_table and counts.cells):
        return [("Model", f"{result.model} ({counts.family})"), ("Data", sizes)]
    rows, columns = levels_of(counts)
    return [("Table", f"{result.model}, {len(rows)} x {len(columns)}"), ("Data", sizes)]


def chi_square_fact(counts: CountSummary) -> tuple[str, str]:
    test = counts.chi_square
    source = f"{test.test}: {number(test.statistic)} on {test.df} df"
    return "Chi-square p", f"{number(test.pvalue)} ({source})"


def _observed_and_expected(cell: Cell) -> str:
    return f"{cell.observed:,} ({cell.expected:,.1f})"


def _residual(cell: Cell) -> str:
    if cell.residual is None:
        return "- "
    return f"{cell.residual:.2f}{'*' if abs(cell.residual) > Z_95 else ' '}"


def tables(counts: CountSummary) -> list[Table]:
    """The cells' counts and residuals: crossed for a cross-table of few rows, and else listed."""
    cells = counts.cells
    if not cells:
        return []
    if counts.is_table and len(levels_of(counts)[0]) <= _MOST_ROWS:
        return [
            _crossed("Counts (and those expected)", counts, _observed_and_expected, []),
            _crossed("Standardised residuals", counts, _residual, [_NOTE]),
        ]
    title = "Cells"
    if len(cells) > _MOST_ROWS:
        cells = sorted(cells, key=lambda cell: -abs(cell.residual or 0))[:_MOST_ROWS]
        title = f"The {_MOST_ROWS} cells that depart most"
    names = list(cells[0].covariates)
    rows = []
    for cell in cells:
        labels = map(value_label, cell.covariates.values())
        rows.append([*labels, count(cell.observed), f"{cell.expected:,.2f}", _residual(cell)])
    headers = [*names, "Observed", "Expected", "Residual"]
    return [Table(title, headers, rows, text_columns=tuple(range(len(names))), notes=[_NOTE])]


def _crossed(
    title: str, counts: CountSummary, text: Callable[[Cell], str], notes: list[str]
) -> Table:
    rows, columns = levels_of(counts)
    cells = iter(counts.cells)
    lines = [[row, *(text(next(cells)) for _ in columns)] for row in rows]
    return Table(title, ["", *columns], lines, notes=notes)
