"""The figures in the cells of a cross-table: counts, per cents, and the two together."""

import math
import re
from typing import Any

from gofdist.data.column import number_label, tidy

Grid = list[list[str]]

_HUGE = 1e100
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[1-9]\d{0,2}([, '\u202f]\d{3})+")
_DIGITS = rf"(?:{_GROUPED.pattern}(?:\.\d+)?|-?\d*,\d+|{_NUMBER.pattern})"
_ALONE = re.compile(rf"(?:(\()|(\[))? ?(?P<digits>{_DIGITS}) ?%? ?(?(1)\))(?(2)\])")
_PAIR = re.compile(
    rf"(?P<first>{_DIGITS}(?: ?%)?)"
    r"(?: ?[(\[] ?(?P<bracketed>[<\d.,][^)\]a-zA-Z]*?) ?[)\]]|,? (?P<beside>\d[\d.,]* ?%))"
)


def cell_text(cell: Any) -> str:
    """Spell any cell as tidy text: empty if missing, and 1200 for '1,200'."""
    if cell is None or (isinstance(cell, float) and math.isnan(cell)):
        return ""
    text = number_label(float(cell)) if isinstance(cell, float) else tidy(str(cell)).strip("'")
    return re.sub(r"\D", "", text) if _GROUPED.fullmatch(text) else text


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def parts(cell: str) -> tuple[str, str]:
    """Split '9 (60%)' into '9' and '60%'. Any other cell is all first part."""
    if cell.isdigit() or (pair := _PAIR.fullmatch(cell)) is None:
        return cell, ""
    return cell_text(pair["first"]), cell_text(pair["bracketed"] or pair["beside"])


def is_count(cell: str) -> bool:
    """Tell whether a cell may be a count, with or without a per cent beside it."""
    return is_number(cell) or bool(parts(cell)[1])


def is_figure(cell: str) -> bool:
    """Tell whether a cell is a count, a per cent, or a number in brackets."""
    return is_count(cell) or _ALONE.fullmatch(cell) is not None


def is_signed(cell: str) -> bool:
    """Tell whether a per cent sign or brackets show that a figure is not a count."""
    return cell.endswith(("%", ")", "]")) and _ALONE.fullmatch(cell) is not None


def value(cell: str) -> float:
    """Return a figure's first number, or NaN. It is kept finite, so that sums can be checked."""
    number = float(cell if is_number(cell) else _digits(cell) or "nan")
    return math.copysign(_HUGE, number) if abs(number) > _HUGE else number


def decimals(cell: str) -> int:
    """Count the decimal places with which a figure's first number is written."""
    return 0 if cell.isdigit() else len(_digits(cell).partition(".")[2])


def _digits(cell: str) -> str:
    """Spell a figure's first number as Python would. Empty if the cell is no figure."""
    if (match := _ALONE.fullmatch(parts(cell)[0])) is None:
        return ""
    digits = match["digits"]
    if _GROUPED.match(digits):
        return re.sub(r"[^\d.]", "", digits)
    return digits.replace(",", ".")
