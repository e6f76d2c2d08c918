"""A user's own data as a fixed design: the same covariates in every replicate."""

from typing import Any

import numpy as np

from gofdist.data.column import Column
from gofdist.data.files.reader import read_table
from gofdist.data.files.totals import without_totals
from gofdist.data.formulas.design import build_design, evaluate_variable
from gofdist.data.formulas.formula import Formula, parse_formula
from gofdist.data.formulas.response import read_response
from gofdist.data.options import DataOptions
from gofdist.data.patterns import Patterns
from gofdist.data.prepare import complete_rows
from gofdist.errors import InputError
from gofdist.model.fit import fit_arrays
from gofdist.study.scenarios import Study

FITTED = (
    "fitted"  # in a predictor: the linear predictor that the model fits to the data's own outcome
)


def read_fixed(data: Any, study: Study, options: DataOptions) -> Patterns:
    """Read the columns that the study uses, in the form in which a store keeps data.

    Each complete row is a pattern. Only its `covariates` mean anything: the rest is filler.
    """
    wanted: set[str] = set(study.named_columns)
    formulas = [parse_formula(family.model) for family in study.families]
    for family, formula in zip(study.families, formulas, strict=True):
        names = family.names([]) - set(family.grid) - family.drawn_names
        if FITTED not in names and formula.response.form != "failures":
            names -= set(formula.response.parts[0].variables)  # the outcome is simulated
        wanted |= names
    table = read_table(data, options, wanted=sorted(wanted))
    is_fitted = FITTED in wanted and FITTED not in table.names
    response = formulas[0].response
    if is_fitted and len({formula.text for formula in formulas}) > 1:
        raise InputError(f"`{FITTED}` needs one model for all the scenarios.")
    counts = [name for name in response.columns if name in table.names]
    if response.form != "binary" and len(counts) == 2:
        table = without_totals(table, counts, grouped=True)
    if is_fitted:
        wanted.remove(FITTED)
    variables = [variable for formula in formulas for variable in formula.variables]
    factors = {name for v in variables if v.is_factor for name in v.expression.variables}
    columns = {
        name: table.column(name, "labels" if name in factors else "any") for name in sorted(wanted)
    }
    if not columns:
        raise InputError("The study uses no column of its data. Leave `data` out.")
    warnings = list(table.warnings)
    kept = complete_rows(columns, warnings)
    places = np.arange(table.n_rows) if kept is None else np.flatnonzero(kept)
    columns = {name: column.take(places) for name, column in columns.items()}
    shown = {name: column.shown() for name, column in columns.items()}
    if is_fitted:
        events, trials, _ = read_response(
            response, columns, options.event, lambda row: table.place(places[row])
        )
        shown[FITTED] = _fitted_predictor(formulas[0], columns, events, trials, study.link)
    ones = np.ones(len(places), dtype=np.int64)
    return Patterns(
        design=np.ones((len(ones), 1)),
        events=0 * ones,
        trials=ones,
        columns=("row",),
        covariates=shown,
        warnings=tuple(warnings),
    )


def _fitted_predictor(
    formula: Formula, columns: dict[str, Column], events: Any, trials: Any, link: str
) -> Any:
    """Fit the model to the data's own outcome, and return each row's linear predictor."""
    if missing := set(formula.columns) - set(columns):
        raise InputError(f"`{FITTED}` needs {min(missing)} to come from the data.")
    variables = [evaluate_variable(variable, columns) for variable in formula.variables]
    design = build_design(formula, variables, len(trials))
    matrix, offset = design.matrix(), design.offset
    finite = np.isfinite(matrix).all() and (offset is None or np.isfinite(offset).all())
    if not finite or (fit := fit_arrays(matrix, events, trials, offset, link)).separated:
        raise InputError(
            f"The model has no finite fit to these data, so there is no `{FITTED}`. "
            "`gofdist check` says why."
        )
    return fit.eta if fit.predictor is None else fit.predictor


def fixed_columns(rows: Patterns | None) -> dict[str, Column]:
    """Turn `read_fixed`'s rows back into columns, with labels in the order that `check` gives."""
    if rows is None:
        return {}
    table = read_table(dict(rows.covariates), DataOptions())
    return {
        name: Column(values) if values.dtype.kind == "f" else table.column(name, "labels")
        for name, values in rows.covariates.items()
    }
