"""The way from data and a model to patterns: read the columns, drop unusable rows, and pool."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gofdist.arrays import Bools, Floats
from gofdist.data.assemble import Outcomes, Rows, pooled, traced_rows
from gofdist.data.column import Column, matches, number_label
from gofdist.data.counts import cells_of
from gofdist.data.files.cells import Role
from gofdist.data.files.reader import read_table
from gofdist.data.files.table import DataTable
from gofdist.data.files.totals import refuse_total_groups, without_totals
from gofdist.data.formulas.design import INTERCEPT, build_design, evaluate_variable
from gofdist.data.formulas.dialects import stata_advice
from gofdist.data.formulas.formula import Formula, Variable, parse_formula
from gofdist.data.formulas.response import (
    Place,
    as_proportions,
    read_counts,
    read_response,
    weighted,
)
from gofdist.data.options import DataOptions
from gofdist.data.origin import Origin
from gofdist.data.patterns import BINOMIAL, POISSON, Patterns
from gofdist.data.spare_labels import spare_labels
from gofdist.errors import InputError

_DEFAULTS = DataOptions()


def prepare(
    data: Any, model: str | None = None, options: DataOptions = _DEFAULTS, traced: bool = False
) -> Patterns:
    """Make the patterns of a formula on a path, "-", frame or mapping, or of a fitted model.

    If `traced`, they keep their `origin`.
    """
    is_fitted = any(kind.__module__.startswith("statsmodels.") for kind in type(data).__mro__)
    if is_fitted:
        from gofdist.data.statsmodels_fit import rows_of_fitted_model

        options.require_binomial("A fitted model")
        rows = rows_of_fitted_model(data, model, options, traced)
    else:
        rows = _read_rows(data, _formula_text(data, model), options, traced)
    if options.family != BINOMIAL:
        return cells_of(rows, options)
    patterns, groups = pooled(rows, options)
    if not traced:
        return patterns
    origin = Origin(
        rows=traced_rows(rows, groups),
        holds_samples=rows.holds_samples,
        row_word=rows.row_word,
        path=os.fsdecode(data) if isinstance(data, str | os.PathLike) else None,
        keywords=None if is_fitted else options.keywords(),
        strata=list(options.strata),
        label_names=list(rows.spare_labels),
    )
    return replace(patterns, origin=origin)


def _formula_text(data: Any, model: Any) -> str:
    if model is None:
        raise InputError("Give a model with the data, such as 'y ~ x' or 'events/trials ~ x'.")
    if not isinstance(model, str):
        call = "gofdist.check(data, 'y ~ x')"
        is_vector = hasattr(model, "__len__") and getattr(model, "ndim", 1) == 1
        if is_vector and not isinstance(data, str):
            call = "gofdist.check({'y': y, 'p': p}, 'y ~ p', external=True)"
        raise InputError(
            f"The model must be a formula in a string, not {type(model).__name__}. The data come "
            f"first, as in {call}."
        )
    return model


def _read_rows(data: Any, model: str, options: DataOptions, traced: bool) -> Rows:
    """Read the table, and expand any dot in the formula to its unused columns."""
    formula = parse_formula(model)
    table = read_table(data, options, wanted=tuple(_roles(formula, options)))
    for name in formula.named:
        if stata_advice(name) and "." in name and not matches(name, table.names):
            raise InputError(f"There is no column {name}. {stata_advice(formula.right)}")
    spelled = {table.position(name): name for name in formula.named}
    if formula.has_dot:
        taken = {table.position(name) for name in _roles(replace(formula, variables=()), options)}
        others = (spelled.get(at, name) for at, name in enumerate(table.names) if at not in taken)
        formula = parse_formula(model, tuple(filter(None, others)))
    rows = _rows(table, formula, options)
    if not traced or options.strata or options.clustered_by:
        return rows
    return replace(rows, spare_labels=spare_labels(table, _roles(formula, options), rows.places))


def _roles(formula: Formula, options: DataOptions) -> dict[str, Role]:
    """Decide how each column that is used must be read. A later use overrides an earlier."""
    counts = formula.response.form != "binary" or options.family == POISSON
    roles: dict[str, Role] = dict.fromkeys(options.apart, "labels")
    for variable in sorted(formula.variables, key=lambda variable: not variable.is_factor):
        expression = variable.expression
        if not expression.is_name:
            role: Role = "labels" if expression.labels else "numbers"
        elif variable.basis or variable.is_offset:
            role = "numbers"
        else:
            role = "labels" if variable.is_factor else "any"
        roles |= dict.fromkeys(expression.variables, role)
    for part in formula.response.parts:
        has_labels = part.labels or (part.is_name and not counts)
        roles |= dict.fromkeys(part.variables, "outcome" if has_labels else "numbers")
    if options.weights:
        roles[options.weights] = "numbers"
    return roles


def _rows(table: DataTable, formula: Formula, options: DataOptions) -> Rows:
    """Evaluate the response and the design on the rows that can be used.

    Rows are dropped in this order, which the warnings follow: a last row of totals, those with
    missing values, those outside the breaks of a `cut`, and those with no trials.
    """
    response, weights = formula.response, options.weights
    _check_uses(table, formula, options)
    counted = [*response.columns, weights] if weights else list(response.columns)
    table = without_totals(table, counted, grouped=len(counted) > 1 or options.family == POISSON)
    columns = {name: table.column(name, role) for name, role in _roles(formula, options).items()}
    warnings = [*formula.warnings, *table.warnings]
    rows = np.arange(table.n_rows)  # the table's, of which `columns` holds the values

    def place(row: int) -> str:
        return table.place(int(rows[row]))

    def keep(chosen: Bools) -> None:
        nonlocal rows
        rows = rows[chosen]
        columns.update({name: column.take(chosen) for name, column in columns.items()})

    references = _references(formula, columns)
    needed = _as_needed(formula, columns, always=[*counted, *options.apart])
    complete = complete_rows(needed | _removed(table, formula, warnings), warnings)
    if complete is not None:
        keep(complete)
    with_gaps = [name for name, column in columns.items() if np.isnan(column.values).any()]
    if with_gaps:
        warnings.append(
            f"As in R, rows with missing values in {', '.join(with_gaps)} were kept where every "
            "term has a value all the same."
        )
    for variable in formula.variables:
        if (inside := _within_breaks(variable, columns, references, warnings)) is not None:
            keep(inside)

    outcomes = event = None
    grouped = response.form != "binary"
    if options.family != BINOMIAL:
        counts, levels, trials = read_counts(response, columns, options, place)
        if options.family != POISSON:
            counts, trials = counts * trials[:, None], counts.sum(axis=1) * trials
        outcomes, events = Outcomes(counts, levels, response.parts[0].text), np.zeros_like(trials)
    elif not options.event and (shares := as_proportions(response, columns, weights, place)):
        events, trials = shares
        grouped = True
    else:
        events, trials, event = read_response(response, columns, options.event, place)
        if weights:
            events, trials = weighted(events, trials, columns[weights], weights, place)
    if options.totals == "auto" and options.family == POISSON and outcomes:
        refuse_total_groups(columns, outcomes.counts[:, 0], outcomes.counts[:, 0], place)
    elif options.totals == "auto" and len(counted) > 1:
        refuse_total_groups(columns, events, trials, place)
    if not (occupied := trials > 0).all():
        if not occupied.any():
            raise InputError("The data hold no subjects: every row has no trials or no weight.")
        if not weights:  # a table of frequencies has empty cells as a matter of course
            warnings.append(f"Dropped {_rows_phrase(int((~occupied).sum()))} with no trials.")
        keep(occupied)
        events, trials = events[occupied], trials[occupied]
        if outcomes:
            outcomes = replace(outcomes, counts=outcomes.counts[occupied])

    variables = [evaluate_variable(variable, columns) for variable in formula.variables]
    for variable, column in zip(formula.variables, variables, strict=True):
        _require_finite(variable, column, columns, place)
        if variable.name == INTERCEPT and (column.values != 1).any():
            raise InputError(f"The name {INTERCEPT} is kept for the intercept. Rename that column.")
    if options.strata:  # they span the intercept, so factors omit their baselines
        formula = replace(formula, intercept=True)
    plain = (v for v in formula.variables if v.expression.is_name and not v.basis)
    declared = {variable.expression.tree.value for variable in plain if variable.is_factor}
    described = (*formula.columns, *options.apart)
    return Rows(
        design=build_design(formula, variables, len(rows), references),
        events=events,
        trials=trials,
        covariates={name: columns[name] for name in described if name not in with_gaps},
        factors=tuple(name for name in formula.columns if name in declared or columns[name].labels),
        grouped=grouped,
        is_repeated=bool(weights) and response.form != "binary",
        model=formula.text,
        event=event,
        warnings=warnings,
        places=rows,
        row_numbers=table.row_numbers,
        row_word=table.row_word,
        outcomes=outcomes,
    )


def _references(formula: Formula, columns: Mapping[str, Column]) -> dict[str, Floats]:
    """Collect the values that fix each basis. As in R, those of dropped rows count too."""
    references = {}
    for variable in formula.variables:
        if variable.basis is not None:
            values = evaluate_variable(variable, columns).values
            references[variable.name] = values[np.isfinite(values)]
    return references


def _as_needed(
    formula: Formula, columns: Mapping[str, Column], always: Sequence[str]
) -> dict[str, Column]:
    """Fill in the gaps that cost no term its value, as in ifelse(smokes, packs, 0).

    The result serves only to choose rows. The columns named in `always` keep every gap.
    """
    needed = dict(columns)
    for name in set(formula.columns) - set(always):
        if np.isnan(columns[name].values).any():
            users = (v for v in formula.variables if name in v.expression.variables)
            lost = np.any([np.isnan(evaluate_variable(v, columns).values) for v in users], axis=0)
            needed[name] = replace(columns[name], values=np.where(lost, columns[name].values, 0))
    return needed


def _removed(table: DataTable, formula: Formula, warnings: list[str]) -> dict[str, Column]:
    """Read the columns that the formula removes, if their gaps would cost rows in R."""
    columns = {}
    for name in formula.removed:
        column = table.column_if_readable(name, "outcome")
        if column is None:  # nothing else is asked of such a column
            continue
        gaps = np.isnan(column.values)
        is_blank_text = table.is_file and column.labels and not column.missing_as  # no NA to R
        if gaps.any() and not gaps.all() and not is_blank_text:
            columns[name] = column
            warnings.append(
                f"As in R, rows that lack {name} are dropped although the formula removes it. To "
                "keep them, list the terms without naming it."
            )
    return columns


def _within_breaks(
    variable: Variable,
    columns: Mapping[str, Column],
    references: Mapping[str, Floats],
    warnings: list[str],
) -> Bools | None:
    """Mark the rows that a `cut` gives an interval. None means that no row is to be dropped."""
    if variable.basis is None or variable.basis.name != "cut" or not len(references[variable.name]):
        return None
    values = evaluate_variable(variable, columns).values
    intervals = variable.basis(values, references[variable.name]).values
    outside = np.isnan(intervals) & np.isfinite(values)
    if outside.all():
        raise InputError(f"Every value lies outside the breaks of {variable.name}.")
    if not outside.any():
        return None
    warnings.append(
        f"Dropped {_rows_phrase(int(outside.sum()))} outside the breaks of {variable.name}. "
        "To keep them, end the breaks with -Inf and Inf."
    )
    return ~outside


def _check_uses(table: DataTable, formula: Formula, options: DataOptions) -> None:
    """Refuse a response that also serves as a covariate, a grouping or the weights."""
    response = formula.response
    outcome = {table.position(name) for name in response.parts[0].variables}
    for name in (*formula.columns, *options.apart):
        if table.position(name) in outcome and response.parts[0].is_name:
            raise InputError(f"{name} is the response, so it cannot also explain or group it.")
    if options.weights and table.position(options.weights) in map(table.position, response.columns):
        raise InputError(
            f"{options.weights} is already in the response. Leave out --weights: it counts how "
            "often a whole row occurred."
        )


def complete_rows(columns: Mapping[str, Column], warnings: list[str]) -> Bools | None:
    """Mark the rows with no missing value, and warn of the rest. None if all are complete."""
    gaps = {name: np.isnan(column.values) for name, column in columns.items()}
    gaps = {name: gap for name, gap in gaps.items() if gap.any()}
    if not gaps:
        return None
    complete = ~np.logical_or.reduce(list(gaps.values()))
    counts = []
    for name, gap in gaps.items():
        spellings = ", ".join(map(repr, columns[name].missing_as[:4]))
        counts.append(f"{int(gap.sum()):,} in {name}" + (f" ({spellings})" if spellings else ""))
    if not complete.any():
        raise InputError(f"Every row has a missing value: {', '.join(counts)}.")
    dropped = _rows_phrase(int((~complete).sum()))
    warnings.append(
        f"Dropped {dropped} of {len(complete):,} with missing values: {', '.join(counts)}."
    )
    return complete


def _require_finite(
    variable: Variable, column: Column, columns: Mapping[str, Column], place: Place
) -> None:
    """Refuse a variable that is infinite or undefined in a row, quoting that row's values."""
    finite = np.isfinite(column.values)
    if finite.all():
        return
    row = int(np.argmin(finite))
    numeric = (name for name in variable.expression.variables if not columns[name].labels)
    values = {name: float(columns[name].values[row]) for name in numeric}
    facts = " and ".join(f"{name} is {number_label(value)}" for name, value in values.items())
    if variable.expression.is_name:
        raise InputError(f"In {place(row)}, {facts}. Correct the value, or leave it blank.")
    cure = "Correct the value, or change the term."
    if "log" in variable.name and 0 in values.values():
        cure = (
            "Zero has no logarithm. Leave out that row, if it is a control at dose 0, or add a "
            "constant, as in log(dose + 1)."
        )
        if variable.is_offset:
            cure = "A row with no exposure can hold no event, so leave it out."
    raise InputError(
        f"{variable.name} is not a finite number in {place(row)}, where {facts}. {cure}"
    )


def _rows_phrase(count: int) -> str:
    return "1 row" if count == 1 else f"{count:,} rows"
