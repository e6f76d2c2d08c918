"""Checks of option values, shared by keyword arguments, flags and job files.

Each takes the option's name, for its message, and returns the value or raises an InputError.
"""

import math
import re
from collections.abc import Collection, Iterable
from numbers import Integral, Real
from typing import Any

from gofdist.errors import InputError, unknown_name

_SIZE = re.compile(r"\s*(\d+(?:\.\d*)?)\s*(?:([kmgt])(i?))?b?\s*", re.IGNORECASE)


def whole_number(name: str, value: object, least: int = 1, most: int = 2**63 - 1) -> int:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    if not least <= int(value) <= most:
        bound = f"at least {least:,}" if int(value) < least else f"at most {most:,}"
        raise InputError(f"{name} must be {bound}, not {value}.")
    return int(value)


def number_between(name: str, value: object, low: float = 0, high: float = math.inf) -> float:
    """A number strictly between the bounds."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        bounds = f"above {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
        raise InputError(f"{name} must be a number {bounds}, not {value!r}.")
    return float(value)


def true_or_false(name: str, value: object) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, not {value!r}.")
    return value


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise unknown_name(name, value, choices)
    return value


def known_keys(what: str, keys: Iterable[str], known: Collection[str]) -> None:
    """Refuse the first of `keys` that is not `known`. The message calls it a `what`."""
    for key in keys:
        if key not in known:
            raise unknown_name(what, key, known)


def several(value: object) -> list[Any]:
    """The items of an option that may be given as one value or as several."""
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def names(name: str, value: object) -> list[str]:
    """A repeatable option: nothing, one name, or several."""
    if value is None:
        return []
    listed = several(value)
    if not all(isinstance(item, str) for item in listed):
        raise InputError(f"{name} must be a name or a list of names, not {value!r}.")
    return listed


def byte_size(name: str, value: object) -> int:
    """A number of bytes, or text such as '500MB' or '2 GiB'."""
    if not isinstance(value, str):
        return whole_number(name, value)
    match = _SIZE.fullmatch(value[:40])
    if match is None:
        raise InputError(f"{name} must be a size such as '500MB' or '2GiB', not {value!r}.")
    number, prefix, binary = match.groups()
    power = " kmgt".index((prefix or " ").lower())
    return whole_number(name, int(float(number) * (1024 if binary else 1000) ** power))
