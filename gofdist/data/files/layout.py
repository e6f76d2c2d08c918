"""Where the counts and their labels are, among the cells of a typed or pasted cross-table."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from gofdist.data.column import folded
from gofdist.data.files import headings
from gofdist.data.files.figures import Grid, is_count, is_figure, value
from gofdist.data.files.lines import Lines
from gofdist.data.files.margins import sums
from gofdist.data.files.percents import ONLY_PERCENTS
from gofdist.data.files.words import is_total_word
from gofdist.errors import InputError

LABELS = ("auto", "both", "rows", "columns", "none")
_SAY_LABELS = "Say what has labels with --labels both, rows, columns or none."
_ONE_TABLE = "Give one table, of two variables, by itself."
# What statistical programs print as a table's title, and below a table.
_TITLE = re.compile(r"\* .* crosstabulation|^crosstab$|^table (\d+ )?of \S+ by |^, ,")
_TESTS = re.compile(
    r"^\W*(statistics for |chi-squared? tests?|(pearson|likelihood)\S* (ratio )?chi|fisher.s exact"
    r"|symmetric measures|risk estimate|frequency missing|number of missing|chi\^2|x-squared)"
)
_MOST_PRINTED = 2_000  # lines; a longer file is a data set


def cross_table_in(grid: Grid) -> Grid:
    """Cut away blank rows, rules, comments, empty margins, and what programs print around."""
    grid = [
        row
        for row in grid
        if any(cell.strip("-=:+_ ") or cell == "+" for cell in row) and not row[0].startswith("# ")
    ]
    texts = [folded(" ".join(row)) for row in grid[:_MOST_PRINTED]]
    titles = [at for at, text in enumerate(texts) if _TITLE.search(text)]
    start = titles[0] if titles and "case processing summary" in texts[: titles[0]] else 0
    counted = [at for at in range(start, len(texts)) if sum(map(is_figure, grid[at])) > 1]
    tests = (at for at, text in enumerate(texts) if _TESTS.search(text))
    stop = next((at for at in tests if len(counted) > 1 and at > counted[1]), len(grid))
    has_more = any(is_total_word(grid[at][0]) for at in counted if at > stop)
    if has_more or (counted and len(titles) > 1 and titles[-1] > counted[0]):
        raise InputError(f"There is more than one table here. {_ONE_TABLE}")
    grid = grid[start:stop]
    wide = [row for row in grid if sum(map(bool, row)) > 1] or grid
    used = [at for row in wide for at, cell in enumerate(row) if cell]
    span = slice(min(used, default=0), max(used, default=0) + 1)
    return [row[span] for row in grid if any(row[span])]


def counted_rows(grid: Grid) -> range:
    """Find the rows of figures. Above them are titles and a header, and below them notes."""
    width = max((len(row) for row in grid if sum(map(is_figure, row)) > 1), default=2)
    counted = [at for at, row in enumerate(grid) if _is_body(row, width)]
    # The labels of columns may be figures too: per cents, or years above a second header.
    starts = [at for at in counted if any(map(is_count, grid[at]))]
    if len(starts) > 1 and _is_second_header(grid[starts[0] + 1], grid[starts[0]]):
        starts = starts[1:]
    if counted and not starts:
        raise InputError(ONLY_PERCENTS)
    return range(starts[0], counted[-1] + 1) if starts else range(0)


def lines_of_grid(grid: Grid, labels: str, warnings: list[str]) -> Lines:
    """Separate a table's figures from its labels. `labels` is one of LABELS."""
    if not (counted := counted_rows(grid)):
        raise InputError(
            "Found no rows of counts. Give each count a cell of its own; or, for a file with a row "
            "for each subject, name its two columns with --rows and --columns."
        )
    grid = _with_one_label(grid, counted)
    body = grid[counted.start : counted.stop]
    above = [row for row in grid[: counted.start] if any(row[1:]) and row[0] != "Table"]
    header = above[-1] if above and sum(map(bool, above[-1])) > 1 else None  # else a title
    if labels == "auto":
        starts_with_header = _is_header(body, header, warnings)
    else:
        has_header = labels in ("both", "columns")
        starts_with_header = has_header and (header is None or _is_header(body, header, []))
    if starts_with_header:
        header, body = body[0], body[1:]
        above.append(header)
    width = len(body[0]) if body else 0
    for row in body:
        if not any(map(is_figure, row[1:])) and (len(row) != width or any(row[1:])):
            raise InputError(f"The counts are cut by the line {' '.join(row)[:60]!r}. {_ONE_TABLE}")
        if len(row) != width:
            raise InputError(
                f"The row {' '.join(row)[:60]!r} has {len(row)} cells, but the first row of counts "
                f"has {width}. Write 0 for an empty cell; between spaces, quote a label that ends "
                "in a number."
            )
    if header is not None:
        header = _joined(above[-2] if len(above) > 1 else [], header, width)
    has_row_labels = labels in ("both", "rows") or (
        labels == "auto" and _has_row_labels(body, header, warnings)
    )
    start = 1 if has_row_labels else 0
    n_columns = width - start
    column_labels = header[-n_columns:] if header and len(header) >= n_columns > 0 else None
    row_labels = [row[0] for row in body] if has_row_labels else None
    return Lines.of([row[start:] for row in body], row_labels, column_labels)


def _is_body(row: list[str], width: int) -> bool:
    """Tell whether a row is meant to hold figures, even with a gap, and is not a title."""
    figures = [at for at, cell in enumerate(row) if is_figure(cell)]
    # Up to three labels may come first: the variable, its level, and the word Count.
    n_labels = next((at for at in (3, 2) if len(figures) > 1 and at - 1 not in figures), 1)
    rest = row[n_labels if len(row) > n_labels + 1 else 1 :]
    is_plain = all(is_figure(cell) or not re.search(r"\w", cell) for cell in rest)
    if len(figures) > 1:
        return is_plain or 2 * len(figures) > len(row)
    return len(figures) == 1 and is_plain and len(row) >= width and not {"=", "<"} & set(row)


def _is_second_header(row: list[str], above: list[str]) -> bool:
    """Recognise 'n % n %', or the name of the rows' variable on a line of its own."""
    cells = list(filter(None, row[1:]))
    return all(map(headings.names_figures, cells)) and bool(cells or (row[0] and not above[0]))


def _with_one_label(grid: Grid, counted: range) -> Grid:
    """Merge the columns of labels that SPSS prints: variable, level, and 'Count' or '%'."""
    body = [row for row in grid[counted.start : counted.stop] if len(row) > 3]
    names = [row[0] for row in body if row[0] and not is_total_word(row[0])]
    if len(body) < 2:
        return grid
    has_gap = any(not row[1] and (not row[0] or is_total_word(row[0])) for row in grid if row[2:])
    is_worded = not any(is_figure(row[1]) or headings.names_figures(row[1]) for row in body)
    if len(names) == 1 and (has_gap or is_worded) and sum(bool(row[1]) for row in body) > 1:
        grid = _relabelled(grid, lambda one, two: one if is_total_word(one) else two)
    seconds = [row[1] for row in grid[counted.start : counted.stop] if row[2:] and row[1]]
    if len(seconds) > 1 and all(map(headings.names_figures, seconds)):
        return _relabelled(
            grid, lambda one, two: one if headings.is_count_word(two) else f"{one} {two}".strip()
        )
    if len(seconds) > 1 and all(re.search(r"^\W*[^\W\d]", cell) for cell in seconds):
        raise InputError(
            f"The rows have a second column of labels, such as {seconds[0]!r}. {_ONE_TABLE} For a "
            "list of cells, name its columns with --rows, --columns and --weights."
        )
    return grid


def _relabelled(grid: Grid, label: Callable[[str, str], str]) -> Grid:
    """Make one label of the first two cells, in each row that has more."""
    return [[label(row[0], row[1]), *row[2:]] if len(row) > 2 else row for row in grid]


def _joined(upper: list[str], lower: list[str], width: int) -> list[str]:
    """Make one label for each column from the two rows of a header."""
    if lower[0] and len(lower) == width - 2 and upper and is_total_word(upper[-1]):
        return ["", *lower, upper[-1]]
    if not lower[0]:  # its last cells are empty, and may have been lost
        lower = lower + [""] * (width - len(lower))
    pairs = [
        at
        for at in range(len(lower) - 1)
        if headings.is_count_word(lower[at]) and headings.is_statistic(lower[at + 1])
    ]
    names = list(filter(None, upper))
    joined = list(lower)
    if len(upper) == len(lower):
        joined = [below or above for above, below in zip(upper, lower, strict=True)]
        joined[0] = lower[0]
        names = [name for name, below in zip(upper, lower, strict=True) if name and below]
    if 1 < len(pairs) <= len(names):
        for at, name in zip(pairs, names[-len(pairs) :], strict=True):
            joined[at : at + 2] = name, f"{lower[at + 1]} of {name}"
    return joined


def _is_scale(cells: Sequence[str]) -> bool:
    """Tell whether numbers look like the names of categories: 0, 1, 2 or 1, 2, 3, or years."""
    numbers = [value(cell) for cell in cells]
    return (numbers[0] in (0, 1) or 1900 < numbers[0] < 2100) and (np.diff(numbers) == 1).all()


def _rises(cells: Sequence[str]) -> bool:
    return bool((np.diff([value(cell) for cell in cells]) > 0).all())


def _doubt_numbers(place: str, cells: Sequence[str], warnings: list[str]) -> None:
    """Refuse unmarked numbers that run like years, and warn of those that run like doses."""
    if len(cells) > 1 and value(cells[0]) > 1900 and _is_scale(cells):
        raise InputError(
            f"The {place}, {' '.join(cells)[:60]!r}, may be years or counts. {_SAY_LABELS}"
        )
    if len(cells) > 2 and _rises(cells) and value(cells[0]) in (0, 1):
        warnings.append(f"The {place} was read as counts. {_SAY_LABELS}")


def _is_sum(body: Grid) -> bool:
    """Tell whether the first row holds the totals of the others."""
    if len(set(map(len, body))) > 1:
        return False
    return 0 in sums(np.array([[value(cell) for cell in row[1:]] for row in body]))


def _is_header(body: Grid, above: list[str] | None, warnings: list[str]) -> bool:
    """Tell whether the first row of numbers holds labels. `above` is any header over it."""
    if len(body) < 2:
        return False
    (corner, *cells), below = body[0], body[1]
    if (
        (len(body[0]) == len(below) - 1 and (is_count(corner) or is_count(below[0])))
        or (not corner and below[0] and not (above and _is_sum(body)))
        or is_total_word(body[0][-1])
        or (re.search(r"\w ?[/\\] ?\w", corner) and _rises(cells) and above is None)
    ):
        return True
    if above is None and all(map(is_count, body[0])):
        _doubt_numbers("first row", body[0], warnings)
    if is_count(corner) or above is not None or not all(map(is_count, cells)):
        return False
    if is_count(below[0]):
        return True
    is_category = headings.categories([row[0] for row in body[:_MOST_PRINTED]])
    is_name = max(len(corner), len(below[0])) > 2 and corner[:3] != below[0][:3]
    # Doses, above rows whose labels are all plainly categories.
    is_round = _rises(cells) and not any(value(cell) % 5 for cell in cells)
    heads_categories = is_round and not is_category[0] and all(is_category[1:])
    if len(body) > 2 and ((is_name and _is_scale(cells)) or heads_categories):
        raise InputError(
            f"The first row, {' '.join(body[0])[:60]!r}, may be labels or counts. {_SAY_LABELS}"
        )
    if len(body) > 2 and _rises(cells) and (len(cells) > 2 or (is_name and is_round)):
        warnings.append("The first row was read as counts. If it holds labels, give --labels both.")
    return False


def _has_row_labels(body: Grid, header: list[str] | None, warnings: list[str]) -> bool:
    """Tell whether the first column holds labels. Warns if doubtful, and refuses if unclear."""
    firsts = [row[0] for row in body if not is_total_word(row[0])]
    if not all(map(is_count, firsts)) or len(firsts) < len(body):
        return True
    if header is None or not body:
        _doubt_numbers("first column", firsts, warnings)
        return False
    if len(header) < len(body[0]) or not header[0] or all(map(is_count, header[1:])):
        return True
    stems = {re.sub(r"[\d_ ]+$|\b\w$|_\w$", "", folded(name)) for name in header}
    if len(header) < 3 or len(stems) == 1 or len(set(firsts)) < len(firsts):
        return False
    if len(firsts) > 2 and _is_scale(firsts):
        warnings.append(
            f"The column {header[0]} was read as labels. If it holds counts, give --labels columns."
        )
        return True
    if _rises(firsts):
        raise InputError(f"The column {header[0]} may be labels or counts. {_SAY_LABELS}")
    warnings.append(
        f"The column {header[0]} was read as counts. If it holds labels, give --labels both."
    )
    return False
