"""Upper bounds on tails that are too far out for draws to reach.

A tail's probability is the weight of its tables over the normalising constant. Here the weight is
bounded by a product of one small sum for each pattern, as if the patterns were free of X'y.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gofdist.arrays import Bools, Floats
from gofdist.exact.tables.bounds import independent_rows
from gofdist.exact.tables.problem import Problem
from gofdist.exact.tables.scores import TIE_TOLERANCE, cell_terms

_STEEPEST_TILT = 2.0  # on the chi-square scale, where the best is near one half or under
_MOST_TRIED = 500  # patterns, in the search for those that X'y fixes


@dataclass(frozen=True, eq=False)
class TailBounds:
    """Upper bounds on conditional probabilities in one reference set, from its cells alone."""

    problem: Problem
    least_constant: float  # the normalising constant, or a number under it

    def of_sum(self, terms: Floats) -> float:
        """Bound the chance that a sum of nonnegative terms, by cell, is at least the observed sum.

        The bound is Chernoff's: P(S >= s) <= E exp(tilt (S - s)) for any positive tilt. A term over
        s is in the tail whatever its size, so it counts as s.
        """
        from scipy.optimize import minimize_scalar

        observed = float(terms[self.problem.space.observed_cells].sum())
        threshold = observed - 2 * TIE_TOLERANCE * max(1.0, observed)
        capped = np.minimum(terms, observed)

        def log_weight(log_tilt: float) -> float:
            tilt = math.exp(log_tilt)
            factors = self._log_factors(self.problem.log_weights + tilt * capped)
            return float(factors.sum()) - tilt * threshold

        tilts = math.log(0.01 / max(1.0, observed)), math.log(_STEEPEST_TILT)
        best = minimize_scalar(log_weight, bounds=tilts, options={"xatol": 0.002})
        return math.exp(min(0.0, best.fun - math.log(self.least_constant)))

    def of_counts(self) -> Floats:
        """Bound the chances that each count is at most, and at least, as observed: 2 x patterns."""
        space, logs = self.problem.space, self.problem.log_weights
        factors = self._log_factors(logs)
        others = factors.sum() - factors - math.log(self.least_constant)
        gaps = space.cell_count - space.events[space.cell_pattern]
        tails = [
            np.logaddexp.reduceat(np.where(side, logs, -np.inf), space.first_cell[:-1])
            for side in (gaps <= 0, gaps >= 0)
        ]
        return np.exp(np.minimum(0.0, others + tails))

    def of_anything_so_odd(self) -> float:
        """The lesser of the bounds on so great a deviance, and on any count being so far out."""
        space = self.problem.space
        deviance = self.of_sum(cell_terms(space, self.problem.eta, "deviance"))
        return min(deviance, 2 * space.size * float(self.of_counts().min()))

    def _log_factors(self, logs: Floats) -> Floats:
        """For each pattern, the log of the sum of its cells' `exp(logs)`.

        Where the other patterns fix its count, the greatest cell stands for the sum.
        """
        space = self.problem.space
        greatest = np.maximum.reduceat(logs, space.first_cell[:-1])
        sums = np.add.reduceat(np.exp(logs - greatest[space.cell_pattern]), space.first_cell[:-1])
        return np.where(self._is_fixed, greatest, greatest + np.log(sums))

    @cached_property
    def _is_fixed(self) -> Bools:
        """Patterns whose counts follow from X'y and the other counts. The widest gain most."""
        space, weights = self.problem.space, self.problem.weights
        starts = space.first_cell[:-1]
        widths = np.add.reduceat(weights, starts) / np.maximum.reduceat(weights, starts)
        is_fixed, rows = np.zeros(space.size, bool), space.matrix
        if space.blocked:  # each block's total fixes one
            widest = np.lexsort([-widths, space.blocks])[space.block_starts]
            is_fixed[widest], rows = True, rows - rows[widest[space.blocks]]
        tried = np.argsort(-widths, kind="stable")[:_MOST_TRIED]
        is_fixed[tried[independent_rows(rows[tried].tolist())]] = True
        return is_fixed
