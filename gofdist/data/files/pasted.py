"""The cells of a cross-table that was typed, or printed by a program, as text."""

import re
from collections import Counter
from itertools import groupby, pairwise, takewhile

from gofdist.data import limits
from gofdist.data.files import headings
from gofdist.data.files.decoding import as_utf8
from gofdist.data.files.delimited import cells_of_line
from gofdist.data.files.figures import Grid, cell_text, decimals, is_figure, is_signed, value
from gofdist.data.files.words import is_total_word
from gofdist.data.options import DataOptions
from gofdist.errors import InputError

_DRAWN = dict.fromkeys(range(9472, 9600), "-") | dict.fromkeys(map(ord, "│┃║"), "|")
# SAS draws its lines in a font of its own. In any other they show as these characters.
_DRAWN_BY_SAS = str.maketrans("\u201aƒ„…†‡\u02c6‰Š\u2039Œ", "|----------")
# Copied from SAS's web page, each of a cell's figures is on a line of its own.
_KEY_OF_SAS = re.compile(r"^Frequency\n(Percent|Row Pct|Col Pct)(?s:.*)\t\d+\n\d+\.\d\d\s", re.M)
_STACKED = re.compile(r"(?<=\d)\n(\d+\.\d\d)(\n(\d+\.\d\d|[ \xa0])(?=[\t\n]))*")
_RULE = re.compile(r"(?=.*(--|==|__|:-|-:))[-=:+_| ]*|[| ]*")
_OUTPUT_MARK = re.compile(r"(##|#>)( |$)")  # which knitr puts before what R prints
_LATEX = re.compile(r"\\\\|\\(hline|toprule|midrule|bottomrule)|\\(?=%)")
# Brackets belong to what they follow, as in '9 (60%)', 'Drug (n = 15)' and 'Better n (%)'.
_WORD = re.compile(
    r'"(?:[^"]|"")*"(?!\S)|\(.*?\)\S*|'
    r"[^\s(]+(?:(?<=\d) %)?(?:(?: n(?= \())? {0,2}\([^()]*\)\S*)?|\S+"
)
_WANTS_NUMBER = re.compile(r"(?<!<NA)([<>]=?|[≤≥]|\d (to|-|\u2013))$")
_GAP = re.compile(r"\s{3,}|\s\s(?!\()")
_SAMPLE = 200  # lines that decide the delimiter


def grid_of_text(content: bytes, name: str, options: DataOptions) -> Grid:
    """Split text into rows of cells, at delimiters, drawn bars or spaces. Rows may be ragged."""
    content, _ = as_utf8(content, name, options.encoding)
    limits.require(f"lines in {name}", content.count(b"\n"), limits.ROWS)
    text = content.decode()
    if not text.isascii():
        text = text.translate(_DRAWN | _DRAWN_BY_SAS if "ƒƒƒ" in text else _DRAWN)
    if _KEY_OF_SAS.search(text):
        text = _STACKED.sub(r" (\1)", text)
    lines = _LATEX.sub("", text).split("\n")[options.skip or 0 :]
    lines = [line for line in lines if line.strip() and not line.startswith(("# ", "sep=", "```"))]
    if sum(_OUTPUT_MARK.match(line) is not None for line in lines) > len(lines) / 2:
        lines = [line[3:] for line in lines if line[3:].strip() and _OUTPUT_MARK.match(line)]
    if not lines:
        raise InputError(f"{name} is empty.")
    delimiter = options.delimiter or _delimiter(lines[:_SAMPLE])
    if delimiter == "|":
        return _between_bars(lines)
    if delimiter != " ":
        rows = [cells_of_line(line, delimiter) for line in lines]
        if delimiter != "\t" or not _lost_cells(rows[:_SAMPLE]):
            return rows
    return _between_spaces(
        [line.replace("\t", "   ") for line in lines if not _RULE.fullmatch(line)]
    )


def _lost_cells(rows: Grid) -> bool:
    """Tell whether copying dropped merged cells, so that a row is longer than the totals."""
    counted = [row for row in rows if _n_figures([cell_text(cell) for cell in row]) > 1]
    last = next((at for at, row in enumerate(counted) if is_total_word(row[0])), 0)
    return any(len(row) > len(counted[last]) and row[-1].isdigit() for row in counted[:last])


def _delimiter(lines: list[str]) -> str:
    """Find the mark that sets counts apart, however many titles and notes there are."""

    def n_rows(mark: str) -> int:
        rows = (_barred(line) if mark == "|" else cells_of_line(line, mark) for line in lines)
        return sum(
            mark in line and sum(is_figure(cell_text(cell)) for cell in row) > 1
            for line, row in zip(lines, rows, strict=True)
        )

    n_spaced = sum(_n_figures(_words(line)) > 1 for line in lines)
    for mark in "\t|;&,":
        is_usual = 2 * sum(mark in line for line in lines) >= len(lines)
        # A comma is also found in 1,200 and in [1,].
        if n_rows(mark) > (max(n_spaced, 1) if mark == "," else 1) or (is_usual and n_spaced < 2):
            return mark
    return " "


def _barred(line: str) -> list[str]:
    """Split a line at its bars, and between counts too, where Stata draws none."""
    first, *others = cells_of_line(line, "|")
    cells = [first]
    for cell in others:
        words = _words(cell)
        is_several = len(words) == _n_figures(words) > 1 and not is_figure(cell_text(cell))
        cells += words if is_several else _GAP.split(cell.strip())
    return [cell_text(cell).strip("*") for cell in cells]


def _between_bars(lines: list[str]) -> Grid:
    """Split a table drawn with bars, as by Markdown, Stata, SAS or R's CrossTable."""
    ruled = [line.strip() for line, below in pairwise(lines) if _RULE.fullmatch(below)]
    lines = [line.strip() for line in lines if not _RULE.fullmatch(line)]
    rows: Grid = []
    for has_bars, group in groupby(lines, lambda line: "|" in line):
        block = list(group)
        if not has_bars:  # titles, notes, and the totals of SAS
            for cells in map(_GAP.split, block):
                rows.append(["", *cells] if is_figure(cells[0]) else cells)
            continue
        start = 1 if all(line.startswith("|") for line in block) else 0
        stop = -1 if all(line.endswith("|") for line in block) else None
        block_rows = [_barred(line)[start:stop] for line in block]
        width = max((len(row) for row in block_rows if _n_figures(row) > 1), default=0)
        for row in block_rows:
            if len(row) > 2 and (not row[0] or _n_figures(row) > 1):
                row[1:1] = [""] * (width - len(row))  # a label may span several columns
        # Markdown rules off its header, which shows that rising numbers in it are labels.
        numbers = [value(cell) for cell in block_rows[0][1:]]
        is_header = block[0] in ruled and len(block) > 2 and block[1] not in ruled
        rises = len(numbers) > 1 and all(a < b for a, b in pairwise(numbers))
        if is_header and rises and not is_figure(block_rows[0][0]):
            block_rows[0][0] = ""
        rows += block_rows
    return rows


def _words(line: str) -> list[str]:
    words = _WORD.findall(line)
    return [cell_text(cells_of_line(word, " ")[0] if word[0] == '"' else word) for word in words]


def _n_figures(words: list[str]) -> int:
    """Count the figures that end a row. The per cent in 'Saline 5% 9 6' is the label's."""
    figures = list(takewhile(is_figure, reversed(words)))
    if len(figures) > 2 and sum(map(is_signed, figures)) == 1 and is_signed(figures[-1]):
        return len(figures) - 1
    return len(figures)


def _between_spaces(lines: list[str]) -> Grid:
    """Split a table set with spaces, taking the words before a row's figures as one label."""
    rows = list(map(_words, lines))
    sizes = list(map(_n_figures, rows))
    header = _named_header(lines, rows, sizes)
    body = [at for at, size in enumerate(sizes) if size > 1 and at != header]
    if not body:
        return rows
    labels = {at: " ".join(rows[at][: -sizes[at]]) for at in body}
    for at in _numbered(labels, {at: rows[at][-sizes[at]] for at in body}):
        sizes[at] -= 1

    # How many figures a row has, where something shows it. Any others end its label.
    known = next((sizes[at] for at in body if is_total_word(labels[at])), None)
    above = body[0] - 1
    if header is not None:
        rows[header][0] = ""
        known = max(min(len(rows[header]) - 1, *(sizes[at] for at in body)), 2)
    elif above >= 0 and len({len(lines[at].rstrip()) for at in body}) == 1:
        n_columns = len(rows[above]) if lines[above][0].isspace() else len(rows[above]) - 1
        if all(labels.values()) and {sizes[at] for at in body} == {n_columns, n_columns + 1}:
            known = n_columns  # as with Placebo and Dose 10
    first = next((at for at in body if labels[at]), body[0])
    width = known or sizes[first]

    for at in body:
        size = min(sizes[at], known or sizes[at])
        label, figures = " ".join(rows[at][:-size]), rows[at][-size:]
        if label:
            rows[at] = [headings.without_count_word(label), *figures]
        elif (known or labels[first]) and size <= width:
            rows[at] = ["", *figures, *[""] * (width - size)]
        elif size == width - 1 and all(is_signed(cell) or decimals(cell) for cell in figures):
            rows[at] = ["", *figures]
    heading = above if header is None else header
    if heading >= 0 and (cells := _headings_above(lines[heading], lines[first], width)):
        rows[heading] = ["" if lines[heading][0].isspace() else rows[heading][0], *cells]
    return rows


def _headings_above(header: str, line: str, n_figures: int) -> list[str] | None:
    """Cut a header where a line's figures end, or return None if the two are not aligned."""
    ends = [word.end() for word in _WORD.finditer(line)]
    if len(ends) <= n_figures:
        return None
    ends = ends[-n_figures:]
    cells = [header[start:end].ljust(end - start) for start, end in pairwise([0, *ends])]
    is_cut = any(header[end : end + 1].strip() for end in ends)
    if is_cut or header[ends[-1] :].strip() or any(c[-1] == " " and c.strip() for c in cells[1:]):
        return None
    cells[0] = "" if cells[0][-1] == " " else re.split(r"^\S+ |\s\s", cells[0])[-1]
    return list(map(cell_text, cells)) if any(map(str.strip, cells[1:])) else None


def _numbered(labels: dict[int, str], firsts: dict[int, str]) -> list[int]:
    """Find the rows whose first number ends their label, as in 'Group 1' and 'Age < 65'."""
    shared = {label for label, n in Counter(labels.values()).items() if label and n > 1}
    stems = {label for label in shared if not headings.names_figures(label)}
    repeated = [at for at, label in labels.items() if label in stems]
    if len(stems) > 1 and len(stems) * len({firsts[at] for at in repeated}) != len(repeated):
        repeated = []
    return [at for at, label in labels.items() if at in repeated or _WANTS_NUMBER.search(label)]


def _named_header(lines: list[str], rows: Grid, sizes: list[int]) -> int | None:
    """Find the line in which R or pandas prints a variable's name and the columns' labels.

    `sizes` has the number of figures that end each row. The layouts are told by their indents.
    """
    for at in range(min(len(lines), _SAMPLE) - 2):
        first, second, third = (len(line) - len(line.lstrip()) for line in lines[at : at + 3])
        if sizes[at + 2] < 2:
            continue
        if at == 0 and len(rows[0]) > 2 and len(rows[1]) == 1 and not (first or second or sizes[1]):
            if len(lines[0].rstrip()) == len(lines[2].rstrip()) and "  " in lines[0]:
                return at  # pandas.crosstab
        elif first <= second:
            continue
        if len(rows[at]) == 1 and not sizes[at] and third >= second + 2:
            return at + 1  # table and xtabs
        if len(rows[at]) > 2 and not sizes[at + 1] and len(lines[at + 1].rstrip()) < first:
            if len(rows[at + 1]) > 1:
                raise InputError(
                    f"The rows cross the variables {' and '.join(rows[at + 1])}. Give one table, "
                    "of two variables, by itself."
                )
            return at  # ftable
    return None
