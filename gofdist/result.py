"""What every result shares: strict JSON, a readable repr, a notebook view and a plot."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from types import ModuleType
from typing import TYPE_CHECKING, Any, ClassVar

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def unlisted(default: Any = None) -> Any:
    """A field that serves tables and plots but is not a JSON key."""
    return field(default=default, repr=False, compare=False, metadata={"unlisted": True})


def strict_json(value: Any) -> Any:
    """Convert a value to plain lists, dicts and scalars, with None for NaN and infinity."""
    if is_dataclass(value):
        listed = (item.name for item in fields(value) if "unlisted" not in item.metadata)
        return {name: strict_json(getattr(value, name)) for name in listed}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): strict_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict_json(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


@dataclass(frozen=True, kw_only=True, repr=False)
class Result:
    """The base of results. Subclasses are declared with the same dataclass options."""

    _view: ClassVar[str]  # the module of report.views, and of report.plots, that shows it
    _display: ClassVar[Callable[[], ModuleType]]  # gives `report.display`; the package sets it
    warnings: list[str] = field(default_factory=list)
    inputs: tuple[str, ...] = unlisted(())  # the files that it came from, which it must not replace

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints: the result's own keys, and then those it inherits."""
        keys = strict_json(self)
        for base in filter(is_dataclass, type(self).__mro__[1:]):
            keys |= {item.name: keys.pop(item.name) for item in fields(base) if item.name in keys}
        return keys

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """A matplotlib figure of the result. With `ax`, its main panel is drawn there."""
        return Result._display().figure(self, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the format that the ending names: .html, .csv, .json, .txt, .png, .svg or .pdf."""
        Result._display().save(self, path)

    def __repr__(self) -> str:
        return Result._display().text(self)

    def _repr_html_(self) -> str:
        return Result._display().html_fragment(self)


class Part:
    """A dataclass within a result, declared with repr=False, that shows itself as a table."""

    def to_dict(self) -> dict[str, Any]:
        return strict_json(self)

    def __repr__(self) -> str:
        return Result._display().part_text(self)

    def _repr_html_(self) -> str:
        return Result._display().part_html(self)
