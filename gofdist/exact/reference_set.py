"""The reference set itself, for statistics and questions of the user's own."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from gofdist import validate
from gofdist.arrays import Floats, Ints
from gofdist.conventions import DEFAULT_SEED
from gofdist.data.patterns import Patterns
from gofdist.errors import InputError
from gofdist.exact.draws.source import Source
from gofdist.exact.plans.options import DEFAULT_BUDGET
from gofdist.exact.plans.result import table_count
from gofdist.exact.tables.budget import Allowance, TooLarge
from gofdist.exact.tables.problem import Problem
from gofdist.formatting import count, memory
from gofdist.prices import enumeration as prices

if TYPE_CHECKING:
    import pandas as pd


class ReferenceSet:
    """All the tables with the observed sufficient statistics. A table is a count per pattern."""

    def __init__(self, patterns: Patterns, memory: int) -> None:
        self._problem, self._memory = Problem.of(patterns), memory

    def __repr__(self) -> str:
        patterns = self._problem.patterns
        return f"<ReferenceSet of {patterns.model}: {patterns.n_patterns:,} patterns>"

    @property
    def events(self) -> Ints:
        """The observed table."""
        return self._problem.patterns.events.copy()

    @property
    def trials(self) -> Ints:
        """The number of subjects in each pattern."""
        return self._problem.patterns.trials.copy()

    @property
    def fitted(self) -> Floats:
        """The fitted probabilities, which are the same for every table."""
        return self._problem.fitted

    @property
    def design(self) -> "pd.DataFrame":
        """The model's matrix, with a row for each pattern."""
        import pandas as pd

        return pd.DataFrame(self._problem.patterns.design, columns=self._problem.patterns.columns)

    @property
    def covariates(self) -> "pd.DataFrame":
        """The data's own columns, with a row for each pattern."""
        import pandas as pd

        return pd.DataFrame(dict(self._problem.patterns.covariates), index=range(len(self.trials)))

    @property
    def n_tables(self) -> int | float | None:
        """How many tables there are; None if the network that counts them outgrows the memory."""
        return None if self._whole is None else table_count(self._whole.n_tables)

    def tables(self) -> tuple[Ints, Floats]:
        """Every table, as the rows of an array, and their conditional probabilities."""
        if self._whole is None or self._whole.n_tables is None:
            raise InputError(
                "The tables cannot be listed in this memory. Raise it, or use sample()."
            )
        tables, weights = self._gather(self._whole.as_list(), self._whole.n_tables, seed=0)
        return tables, weights / weights.sum()

    def sample(self, draws: int, *, seed: int = DEFAULT_SEED) -> Ints:
        """Exact, independent draws, as the rows of an array."""
        draws, problem = validate.whole_number("draws", draws), self._problem
        seconds = DEFAULT_BUDGET / prices.SAMPLE_SETUP_DIVISOR
        source = self._whole or Source.holding(problem, draws, self._memory, seconds)
        tables, _ = self._gather(source, draws, validate.whole_number("seed", seed, 0))
        return tables

    @cached_property
    def _whole(self) -> Source | None:
        """The source that walks the whole network, if that fits the memory."""
        try:
            return Source.whole(self._problem, Allowance(self._memory))
        except TooLarge:
            return None

    def _gather(self, source: Source, total: float, seed: int) -> tuple[Ints, Floats]:
        """The source's first `total` tables, as rows over all the patterns, and their weights."""
        events = self.events
        if (needed := 8 * total * (len(events) + 1)) > self._memory:
            raise InputError(
                f"{count(total)} tables take {memory(needed)}, and the limit is "
                f"{memory(self._memory)}. Raise memory=, or take fewer with sample()."
            )
        tables, weights = np.empty((int(total), len(events)), np.int64), np.empty(int(total))
        done = 0
        for batch in source.tables(seed).batches(0, int(total)):
            rows = slice(done, done + len(batch.cells))
            tables[rows] = self._problem.space.whole_tables(batch.cells, events)
            weights[rows] = batch.weights
            done = rows.stop
        return tables, weights
