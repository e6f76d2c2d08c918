"""A result as CSV whose text a spreadsheet leaves as text."""

import csv
import io
import json
import re
from typing import Any

from gofdist.result import strict_json

# Text that a spreadsheet would run as a formula, or turn into a date: 10-19, 1/2, SEPT2.
_MONTH = "(?:jan|feb|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug|sept?|oct|nov|dec)"
_NOT_LEFT_ALONE = re.compile(
    rf"\s*[-=+@\uff0b\uff0d\uff1d\uff20]|[\t\r\n]|\d+([-/:]\d+){{1,2}}$|0\d+$|{_MONTH}[- ]?\d+$",
    re.IGNORECASE,
)
_NUMBER = re.compile(r"-\d+(\.\d+)?$")


def csv_text(result: Any) -> str:
    """The table of a result's `to_frame`, which every result that can be saved has."""
    frame = result.to_frame()
    names = list(frame.columns)
    rows = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    text = io.StringIO()
    # Quoting all text keeps a label whole in locales where a semicolon also divides cells.
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerows([_cell(value) for value in row] for row in (names, *rows))
    content = text.getvalue()
    # Excel takes a file for UTF-8 only if it is marked, and other programs prefer no mark.
    return content if content.isascii() else "\ufeff" + content


def _cell(value: Any) -> Any:
    """A value for one cell: a list becomes JSON, and risky text gets a leading apostrophe."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple | dict):
        value = json.dumps(strict_json(value), ensure_ascii=False)
    if isinstance(value, str) and _NOT_LEFT_ALONE.match(value) and not _NUMBER.fullmatch(value):
        return f"'{value}"
    return value
