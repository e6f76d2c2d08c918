"""Risks that were predicted elsewhere: outcomes are drawn from them, and nothing is fitted."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.checks.nulls.base import Fits, NullModel
from gofdist.checks.nulls.independent import Independent
from gofdist.data.patterns import Patterns
from gofdist.errors import InputError
from gofdist.model.fit import Fit
from gofdist.numerics.logistic import logit

FEWEST_EXPECTED = 10  # of either outcome, for large-sample results to hold


@dataclass(frozen=True, eq=False)
class GivenRisks(Independent):
    is_fitted: ClassVar[bool] = False

    @classmethod
    def at(cls, patterns: Patterns, rows: Ints, eta: Floats) -> Self:
        """`eta` holds the log odds of the patterns `rows`."""
        return cls(patterns=patterns.take(rows), rows=rows, eta=eta, basis=np.zeros((0, len(rows))))

    def fit(self, events: Floats, keep_separated: bool = False) -> Fits:
        return Fits(self.trials, events, np.tile(self.eta, (len(events), 1)))

    def with_columns(self, added: Floats) -> NullModel:
        """The given log odds then serve as an offset."""
        basis = np.ascontiguousarray(added)
        return Independent(patterns=self.patterns, rows=self.rows, eta=self.eta, basis=basis)


def given_risks(patterns: Patterns) -> Floats:
    """Each pattern's predicted risk, which is the whole right side of the formula."""
    named = zip(patterns.columns, patterns.design.T, strict=True)
    columns = [values for name, values in named if name != "Intercept"]
    right_side = patterns.model.partition("~")[2].strip()
    if not columns and right_side in patterns.covariates:
        columns = [patterns.covariates[right_side]]  # one risk for all is dropped from the design
    has_more = patterns.factors or patterns.strata is not None or patterns.offset is not None
    if len(columns) != 1 or has_more:
        raise InputError(
            "With --external, the model's right side is the column of predicted risks alone, as "
            "in 'y ~ risk', and it must hold numbers."
        )
    risk = np.array(columns[0])
    if not 0 <= risk.min() <= risk.max() <= 1:
        raise InputError(
            f"Predicted risks must lie between 0 and 1, but they "
            f"run from {risk.min():g} to {risk.max():g}. Write I(risk / 100) for percentages, or "
            "expit(score) for log odds."
        )
    return risk


def expects_few(risks: Floats, trials: Floats) -> bool:
    """Whether the risks predict few events, or few non-events.

    The observed counts are no guide: a test rejects when they are large.
    """
    return bool(min(risks @ trials, (1 - risks) @ trials) < FEWEST_EXPECTED)


def stand_in_fit(patterns: Patterns) -> Fit:
    """The given risks as a fit. Its one column is their log odds, infinite for a risk of 0 or 1."""
    risk = given_risks(patterns)
    eta = logit(risk)
    events, trials = patterns.events.astype(np.float64), patterns.trials.astype(np.float64)
    return Fit(eta[None], events, trials, eta, risk, 1 - risk, separated=False)
