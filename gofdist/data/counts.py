"""Poisson and multinomial models and cross-tables, each as the cells of a log-linear model."""

import itertools
import math
from dataclasses import replace

import numpy as np

from gofdist.data import limits
from gofdist.data.assemble import Outcomes, Rows, pooled
from gofdist.data.files.cross_table import CrossTable
from gofdist.data.options import DataOptions
from gofdist.data.patterns import MULTINOMIAL, PLACE, POISSON, TABLE, Patterns
from gofdist.errors import InputError
from gofdist.formatting import abridged, plural


def cells_of(rows: Rows, options: DataOptions) -> Patterns:
    """Make the patterns of a Poisson or multinomial model, with one for each cell."""
    assert rows.outcomes is not None
    if not rows.outcomes.counts.any():
        raise InputError("Every count is 0, so there is nothing to test.")
    make = _poisson if options.family == POISSON else _multinomial
    return make(rows, rows.outcomes, options)


def _poisson(rows: Rows, outcomes: Outcomes, options: DataOptions) -> Patterns:
    """Make each row a cell, repeated as often as its weight says."""
    counts = outcomes.counts[:, 0]
    limits.require("rows in the data", int(rows.trials.sum()), limits.ROWS)
    patterns, groups = pooled(replace(rows, grouped=False), options, [counts])
    places = np.repeat(np.arange(patterns.n_patterns), patterns.trials)
    cells = replace(
        patterns.take(places),
        events=counts[groups.first_rows][places],
        trials=np.ones(len(places), np.int64),
        family=POISSON,
    )
    factors = [np.unique(cells.covariates[name], return_inverse=True)[1] for name in cells.factors]
    wanted = math.prod(int(codes.max()) + 1 for codes in factors)
    if len(factors) > 1 and (present := len(np.unique(factors, axis=1).T)) < wanted:
        note = (
            f"Of the {wanted:,} cells of {' x '.join(cells.factors)}, the data lack "
            f"{wanted - present:,}. Those are taken as structural zeros, which cannot occur. If "
            "one could have, add its row with a count of 0."
        )
        cells = replace(cells, warnings=(*cells.warnings, note))
    return cells


def _multinomial(rows: Rows, outcomes: Outcomes, options: DataOptions) -> Patterns:
    """Write the baseline-category logit model as a log-linear one.

    Each pattern becomes a stratum with a cell for each outcome, and each column of the design is
    crossed with each outcome but the first.
    """
    if options.strata or rows.design.offset is not None:
        raise InputError(
            "The multinomial family takes no offset and no --strata. For an intercept per group, "
            "add factor(group) to the model."
        )
    seen = outcomes.counts.sum(axis=0) > 0
    levels = list(itertools.compress(outcomes.levels, seen))
    if len(levels) < 2:
        raise InputError(f"Every subject has the outcome {levels[0]}, so there is nothing to test.")
    patterns, groups = pooled(replace(rows, grouped=False), options)
    size, width = patterns.design.shape
    n_levels = len(levels)
    limits.require("cells in the design", size * width * n_levels**2, limits.DESIGN_CELLS)
    places = np.repeat(np.arange(size), n_levels)
    name = "outcome" if outcomes.name in outcomes.levels else outcomes.name
    if name in patterns.covariates:
        name += "_"
    cells, n_logits = patterns.take(places), n_levels - 1
    names = [f"{column}:{name}[{level}]" for column in patterns.columns for level in levels[1:]]
    return replace(
        cells,
        design=np.kron(patterns.design, np.eye(n_levels)[:, 1:]).astype(float),
        events=groups.sums(outcomes.counts[:, seen]).ravel(),
        trials=np.ones(len(places), np.int64),
        columns=tuple(names),
        terms={
            f"{term}:{name}": tuple(j * n_logits + k for j in columns for k in range(n_logits))
            for term, columns in patterns.terms.items()
        },
        covariates={**cells.covariates, name: np.tile(levels, size)},
        factors=(*cells.factors, name),
        strata=places,
        family=MULTINOMIAL,
    )


def cells_of_table(table: CrossTable) -> Patterns:
    """Make the cells of the model of independence, without empty rows or columns.

    The longer margin gives the strata, and the shorter the design's indicators. Both are sorted by
    their totals, so that the order does not depend on how the table was laid out.
    """
    counts, warnings = table.counts, list(table.warnings)
    limits.require("subjects", int(counts.sum(dtype=float)), limits.SUBJECTS)
    places, margins = [], []  # for rows and for columns: those kept; their number and totals
    for axis, (word, labels) in enumerate(zip(("row", "column"), table.labels, strict=True)):
        totals = counts.sum(axis=1 - axis)
        if empty := [labels[at] for at in np.flatnonzero(totals == 0)]:
            warnings.append(f"Dropped the empty {plural(word, len(empty))} {abridged(empty)}.")
        kept = np.argsort(totals, kind="stable")[len(empty) :]
        places.append(kept)
        margins.append((len(kept), totals[kept].tolist()))
    if min(map(len, places)) < 2:
        raise InputError(
            "A table needs at least two rows and two columns that are not empty, and this has "
            f"{len(places[0])} and {len(places[1])}."
        )
    is_turned = margins[0] < margins[1]
    longer, shorter = places[::-1] if is_turned else places
    limits.require("cells in the design", len(longer) * len(shorter) ** 2, limits.DESIGN_CELLS)
    strata, within = np.divmod(np.arange(len(longer) * len(shorter)), len(shorter))
    rows, columns, inner = longer[strata], shorter[within], table.names[1]
    if is_turned:
        rows, columns, inner = columns, rows, table.names[0]
    width = len(shorter) - 1
    return Patterns(
        design=np.ascontiguousarray(np.eye(len(shorter))[within, 1:]),
        events=counts[rows, columns],
        trials=np.ones(len(strata), np.int64),
        columns=tuple(f"{inner}[{at + 1}]" for at in range(width)),
        terms={inner: tuple(range(width))},
        covariates={
            table.names[0]: np.array(table.labels[0])[rows],
            table.names[1]: np.array(table.labels[1])[columns],
            PLACE: (rows * counts.shape[1] + columns).astype(float),
        },
        factors=table.names,
        strata=strata,
        family=TABLE,
        model=" x ".join(table.names),
        warnings=tuple(warnings),
    )
