"""The page of something within a result, such as its fit: the values, and a table for each list."""

import re
from collections.abc import Iterator
from typing import Any

from gofdist.formatting import number
from gofdist.report.page import Page, Table
from gofdist.result import Part

_MOST_ROWS = 60


def page(part: Part) -> Page:
    values = dict(_flat(part.to_dict()))
    lists = {
        key: rows
        for key, rows in values.items()
        if isinstance(rows, list) and rows and isinstance(rows[0], dict)
    }
    facts = [(key, _text(value)) for key, value in values.items() if key not in lists]
    title = re.sub(r"(?<=.)(?=[A-Z])", " ", type(part).__name__).capitalize()
    return Page(title, "", facts, [_table(key, rows) for key, rows in lists.items()])


def _flat(values: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each value that is not empty, under a dotted key if it is in a nested dict."""
    for key, value in values.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        elif value is not None and value != []:
            yield prefix + key, value


def _text(value: Any) -> str:
    if isinstance(value, list | dict):
        return ", ".join(map(_text, value.values() if isinstance(value, dict) else value))
    return number(value) if value is None or isinstance(value, float) else str(value)


def _table(title: str, rows: list[dict[str, Any]]) -> Table:
    texts = tuple(at for at, value in enumerate(rows[0].values()) if isinstance(value, str | list))
    lines = [list(map(_text, row.values())) for row in rows[:_MOST_ROWS]]
    notes = [f"The first {_MOST_ROWS} of {len(rows):,}."] if len(rows) > _MOST_ROWS else []
    return Table(title, list(rows[0]), lines, texts, notes)
