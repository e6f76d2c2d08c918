"""A page as HTML: a fragment for a notebook, or a document that needs no other file."""

import base64
import platform
from collections.abc import Iterable, Sequence
from html import escape
from importlib import metadata
from typing import TYPE_CHECKING

from gofdist.report.page import Page, Table, Unbroken
from gofdist.report.terminal import printable
from gofdist.version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LIBRARIES = ("numpy", "scipy", "numba", "dask", "zarr")
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"

# Colours are inherited or translucent, so that the fragment suits dark notebooks too.
_STYLE = """
.gofdist { line-height: 1.45; overflow-wrap: break-word; }
.gofdist .answer { font-size: 1.15em; padding: .6em .9em; border-left: 4px solid #0072b2;
  background: #0072b214; }
.gofdist dl { display: grid; grid-template-columns: fit-content(40%) minmax(0, 1fr);
  gap: .15em 1.5em; }
.gofdist dt { opacity: .75; float: none; width: auto; font-weight: normal; }
.gofdist dd { margin: 0; float: none; width: auto; }
.gofdist pre { white-space: pre-wrap; }
.gofdist .scroll { overflow-x: auto; }
.gofdist table { border-collapse: collapse; margin: 0; font-variant-numeric: tabular-nums; }
.gofdist th, .gofdist td { padding: .2em .7em; text-align: right; }
.gofdist th { border-bottom: 1px solid #888; vertical-align: bottom; }
.gofdist td { white-space: nowrap; vertical-align: top; }
.gofdist .text { text-align: left; white-space: normal; }
.gofdist tbody tr:nth-child(even) { background: #8881; }
.gofdist .note { font-size: .92em; opacity: .85; }
.gofdist .warnings { padding: .6em .9em .6em 2em; border-left: 4px solid #e69f00;
  background: #e69f0018; }
"""
_DOCUMENT_STYLE = """
body { font-family: system-ui, sans-serif; color: #1a1a1a; background: #fff; max-width: 60rem;
  margin: 2rem auto; padding: 0 1rem; }
h1 { font-size: 1.6em; } h2 { font-size: 1.15em; margin: 1.6em 0 .5em; }
img { max-width: 100%; height: auto; }
footer { margin-top: 2.5em; font-size: .85em; color: #555; }
@media print { tr, img { break-inside: avoid; } .gofdist .scroll { overflow: visible; } }
"""


def fragment(page: Page, warnings: Sequence[str]) -> str:
    # The two extra classes stop MathJax from reading a pair of $ in a label as mathematics.
    return (
        f'<div class="gofdist tex2jax_ignore mathjax_ignore"><style>{_STYLE}</style>\n'
        f"{_body(page, warnings, '', level=3)}\n</div>"
    )


def document(page: Page, warnings: Sequence[str], figure: "Figure | None") -> str:
    picture = "" if figure is None else _picture(figure)
    versions = ", ".join([f"Python {platform.python_version()}", *_library_versions()])
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
{_tag("title", page.title)}
<style>{_STYLE}{_DOCUMENT_STYLE}</style>
</head>
<body>
<main class="gofdist">
{_body(page, warnings, picture, level=1)}
</main>
{_tag("footer", f"Written by gofdist {__version__}, with {versions}.")}
</body>
</html>
"""


def _tag(name: str, text: str, attributes: str = "") -> str:
    """An element that holds `text`, escaped. `attributes` start with a space."""
    return f"<{name}{attributes}>{escape(printable(text))}</{name}>"


def _body(page: Page, warnings: Sequence[str], picture: str, level: int) -> str:
    """The page's elements. `picture` is HTML or empty, and the title is a heading of `level`."""
    heading = f"h{level + 1}"
    parts = [_tag(f"h{level}", page.title), _tag("p", page.answer, ' class="answer"')]
    parts += [_tag("pre" if isinstance(text, Unbroken) else "p", text) for text in page.findings]
    if page.facts:
        facts = "".join(_tag("dt", label) + _tag("dd", value) for label, value in page.facts)
        parts.append(f"<dl>{facts}</dl>")
    if warnings:
        items = "".join(_tag("li", warning) for warning in warnings)
        parts += [_tag(heading, "Warnings"), f'<ul class="warnings">{items}</ul>']
        if picture:
            parts.append(_tag(heading, "Pictures"))
    parts += [picture, *(_table(table, heading) for table in page.tables), *_notes(page.notes)]
    return "\n".join(filter(None, parts))


def _table(table: Table, heading: str) -> str:
    def row(tag: str, cells: Sequence[str]) -> str:
        elements = (
            _tag(tag, cell, ' class="text"' if at in table.text_columns else "")
            for at, cell in enumerate(cells)
        )
        return f"<tr>{''.join(elements)}</tr>"

    parts = [
        _tag(heading, table.title) if table.title else "",
        f'<div class="scroll"><table><thead>{row("th", table.headers)}</thead><tbody>',
        *(row("td", cells) for cells in table.rows),
        "</tbody></table></div>",
        *_notes(table.notes),
    ]
    return "\n".join(parts)


def _notes(notes: Iterable[str]) -> list[str]:
    return [_tag("p", note, ' class="note"') for note in notes]


def _picture(figure: "Figure") -> str:
    """Embed a figure as an SVG inside an img, where it can run nothing and its ids cannot clash."""
    from gofdist.report.plots.canvas import rendered

    drawing = rendered(figure, "svg", dpi=200, metadata={"Date": None})
    titles = [part.get_suptitle() for part in figure.subfigs]
    titles = titles or [axes.get_title("left") for axes in figure.axes]
    description = escape(printable("; ".join(filter(None, titles))))
    source = f"data:image/svg+xml;base64,{base64.b64encode(drawing).decode()}"
    return f'<p><img alt="{description}" src="{source}"></p>'


def _library_versions() -> Iterable[str]:
    for name in _LIBRARIES:
        try:
            yield f"{name} {metadata.version(name)}"
        except metadata.PackageNotFoundError:
            continue
