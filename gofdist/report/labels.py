"""Short names for values and patterns, and lists of names in prose."""

from collections.abc import Mapping, Sequence
from typing import Any


def value_label(value: Any) -> str:
    return f"{value:.7g}" if isinstance(value, float) else str(value)


def in_prose(names: Sequence[str], conjunction: str) -> str:
    """One name or more, as in "a, b and c"."""
    return f" {conjunction} ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def pattern_label(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={value_label(value)}" for name, value in values.items())
