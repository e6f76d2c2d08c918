"""What a test may ask about the data before it runs."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gofdist.arrays import Floats
from gofdist.checks.statistics.common.grouping import NO_VARIABLE
from gofdist.conventions import LOGIT
from gofdist.errors import InputError, unknown_name

DEFAULT_DRAWS = 999


class NotApplicable(Exception):
    """The test has no meaning for this model. The message says why."""


@dataclass
class Context:
    """What is known of the data, and the variables that tests have asked for through `row_of`."""

    names: Collection[str]  # of the variables that are known for each pattern
    factors: Sequence[str] = ()  # those that the model treats as categorical
    labelled: Collection[str] = ()  # those that are not numbers
    draws: int = DEFAULT_DRAWS
    external: bool = False  # whether the risks were predicted elsewhere
    has_certain_risks: bool = False  # of exactly 0 or 1, from elsewhere
    has_offset: bool = False
    link: str = LOGIT
    # In a study of class-by-class normals: the event rate, and the true predictor's mean among
    # failures, its mean among events and its variance.
    classes: tuple[float, float, float, float] | None = None
    wanted: list[tuple[str, ...]] = field(default_factory=list)  # the names crossed in each row

    def row_of(self, *names: str) -> int:
        """Ask for a variable, or several crossed, and return its row of `Sample.variables`."""
        if not names:
            return NO_VARIABLE
        known = tuple(self.spelled(name) for name in names)
        if known not in self.wanted:
            self.wanted.append(known)
        return self.wanted.index(known)

    def spelled(self, name: str) -> str:
        """Return the name as the data have it, which may be in other letter case."""
        if name in self.names:
            return name
        matches = [known for known in self.names if known.lower() == name.lower()]
        if len(matches) == 1:
            return matches[0]
        raise InputError(
            f"{unknown_name('variable', name, self.names)} To use a column that the model does "
            "not tell apart, name it with --by as well."
        )

    def rows(self, variables: Mapping[str, NDArray[Any]]) -> list[Floats]:
        """Return the rows that were asked for. Labels and crossings become their ranks."""
        rows = []
        for names in self.wanted:
            row = variables[names[0]]
            if len(names) > 1 or row.dtype.kind != "f":
                row = np.zeros(len(row), dtype=np.int64)
                for name in names:
                    levels, codes = np.unique(variables[name], return_inverse=True)
                    row = np.unique(row * len(levels) + codes, return_inverse=True)[1]
            rows.append(row.astype(np.float64))
        return rows
