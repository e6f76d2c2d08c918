"""Where patterns came from, so that advice can name a row of the data and spell out a command.

None of it decides a p-value, so a store resumes from a file whose rows are in another order.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from gofdist.arrays import Ints


@dataclass(frozen=True, eq=False)
class Origin:
    """The rows that were used, in the data's order."""

    rows: Ints  # a column for each: see the properties
    holds_samples: bool  # whether each is one binomial count, and no tally of like subjects
    row_word: str  # "line" or "row"
    path: str | None  # as the user gave it; None for data in memory
    # The options that it was read with, but for their defaults. None for a fitted model.
    keywords: Mapping[str, Any] | None
    strata: Sequence[str] = ()  # the names of their columns
    label_names: Sequence[str] = ()  # of the unused columns that look like clusters' labels

    @property
    def patterns(self) -> Ints:
        return self.rows[0]

    @property
    def events(self) -> Ints:
        return self.rows[1]

    @property
    def trials(self) -> Ints:
        return self.rows[2]

    @property
    def places(self) -> Ints:
        """Among all the data's rows, those that were dropped too, from 0."""
        return self.rows[3]

    @property
    def numbers(self) -> Ints:
        """As the user counts them: a file's lines, or a sheet's rows."""
        return self.rows[4]

    @property
    def labels(self) -> Ints:
        """For each of `label_names`, the rank of each row's value."""
        return self.rows[5:]

    def without(self, rows: Sequence[int]) -> Self:
        return replace(self, rows=np.delete(self.rows, rows, axis=1))
