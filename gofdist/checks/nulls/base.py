"""What every null model provides. Its arrays run over its own patterns, in its own order."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.data.patterns import Patterns
from gofdist.numerics.logistic import expit
from gofdist.numerics.streams import Words

SCORE_ACCURACY = 1e-5  # the last Newton step of a refit; what remains is about its square
CELLS_AT_ONCE = 60_000  # draws times patterns, so that a batch stays in the cache
_PATTERNS_AT_ONCE = 2_000  # likewise, of many columns


@dataclass(frozen=True, eq=False)
class Fits:
    """Sets of outcomes, each with its own fit. All but `trials` are sets x patterns."""

    trials: Floats
    events: Floats
    etas: Floats  # the fitted log odds
    # Under another link than the logit, each column's effect on those depends on the fit. This is
    # the factor by which it differs from that at the observed fit.
    tilts: Floats | None = field(default=None, kw_only=True)

    @cached_property
    def means(self) -> Floats:
        return self.trials * expit(self.etas)

    @cached_property
    def residuals(self) -> Floats:
        return self.events - self.means

    @cached_property
    def weights(self) -> Floats:
        """The variance of each count."""
        return np.maximum(self.means * expit(-self.etas), 1e-280)


@dataclass(frozen=True, eq=False)
class NullModel(ABC):
    """A model as it was fitted to the data: the law that outcomes follow if it is true."""

    patterns: Patterns  # those whose counts can vary
    rows: Ints  # their places among all the patterns
    eta: Floats  # their fitted log odds
    basis: Floats  # columns x patterns; it spans the moves in `eta` that a refit can make
    accuracy: float = field(default=SCORE_ACCURACY, kw_only=True)

    is_fitted: ClassVar[bool] = True  # whether each draw gets a fit of its own
    # Two short cuts make draws of their own, which must then follow this model's law.
    has_exact_tables: ClassVar[bool] = False  # given X'y, outcomes are those of the exact tests
    has_normal_law: ClassVar[bool] = False  # `score_covariance` holds, for data too large to refit
    has_binomial_counts: ClassVar[bool] = False  # so that law may draw some patterns apart

    @abstractmethod
    def draw(self, key: Words, first: int, count: int) -> Floats:
        """The events of draws `first` onwards: count x patterns. Draw i uses stream i of `key`."""

    @abstractmethod
    def fit(self, events: Floats, keep_separated: bool = False) -> Fits:
        """Fits the model to each row of `events`, and leaves out those with no finite fit."""

    def simulate(self, key: Words, first: int, count: int) -> Fits:
        """Those of some draws that have a finite fit, as the data themselves have."""
        return self.fit(self.draw(key, first, count))

    def score_covariance(self, columns: Floats, left_out: Ints) -> Floats:
        """The covariance of `columns @ residuals`, for columns that are orthogonal to the model.

        `left_out` are patterns that add nothing to it, because the caller draws them apart.
        """
        roots = np.sqrt(self.weights)
        roots[left_out] = 0
        covariance = np.zeros((len(columns), len(columns)))
        for first in range(0, len(roots), _PATTERNS_AT_ONCE):
            part = slice(first, first + _PATTERNS_AT_ONCE)
            weighted = columns[:, part] * roots[part]
            covariance += weighted @ weighted.T
        return covariance

    def with_columns(self, added: Floats) -> "NullModel":
        """The same, but that `fit` also estimates a coefficient for each row of `added`."""
        return replace(self, basis=np.vstack([self.basis, added]))

    def in_log_odds(self, columns: Floats) -> Floats:
        """How columns that were added to the design would move the log odds."""
        return columns

    def extra_price(self, n_probe_columns: int) -> float:
        """Nanoseconds for each pattern of a draw, beyond those for independent subjects."""
        return 0.0

    @cached_property
    def observed(self) -> Fits:
        """The data and their fit, as one set of outcomes."""
        return Fits(self.trials, self.events[None], self.eta[None])

    @cached_property
    def starts(self) -> Ints:
        """Where each stratum starts among the patterns, and then their number. Empty if none."""
        return np.zeros(0, np.int64)

    @cached_property
    def trials(self) -> Floats:
        return self.patterns.trials.astype(float)

    @cached_property
    def events(self) -> Floats:
        return self.patterns.events.astype(float)

    @property
    def means(self) -> Floats:
        return self.observed.means[0]

    @property
    def risks(self) -> Floats:
        return self.means / self.trials

    @property
    def residuals(self) -> Floats:
        return self.observed.residuals[0]

    @property
    def weights(self) -> Floats:
        return self.observed.weights[0]

    @property
    def size(self) -> int:
        """The number of patterns."""
        return len(self.eta)

    @property
    def n_strata(self) -> int:
        return max(0, len(self.starts) - 1)

    @property
    def freedom(self) -> int:
        """The residual degrees of freedom."""
        return self.size - len(self.basis) - self.n_strata

    @property
    def draws_at_once(self) -> int:
        return max(1, CELLS_AT_ONCE // self.size)
