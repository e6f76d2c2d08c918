"""A page as lines of text. Prose wraps; a table too wide is continued below; no number is cut."""

import re
import shutil
import textwrap
from collections.abc import Sequence
from typing import TextIO

from rich.cells import cell_len

from gofdist.report.page import Page, Table

Line = tuple[str, str]  # the text and its rich style

PLAIN_WIDTH = 80
_WIDEST = 120
_GAP = "  "
_NARROWEST_TEXT = 24
# A label must not move the cursor, set colours or reverse the text around it.
_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    return _CONTROLS.sub(lambda found: " " if found[0].isspace() else repr(found[0])[1:-1], text)


def width_of(stream: TextIO, piped: int | None = PLAIN_WIDTH) -> int | None:
    if not stream.isatty():
        return piped
    return min(max(shutil.get_terminal_size().columns, 40), _WIDEST)


def write(lines: Sequence[Line], stream: TextIO) -> None:
    encoding = getattr(stream, "encoding", None) or "utf-8"
    safe = [(text.encode(encoding, "replace").decode(encoding), style) for text, style in lines]
    if stream.isatty():
        from rich.console import Console

        console = Console(file=stream, markup=False, emoji=False, highlight=False, soft_wrap=True)
        for text, style in safe:
            console.print(text, style=style or None)
    else:
        stream.writelines(f"{text}\n" for text, _ in safe)
    stream.flush()


def page_lines(page: Page, width: int | None) -> list[Line]:
    width = width or PLAIN_WIDTH
    sections = [
        _prose(page.title, width, "bold"),
        _prose(page.answer, width, "bold cyan"),
        _facts(page.facts, width),
        *(_table(table, width) for table in page.tables),
        *(_prose(note, width) for note in page.notes),
    ]
    return [line for section in sections if section for line in (*section, ("", ""))][:-1]


def warning_lines(warnings: Sequence[str], width: int | None) -> list[Line]:
    """With no width, a line each, as suits a log."""
    texts = (f"Warning: {warning}" for warning in warnings)
    return [line for text in texts for line in _prose(text, width or 10**9, "yellow", _GAP)]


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
    labels = [printable(label) for label, _ in facts]
    margin = max(map(cell_len, labels), default=0)
    room = max(width - margin - len(_GAP), _NARROWEST_TEXT)
    return [
        ((_pad("" if row else label, margin, True) + _GAP + line).rstrip(), "")
        for label, (_, value) in zip(labels, facts, strict=True)
        for row, line in enumerate(_wrap(value, room) or [""])
    ]


def _table(table: Table, width: int) -> list[Line]:
    rows = [[printable(cell) for cell in row] for row in table.rows]
    widths = _column_widths(table, rows, width)
    lines = _prose(table.title, width, "bold")
    for number, chosen in enumerate(_panels(widths, width)):

        def set_row(cells: Sequence[str], is_header: bool, chosen: list[int] = chosen) -> list[str]:
            parts = [_cell_lines(cells[at], widths[at]) for at in chosen]
            height = max(map(len, parts))
            for part in parts:
                blank = [""] * (height - len(part))
                part[:] = blank + part if is_header else part + blank
            return [
                _GAP.join(
                    _pad(part[line], widths[at], at in table.text_columns)
                    for at, part in zip(chosen, parts, strict=True)
                ).rstrip()
                for line in range(height)
            ]

        lines += [("", "")] * bool(number)
        lines += [(line, "bold") for line in set_row(table.headers, True)]
        lines.append((_GAP.join("-" * widths[at] for at in chosen), "dim"))
        lines += [(line, "") for row in rows for line in set_row(row, False)]
    return lines + [line for note in table.notes for line in _prose(note, width, indent=_GAP)]


def _cell_lines(text: str, width: int) -> list[str]:
    return [printable(text)] if cell_len(text) <= width else _wrap(text, width) or [""]


def _column_widths(table: Table, rows: Sequence[Sequence[str]], width: int) -> list[int]:
    """Natural widths if they fit. If not, headers wrap first, and then long text."""

    def longest_word(text: str) -> int:
        return max(map(cell_len, text.split()), default=0)

    headers = [printable(header) for header in table.headers]
    body = [max((cell_len(row[at]) for row in rows), default=0) for at in range(len(headers))]
    widths = [max(cell_len(header), size, 1) for header, size in zip(headers, body, strict=True)]
    narrow = [
        max(longest_word(header), size, 1) for header, size in zip(headers, body, strict=True)
    ]
    narrowest = list(narrow)
    for at in set(table.text_columns) & set(range(len(headers))):
        words = max(longest_word(text) for text in (headers[at], *(row[at] for row in rows)))
        narrowest[at] = min(narrow[at], max(words, _NARROWEST_TEXT))
    for least in (narrow, narrowest):
        while sum(widths) + len(_GAP) * (len(widths) - 1) > width and widths != least:
            widths[max(range(len(widths)), key=lambda at: widths[at] - least[at])] -= 1
    return widths


def _panels(widths: Sequence[int], width: int) -> list[list[int]]:
    """The columns of each part of a table. Every part repeats the first, which names the row."""
    panels = [[0]] if widths else []
    for at in range(1, len(widths)):
        used = sum(widths[column] + len(_GAP) for column in panels[-1])
        if len(panels[-1]) > 1 and used + widths[at] > width:
            panels.append([0])
        panels[-1].append(at)
    return panels
