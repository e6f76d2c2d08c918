"""A study's tests of one coefficient, by the fits that `check` and `coefficients` make."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from gofdist import validate
from gofdist.arrays import Floats
from gofdist.checks import status
from gofdist.checks.overall.clustered import too_few
from gofdist.checks.statistics.common.reference import chi_square_tail
from gofdist.conventions import ALPHA, LOGIT, Z_95
from gofdist.data.formulas.design import without_levels
from gofdist.data.options import DataOptions
from gofdist.data.patterns import Patterns, is_aliasing_warning
from gofdist.data.prepare import prepare
from gofdist.errors import InputError
from gofdist.exact.plans.options import ExactOptions
from gofdist.model.dependence import Clusters, Sandwich
from gofdist.model.fit import fit_model
from gofdist.runtime.inline import run_inline

WALD = "wald"
LIKELIHOOD_RATIO = "likelihood_ratio"
FIRTH = "firth"
EXACT_TERM = "exact_term"
TERM_TESTS = (WALD, LIKELIHOOD_RATIO, FIRTH, EXACT_TERM)
_EXACT_OPTIONS = ("method", "memory", "draws", "budget", "decimals")
_MOST_REMEMBERED = 100_000


class TermAnswer(NamedTuple):
    """On one data set, or with arrays on many."""

    status: Any
    statistic: Any = np.nan
    pvalue: Any = np.nan
    estimate: Any = np.nan
    covered: Any = np.nan  # 1 if its 95% limits hold the true value, else 0; NaN if there is none


# Designs of few patterns give the same table again and again, in every task that a worker runs.
_remembered: dict[tuple[str, bytes], TermAnswer] = {}


def wald_answer(estimate: Any, stderr: Any, truth: float, df: int | None = None) -> TermAnswer:
    """Referred to the normal law, or to Student's on `df`."""
    deviate = estimate / stderr
    pvalue, reach = chi_square_tail(deviate**2, 1), Z_95
    if df is not None:
        from scipy.special import stdtr, stdtrit

        pvalue, reach = 2 * stdtr(df, -np.abs(deviate)), stdtrit(df, 1 - ALPHA / 2)
    covered = _within(np.abs(estimate - truth) / stderr, reach)
    return TermAnswer(status.OK, deviate, pvalue, estimate, covered)


def profile_answer(estimate: Any, at_zero: Any, at_truth: Any) -> TermAnswer:
    """From the rises in -2 log L when the coefficient is held at 0, and at its true value."""
    at_zero = np.maximum(at_zero, 0.0)
    return TermAnswer(
        status.OK, at_zero, chi_square_tail(at_zero, 1), estimate, _within(at_truth, Z_95**2)
    )


def _within(distance: Any, reach: float) -> Any:
    return np.where(np.isnan(distance), np.nan, distance <= reach)


def column_of(term: str, columns: tuple[str, ...], terms: Mapping[str, tuple[int, ...]]) -> int:
    """The place of the one column of a design that `term` names."""
    from gofdist.exact.coefficients.plan import named_columns

    places = named_columns(columns, terms, term)
    if len(places) > 1:
        listed = ", ".join(repr(columns[j]) for j in places[:5])
        raise InputError(f"{term} has {len(places)} coefficients. Name one of {listed}.")
    return places[0]


@dataclass(frozen=True)
class TermTest:
    name: str
    term: str
    model: str
    reading: DataOptions
    options: ExactOptions  # of the exact test
    truth: float = math.nan  # the true coefficient, if there is one
    columns: tuple[str, ...] = ()  # of the design, where every level occurs and nothing is aliased

    @classmethod
    def of(cls, name: str, given: Mapping[str, Any], model: str, reading: DataOptions) -> Self:
        """`reading` has the study's link and clusters."""
        known = ("term", *_EXACT_OPTIONS) if name == EXACT_TERM else ("term",)
        validate.known_keys(f"option of {name}:", given, known)
        options = dict(given)
        if not isinstance(term := options.pop("term", None), str):
            raise InputError(f"{name} needs the coefficient to test, as in {name}(term='treated').")
        if name in (FIRTH, EXACT_TERM) and reading.link_function != LOGIT:
            raise InputError(f"{name} is defined only for the logit link.")
        if name != WALD:
            reading = replace(reading, clustered_by=None, overdispersed=False)
        reading = replace(reading, decimals=options.pop("decimals", None))
        return cls(name, term, model, reading, ExactOptions.from_keys(options))

    @property
    def needs_fit(self) -> bool:
        return self.name in (WALD, LIKELIHOOD_RATIO)

    @property
    def is_compiled(self) -> bool:
        """Whether a run of replicates can be tested at once, by `batch_terms`."""
        is_plain = not (self.reading.clustered_by or self.reading.overdispersed)
        return self.needs_fit and is_plain and self.reading.link_function == LOGIT

    def __call__(self, data: Any, seed: int, table: bytes | None = None) -> TermAnswer:
        """`table` stands for the data's patterns and counts, if those are few."""
        if table is None or self.needs_fit:
            return self._answer(data, seed)[0]
        key = self._identity, table
        if key in _remembered:
            return _remembered[key]
        answer, is_drawn = self._answer(data, seed)
        if not is_drawn and len(_remembered) < _MOST_REMEMBERED:
            _remembered[key] = answer
        return answer

    @cached_property
    def _identity(self) -> str:
        return repr(self)

    def _answer(self, data: Any, seed: int) -> tuple[TermAnswer, bool]:
        """Also whether it is from draws."""
        try:
            patterns = prepare(data, self.model, self.reading)
        except InputError:
            return TermAnswer(status.ERROR), False
        try:
            column = column_of(self.term, patterns.columns, patterns.terms)
        except InputError:  # it does not vary in this data set
            return TermAnswer(status.NOT_APPLICABLE), False
        if not self._keeps_its_meaning(patterns, patterns.columns[column]):
            return TermAnswer(status.NOT_APPLICABLE), False
        try:
            if self.name == EXACT_TERM:
                return self._exact(patterns, column, seed)
            answer = self._of_fit if self.needs_fit else self._firth
            return answer(patterns, column), False
        except InputError:
            return TermAnswer(status.NOT_CONVERGED), False

    def _keeps_its_meaning(self, patterns: Patterns, tested: str) -> bool:
        """It does not if its factor lacks a level, or if a covariate that varies was aliased."""
        lost = {_variables_of(name) for name in self.columns if name not in patterns.columns}
        if any(variables & _variables_of(tested) for variables in lost):
            return False
        if not any(map(is_aliasing_warning, patterns.warnings)):
            return True
        values = (patterns.covariates.get(name) for variables in lost for name in variables)
        return all(each is not None and len(np.unique(each)) == 1 for each in values)

    def _of_fit(self, patterns: Patterns, column: int) -> TermAnswer:
        fit = fit_model(patterns)
        if fit.separated:
            return TermAnswer(status.SEPARATED)
        estimate = fit.coefficients[column]
        if self.name == LIKELIHOOD_RATIO:
            rises = (_held_loss(patterns, column, value) for value in (0.0, self.truth))
            return profile_answer(
                estimate, *(rise - fit.minus_twice_log_likelihood for rise in rises)
            )
        if patterns.clusters is None:
            return wald_answer(estimate, fit.standard_errors[column], self.truth)
        clusters = Clusters(patterns.clusters, fit.trials)
        stderr = Sandwich(fit, clusters).standard_errors[column]
        if too_few(clusters, patterns.clustered_by) or not stderr > 0:
            return TermAnswer(status.TOO_FEW_GROUPS)
        return wald_answer(estimate, stderr, self.truth, df=len(clusters) - 1)

    def _firth(self, patterns: Patterns, column: int) -> TermAnswer:
        from gofdist.model.profiles import Firth

        fit = Firth(patterns)
        rises = (math.nan if math.isnan(v) else fit.rise(column, v) for v in (0.0, self.truth))
        return profile_answer(fit.places[0, column], *rises)

    def _exact(self, patterns: Patterns, column: int, seed: int) -> tuple[TermAnswer, bool]:
        from gofdist.exact.coefficients.plan import CoefficientsPlan

        options = replace(self.options, seed=seed)
        plan = CoefficientsPlan(
            patterns, [column], False, 1 - ALPHA, False, options, with_approximate=False
        )
        (term,) = run_inline(plan.planned()).terms
        if term.pvalue is None:
            cause = status.TOO_LARGE if term.status == "over_budget" else status.NOT_APPLICABLE
            return TermAnswer(cause), False
        low, high = (np.nan if limit is None else limit for limit in (term.ci_low, term.ci_high))
        covered = np.nan if np.isnan([low, high, self.truth]).any() else low <= self.truth <= high
        estimate = np.nan if term.estimate is None else term.estimate
        statistic = np.nan if term.score is None else term.score
        return TermAnswer(status.OK, statistic, term.pvalue, estimate, covered), bool(term.n_draws)


def _variables_of(column: str) -> frozenset[str]:
    """Those that a column of the design multiplies, as a and x in a[T.2]:x."""
    return frozenset(without_levels(column).split(":"))


def _held_loss(patterns: Patterns, column: int, value: float) -> float:
    """-2 log L with one coefficient held."""
    if math.isnan(value):
        return math.nan
    offset: Floats = patterns.offset_or_zeros + value * patterns.design[:, column]
    rest = patterns.with_columns([j for j in range(len(patterns.columns)) if j != column])
    return fit_model(replace(rest, offset=offset)).minus_twice_log_likelihood
