"""A model's data, prepared once for whichever conditional method is chosen."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gofdist.arrays import Floats
from gofdist.data.patterns import BINOMIAL, Patterns
from gofdist.errors import InputError
from gofdist.exact.tables.log_odds import fit_given_totals, fitted_log_odds
from gofdist.exact.tables.poisson import poisson_space
from gofdist.exact.tables.scores import (
    ADDITIVE_TESTS,
    Scores,
    cell_terms,
    cell_weights,
    log_drops,
    whole_scores,
)
from gofdist.exact.tables.space import Space, reference_space
from gofdist.formatting import plural
from gofdist.model.strata import informative_patterns
from gofdist.numerics.logistic import expit
from gofdist.runtime.plan import Layout


@dataclass(frozen=True, eq=False)
class Problem:
    """A reference set, with its cells' weights and, for an additive test, their terms."""

    patterns: Patterns
    space: Space
    eta: Floats  # of the space's patterns: their fitted log odds, or the logs of Poisson means
    weights: Floats  # by cell
    test: str | None = None  # None unless the statistic is a sum over the patterns
    given_scores: Scores | None = None  # from a store

    @classmethod
    def of(cls, patterns: Patterns, test: str | None = None) -> Self:
        """Fit the model, and describe the tables that share its sufficient statistics."""
        additive = test if test in ADDITIVE_TESTS else None
        if patterns.family != BINOMIAL:
            if additive is None:
                raise InputError("Counts have the tests probability, deviance and pearson alone.")
            space, eta = poisson_space(patterns)
            return cls(patterns, space, eta, cell_weights(space, eta), additive)
        eta = fitted_log_odds(patterns)
        space = reference_space(patterns, np.isfinite(eta) & informative_patterns(patterns))
        eta = eta[space.free]
        return cls(patterns, space, eta, cell_weights(space, _centred(space, eta)), additive)

    @cached_property
    def terms(self) -> Floats:
        """Each cell's term of the statistic, on the chi-square scale."""
        assert self.test is not None
        return cell_terms(self.space, self.eta, self.test)

    @cached_property
    def scores(self) -> Scores:
        """The weights, and the terms in whole numbers."""
        return self.given_scores or whole_scores(self.space, self.weights, self.terms)

    @cached_property
    def observed(self) -> float:
        """The observed statistic on the chi-square scale."""
        return max(0.0, float(self.terms[self.space.observed_cells].sum()))

    @property
    def fitted(self) -> Floats:
        """Every pattern's fitted risk."""
        fitted = self.patterns.events / self.patterns.trials
        fitted[self.space.free] = expit(self.eta)
        return fitted

    @cached_property
    def log_weights(self) -> Floats:
        """The logs of `weights`, also where those underflow."""
        space = self.space
        greatest = np.maximum.reduceat(self.weights, space.first_cell[:-1])
        return np.log(greatest)[space.cell_pattern] - log_drops(space, _centred(space, self.eta))

    @property
    def log_observed_weight(self) -> float:
        return float(self.log_weights[self.space.observed_cells].sum())

    def layout(self, method: str, settings: Mapping[str, Any], **arrays: NDArray[Any]) -> Layout:
        """What a store keeps of a plan on this problem, with the method's own settings and arrays.

        It keeps these very weights and terms, so that every task ranks the tables alike.
        """
        arrays |= self.space.to_arrays() | {"eta": self.eta, "weights": self.weights}
        described = {"method": method, "test": self.test, **settings}
        if self.test is not None:
            arrays["terms"] = self.scores.terms
            described["ties"] = [self.scores.low, self.scores.high]
        return Layout(described, arrays)

    @classmethod
    def from_layout(cls, patterns: Patterns, layout: Layout) -> Self:
        arrays, test = layout.arrays, layout.settings["test"]
        space, weights = Space.from_arrays(arrays), arrays["weights"]
        scores = None
        if test:
            low, high = layout.settings["ties"]
            scores = Scores(weights, arrays["terms"], low=low, high=high)
        return cls(patterns, space, arrays["eta"], weights, test, given_scores=scores)


def _centred(space: Space, eta: Floats) -> Floats:
    """Log odds whose weights are centred on X'y. Blocks of binomials need the conditional fit's."""
    return fit_given_totals(space, eta).eta if space.blocked and not space.is_poisson else eta


def residual_freedom(patterns: Patterns) -> int:
    """The patterns less the parameters, of which each stratum takes one."""
    n_strata = 0 if patterns.strata is None else int(patterns.strata.max()) + 1
    return patterns.n_patterns - patterns.design.shape[1] - n_strata


def require_unsaturated(patterns: Patterns) -> None:
    if residual_freedom(patterns) > 0:
        return
    n = patterns.n_patterns
    if patterns.family != BINOMIAL:
        raise InputError(
            f"The model is saturated: it fits any counts in these {n:,} cells, so there is "
            "nothing to test. Drop a term."
        )
    raise InputError(
        f"The model is saturated: it has {n} {plural('parameter', n)} for {n} covariate "
        f"{plural('pattern', n)}, so it fits any data and there is nothing to test. Drop a term, "
        "or name the column that tells the groups apart with --by."
    )
