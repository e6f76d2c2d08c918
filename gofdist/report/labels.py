"""Short names for patterns and scenarios."""

from collections.abc import Mapping
from typing import Any


def value_label(value: Any) -> str:
    return f"{value:.7g}" if isinstance(value, float) else str(value)


def pattern_label(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={value_label(value)}" for name, value in values.items())
