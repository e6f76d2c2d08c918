"""What to draw for a finding: observed against fitted risk, in groups along its covariates."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gofdist.arrays import Bools, Floats, Ints
from gofdist.checks.nulls.base import NullModel
from gofdist.checks.nulls.too_few import ENOUGH_DRAWS
from gofdist.checks.overall.covariates import Covariate
from gofdist.checks.overall.probed import Probed
from gofdist.checks.overall.probes import Probe, quantiles, values_of
from gofdist.checks.overall.pvalues import needs_refits
from gofdist.checks.overall.result import Finding, Picture, Series
from gofdist.conventions import Z_95
from gofdist.numerics.streams import key_of

_DRAWS = 399  # for the bands
_MOST_GROUPS = 10  # along the axis
_MOST_SERIES = 6
_SUBJECTS_IN_GROUP = 15


@dataclass(frozen=True)
class _Axis:
    name: str
    values: Floats
    labels: list[str] | None = None  # of a factor, whose values are 0, 1, ...


@dataclass(frozen=True)
class Canvas:
    """A model to draw findings on. Its bands are from refitted draws, or from the normal law."""

    null: NullModel
    drawn: Floats | None  # residuals, draws x patterns

    @classmethod
    def of(cls, probed: Probed, seed: int) -> Self:
        if not needs_refits(probed):
            return cls(probed.null, None)
        return cls(probed.null, probed.null.simulate(key_of("band", seed), 0, _DRAWS).residuals)


def _axis(null: NullModel, covariate: Covariate) -> _Axis:
    if (numbers := values_of(null.patterns, covariate)) is not None:
        values, text = numbers
        return _Axis(text.strip("`"), values)
    if not covariate.columns and covariate.source is not None:
        distinct, codes = np.unique(null.patterns.covariates[covariate.source], return_inverse=True)
        return _Axis(covariate.name, codes.astype(float), _labels(distinct))
    rows = covariate.matrix(null.patterns)
    _, first, codes = np.unique(rows[:, ::-1], axis=0, return_index=True, return_inverse=True)
    if covariate.source is None:
        names = [null.patterns.columns[j] for j in covariate.columns]
        labels = [
            _level_of(names[row.argmax()]) if row.any() else "baseline" for row in rows[first]
        ]
    else:
        labels = _labels(null.patterns.covariates[covariate.source][first])
    return _Axis(covariate.name, codes.ravel().astype(float), labels)


def _level_of(column: str) -> str:
    """The level in a column's name, such as b in g[T.b]."""
    return column.rpartition("[")[2].removeprefix("T.")[:-1]


def _labels(values: NDArray[Any]) -> list[str]:
    return [f"{value:g}" if isinstance(value, float) else value for value in values.tolist()]


def _most_astray(null: NullModel, axis: _Axis, labels: list[str]) -> _Axis:
    """A few of a factor's many levels. The patterns of the others get the value -1."""
    codes = axis.values.astype(np.int64)
    strays = np.bincount(codes, null.residuals) ** 2 / (1 + np.bincount(codes, null.weights))
    shown = np.sort(np.argsort(-strays, kind="stable")[:_MOST_GROUPS])
    places = np.full(len(labels), -1.0)
    places[shown] = np.arange(len(shown))
    name = f"{axis.name}: the {len(shown)} of {len(labels):,} that stray most"
    return _Axis(name, places[codes], [labels[level] for level in shown])


def _grouped(values: Floats, trials: Floats, most: int) -> Ints:
    """Each value's group: apart if there are few, and else in parts of about equal size."""
    distinct, codes = np.unique(values, return_inverse=True)
    if len(distinct) > most:
        order = np.argsort(values)
        cuts = quantiles(values[order], trials[order], np.arange(1, most) / most)
        codes = np.unique(np.searchsorted(cuts, values), return_inverse=True)[1]
    return codes


def axis_values(null: NullModel, covariate: Covariate) -> Floats:
    """Where each pattern lies along it."""
    return _axis(null, covariate).values


def picture(canvas: Canvas, finding: Finding, mended: Floats | None = None) -> Picture:
    """Along the covariate with the most values, in a series for each level of any other.

    `mended` holds each pattern's risk after the mend, or NaN for a pattern that it leaves out.
    """
    null = canvas.null
    axes = [_axis(null, covariate) for covariate in finding.covariates]
    axes.sort(key=lambda axis: -len(np.unique(axis.values)))
    along = axes[0] if axes else _Axis("Fitted risk", null.risks)
    if len(axes) > 1:
        members = _members_by_level(null, axes[1])
    elif along.labels and len(along.labels) > _MOST_GROUPS:
        along = _most_astray(null, along, along.labels)
        members = [("", along.values >= 0)]
    else:
        members = [("", np.ones(null.size, bool))]
    is_shown = True if mended is None else ~np.isnan(mended)
    series = [
        _series(canvas, along, label, np.flatnonzero(mask & is_shown), mended)
        for label, mask in members
    ]
    return Picture(finding, along.name, along.labels, series)


def _members_by_level(null: NullModel, by: _Axis) -> list[tuple[str, Bools]]:
    """The label and the patterns of each of the largest levels. Numbers are cut into halves."""
    if by.labels:
        levels = by.values.astype(np.int64)
    else:
        levels = _grouped(by.values, null.trials, 3 if len(np.unique(by.values)) <= 3 else 2)
    largest = np.argsort(-np.bincount(levels, null.trials), kind="stable")[:_MOST_SERIES]
    return [(_level_label(by, levels == level), levels == level) for level in np.sort(largest)]


def _series(
    canvas: Canvas, along: _Axis, label: str, members: Ints, mended: Floats | None
) -> Series:
    null = canvas.null
    trials, x = null.trials[members], along.values[members]
    most = int(np.clip(trials.sum() // _SUBJECTS_IN_GROUP, 3, _MOST_GROUPS))
    groups = _grouped(x, trials, len(along.labels) if along.labels else most)
    indicators = np.zeros((groups.max() + 1, null.size), bool)
    indicators[groups, members] = True
    sizes = np.bincount(groups, trials)
    fitted = np.bincount(groups, null.means[members]) / sizes
    low, high = np.clip(fitted + _band(null, indicators, canvas.drawn) / sizes, 0, 1)
    return Series(
        label=label,
        x=np.bincount(groups, x * trials) / sizes,
        observed=np.bincount(groups, null.events[members]) / sizes,
        fitted=fitted,
        low=low,
        high=high,
        mended=None if mended is None else np.bincount(groups, mended[members] * trials) / sizes,
    )


def _level_label(axis: _Axis, members: Bools) -> str:
    low, high = axis.values[members].min(), axis.values[members].max()
    if axis.labels:
        return f"{axis.name} = {axis.labels[int(low)]}"
    return f"{axis.name} = {low:.4g}" if low == high else f"{axis.name} {low:.3g} to {high:.3g}"


def _band(null: NullModel, indicators: Bools, drawn: Floats | None) -> Floats:
    """95% limits of each group's observed less fitted events, if the model is true: 2 x groups.

    `indicators` is groups x patterns, and `drawn` holds residuals, draws x patterns.
    """
    if drawn is not None and len(drawn) >= ENOUGH_DRAWS:
        return np.quantile(drawn @ indicators.T, [0.025, 0.975], axis=0)
    slopes = null.in_log_odds(np.ones((1, null.size)))  # which a probe's columns are multiplied by
    probes = [Probe("", width=1, columns=partial(np.divide, row, slopes)) for row in indicators]
    columns = Probed.with_probes(null, probes).standardised.columns
    pairs = zip(indicators, columns, strict=True)
    deviations = [abs(null.weights[members] @ column[members]) for members, column in pairs]
    inflations = null.score_covariance(columns, np.zeros(0, np.int64)).diagonal()  # by dependence
    return np.outer([-Z_95, Z_95], np.sqrt(inflations) * deviations)
