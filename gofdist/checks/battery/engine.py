"""Runs tests on a batch of fitted data sets. `check`, conditional p-values and studies share it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gofdist.arrays import Floats, Ints
from gofdist.checks import status
from gofdist.checks.battery.calls import TestCall
from gofdist.checks.battery.context import Context, NotApplicable
from gofdist.checks.nulls.given_risks import given_risks
from gofdist.checks.statistics.common import flaws
from gofdist.checks.statistics.common.reference import (
    REFERENCES,
    foreseen_flaws,
    log_chi_square_tail,
)
from gofdist.checks.statistics.common.sample import Pooled, Samples, arrange
from gofdist.checks.statistics.common.slots import (
    DEVIATE,
    DF,
    FLAW,
    N_NUMBERS,
    NEAR_MEAN,
    NEAR_VARIANCE,
    STATISTIC,
)
from gofdist.checks.statistics.discriminant import discriminant_predictors
from gofdist.conventions import LOGIT
from gofdist.data.patterns import Patterns
from gofdist.data.pooling import independent_columns
from gofdist.errors import InputError
from gofdist.model.fit import Fit
from gofdist.model.strata import SMALL_STRATUM, informative_patterns
from gofdist.prices import checks as prices

_NO_TABLES = np.empty((0, 0))  # so that a test runs on each data set's events
_CACHED_PATTERNS = 16_000
_CERTAIN = 750.0  # log odds whose risk is 0 or 1 to every digit


@dataclass(frozen=True)
class ReadyTest:
    """A call with its options resolved against the data's variables."""

    call: TestCall
    settings: Any = None
    refusal: str | None = None  # why it does not apply

    @classmethod
    def of(cls, call: TestCall, context: Context) -> "ReadyTest":
        if context.external and call.estimator != "ml":
            raise InputError("Risks from elsewhere have no estimator. Leave that option out.")
        if context.link != LOGIT and not call.takes_any_link:
            return cls(call, refusal="It is defined only for the logit link.")
        if context.has_offset and (
            call.estimator == "discriminant" or call.name == "hosmer_lemeshow_normal"
        ):
            return cls(call, refusal="Normal theory has no place for an offset.")
        if context.has_certain_risks and not call.entry.takes_certain_risks:
            return cls(call, refusal="It is undefined for risks of exactly 0 or 1.")
        try:
            return cls(call, call.entry.settings(call.options, context))
        except NotApplicable as reason:
            return cls(call, refusal=str(reason))


@dataclass(frozen=True)
class Outcomes:
    """One test on each data set of a batch."""

    call: TestCall
    statuses: NDArray[np.integer[Any]]
    numbers: Floats  # data sets x the places in `statistic`; NaN unless the status is OK
    # Of the last data set's tables, and of its patterns.
    extremeness: Floats = field(default_factory=lambda: np.empty(0))
    groups: Ints = field(default_factory=lambda: np.empty(0, np.int64))

    @property
    def pvalues(self) -> Floats:
        return REFERENCES[self.call.entry.reference](self.numbers)

    @property
    def pivots(self) -> Floats:
        """The statistics on a scale that is comparable between fits. Larger is more extreme."""
        entry, numbers = self.call.entry, self.numbers
        if entry.reference == "simulated":
            return numbers[:, STATISTIC]
        deviates = numbers[:, DEVIATE]
        if entry.follows_the_fit:
            deviates = (deviates - numbers[:, NEAR_MEAN]) / np.sqrt(numbers[:, NEAR_VARIANCE])
        elif entry.reference in ("chi_square", "noncentral"):
            return np.where(
                np.isnan(deviates), np.nan, -log_chi_square_tail(deviates, numbers[:, DF])
            )
        return np.abs(deviates) if entry.reference == "two_sided" else deviates

    @property
    def flaws(self) -> Ints:
        """Why each p-value carries a caution, if it does."""
        call, numbers = self.call, self.numbers
        if call.entry.defect(call.options) is not None:
            return np.where(self.statuses == status.OK, flaws.BY_DESIGN, flaws.NONE)
        found = np.nan_to_num(numbers[:, FLAW], nan=flaws.NONE).astype(np.int64)
        moments = numbers[:, DF], numbers[:, NEAR_MEAN], numbers[:, NEAR_VARIANCE]
        return np.where(found == flaws.NONE, foreseen_flaws(call.entry.reference, *moments), found)


def run_test(test: ReadyTest, samples: Samples, tables: Floats = _NO_TABLES) -> Outcomes:
    """On each data set; and on `tables`, tables x patterns, which share the one data set's fit."""
    outcomes = _blank_outcomes(test, samples.starts, len(tables))
    _fill_outcomes(outcomes, slice(None), test, samples, tables)
    return _without_failures(outcomes)


def _blank_outcomes(test: ReadyTest, starts: Ints, n_tables: int) -> Outcomes:
    count, most_patterns = len(starts) - 1, (starts[1:] - starts[:-1]).max()
    statuses, numbers = np.empty(count, np.int64), np.full((count, N_NUMBERS), np.nan)
    groups = np.zeros(most_patterns, np.int64)
    return Outcomes(
        test.call, statuses, numbers, extremeness=np.empty(max(n_tables, 1)), groups=groups
    )


def _fill_outcomes(
    out: Outcomes, rows: slice, test: ReadyTest, samples: Samples, tables: Floats
) -> None:
    statuses = out.statuses[rows]
    statuses[:] = samples.statuses
    if test.refusal is not None:
        statuses[statuses == status.OK] = status.NOT_APPLICABLE
    elif status.OK in statuses.tolist():  # else there is no need to compile
        test.call.entry.kernel(
            samples, test.settings, tables, out.extremeness, out.numbers[rows], out.groups, statuses
        )


def _without_failures(outcomes: Outcomes) -> Outcomes:
    outcomes.numbers[outcomes.statuses != status.OK] = np.nan
    return outcomes


@dataclass(frozen=True)
class Batch:
    """Fitted data sets. They are sorted once for each estimator that a test asks for."""

    pooled: Pooled
    eta: Floats  # the fitted log odds of all the data sets, end to end
    statuses: Ints  # of each one's fit
    rank: int  # the number of coefficients that were estimated
    seeds: Ints  # for the tests that draw
    true_eta: Floats | None = None  # in a study
    _sorted: dict[str, Samples] = field(default_factory=dict)

    def samples(self, estimator: str = "ml") -> Samples:
        if estimator not in self._sorted:
            eta, statuses, rank = self.eta, self.statuses, self.rank
            if estimator == "discriminant":
                eta, statuses = np.empty_like(eta), self.samples().statuses.copy()
                discriminant_predictors(self.pooled, eta, statuses)
            elif estimator == "known":
                if self.true_eta is None:
                    raise InputError(
                        "estimator='known' is for studies, where the truth is known. For risks "
                        "that were predicted elsewhere, use --external."
                    )
                eta, rank = self.true_eta, 0
            self._sorted[estimator] = arrange(self.pooled, eta, statuses, rank, self.seeds)
        return self._sorted[estimator]

    def run(self, test: ReadyTest) -> Outcomes:
        return run_test(test, self.samples(test.call.estimator))

    def run_each(self, tests: Collection[ReadyTest]) -> tuple[Ints, list[Outcomes]]:
        """The models' statuses, and each test's outcomes.

        All the tests run on a few data sets at a time, while those are in the cache.
        """
        statuses, starts = np.empty_like(self.statuses), self.pooled.starts
        outcomes = [_blank_outcomes(test, starts, 0) for test in tests]
        step = max(1, _CACHED_PATTERNS * len(statuses) // max(1, int(starts[-1])))
        for first in range(0, len(statuses), step):
            rows = slice(first, first + step)
            part = self._part(rows)
            statuses[rows] = part.samples().statuses
            for test, out in zip(tests, outcomes, strict=True):
                _fill_outcomes(out, rows, test, part.samples(test.call.estimator), _NO_TABLES)
        return statuses, [_without_failures(out) for out in outcomes]

    def _part(self, rows: slice) -> "Batch":
        values, starts, n_columns, n_variables = self.pooled
        starts, height = starts[rows.start : rows.stop + 1], 2 + n_columns + n_variables
        first, stop = int(starts[0]), int(starts[-1])
        return Batch(
            pooled=Pooled(
                values[first * height : stop * height], starts - first, n_columns, n_variables
            ),
            eta=self.eta[first:stop],
            statuses=self.statuses[rows],
            rank=self.rank,
            seeds=self.seeds[rows],
            true_eta=None if self.true_eta is None else self.true_eta[first:stop],
        )


def variables_of(patterns: Patterns) -> dict[str, Any]:
    """What options may name: the data's own variables, and the columns of the design."""
    return dict(zip(patterns.columns, patterns.design.T, strict=True)) | dict(patterns.covariates)


def context_of(patterns: Patterns, external: bool = False, **settings: Any) -> Context:
    variables = variables_of(patterns)
    labelled = [name for name, values in variables.items() if values.dtype.kind != "f"]
    return Context(
        names=list(variables),
        factors=patterns.factors,
        labelled=labelled,
        has_offset=patterns.offset is not None,
        link=patterns.link,
        external=external,
        has_certain_risks=external and bool(np.isin(given_risks(patterns), (0, 1)).any()),
        **settings,
    )


def ready_tests(
    patterns: Patterns, calls: Sequence[TestCall], external: bool = False, draws: int = 0
) -> tuple[list[ReadyTest], Context]:
    """The calls resolved against one data set, and the context that knows what they need of it."""
    context = context_of(patterns, draws=draws, external=external)
    return [ReadyTest.of(call, context) for call in calls], context


def batch_of(patterns: Patterns, fit: Fit, context: Context, seed: int = 0) -> Batch:
    """One data set, with the variables that the tests have asked of `context`."""
    variables = context.rows(variables_of(patterns))
    eta, columns = fit.eta, fit.tangents
    if context.has_certain_risks:
        eta = columns = np.nan_to_num(eta, posinf=_CERTAIN, neginf=-_CERTAIN)
    values = np.concatenate([fit.events, fit.trials, columns.ravel(), *variables])
    pooled = Pooled(values, np.array([0, patterns.n_patterns]), fit.rank, len(variables))
    return Batch(
        pooled=pooled,
        eta=eta,
        statuses=np.array([status.SEPARATED if fit.separated else status.OK]),
        rank=0 if context.external else fit.rank,
        seeds=np.array([seed]),
    )


def strata_refusal(patterns: Patterns, for_large_samples: bool) -> tuple[str, str] | None:
    """Why the tests, which fit an intercept for each stratum, cannot: a status and a reason.

    A conditional p-value is valid however small the strata are.
    """
    if patterns.strata is None:
        return None
    free = informative_patterns(patterns)
    sizes = np.bincount(patterns.strata[free], patterns.trials[free])
    sizes = sizes[sizes > 0]
    if not len(sizes):
        return "saturated", "No stratum holds both outcomes and two patterns, so nothing can vary."
    if for_large_samples and np.median(sizes) < SMALL_STRATUM:
        return "not_applicable", "It needs an intercept for each stratum, and these are too small."
    if free.sum() * len(sizes) ** 2 > prices.MOST_STRATA_WORK:
        return "too_large", "It needs an intercept for each stratum, and there are too many."
    return None


def with_few_strata(patterns: Patterns) -> tuple[Patterns, Ints]:
    """The patterns without the strata that tell nothing and would seem separated; and the rows."""
    rows = np.flatnonzero(informative_patterns(patterns))
    if len(rows) == patterns.n_patterns:
        return patterns, rows
    kept = patterns.take(rows)
    assert kept.strata is not None
    varying = independent_columns(kept.design, np.searchsorted(kept.strata, kept.strata))
    return kept.with_columns(np.flatnonzero(varying).tolist()), rows
