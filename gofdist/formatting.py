"""Numbers and lists of names as people read them, for messages and tables."""

import math
import shlex
from collections.abc import Sequence
from decimal import ROUND_CEILING, Context
from typing import Any


def number(value: float | None, digits: int = 4) -> str:
    """Fixed decimals for ordinary sizes, and scientific notation for the very small or large."""
    if value is None or math.isnan(value):
        return "-"
    if value == 0 or 10.0 ** (1 - digits) <= abs(value) < 1e7:
        return f"{value:.{digits}f}"
    return f"{value:.{max(digits - 2, 1)}e}"


def rounded_up(bound: float) -> float:
    """Round up to two significant digits, so that an upper bound still holds as it is printed."""
    return float(Context(prec=2, rounding=ROUND_CEILING).create_decimal(f"{bound:.12g}"))


def pvalue_cell(value: float | None, is_bound: bool) -> str:
    """A p-value for a table: "0.0312", or "≤ 0.0011" if it is only an upper bound."""
    return f"≤ {rounded_up(value):g}" if is_bound and value is not None else number(value)


def pvalue_words(value: float, is_bound: bool) -> str:
    """A p-value for a sentence: "p = 0.0312", or "p ≤ 0.0011" if it is only an upper bound."""
    return f"p {pvalue_cell(value, is_bound)}" if is_bound else f"p = {number(value)}"


def count(value: float | None) -> str:
    """A whole number with commas between its thousands, or from 1e15 in scientific notation."""
    if value is None:
        return "-"
    return f"{int(value):,}" if value < 1e15 else f"{value:.2e}"


def plural(noun: str, n: float) -> str:
    """The noun as it is written after the number n: "task" after 1, and otherwise "tasks"."""
    return noun if n == 1 else f"{noun}s"


def duration(seconds: float) -> str:
    """A time in the unit that suits it, from "0.25 s" to "3.2 years"."""
    for unit, size, least in (("years", 31_557_600, 2), ("days", 86_400, 2), ("h", 3600, 1.5)):
        if seconds >= least * size:
            return f"{float(f'{seconds / size:.3g}'):,.9g} {unit}"
    return f"{seconds / 60:.1f} min" if seconds >= 100 else f"{seconds:.2g} s"


def memory(size: float) -> str:
    """A number of bytes to three digits, in decimal units from kB to TB."""
    for unit, scale in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if size >= 0.9995 * scale:
            return f"{size / scale:.3g} {unit}"
    return f"{size / 1e3:.3g} kB"


def interval_text(interval: list[float]) -> str:
    """An interval of p-values as "low to high", rounded outwards so that it still holds."""
    low, high = interval
    if high == low or high < 1e-250:
        return f"{number(low)} to {number(high)}"
    places = max(4, 2 - math.floor(math.log10(high)), 1 - math.floor(math.log10(high - low)))
    places = min(places, 6 - math.floor(math.log10(high)))
    ends = (
        math.floor(low * 10.0**places) / 10.0**places,
        math.ceil(high * 10.0**places) / 10.0**places,
    )
    if high >= 1e-3:
        return " to ".join(f"{end:.{places}f}" for end in ends)
    digits = places + math.floor(math.log10(high))
    return " to ".join(f"{end:.{digits}e}" if end else "0" for end in ends)


def value_label(value: Any) -> str:
    return f"{value:.7g}" if isinstance(value, float) else str(value)


def shell_word(word: str) -> str:
    """In double quotes, which Windows knows too, unless a shell would expand what they hold."""
    safe = shlex.quote(word)
    return safe if safe == word or set(word) & set('"$`\\!') else f'"{word}"'


def in_prose(names: Sequence[str], conjunction: str) -> str:
    """One name or more, as in "a, b and c"."""
    return f" {conjunction} ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def abridged(names: Sequence[str], most: int = 12) -> str:
    """Names with commas between them, and "..." in place of any after the first `most`."""
    return ", ".join(names if len(names) <= most else [*names[:most], "..."])
