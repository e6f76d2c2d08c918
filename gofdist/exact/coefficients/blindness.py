"""Why a term's conditional test could not have found its effect."""

import numpy as np

from gofdist.arrays import Floats
from gofdist.data.patterns import Patterns
from gofdist.exact.coefficients.result import TermResult
from gofdist.formatting import number
from gofdist.model.strata import stratum_starts

_MOST_NAMED = 4


def blindness(term: TermResult, patterns: Patterns, column: int, level: float) -> str | None:
    """Say why a term's p-value, which does not reject, is no evidence. None if it is."""
    if term.leading is not term or term.pvalue is None or term.pvalue <= 1 - level:
        return None
    if term.is_bound:
        return f"{term.term} has too few draws, which give only a bound on its p-value."
    if not term.median_unbiased and _least_pvalue(term) <= 1 - level:
        return None
    lead = f"for {term.term},"
    if _separates(patterns, column):
        lead = f"{term.term} separates the outcomes, but"
    cause = "the data leave"
    others = [name for name in patterns.columns if name not in (term.term, "Intercept")]
    if others and (term.approximate.pvalue or 1) <= 1 - level:
        named = ", ".join(others) if len(others) <= _MOST_NAMED else "the other terms"
        cause = f"conditioning on {named} leaves"
    limit = f"No table gives p under {number(_least_pvalue(term))}"
    if term.median_unbiased:
        limit = f"Even this table, the most extreme on its side, gives p = {number(term.pvalue)}"
    return f"{lead} {cause} the exact test almost nothing. {limit}."


def _least_pvalue(term: TermResult) -> float:
    """Return the least p-value of any table, or zero if the exact distribution is not at hand."""
    if term.table is None or term.n_draws is not None:
        return 0.0
    chances = term.table["probability"]
    return min(1.0, 2 * min(chances[0], chances[-1]))


def _separates(patterns: Patterns, column: int) -> bool:
    """Whether, in every stratum, no event lies on one side of any subject without one."""
    values = patterns.design[:, column]
    strata = np.zeros(len(values), int) if patterns.strata is None else patterns.strata
    starts = stratum_starts(strata)[:-1]

    def lies_above(signed: Floats) -> bool:
        with_event = np.where(patterns.events > 0, signed, np.inf)
        without = np.where(patterns.events < patterns.trials, signed, -np.inf)
        least = np.minimum.reduceat(with_event, starts)
        return bool((least >= np.maximum.reduceat(without, starts)).all())

    return bool(np.ptp(values)) and (lies_above(values) or lies_above(-values))
