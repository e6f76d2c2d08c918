"""The patterns of a changed formula, made from those at hand.

The data are not read again: they may have come from standard input, a fitted model or a store. No
change splits a pattern, and the new columns span what the new formula's would.
"""

from dataclasses import replace
from functools import reduce
from itertools import compress

import numpy as np

from gofdist.arrays import Floats
from gofdist.checks.overall.covariates import Change, Model, Term, term_names
from gofdist.data.assemble import unaliased
from gofdist.data.column import Column
from gofdist.data.formulas.design import INTERCEPT, build_design, evaluate_variable
from gofdist.data.formulas.formula import parse_formula
from gofdist.data.formulas.syntax import quoted
from gofdist.data.patterns import Patterns
from gofdist.errors import InputError

_Variables = dict[str, tuple[Floats, bool]]  # by text: patterns x columns, and if it is a factor


def redesigned(patterns: Patterns, model: Model, change: Change) -> Patterns:
    changed = model.changed(change)
    old = dict(zip(model.terms, map(list, model.columns_of_terms(patterns)), strict=True))
    variables = _variables(patterns, model, change, old)
    new_names = term_names(changed, patterns)
    blocks: list[tuple[str, list[str], Floats]] = []  # a term, its columns' names, and the columns
    if INTERCEPT in patterns.terms or change.adds_intercept:
        blocks.append((INTERCEPT, [INTERCEPT], np.ones((patterns.n_patterns, 1))))
    for term, name in zip(changed.terms, new_names, strict=True):
        if places := old.get(term):
            blocks.append((name, [patterns.columns[j] for j in places], patterns.design[:, places]))
        else:
            columns = _columns(term, changed, variables)
            is_plain = columns.shape[1] == 1 and not any(variables[part][1] for part in term)
            numbered = [f"{name}[{j + 1}]" for j in range(columns.shape[1])]
            blocks.append((name, [name] if is_plain else numbered, columns))
    design = np.hstack([columns for _, _, columns in blocks])
    if not np.isfinite(design).all():
        raise InputError("The changed model overflows.")
    terms, first = {}, 0
    for name, names, _ in blocks:
        terms[name], first = tuple(range(first, first + len(names))), first + len(names)
    factors = patterns.factors
    if change.covariate is not None and change.covariate.is_factor:
        factors = (*factors, change.covariate.name)
    whole = replace(
        patterns,
        design=design,
        columns=tuple(name for _, names, _ in blocks for name in names),
        terms=terms,
        factors=factors,
        model=changed.text,
    )
    kept = unaliased(design, INTERCEPT in terms, patterns.strata)
    return whole if kept.all() else whole.with_columns(list(compress(range(first), kept)))


def _variables(
    patterns: Patterns, model: Model, change: Change, old: dict[Term, list[int]]
) -> _Variables:
    """What the new terms may multiply. `old` has the places of the earlier terms' columns."""
    variables: _Variables = {}
    for covariate in model.covariates:
        for text in covariate.texts:
            places = old.get((text,))
            columns = patterns.design[:, places] if places else covariate.matrix(patterns)
            variables[text] = columns, covariate.is_factor
    if change.covariate is not None and change.covariate.is_factor:
        variables[change.text] = change.covariate.matrix(patterns), True
    elif change.covariate is not None:
        variables[change.text] = _evaluated(patterns, change, variables), False
    return variables


def _evaluated(patterns: Patterns, change: Change, variables: _Variables) -> Floats:
    """The columns of a function of numbers. As in any formula, knots come from the data's rows."""
    assert change.covariate is not None and patterns.origin is not None
    source = change.covariate.source
    if source is not None and change.argument == quoted(source):
        values = patterns.covariates[source]
    else:
        values = _known(change.argument, variables)[0][:, 0]
    formula = parse_formula(f"y ~ {change.form.format('x')} - 1")
    (variable,) = formula.variables
    column = evaluate_variable(variable, {"x": Column(values)})
    references = {variable.name: column.values[patterns.origin.patterns]}
    return build_design(formula, [column], len(values), references).matrix()


def _columns(term: Term, model: Model, variables: _Variables) -> Floats:
    """As in R, a factor keeps its baseline unless an earlier term holds its margin."""
    ordered = sorted(model.terms, key=len)
    earlier = [set(other) for other in ordered[: ordered.index(term)]]
    parts = []
    for text in term:
        columns, is_factor = _known(text, variables)
        margin = set(term) - {text}
        has_margin = (
            any(margin <= other for other in earlier) if margin else not model.has_minus_one
        )
        if is_factor and not has_margin:
            columns = np.column_stack([np.ones(len(columns)), columns])
        parts.append(columns)
    return reduce(_products, parts)


def _known(text: str, variables: _Variables) -> tuple[Floats, bool]:
    if text not in variables:
        raise InputError(f"The values of {text} are not known.")
    return variables[text]


def _products(one: Floats, other: Floats) -> Floats:
    return (one[:, :, None] * other[:, None, :]).reshape(len(one), -1)
