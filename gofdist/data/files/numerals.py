"""Numbers as people write them: with a decimal point or comma, and thousands separators."""

import re
from collections.abc import Iterable, Mapping

from gofdist.data.column import tidy

Readings = dict[str, float]  # decimal mark -> the value under it, for each mark that fits


def _numeral(mark: str, separators: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{separators}]\d{{2,3}})*[{separators}]\d{{3}}"
    return re.compile(
        rf"[+-]?(?:(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?"
        r"|[+-]?[Ii]nf(?:inity)?"
    )


_SEPARATORS = {".": ",'\u2019 ", ",": ".'\u2019 "}
_NUMERALS = {mark: _numeral(mark, separators) for mark, separators in _SEPARATORS.items()}
_TO_PLAIN = {
    mark: str.maketrans({mark: "."} | dict.fromkeys(separators))
    for mark, separators in _SEPARATORS.items()
}
_DASHES = str.maketrans("\u2212\u2013", "--")


def readings(text: str) -> Readings:
    """Read a tidy cell under each decimal mark that fits it. Empty if it is not a number."""
    if len(text) > 400:
        return {}
    text = text.translate(_DASHES).removeprefix("'")
    if text.startswith('="') and text.endswith('"'):  # a spreadsheet's way to keep digits as text
        text = text[2:-1]
    return {
        mark: float(text.translate(_TO_PLAIN[mark]))
        for mark, numeral in _NUMERALS.items()
        if numeral.fullmatch(text)
    }


def is_ambiguous(values: Readings) -> bool:
    return len(values) == 2 and values["."] != values[","]


def proven_marks(cells: Iterable[str]) -> set[str]:
    """Collect the decimal marks that some cell needs, as 1,5 needs the comma."""
    every = (readings(tidy(cell)) for cell in cells)
    return {next(iter(values)) for values in every if len(values) == 1}


def likely_mark(cells: Mapping[str, Readings], elsewhere: set[str], delimiter: str) -> str | None:
    """Guess the decimal mark of a column whose every mark could be either, as in 1,250.

    `elsewhere` holds the marks that other columns prove. None means that only the user can tell.
    """
    unclear = [text for text, values in cells.items() if is_ambiguous(values)]
    signs = {"," if "," in text else "." for text in unclear}
    if len(signs) > 1:
        return None
    sign = signs.pop()
    if sign == "." and delimiter == ",":
        return "."
    if len(elsewhere) == 1:
        return next(iter(elsewhere))
    # A program that wrote 750 with no decimals would not write 2.3 as 2,300.
    is_grouping = len(unclear) < len(cells) and any(text.endswith("0") for text in unclear)
    if sign == ",":
        return "." if is_grouping or delimiter == "," else None
    return None if is_grouping or delimiter == ";" else "."
