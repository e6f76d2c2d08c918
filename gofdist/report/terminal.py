"""A page as lines of text. Prose wraps; a table too wide is continued below; no number is cut."""

import re
import shutil
import textwrap
from collections.abc import Sequence
from itertools import zip_longest
from operator import attrgetter
from typing import TextIO

from rich.cells import cell_len

from gofdist.report.encoding import encodable
from gofdist.report.page import Page, Table, Unbroken

Line = tuple[str, str]  # the text and its rich style

PLAIN_WIDTH = 80
_WIDEST = 120
_UNWRAPPED = 10**9  # a width that no line reaches
_BLANK: Line = ("", "")
_GAP = "  "
_NARROWEST_TEXT = 24
# A label must not move the cursor, set colours or reverse the text around it.
_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    """Replace each control character by a space, or by its escape sequence spelled out."""
    return _CONTROLS.sub(lambda found: " " if found[0].isspace() else repr(found[0])[1:-1], text)


def width_of(stream: TextIO, piped: int | None = PLAIN_WIDTH) -> int | None:
    """The columns to fill: a terminal's own, within limits, and `piped` for any other stream."""
    if not stream.isatty():
        return piped
    return min(max(shutil.get_terminal_size().columns, 40), _WIDEST)


def write(lines: Sequence[Line], stream: TextIO) -> None:
    """Print the lines, with their styles only if the stream is a terminal."""
    safe = [(encodable(text, stream), style) for text, style in lines]
    if stream.isatty():
        from rich.console import Console

        console = Console(file=stream, markup=False, emoji=False, highlight=False, soft_wrap=True)
        for text, style in safe:
            console.print(text, style=style or None)
    else:
        stream.writelines(f"{text}\n" for text, _ in safe)
    stream.flush()


def page_lines(page: Page, width: int | None) -> list[Line]:
    """Set a page in `width` columns, by default 80, with a blank line between its sections."""
    width = width or PLAIN_WIDTH
    verdict = _prose(page.answer, width, "bold cyan")
    for text in page.findings:
        verdict += _prose(text, _UNWRAPPED if isinstance(text, Unbroken) else width)
    sections = [
        _prose(page.title, width, "bold"),
        verdict,
        _facts(page.facts, width),
        *(_table(table, width) for table in page.tables),
        *(_prose(note, width) for note in page.notes),
    ]
    return [line for section in sections if section for line in (*section, _BLANK)][:-1]


def warning_lines(warnings: Sequence[str], width: int | None) -> list[Line]:
    """Set warnings as text. With no width each takes one line, as suits a log."""
    texts = (f"Warning: {warning}" for warning in warnings)
    return [line for text in texts for line in _prose(text, width or _UNWRAPPED, "yellow", _GAP)]


def _wrap(text: str, width: int, indent: str = "") -> list[str]:
    return textwrap.wrap(
        printable(text),
        width,
        subsequent_indent=indent,
        break_long_words=False,
        break_on_hyphens=False,
    )


def _prose(text: str, width: int, style: str = "", indent: str = "") -> list[Line]:
    return [(line, style) for line in _wrap(text, width, indent)]


def _pad(text: str, width: int, left: bool) -> str:
    room = " " * (width - cell_len(text))
    return text + room if left else room + text


def _facts(facts: Sequence[tuple[str, str]], width: int) -> list[Line]:
    """Set labels and their values in two columns, of which the second wraps."""
    labels = [printable(label) for label, _ in facts]
    margin = max(map(cell_len, labels), default=0)
    room = max(width - margin - len(_GAP), _NARROWEST_TEXT)
    return [
        ((_pad("" if row else label, margin, left=True) + _GAP + line).rstrip(), "")
        for label, (_, value) in zip(labels, facts, strict=True)
        for row, line in enumerate(_wrap(value, room) or [""])
    ]


def _table(table: Table, width: int) -> list[Line]:
    texts = zip_longest(table.headers, *table.rows, fillvalue="")
    columns = [
        _Column(printable(header), list(map(printable, cells)), at in table.text_columns)
        for at, (header, *cells) in enumerate(texts)
        if header or any(cells)
    ]
    _narrow(columns, width)
    gap = _GAP
    if _span(columns, _GAP) > width >= _span(columns, " "):
        gap = " "
    lines = _prose(table.title, width, "bold")
    for number, panel in enumerate(_panels(columns, width, gap)):
        if number:
            lines.append(_BLANK)
        lines += [(line, "bold") for line in _row_lines(panel, None, gap)]
        lines.append((gap.join("-" * column.width for column in panel), "dim"))
        for row in range(len(table.rows)):
            lines += [(line, "") for line in _row_lines(panel, row, gap)]
    return lines + [line for note in table.notes for line in _prose(note, width, indent=_GAP)]


class _Column:
    """A column of a table. Its `width` starts at that of its widest cell, and may be narrowed."""

    def __init__(self, header: str, cells: list[str], is_text: bool) -> None:
        self.header, self.cells, self.is_text = header, cells, is_text
        body = max(map(cell_len, cells), default=0)
        self.width = max(cell_len(header), body, 1)
        # The least widths: with the header wrapped, and with long text wrapped too.
        self.narrow = self.narrowest = max(_longest_word([header]), body, 1)
        if is_text:
            self.narrowest = min(self.narrow, max(_longest_word([header, *cells]), _NARROWEST_TEXT))

    def lines(self, row: int | None) -> list[str]:
        """The cell of a row, or with None the header, wrapped to the column's width."""
        text = self.header if row is None else self.cells[row]
        return [text] if cell_len(text) <= self.width else _wrap(text, self.width) or [""]


def _longest_word(texts: Sequence[str]) -> int:
    return max((cell_len(word) for text in texts for word in text.split()), default=0)


def _span(columns: Sequence[_Column], gap: str) -> int:
    return sum(column.width + len(gap) for column in columns) - len(gap)


def _narrow(columns: Sequence[_Column], width: int) -> None:
    """Narrow the columns until the table fits, by wrapping first headers and then long text."""
    for least in (attrgetter("narrow"), attrgetter("narrowest")):
        for _ in range(_span(columns, _GAP) - width):
            slack = [column.width - least(column) for column in columns]
            if max(slack) <= 0:
                break
            columns[slack.index(max(slack))].width -= 1


def _panels(columns: list[_Column], width: int, gap: str) -> list[list[_Column]]:
    """Split a table that is too wide into panels, which are printed one under another.

    Each repeats the first columns: as many as tell the rows apart, within half the width.
    """
    if _span(columns, gap) <= width:
        return [columns] if columns else []
    n_keys = 1
    while _span(columns[: n_keys + 1], gap) <= width / 2:
        keys = list(zip(*(column.cells for column in columns[:n_keys]), strict=True))
        if len(set(keys)) == len(keys):
            break
        n_keys += 1
    panels = [columns[: n_keys + 1]]
    for column in columns[n_keys + 1 :]:
        if _span([*panels[-1], column], gap) > width:
            panels.append(columns[:n_keys])
        panels[-1].append(column)
    return panels


def _row_lines(columns: Sequence[_Column], row: int | None, gap: str) -> list[str]:
    """The lines of a row; or with None those of the header, whose cells rest on its last line."""
    cells = [column.lines(row) for column in columns]
    height = max(map(len, cells))
    padded = []
    for column, lines in zip(columns, cells, strict=True):
        blank = [""] * (height - len(lines))
        filled = blank + lines if row is None else lines + blank
        padded.append([_pad(line, column.width, column.is_text) for line in filled])
    return [gap.join(line).rstrip() for line in zip(*padded, strict=True)]
