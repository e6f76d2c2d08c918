"""What goes beside an exact test of counts: the chi-square test, and each cell's departure."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from gofdist.arrays import Floats
from gofdist.data.patterns import PLACE, TABLE
from gofdist.exact.tables.problem import Problem
from gofdist.exact.tables.scores import cell_terms
from gofdist.exact.tables.space import Space
from gofdist.numerics.chi_square import one_log_tail

_MOST_CELLS = 10_000


@dataclass(frozen=True, kw_only=True)
class ChiSquare:
    """The large-sample test of the same model."""

    test: str  # "pearson", also beside the probability test; or "deviance"
    statistic: float
    df: int
    pvalue: float | None


@dataclass(frozen=True, kw_only=True)
class Cell:
    """One count of the data, beside its fit."""

    covariates: dict[str, Any]
    observed: int
    expected: float
    residual: float | None  # standardised Pearson; None where the margins force the count


@dataclass(frozen=True, kw_only=True)
class CountSummary:
    """The large-sample view of Poisson, multinomial or cross-classified counts."""

    family: str
    chi_square: ChiSquare
    cells: list[Cell]  # empty if there are very many

    @classmethod
    def of(cls, problem: Problem, test: str) -> Self:
        patterns, space, means = problem.patterns, problem.space, np.exp(problem.eta)
        test = "deviance" if test == "deviance" else "pearson"
        statistic = float(cell_terms(space, problem.eta, test)[space.observed_cells].sum())
        variances, df = _residual_variances(space, means)
        pvalue = math.exp(one_log_tail(statistic, df)) if df > 0 else None
        expected, residuals = patterns.events.astype(float), np.full(patterns.n_patterns, np.nan)
        expected[space.free] = means
        residuals[space.free] = (patterns.events[space.free] - means) / np.sqrt(
            np.where(variances > 1e-9 * means, variances, np.nan)
        )
        labels = {name: column.tolist() for name, column in patterns.covariates.items()}
        order = np.argsort(labels.pop(PLACE, range(patterns.n_patterns)))
        listed = order.tolist() if len(order) <= _MOST_CELLS else []
        cells = [
            Cell(
                covariates={name: column[at] for name, column in labels.items()},
                observed=int(patterns.events[at]),
                expected=float(expected[at]),
                residual=None if np.isnan(residuals[at]) else float(residuals[at]),
            )
            for at in listed
        ]
        chi_square = ChiSquare(test=test, statistic=statistic, df=df, pvalue=pvalue)
        return cls(family=patterns.family, chi_square=chi_square, cells=cells)

    @property
    def is_table(self) -> bool:
        return self.family == TABLE


def _residual_variances(space: Space, means: Floats) -> tuple[Floats, int]:
    """Return each count's variance about its fit, mean x (1 - leverage), and the residual df."""
    columns, block_leverages, n_blocks = space.matrix.astype(float), np.zeros(space.size), 0
    if space.blocked:
        totals = np.bincount(space.blocks, means)[space.blocks]
        sums = np.add.reduceat(columns * means[:, None], space.block_starts)[space.blocks]
        columns = (columns - sums / totals[:, None])[:, 1:]
        block_leverages, n_blocks = means / totals, len(space.block_starts)
    units = np.maximum(np.abs(columns).max(axis=0, initial=0), 1)
    frame, sizes, _ = np.linalg.svd(columns * np.sqrt(means)[:, None] / units, full_matrices=False)
    frame = frame[:, sizes > 1e-9 * sizes.max(initial=0)]
    variances = means * (1 - block_leverages - (frame**2).sum(axis=1))
    return variances, space.size - n_blocks - frame.shape[1]
