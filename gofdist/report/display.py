"""Show any result: as terminal text, a notebook cell, or a figure.

A result names its view in `_view`. `views/<name>.py` has `page(result)`, and `plots/<name>.py`,
where there is one, has `figure(result)`.
"""

import locale
import os
import sys
from dataclasses import replace
from typing import TYPE_CHECKING

from gofdist.errors import InputError
from gofdist.report import files, terminal
from gofdist.report.encoding import with_plain_signs
from gofdist.report.plots import figure_if_any
from gofdist.report.views import page_of
from gofdist.report.views import part as part_view
from gofdist.result import Part, Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def text(result: Result) -> str:
    """The page and the warnings, as plain text of 80 columns."""
    lines = terminal.page_lines(page_of(result), terminal.PLAIN_WIDTH)
    if result.warnings:
        lines += [("", ""), *terminal.warning_lines(result.warnings, terminal.PLAIN_WIDTH)]
    # A program may print this, or write it to a file that it opened in the locale's encoding.
    page = with_plain_signs("\n".join(line for line, _ in lines), locale.getpreferredencoding())
    return with_plain_signs(page, getattr(sys.stdout, "encoding", None))


def print_result(result: Result) -> None:
    """Print the page to standard output, and the warnings to standard error."""
    terminal.write(terminal.page_lines(page_of(result), terminal.width_of(sys.stdout)), sys.stdout)
    lines = terminal.warning_lines(result.warnings, terminal.width_of(sys.stderr, piped=None))
    terminal.write(lines, sys.stderr)


def figure(result: Result, ax: "Axes | None" = None, for_pyplot: bool = True) -> "Figure":
    """Draw a result. With `for_pyplot`, a new figure is one that `plt.show()` will show."""
    from gofdist.report.plots.canvas import drawing_on

    with drawing_on(ax, for_pyplot):
        drawn = figure_if_any(result)
    if drawn is None:
        raise InputError("This result has nothing to plot.")
    return drawn


def part_text(part: Part) -> str:
    return "\n".join(line for line, _ in terminal.page_lines(part_view.page(part), None))


def part_html(part: Part) -> str:
    from gofdist.report import html

    return html.fragment(part_view.page(part), [])


def html_fragment(result: Result) -> str:
    from gofdist.report import html

    return html.fragment(page_of(result), result.warnings)


def save(
    result: Result,
    path: str | os.PathLike[str],
    command: str | None = None,
    kind: str | None = None,
) -> None:
    """Write a result to a file, in the format `kind` or else the one that its ending names.

    `command` is the line that the user typed, if there was one. An HTML page records it.
    """
    files.require_safe(path, result.inputs)
    kind = kind or files.format_of(path)
    content = _content(result, kind, command)
    if isinstance(content, str):
        content = content.encode("utf-8", errors="replace")
    files.write(content, path)


def _content(result: Result, kind: str, command: str | None) -> str | bytes:
    from gofdist.report import html, spreadsheet

    if kind in files.PICTURES:
        from gofdist.report.plots.canvas import rendered

        return rendered(figure(result, for_pyplot=False), kind, dpi=200)
    if kind == "csv":
        return spreadsheet.csv_text(result)
    if kind == "json":
        return files.json_text(result) + "\n"
    if kind != "html":
        return text(result) + "\n"
    page = page_of(result)
    if command:
        page = replace(page, facts=[*page.facts, ("Command", command)])
    return html.document(page, result.warnings, figure_if_any(result))
