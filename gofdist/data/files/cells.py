"""From the cells of one column to numbers or labels, with nothing misread in silence."""

import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from gofdist.data.column import TRUTH, Column, Repeated, loose, number_label, tidy
from gofdist.data.files import numerals
from gofdist.data.files.words import (
    GENOTYPE,
    MISSING_AMONG_NUMBERS,
    disguised_numbers,
    is_missing,
    is_total_word,
)
from gofdist.data.options import DataOptions
from gofdist.errors import InputError

# What the model needs of a column. An outcome is read as labels are, but without remark.
Role = Literal["any", "numbers", "labels", "outcome"]

_PLAIN = re.compile(r"[0-9.eE+\- ]*")
_EITHER_MARK = re.compile(r" *[+-]?[1-9]\d{0,2}\.\d{3} *")
_TRUTH = {"true": "1", "false": "0"}
_UNKNOWN = ("?", "missing")
_EXACT_INTEGERS = 2.0**53


@dataclass(frozen=True)
class Source:
    """What a column's reader must know of the table around it."""

    options: DataOptions
    is_typed: bool  # the source tells numbers from text, as a frame does and a CSV file does not
    delimiter: str
    marks_elsewhere: Callable[[], set[str]]  # the decimal marks that the table's columns prove
    place: Callable[[int], str]  # a row's position -> where the user finds it
    warnings: list[str]


def read_column(name: str, cells: Sequence[Any] | Column, role: Role, source: Source) -> Column:
    """Read a column as numbers or labels, as its `role` in the model requires.

    Cells are strings, or in a workbook or frame also numbers, Booleans, dates and None.
    """
    if isinstance(cells, Column):
        if cells.labels is None:
            return _checked_numbers(name, cells, role, source)
        if role != "numbers":
            return _without_labels(cells, source.options.missing)
        cells = cells.as_list()
    plain = _plain_numbers(cells, source)
    if plain is not None and (role != "labels" or len(set(cells)) == len(set(plain.values))):
        return _checked_numbers(name, plain, role, source)
    return _CellReader(name, cells, role, source).read()


def _plain_numbers(cells: Sequence[Any], source: Source) -> Column | None:
    """Read the usual column quickly, if it has only digits and surely decimal points."""
    if source.is_typed or isinstance(cells, Repeated) or source.options.decimal_mark == ",":
        return None
    try:
        if not _PLAIN.fullmatch("".join(cells)):
            return None
        values = np.array(list(map(float, cells)))
    except (TypeError, ValueError):
        return None
    if source.delimiter != ",":
        dotted = next((cell for cell in cells if "." in cell), "")
        if _EITHER_MARK.fullmatch(dotted):
            return None
    return Column(values) if max(map(len, cells)) < 16 or abs(values).max() < 1e15 else None


def _without_labels(column: Column, missing: Sequence[str]) -> Column:
    """Turn the levels that --missing names into missing values."""
    codes = [at for at, label in enumerate(column.labels or ()) if label in missing]
    if not codes:
        return column
    values = np.where(np.isin(column.values, codes), np.nan, column.values)
    return Column(values, column.labels, tuple(missing))


def _checked_numbers(name: str, column: Column, role: Role, source: Source) -> Column:
    """Apply --missing to a column of numbers, and warn of numbers that look like codes."""
    values, missing_as = column.values, column.missing_as
    for text in source.options.missing:
        readings = numerals.readings(text)
        if readings and (coded := values == next(iter(readings.values()))).any():
            values, missing_as = np.where(coded, np.nan, values), (*missing_as, text)
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    if role == "labels" and _EXACT_INTEGERS <= max(-low, high) < np.inf:
        raise InputError(f"{name} holds codes too long to tell apart as numbers. Store it as text.")
    if role == "any":
        code = _missing_code(values, low, high)
        if code is not None:
            source.warnings.append(
                f"{name} holds {code}, which was read as a number. If it stands for a missing "
                f"value, give --missing={code}."
            )
        if len(column.code_names) > 2 and np.isin([low, high], list(column.code_names)).all():
            source.warnings.append(
                f"{name} has value labels, and was read as its numeric codes. For a factor, "
                f"write factor({name})."
            )
    return Column(values, missing_as=missing_as, code_names=column.code_names)


def _missing_code(values: Any, low: float, high: float) -> str | None:
    """Find a value such as -999 that stands far from all others, if there is one."""
    for end in (low, high):
        if end in (-9, -99, -999, -9999, 99, 999, 9999, 99999):
            others = values[(values != end) & ~np.isnan(values)]
            if len(others) > 2 and (np.abs(others).max() < abs(end) / 5 or end < 0 <= others.min()):
                return number_label(float(end))
    return None


class _CellReader:
    """Reads a column in full generality, and each distinct cell only once.

    A distinct cell is a key of `numbers` or of `texts`, or else it is missing.
    """

    def __init__(self, name: str, cells: Sequence[Any], role: Role, source: Source) -> None:
        self.name, self.role, self.source = name, role, source
        try:
            self.cells = Repeated.of(cells)
        except TypeError:
            raise InputError(f"{name} must hold one number or label in each row.") from None
        self.counts = self.cells.counts()
        self.numbers: dict[Any, float] = {}
        self.texts: dict[Any, str] = {}
        self.missing_as: list[str] = []
        for cell in self.counts:
            is_long_code = isinstance(cell, int) and abs(cell) >= _EXACT_INTEGERS
            if is_long_code or isinstance(cell, bool | np.bool_):
                self.texts[cell] = str(cell)
            elif hasattr(cell, "__float__") and not isinstance(cell, str):
                if not math.isnan(cell):
                    self.numbers[cell] = float(cell)
            elif cell is not None and (text := tidy(str(cell))):
                self.texts[cell] = text
        given = {text.casefold() for text in source.options.missing}
        self._drop(lambda text: text in given if given else is_missing(text))

    def read(self) -> Column:
        """Make numbers if every cell that is not missing is one, and else labels."""
        is_truth = not self.numbers and all(text.lower() in _TRUTH for text in self.texts.values())
        if self.role == "numbers":
            self.texts = {cell: _TRUTH.get(text.lower(), text) for cell, text in self.texts.items()}
        numeric = {text: numerals.readings(text) for text in self.texts.values()}
        numeric = {text: readings for text, readings in numeric.items() if readings}
        words = {text.casefold() for text in self.texts.values() if text not in numeric}
        has_numbers = bool(numeric or self.numbers)
        has_level_none = self.role == "labels" and "none" in words
        is_numeric = self.role in ("any", "numbers") or words <= MISSING_AMONG_NUMBERS
        if has_numbers and is_numeric and not has_level_none and not self.source.options.missing:
            self._drop(lambda text: text in MISSING_AMONG_NUMBERS)
            words -= MISSING_AMONG_NUMBERS
        if words:
            self._refuse_words(numeric, has_numbers)
            return self._labels()
        if self.role == "labels" and any(text.isdigit() and len(text) > 15 for text in numeric):
            return self._labels()
        if numeric and self.source.is_typed and not self.numbers and self.role == "any":
            self.source.warnings.append(
                f"{self.name} holds numbers stored as text, so it is a factor. Convert it to "
                f"numbers, or write factor({self.name})."
            )
            return self._labels()
        mark = self._decimal_mark(numeric)
        numbers = self.numbers | {cell: numeric[text][mark] for cell, text in self.texts.items()}
        if self.role == "labels" and len({numeric[text][mark] for text in numeric}) < len(numeric):
            self.source.warnings.append(
                f"In {self.name}, codes that are equal as numbers, as 01 and 1 or 1.10 and 1.1 "
                "are, were taken as one. If they differ, put a letter before each code."
            )
        column = replace(self._column(numbers, None), code_names=TRUTH if is_truth else {})
        return _checked_numbers(self.name, column, self.role, self.source)

    def _drop(self, means_missing: Callable[[str], bool]) -> None:
        """Treat as missing the texts that, in lower case, pass this test."""
        for cell, text in list(self.texts.items()):
            if means_missing(text.casefold()):
                self.missing_as.append(self.texts.pop(cell))

    def _column(self, values: dict[Any, float], labels: tuple[str, ...] | None) -> Column:
        array = np.array([values.get(cell, np.nan) for cell in self.cells.distinct])
        return Column(array[self.cells.positions], labels, tuple(dict.fromkeys(self.missing_as)))

    def _where(self, text: str) -> str:
        """Quote a text with the place where it first occurs."""
        row = next(at for at, cell in enumerate(self.cells) if self.texts.get(cell) == text)
        return f"{text[:60]!r} in {self.source.place(row)}"

    def _refuse_words(self, numeric: dict[str, numerals.Readings], has_numbers: bool) -> None:
        """Refuse words where numbers belong, and warn of a label that may mean missing."""
        words = list(dict.fromkeys(text for text in self.texts.values() if text not in numeric))
        as_factor = f" If it holds labels, write factor({self.name})." if self.role == "any" else ""
        if self.role == "numbers" or (self.role == "any" and has_numbers):
            cure = "Correct the cell, or give --missing if it stands for a missing value."
            if is_total_word(words[0]):
                cure = "Remove the row of totals."
            raise InputError(
                f"{self.name} must hold numbers, but has {self._where(words[0])}. {cure}{as_factor}"
            )
        if self.role == "any" and (kind := disguised_numbers(words)):
            raise InputError(
                f"{self.name} holds {kind}, such as {self._where(words[0])}. Make them plain "
                f"numbers.{as_factor}"
            )
        doubtful = [w for w in words if is_missing(w.casefold()) or w.casefold() in _UNKNOWN]
        doubtful += [w for w in words if set(w) <= set("-\u2013\u2014") and "+" not in words]
        if has_numbers and len(words) == 1 and len(numeric) + len(self.numbers) > 1:
            doubtful = words
        if doubtful and self.role != "outcome":
            self.source.warnings.append(
                f"{self.name} has {self._where(doubtful[0])}, which was kept as a label. If it "
                "stands for a missing value, name it with --missing."
            )

    def _labels(self) -> Column:
        """Make a factor, merging labels that differ only in case under the commonest one."""
        texts = self.texts | {cell: number_label(value) for cell, value in self.numbers.items()}
        spellings: dict[str, Counter[str]] = {}
        for cell, text in texts.items():
            spellings.setdefault(text.casefold(), Counter())[text] += self.counts[cell]
        varied = [sorted(counter) for counter in spellings.values() if len(counter) > 1]
        # In AA, Aa and aa the case is the meaning.
        is_meant = len(spellings) == 1 or any(GENOTYPE.fullmatch(same[0]) for same in varied)
        if not varied or self.source.options.keep_case or (is_meant and self.role != "outcome"):
            labels = sorted(set(texts.values()))
        else:
            usual = {
                key: max(sorted(seen), key=seen.__getitem__) for key, seen in spellings.items()
            }
            texts = {cell: usual[text.casefold()] for cell, text in texts.items()}
            labels = [usual[key] for key in sorted(usual)]
            self.source.warnings.append(
                f"In {self.name}, labels that differ only in letter case were taken as one, such "
                f"as {varied[0][0]!r} and {varied[0][1]!r}. To keep them apart, give --keep-case."
            )
        alike: dict[str, str] = {}
        for label in labels:
            other = alike.setdefault(loose(label), label)
            if other.casefold() != label.casefold():
                self.source.warnings.append(
                    f"In {self.name}, {other!r} and {label!r} were kept as two labels. If they "
                    "are one, spell them alike."
                )
                break
        codes = {label: float(code) for code, label in enumerate(labels)}
        return self._column({cell: codes[text] for cell, text in texts.items()}, tuple(labels))

    def _decimal_mark(self, numeric: dict[str, numerals.Readings]) -> str:
        """Choose the mark that is given, else proven by most cells, else likely. All must fit."""
        given, source = self.source.options.decimal_mark, self.source
        unclear = [text for text, readings in numeric.items() if numerals.is_ambiguous(readings)]
        proofs = Counter(
            next(iter(readings)) for readings in numeric.values() if len(readings) == 1
        )
        mark = given or max(proofs, key=proofs.__getitem__, default=None)
        if mark is None and unclear:
            mark = numerals.likely_mark(numeric, source.marks_elsewhere(), source.delimiter)
            if mark is None:
                point, comma = (number_label(numeric[unclear[0]][sign]) for sign in ".,")
                raise InputError(
                    f"{self.name} has {self._where(unclear[0])}, which could be {point} or "
                    f"{comma}. Give --decimal-mark point for the first, or --decimal-mark comma."
                )
        mark = mark or "."
        for text, readings in numeric.items():
            if mark not in readings:
                raise InputError(
                    f"{self.name} has {self._where(text)}, but its decimal mark is {mark!r}. "
                    "Write all its numbers one way, or check --decimal-mark."
                )
        if not given and (grouped := [text for text in unclear if mark not in text]):
            value, other = numeric[grouped[0]][mark], "comma" if mark == "." else "point"
            source.warnings.append(
                f"In {self.name}, {grouped[0]!r} was read as {number_label(value)}. If it is a "
                f"decimal, give --decimal-mark {other}."
            )
        return mark
