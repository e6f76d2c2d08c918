"""What a result has to say, before it is set as terminal text or HTML."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Table:
    """A table whose cells are already text. Its `notes` are printed under it."""

    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: tuple[int, ...] = (0,)  # set flush left; the rest are numbers
    notes: Sequence[str] = ()


class Unbroken(str):
    """A line that is to be copied, such as a formula, and so is never wrapped."""


@dataclass(frozen=True)
class Page:
    """Every string is plain text: the renderers escape it, and add the result's warnings."""

    title: str
    answer: str  # one plain sentence
    facts: Sequence[tuple[str, str]] = ()  # what was run and found, as (label, value)
    tables: Sequence[Table] = ()
    notes: Sequence[str] = ()
    findings: Sequence[str] = ()  # sentences that follow the answer
