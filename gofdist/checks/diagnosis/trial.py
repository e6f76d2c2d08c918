"""A model on trial: the user's own, or that with some mends."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.checks.diagnosis.redesign import redesigned
from gofdist.checks.fit_summary import fit_of
from gofdist.checks.overall.covariates import Model
from gofdist.checks.overall.probed import Probed
from gofdist.checks.overall.result import Mend
from gofdist.checks.overall.verdict import probe
from gofdist.conventions import LOGIT
from gofdist.data.origin import Origin
from gofdist.data.patterns import Patterns
from gofdist.model.fit import Fit, with_link
from gofdist.model.newton import minus_twice_log_likelihood
from gofdist.model.strata import StrataFit, informative_patterns

_CERTAIN = 700.0  # log odds that stand for a given risk of 0 or 1


@dataclass(frozen=True, eq=False)
class Trial:
    """Nothing is computed until it is asked for."""

    patterns: Patterns
    external: bool = False
    kept: Ints | None = None  # after rows were left out: its patterns' places among the earlier
    near: Fit | None = None  # the same model under another link

    @cached_property
    def fit(self) -> Fit | StrataFit:
        if self.near is not None:
            return with_link(self.near, self.patterns.link)
        return fit_of(self.patterns, self.external)

    @cached_property
    def probed(self) -> Probed:
        """Raises `Undefined` if the data have no verdict."""
        return probe(self.patterns, self.fit, self.external)

    def forget_probes(self) -> None:
        """Their columns are the largest arrays of a check."""
        vars(self).pop("probed", None)

    @cached_property
    def model(self) -> Model:
        return Model.of(self.patterns)

    @property
    def origin(self) -> Origin:
        assert self.patterns.origin is not None
        return self.patterns.origin

    @cached_property
    def loss(self) -> float:
        """-2 log L. It is finite even where a given risk rules out what happened."""
        if isinstance(self.fit, Fit) and self.external:
            eta = np.clip(self.fit.eta, -_CERTAIN, _CERTAIN)
            return minus_twice_log_likelihood(eta, self.fit.events, self.fit.trials)
        return self.fit.minus_twice_log_likelihood

    @property
    def risks(self) -> Floats:
        """Each pattern's fitted risk; with strata, given their totals."""
        if isinstance(self.fit, StrataFit):
            return self.fit.means / self.patterns.trials
        return self.fit.probabilities

    @property
    def freedom(self) -> int:
        """The residual degrees of freedom. With none, the model is saturated."""
        patterns = self.patterns
        rank = 0 if self.external else len(patterns.columns)
        if patterns.strata is None:
            return patterns.n_patterns - rank
        strata = patterns.strata[informative_patterns(patterns)]
        return len(strata) - len(np.unique(strata)) - rank

    def after(self, mend: Mend) -> "Trial":
        """Raises InputError if the mend cannot be made on these data."""
        if mend.rows:
            return self._without(list(mend.rows))
        if mend.change is not None:
            return Trial(redesigned(self.patterns, self.model, mend.change), self.external)
        link = mend.options["link_function"]
        near = self.fit if isinstance(self.fit, Fit) and link != LOGIT else None
        return Trial(replace(self.patterns, link=link), near=near)

    def _without(self, rows: list[int]) -> "Trial":
        patterns, origin = self.patterns, self.origin.without(rows)
        events, trials = (
            np.bincount(origin.patterns, counts, patterns.n_patterns).astype(np.int64)
            for counts in (origin.events, origin.trials)
        )
        kept = np.flatnonzero(trials)
        origin.patterns[:] = (np.cumsum(trials > 0) - 1)[origin.patterns]
        left = replace(patterns, events=events, trials=trials).take(kept)
        return Trial(replace(left, origin=origin), self.external, kept)
