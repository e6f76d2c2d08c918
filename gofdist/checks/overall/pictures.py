"""What to draw for a finding: observed against fitted risk, in groups along its covariates."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gofdist.arrays import Bools, Floats, Ints
from gofdist.checks.nulls.redraws import ENOUGH_DRAWS
from gofdist.checks.overall.covariates import Covariate, Model
from gofdist.checks.overall.fitted_data import FittedData
from gofdist.checks.overall.probed import Probed
from gofdist.checks.overall.probes import Probe, quantiles, values_of
from gofdist.checks.overall.result import Finding, Picture, Series
from gofdist.conventions import Z_95
from gofdist.numerics.streams import key_of

_DRAWS, _MOST_GROUPS, _MOST_LEVELS, _SUBJECTS_IN_GROUP = 399, 10, 6, 15


@dataclass(frozen=True)
class _Axis:
    name: str
    values: Floats
    labels: list[str] | None = None  # of a factor, whose values are 0, 1, ...


def pictures(
    data: FittedData, found: list[tuple[Finding, tuple[Covariate, ...]]], refits: bool, seed: int
) -> list[Picture]:
    """The bands come from refitted draws, or without `refits` from the normal law."""
    drawn = data.drawn(key_of("band", seed), 0, _DRAWS).residuals if refits else None
    return [_picture(data, finding, covariates, drawn) for finding, covariates in found]


def _axis(data: FittedData, covariate: Covariate) -> _Axis:
    if (numbers := values_of(data, covariate)) is not None:
        return _Axis(numbers[1].strip("`"), numbers[0])
    if not covariate.columns and covariate.source is not None:
        distinct, codes = np.unique(data.patterns.covariates[covariate.source], return_inverse=True)
        return _Axis(covariate.name, codes.astype(float), _labels(distinct))
    rows = covariate.matrix(data.patterns)
    _, first, codes = np.unique(rows[:, ::-1], axis=0, return_index=True, return_inverse=True)
    if covariate.source is None:
        names = [data.patterns.columns[j] for j in covariate.columns]
        labels = [
            names[row.argmax()].rpartition("[")[2].removeprefix("T.")[:-1]
            if row.any()
            else "baseline"
            for row in rows[first]
        ]
    else:
        labels = _labels(data.patterns.covariates[covariate.source][first])
    return _Axis(covariate.name, codes.ravel().astype(float), labels)


def _labels(values: NDArray[Any]) -> list[str]:
    return [f"{value:g}" if isinstance(value, float) else value for value in values.tolist()]


def _most_astray(data: FittedData, axis: _Axis, labels: list[str]) -> _Axis:
    """A few of a factor's many levels. The patterns of the others get the value -1."""
    codes, fit = axis.values.astype(np.int64), data.observed
    strays = np.bincount(codes, fit.residuals[0]) ** 2 / (1 + np.bincount(codes, fit.weights[0]))
    shown = np.sort(np.argsort(-strays, kind="stable")[:_MOST_GROUPS])
    places = np.full(len(labels), -1.0)
    places[shown] = np.arange(len(shown))
    name = f"{axis.name}: the {len(shown)} of {len(labels):,} that stray most"
    return _Axis(name, places[codes], [labels[level] for level in shown])


def _grouped(values: Floats, trials: Floats, most: int) -> Ints:
    """Each value apart if there are few, and else in parts of about equal size."""
    distinct, codes = np.unique(values, return_inverse=True)
    if len(distinct) > most:
        order = np.argsort(values)
        cuts = quantiles(values[order], trials[order], np.arange(1, most) / most)
        codes = np.unique(np.searchsorted(cuts, values), return_inverse=True)[1]
    return codes


def _picture(
    data: FittedData, finding: Finding, covariates: tuple[Covariate, ...], drawn: Floats | None
) -> Picture:
    axes = [_axis(data, each) for each in covariates] or [
        _Axis("Fitted risk", data.means / data.trials)
    ]
    along, *by = sorted(axes, key=lambda axis: -len(np.unique(axis.values)))
    levels, labels = np.zeros(len(data.trials), np.int64), [""]
    if not by and along.labels and len(along.labels) > _MOST_GROUPS:
        along = _most_astray(data, along, along.labels)
    if by:
        few = len(np.unique(by[0].values)) <= 3
        levels = (
            by[0].values.astype(np.int64)
            if by[0].labels
            else _grouped(by[0].values, data.trials, 3 if few else 2)
        )
        labels = [_level_label(by[0], levels == level) for level in range(levels.max() + 1)]
    series = []
    for level in np.sort(
        np.argsort(-np.bincount(levels, data.trials), kind="stable")[:_MOST_LEVELS]
    ):
        members = np.flatnonzero((levels == level) & (along.values >= 0 if along.labels else True))
        trials, x = data.trials[members], along.values[members]
        most = int(np.clip(trials.sum() // _SUBJECTS_IN_GROUP, 3, _MOST_GROUPS))
        groups = _grouped(x, trials, len(along.labels) if along.labels else most)
        indicators = np.zeros((groups.max() + 1, len(levels)), bool)
        indicators[groups, members] = True
        sizes = np.bincount(groups, trials)
        sums = (
            np.bincount(groups, values) / sizes
            for values in (x * trials, data.events[members], data.means[members])
        )
        centres, observed, fitted = sums
        low, high = np.clip(fitted + _band(data, indicators, drawn) / sizes, 0, 1)
        series.append(Series(labels[level], centres, observed, fitted, low, high))
    return Picture(finding, along.name, along.labels, series)


def _level_label(axis: _Axis, members: Bools) -> str:
    low, high = axis.values[members].min(), axis.values[members].max()
    if axis.labels:
        return f"{axis.name} = {axis.labels[int(low)]}"
    return f"{axis.name} = {low:.4g}" if low == high else f"{axis.name} {low:.3g} to {high:.3g}"


def _band(data: FittedData, indicators: Bools, drawn: Floats | None) -> Floats:
    """For each group's observed less fitted events."""
    if drawn is not None and len(drawn) >= ENOUGH_DRAWS:
        return np.quantile(drawn @ indicators.T, [0.025, 0.975], axis=0)
    probes = [Probe("", width=1, columns=row[None].copy) for row in indicators]
    columns = Probed.with_probes(data, Model.of(data.patterns), probes).found.columns
    deviations = np.array(
        [
            abs(data.observed.weights[0, row] @ own[row])
            for row, own in zip(indicators, columns, strict=True)
        ]
    )
    return np.outer([-Z_95, Z_95], deviations)
