"""One column of data, as numbers or as labels."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gofdist.arrays import Floats

_WORD_BREAK = re.compile(r"(?:[ _]|\.(?!\d))+")
# Invisible characters go, and the full-width ones of East Asian keyboards become ASCII.
_PLAIN_FORMS: dict[int, int | None] = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_PLAIN_FORMS |= dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff\xad"))


@dataclass(frozen=True)
class Column:
    values: Floats  # numbers, or positions in `labels`; NaN where missing
    labels: tuple[str, ...] | None = None
    missing_as: tuple[str, ...] = ()  # the spellings that were taken for missing values
    code_names: Mapping[float, str] = field(default_factory=dict)  # Stata's or SPSS's value labels

    def take(self, rows: Any) -> "Column":
        return replace(self, values=self.values[rows])

    def shown(self) -> NDArray[Any]:
        """The numbers, or the labels as strings. No value may be missing."""
        if self.labels is None:
            return self.values
        return np.array(self.labels)[self.values.astype(np.int64)]

    def as_factor(self) -> "Column":
        """The column with a label for each value that occurs, and for no other."""
        present, codes = np.unique(self.values, return_inverse=True)
        if self.labels is None:
            labels = tuple(map(number_label, present.tolist()))
        else:
            labels = tuple(self.labels[code] for code in present.astype(np.int64).tolist())
        return replace(self, values=codes.astype(np.float64), labels=labels)

    def level(self, wanted: str) -> int | None:
        """The position of a label, in any letter case and however a number is spelled."""
        labels = self.labels or ()
        for code, name in self.code_names.items():
            if name.casefold() == wanted.casefold():
                wanted = number_label(code)
        found = matches(wanted, labels)
        if not found:
            number = _as_number(wanted)
            found = [at for at, label in enumerate(labels) if _as_number(label) == number]
        return found[0] if len(found) == 1 else None


def number_label(value: float) -> str:
    return str(int(value)) if value.is_integer() and abs(value) < 1e16 else repr(value)


def matches(wanted: str, names: Sequence[str]) -> list[int]:
    """Where a name occurs: as it is spelled if possible, or else as nearly so as it does."""
    for form in (str, folded, loose):
        key = form(wanted)
        if found := [at for at, name in enumerate(names) if form(name) == key]:
            break
    return found


def loose(name: str) -> str:
    """The same for 'Cell Count', 'cell_count' and R's 'Cell.Count'."""
    return _WORD_BREAK.sub(" ", folded(name)).strip()


def folded(name: str) -> str:
    return tidy(name).casefold()


def tidy(text: str) -> str:
    """Text without stray or invisible spaces, with each letter in one form."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_PLAIN_FORMS)
    return " ".join(text.split())


def _as_number(label: str) -> float:
    try:
        return float({"true": "1", "false": "0"}.get(label.lower(), label))
    except ValueError:
        return np.nan
