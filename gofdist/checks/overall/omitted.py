"""Probes for the columns of `--by`: whether the risk depends on one that the model leaves out."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gofdist.arrays import Floats
from gofdist.checks.nulls.base import NullModel
from gofdist.checks.overall.covariates import Change, Covariate, Model, as_factor
from gofdist.checks.overall.probes import (
    FEW_VALUES,
    OMITTED,
    WIDEST_PROBE,
    Probe,
    curve,
    room_for_columns,
)
from gofdist.data.formulas.syntax import quoted
from gofdist.model.basis import ADDED_TOLERANCE, orthonormal


def omitted_probes(null: NullModel, model: Model) -> Iterator[Probe]:
    """The probes of each column of `--by`.

    Numbers may be codes or measurements, so a column with many of them is probed as both.
    """
    for name in null.patterns.by:
        values = null.patterns.covariates[name]
        n_values = len(np.unique(values))
        if n_values < 2 or _is_in_model(null, model, name, n_values):
            continue
        probes = [_of_levels(null, name)]
        if values.dtype.kind == "f" and n_values > FEW_VALUES:
            probes += _of_numbers(null, name)
        yield from (replace(probe, part=1 / len(probes)) for probe in probes)


def recalibration(null: NullModel) -> Floats:
    """An intercept and a slope in the log odds: 2 x patterns, orthonormal under the weights."""
    line = np.array([np.ones(null.size), null.eta])
    return orthonormal(line, null.weights, ADDED_TOLERANCE, 0.0)


def _is_in_model(null: NullModel, model: Model, name: str, n_values: int) -> bool:
    """Whether a covariate tells all its values apart, so that its own probes see all there is."""
    return any(
        len(np.unique(covariate.matrix(null.patterns), axis=0)) == n_values
        for covariate in model.covariates
        if covariate.source == name and covariate.columns
    )


def _of_levels(null: NullModel, name: str) -> Probe:
    """A coefficient for each level; or where the levels are many or small, their `LevelSums`."""
    distinct, levels = np.unique(null.patterns.covariates[name], return_inverse=True)
    covariate = as_factor(null.patterns, name)
    width = len(distinct) - 1
    is_narrow = width <= min(WIDEST_PROBE, room_for_columns(null))
    change = None
    if is_narrow and width < null.freedom and null.is_fitted:
        change = Change(covariate=covariate, argument=covariate.texts[0])
    # In the score test, one event in a level that expects hardly any would drown every other probe.
    information = np.bincount(levels, null.weights)
    if is_narrow and np.mean(1 / information) <= 1:
        return _of_columns(null, covariate, covariate.matrix(null.patterns).T, change)
    return Probe(OMITTED, (covariate,), levels=levels, change=change)


def _of_numbers(null: NullModel, name: str) -> list[Probe]:
    """A probe for a straight line in the column, and one for a spline."""
    values, term = null.patterns.covariates[name], (quoted(name),)
    covariate = Covariate(name, texts=term, columns=(), source=name)
    line = (values[None] - values.min()) / np.ptp(values)
    spline = curve(null, covariate)
    assert spline is not None and spline.columns is not None
    return [
        _of_columns(null, covariate, line, Change(covariate=covariate, argument=quoted(name))),
        _of_columns(null, covariate, np.vstack([line, spline.columns()]), spline.change),
    ]


def _of_columns(
    null: NullModel, covariate: Covariate, columns: Floats, change: Change | None
) -> Probe:
    if not null.is_fitted:  # risks that are wrong alike for everyone are no fault of this column
        line = recalibration(null)
        with_line = orthonormal(np.vstack([line, columns]), null.weights, ADDED_TOLERANCE, 0.0)
        columns = with_line[len(line) :]
        change = None
    return Probe(OMITTED, (covariate,), width=len(columns), columns=columns.copy, change=change)
