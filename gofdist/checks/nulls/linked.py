"""Independent subjects under the probit, cloglog or loglog link."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.checks.nulls.base import Fits, NullModel
from gofdist.checks.nulls.independent import Independent
from gofdist.data.patterns import Patterns
from gofdist.model import links
from gofdist.model.basis import ADDED_TOLERANCE, DESIGN_TOLERANCE, orthonormal
from gofdist.model.fit import Fit
from gofdist.prices import checks as prices


@dataclass(frozen=True, eq=False)
class Linked(Independent):
    predictor: Floats  # the linear one
    slopes: Floats  # of the log odds along it
    columns: Floats  # a basis of the design; times the slopes, it is `basis`

    has_exact_tables: ClassVar[bool] = False

    @classmethod
    def of(cls, patterns: Patterns, fit: Fit, rows: Ints) -> Self:
        assert fit.predictor is not None and fit.slopes is not None
        kept, slopes = patterns.take(rows), fit.slopes[rows]
        tolerance = ADDED_TOLERANCE if fit.separated else DESIGN_TOLERANCE
        weights = fit.weights[rows] + 1e-12 * kept.trials
        columns = orthonormal(np.ascontiguousarray(kept.design.T), weights, tolerance, 0.0)
        return cls(
            patterns=kept,
            rows=rows,
            eta=fit.eta[rows],
            basis=columns * slopes,
            predictor=fit.predictor[rows],
            slopes=slopes,
            columns=columns,
        )

    def fit(self, events: Floats, keep_separated: bool = False) -> Fits:
        link, predictors = self.patterns.link, np.tile(self.predictor, (len(events), 1))
        events = np.ascontiguousarray(events)
        is_finite = links.maximise(
            link, self.columns, events, self.trials, predictors, self.accuracy
        )
        if not keep_separated:
            events, predictors = events[is_finite], predictors[is_finite]
        etas, slopes = links.log_odds_and_slopes(link, predictors)
        return Fits(self.trials, events, etas, tilts=slopes / self.slopes)

    def in_log_odds(self, columns: Floats) -> Floats:
        return columns * self.slopes

    def with_columns(self, added: Floats) -> NullModel:
        columns = np.vstack([self.columns, added / self.slopes])
        return replace(self, basis=np.vstack([self.basis, added]), columns=columns)

    def extra_price(self, n_probe_columns: int) -> float:
        return prices.OTHER_LINK
