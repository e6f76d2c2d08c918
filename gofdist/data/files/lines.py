"""The body of a cross-table, seen as its rows or as its columns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from gofdist.arrays import Bools, Floats
from gofdist.data.files.figures import Grid, value
from gofdist.data.files.headings import is_stand_in
from gofdist.formatting import in_prose, plural


@dataclass(frozen=True)
class Side:
    """The labels of a table's rows, or of its columns."""

    word: str  # "row" or "column"
    labels: list[str]  # as given; empty where there is none
    names: list[str]  # distinct, for messages and results

    @classmethod
    def of(cls, word: str, given: list[str] | None, size: int) -> Self:
        labels = ["" if is_stand_in(label) else label for label in given or [""] * size]
        if _are_distinct(labels):
            return cls(word, labels, labels)
        names = [f"{label} ({at})" if label else str(at) for at, label in enumerate(labels, 1)]
        return cls(word, labels, names)


@dataclass(frozen=True)
class Lines:
    """A line is a row, or after `turned` a column, so that one rule serves both."""

    cells: Any  # an array of text, with one line in each of its rows
    side: Side  # the lines' labels
    across: Side  # the labels of the cells along a line

    @classmethod
    def of(cls, cells: Grid, rows: list[str] | None, columns: list[str] | None) -> Self:
        height, width = len(cells), len(cells[0]) if cells else 0
        texts = np.array(cells, object).reshape(height, width)
        return cls(texts, Side.of("row", rows, height), Side.of("column", columns, width))

    def __len__(self) -> int:
        return len(self.cells)

    @cached_property
    def values(self) -> Floats:
        """Each cell's first number, or NaN where it holds no figure."""
        return np.array([value(cell) for cell in self.cells.flat]).reshape(self.cells.shape)

    def where(self, test: Callable[[str], bool]) -> Bools:
        """Mark the cells whose text passes a test."""
        return np.array([test(cell) for cell in self.cells.flat], bool).reshape(self.cells.shape)

    def turned(self) -> "Lines":
        return Lines(self.cells.T, self.across, self.side)

    def without(self, places: Sequence[int]) -> "Lines":
        if not places:
            return self
        kept = sorted(set(range(len(self))).difference(places))
        labels = [self.side.labels[at] for at in kept]
        names = [self.side.names[at] for at in kept]
        side = Side(self.side.word, labels, labels if _are_distinct(labels) else names)
        return Lines(self.cells[kept], side, self.across)

    def named(self, places: Sequence[int]) -> str:
        """Name some lines for a message, as in "columns 'N' and 4"."""
        labels, names = self.side.labels, self.side.names
        shown = [repr(names[at]) if labels[at] else names[at] for at in places]
        if len(shown) > 6:
            shown[5:] = [f"{len(shown) - 5} more"]
        return f"{plural(self.side.word, len(places))} {in_prose(shown, 'and')}"


def _are_distinct(labels: list[str]) -> bool:
    return len(set(labels)) == len(labels) and all(labels)


def odds_against_chance(figures: Floats) -> float:
    """Estimate the odds against counts being exactly these, as the product of 1 + |figure|.

    The idea is that each could as well have been any smaller count.
    """
    return float(np.exp(min(np.nansum(np.log1p(np.abs(figures))), 100)))
