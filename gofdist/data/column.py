"""One column of data, as numbers or as labels, and the matching of names as people type them."""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gofdist.arrays import Floats, Ints
from gofdist.errors import InputError

TRUTH = {0.0: "False", 1.0: "True"}  # the `code_names` of a column of truth values
NO_LABEL = "\uffff"  # shown for a missing label; it is no character, so no text holds it

_WORD_BREAK = re.compile(r"(?:[ _]|\.(?!\d))+")
# Invisible characters go, and the full-width ones of East Asian keyboards become ASCII.
_PLAIN_FORMS: dict[int, int | None] = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_PLAIN_FORMS |= dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff\xad"))


@dataclass(frozen=True)
class Column:
    """Numbers, or a factor as codes with labels. A spline's `values` are rows x columns."""

    values: Floats  # numbers, or positions in `labels`; NaN where missing
    labels: tuple[str, ...] | None = None
    missing_as: tuple[str, ...] = ()  # the spellings that were taken for missing values
    code_names: Mapping[float, str] = field(default_factory=dict)  # Stata's or SPSS's value labels

    def take(self, rows: Any) -> "Column":
        return replace(self, values=self.values[rows])

    @property
    def is_truth(self) -> bool:
        return self.labels is None and self.code_names == TRUTH

    def as_truth(self) -> "Column":
        """Turn the labels TRUE and FALSE into 1 and 0, as R would. Other columns are unchanged."""
        words = [label.lower() for label in self.labels or ()]
        if not words or not set(words) <= {"true", "false"}:
            return self
        values = np.array([*(word == "true" for word in words), np.nan])
        return Column(values[self._positions()], code_names=TRUTH)

    def shown(self) -> NDArray[Any]:
        """Return the numbers, or each row's label as a string, with NO_LABEL where missing."""
        if self.labels is None:
            return self.values
        return np.array([*self.labels, NO_LABEL])[self._positions()]

    def as_list(self) -> list[Any]:
        """Return each row's number or label as a Python value, with None where missing."""
        if self.labels is None:
            return [None if math.isnan(value) else value for value in self.values.tolist()]
        return np.array([*self.labels, None], object)[self._positions()].tolist()

    def relabelled(self, labels: Sequence[Any], order: Sequence[str] = ()) -> "Column":
        """Give each level a new label, merging levels that get the same. `order` comes first."""
        if len(labels) != len(self.labels or ()):
            raise InputError(f"Give {len(self.labels or ())} labels, one for each level.")
        texts = list(map(label_of, labels))
        places = {text: at for at, text in enumerate(dict.fromkeys([*order, *texts]))}
        codes = np.array([*map(places.get, texts), np.nan])
        return Column(codes[self._positions()], tuple(places))

    def _positions(self) -> Ints:
        """Return each row's position in `labels`, with -1 for a missing value."""
        return np.where(np.isnan(self.values), -1, self.values).astype(np.int64)

    def as_factor(self) -> "Column":
        """Make a factor of just the values that occur. The column must have no gaps."""
        if self.labels is None:
            numbers, codes = np.unique(self.values, return_inverse=True)
            labels = tuple(map(number_label, numbers.tolist()))
        else:
            positions = self.values.astype(np.int64)
            present = np.bincount(positions, minlength=len(self.labels)) > 0
            codes = (np.cumsum(present) - 1)[positions]
            labels = tuple(compress(self.labels, present))
        return replace(self, values=codes.astype(np.float64), labels=labels)

    def level(self, wanted: str) -> int | None:
        """Find a level's position, however its case or number is spelled. None unless unique."""
        labels = self.labels or ()
        for code, name in self.code_names.items():
            if name.casefold() == wanted.casefold():
                wanted = number_label(code)
        places = matches(wanted, labels)
        if not places:
            number = _as_number(wanted)
            places = [at for at, label in enumerate(labels) if _as_number(label) == number]
        return places[0] if len(places) == 1 else None


class Repeated(Sequence[Any]):
    """Cells held as positions in a list of the distinct ones, so that each is read only once."""

    def __init__(self, distinct: Sequence[Any], positions: Ints) -> None:
        self.distinct, self.positions = distinct, positions

    @classmethod
    def of(cls, cells: Sequence[Any]) -> "Repeated":
        if isinstance(cells, Repeated):
            return cells
        seen: dict[Any, int] = {}
        positions = [seen.setdefault(cell, len(seen)) for cell in cells]
        return cls(list(seen), np.array(positions, dtype=np.int64))

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, rows: Any) -> Any:
        if isinstance(rows, slice):
            return Repeated(self.distinct, self.positions[rows])
        return self.distinct[self.positions[rows]]

    def counts(self) -> dict[Any, int]:
        """Count how often each cell occurs, leaving out those that never do."""
        counts = np.bincount(self.positions, minlength=len(self.distinct)).tolist()
        return {cell: n for cell, n in zip(self.distinct, counts, strict=True) if n}


def number_label(value: float) -> str:
    """Spell a number exactly, and a whole one without its '.0'."""
    return str(int(value)) if value.is_integer() and abs(value) < 1e16 else repr(value)


def label_of(value: Any) -> str:
    return number_label(value) if isinstance(value, float) else str(value)


def matches(wanted: str, names: Sequence[str]) -> list[int]:
    """Find a name's positions: as it is spelled, else in any case, else as `loose` reads it."""
    for form in (str, folded, loose):
        key = form(wanted)
        if places := [at for at, name in enumerate(names) if form(name) == key]:
            return places
    return []


def loose(name: str) -> str:
    """Reduce a name to a key that 'Cell Count', 'cell_count' and R's 'Cell.Count' share."""
    return _WORD_BREAK.sub(" ", folded(name)).strip()


def folded(name: str) -> str:
    return tidy(name).casefold()


def tidy(text: str) -> str:
    """Remove stray and invisible spaces, and put each letter in one Unicode form."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_PLAIN_FORMS)
    return " ".join(text.split())


def _as_number(label: str) -> float:
    try:
        return float({"true": "1", "false": "0"}.get(label.lower(), label))
    except ValueError:
        return np.nan
