"""Probes for the columns of `--by`: whether the risk depends on one that the model leaves out."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gofdist.arrays import Floats
from gofdist.checks.overall.covariates import Covariate, Model
from gofdist.checks.overall.fitted_data import FittedData
from gofdist.checks.overall.probes import (
    FEW_VALUES,
    OMITTED,
    WIDEST_PROBE,
    Probe,
    curve,
    room_for_columns,
)
from gofdist.data.formulas.expression import quoted
from gofdist.model.basis import ADDED_TOLERANCE, orthonormal


def omitted_probes(data: FittedData, model: Model) -> Iterator[Probe]:
    """Numbers may be codes or measurements, so a column with many of them is probed as both."""
    for name in data.patterns.by:
        values = data.patterns.covariates[name]
        n_values = len(np.unique(values))
        if n_values < 2 or _is_in_model(data, model, name, n_values):
            continue
        probes = [_of_levels(data, model, name)]
        if values.dtype.kind == "f" and n_values > FEW_VALUES:
            probes += _of_numbers(data, model, name)
        yield from (replace(probe, part=1 / len(probes)) for probe in probes)


def _is_in_model(data: FittedData, model: Model, name: str, n_values: int) -> bool:
    """Whether a covariate tells all its values apart, so that its own probes see all there is."""
    return any(
        len(np.unique(covariate.matrix(data.patterns), axis=0)) == n_values
        for covariate in model.covariates
        if covariate.source == name and covariate.columns
    )


def _of_levels(data: FittedData, model: Model, name: str) -> Probe:
    values = data.patterns.covariates[name]
    distinct, levels = np.unique(values, return_inverse=True)
    is_code = values.dtype.kind == "f" and len(distinct) > 2
    text = f"factor({quoted(name)})" if is_code else quoted(name)
    covariate = Covariate(name, (text,), (), name, is_factor=True, is_basis=False)
    width = len(distinct) - 1
    is_narrow = width <= min(WIDEST_PROBE, room_for_columns(data))
    mended = model.with_terms([(text,)]) if is_narrow and width < data.freedom else None
    # In the score test, one event in a level that expects hardly any would drown every other probe.
    information = np.bincount(levels, data.observed.weights[0])
    if is_narrow and np.mean(1 / information) <= 1:
        return _of_columns(data, covariate, covariate.matrix(data.patterns).T, mended)
    return Probe(OMITTED, (covariate,), levels=levels, model=mended if data.is_fitted else None)


def _of_numbers(data: FittedData, model: Model, name: str) -> list[Probe]:
    """A line, and a spline."""
    values, term = data.patterns.covariates[name], (quoted(name),)
    covariate = Covariate(name, term, (), name, is_factor=False, is_basis=False)
    line = (values[None] - values.min()) / np.ptp(values)
    spline = curve(data, replace(model, terms=[*model.terms, term]), covariate)
    assert spline is not None and spline.columns is not None
    return [
        _of_columns(data, covariate, line, model.with_terms([term])),
        _of_columns(data, covariate, np.vstack([line, spline.columns()]), spline.model),
    ]


def _of_columns(
    data: FittedData, covariate: Covariate, columns: Floats, model: str | None
) -> Probe:
    if not data.is_fitted:  # risks that are wrong alike for everyone are no fault of this column
        line, weights = data.recalibration, data.observed.weights[0]
        columns = orthonormal(np.vstack([line, columns]), weights, ADDED_TOLERANCE, 0.0)[
            len(line) :
        ]
        model = None
    return Probe(OMITTED, (covariate,), len(columns), columns.copy, model=model)
