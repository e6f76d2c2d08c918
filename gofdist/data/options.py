"""How data are read and pooled: the options that every analysis shares."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any, Self

from gofdist import validate
from gofdist.conventions import LINK_FUNCTIONS
from gofdist.errors import InputError

DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " ", "pipe": "|"}
DECIMAL_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}
FAMILIES = ("binomial", "poisson", "multinomial")
TOTALS = ("auto", "drop", "keep")


@dataclass(frozen=True, kw_only=True)
class DataOptions:
    """The options of reading and pooling, which docs/data.md describes.

    They are checked on creation. `by`, `strata` and `missing` take one value or several.
    """

    by: Sequence[str] = ()
    weights: str | None = None
    event: str | None = None
    decimals: int | None = None
    strata: Sequence[str] = ()
    delimiter: str | None = None
    decimal_mark: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    skip: int | None = None
    missing: Sequence[str] = ()
    totals: str = "auto"
    keep_case: bool = False
    family: str = "binomial"
    link_function: str | None = None  # by default the logit, or a fitted model's own
    clustered_by: str | None = None
    overdispersed: bool = False

    def __post_init__(self) -> None:
        for name, check in _CHECKS.items():
            given = getattr(self, name)
            default = getattr(DataOptions, name)
            value = default if given is None or given is default else check(name, given)
            object.__setattr__(self, name, value)
        if self.clustered_by and self.overdispersed:
            raise InputError(
                "Give --clustered-by or --overdispersed, not both. The first allows for rows that "
                "are overdispersed too."
            )

    @property
    def apart(self) -> tuple[str, ...]:
        """The columns whose values are never pooled."""
        return (*self.strata, *self.by, *([self.clustered_by] if self.clustered_by else []))

    @classmethod
    def from_keys(cls, keys: Mapping[str, Any]) -> Self:
        """Make options from keywords or a job file's keys. None stands for the default."""
        validate.known_keys("option", keys, KEYS)
        return cls(**keys)

    def require_binomial(self, analysis: str) -> None:
        if self.family != "binomial":
            raise InputError(
                f"{analysis} takes only two outcomes. For the {self.family} family, use "
                "`gofdist exact`."
            )

    def settings(self) -> dict[str, Any]:
        """Return the options as JSON values."""
        values = {key: getattr(self, key) for key in KEYS}
        return {
            key: list(value) if type(value) is tuple else value for key, value in values.items()
        }

    def keywords(self) -> dict[str, Any]:
        """Return those of the settings that are not the defaults."""
        defaults = DataOptions().settings()
        return {key: value for key, value in self.settings().items() if value != defaults[key]}


KEYS = tuple(item.name for item in fields(DataOptions))
CHECK_KEYS = ("link_function", "clustered_by", "overdispersed")  # which the exact methods refuse
# Those that mean nothing without a model.
MODEL_KEYS = ("by", "event", "decimals", "strata", "family", *CHECK_KEYS)


def _text(name: str, value: object) -> str:
    if not isinstance(value, str):
        raise InputError(f"{name} must be text, not {value!r}.")
    return value


def _label(name: str, value: object) -> str:
    """Spell a cell's value, which a job file or a call may give as a number or a Boolean."""
    if hasattr(value, "item") and getattr(value, "ndim", 1) == 0:
        value = value.item()
    if not isinstance(value, str | Real):
        raise InputError(f"{name} must be a label or a number, not {value!r}.")
    return str(value).strip()


def _labels(name: str, value: object) -> tuple[str, ...]:
    return tuple(_label(name, item) for item in validate.several(value))


def _columns(name: str, value: object) -> tuple[str, ...]:
    return tuple(dict.fromkeys(validate.names(name, value)))


def _delimiter(name: str, value: object) -> str:
    mark = DELIMITERS.get(_text(name, value).lower(), str(value))
    if len(mark) != 1 or mark.isalnum() or mark in '"\r\n\0':
        raise InputError(
            f"{name} must be comma, semicolon, tab, space, pipe or one such character, "
            f"not {value!r}."
        )
    return mark


def _encoding(name: str, value: object) -> str:
    try:
        "a".encode(_text(name, value))
    except (LookupError, ValueError) as error:
        raise InputError(
            f"Unknown {name} {value!r}. Usual ones are utf-8, utf-16, cp1252 and cp1250."
        ) from error
    return str(value)


# Each takes an option's name and value, and returns the value in its standard form.
_CHECKS: dict[str, Any] = {
    "by": _columns,
    "weights": _text,
    "event": _label,
    "decimals": lambda name, value: validate.whole_number(name, value, -15, 15),
    "strata": _columns,
    "delimiter": _delimiter,
    "decimal_mark": lambda name, value: DECIMAL_MARKS[validate.one_of(name, value, DECIMAL_MARKS)],
    "encoding": _encoding,
    "sheet": _label,
    "skip": lambda name, value: validate.whole_number(name, value, 0, 10**6),
    "missing": _labels,
    "totals": lambda name, value: validate.one_of(name, value, TOTALS),
    "keep_case": validate.true_or_false,
    "family": lambda name, value: validate.one_of(name, value, FAMILIES),
    "link_function": lambda name, value: validate.one_of(name, value, LINK_FUNCTIONS),
    "clustered_by": _text,
    "overdispersed": validate.true_or_false,
}
