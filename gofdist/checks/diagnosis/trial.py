"""A model on trial: the user's own, or that with some mends."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.checks.diagnosis.redesign import redesigned
from gofdist.checks.fit_summary import fit_of
from gofdist.checks.overall.covariates import Model
from gofdist.checks.overall.probed import Probed
from gofdist.checks.overall.probes import DISPERSION
from gofdist.checks.overall.result import Mend
from gofdist.checks.overall.verdict import probe
from gofdist.conventions import LOGIT
from gofdist.data.assemble import sorted_rows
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
    kept: Ints | None = None  # after rows were left out or set apart: its patterns' earlier places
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
    def has_impossible(self) -> bool:
        """Whether a given risk of 0 or 1 rules out an outcome."""
        return self.external and self.fit.minus_twice_log_likelihood > 1e299

    @property
    def rank(self) -> int:
        return 0 if self.external else len(self.patterns.columns)

    @cached_property
    def freedom(self) -> int:
        """The residual degrees of freedom. With none, the model is saturated."""
        patterns = self.patterns
        if patterns.strata is not None:
            strata = patterns.strata[informative_patterns(patterns)]
            return len(strata) - len(np.unique(strata)) - self.rank
        if patterns.clusters is None:
            return patterns.n_patterns - self.rank
        # Patterns that only their clusters tell apart lie side by side, and count as one.
        is_new = np.diff(patterns.design, axis=0).any(axis=1)
        for values in [
            patterns.offset_or_zeros,
            *(patterns.covariates[name] for name in patterns.by),
        ]:
            is_new |= values[1:] != values[:-1]
        return 1 + int(is_new.sum()) - self.rank

    def after(self, mend: Mend) -> "Trial":
        """Raises InputError if the mend cannot be made on these data."""
        if mend.rows:
            return self._without(list(mend.rows))
        if mend.change is not None:
            return Trial(redesigned(self.patterns, self.model, mend.change), self.external)
        if mend.kind == DISPERSION:
            return self._overdispersed()
        near = self.fit if isinstance(self.fit, Fit) and mend.shape != LOGIT else None
        return Trial(replace(self.patterns, link=mend.shape), near=near)

    def _overdispersed(self) -> "Trial":
        """Each row is a pattern and a cluster, in the order in which reading would put them."""
        rows = self.origin.rows.copy()
        order = np.lexsort(rows[[2, 1, 0]])
        places, events, trials = rows[:3, order]
        rows[0, order] = np.arange(len(order))
        apart = replace(
            self.patterns.take(places),
            events=events,
            trials=trials,
            clusters=np.arange(len(order)),
            origin=replace(self.origin, rows=rows),
        )
        return Trial(apart, kept=places)

    def _without(self, rows: list[int]) -> "Trial":
        patterns, origin = self.patterns, self.origin.without(rows)
        events, trials = (
            np.bincount(origin.patterns, counts, patterns.n_patterns).astype(np.int64)
            for counts in (origin.events, origin.trials)
        )
        kept = np.flatnonzero(trials)
        origin.patterns[:] = (np.cumsum(trials > 0) - 1)[origin.patterns]
        left = replace(patterns, events=events, trials=trials).take(kept)
        given_rows = None if patterns.given_rows is None else sorted_rows(origin.rows[:3])
        return Trial(replace(left, origin=origin, given_rows=given_rows), self.external, kept)
