"""The last step in reading data: rows are pooled into patterns, and aliased columns dropped."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from gofdist.arrays import Bools, Floats, Ints
from gofdist.conventions import LOGIT
from gofdist.data import limits
from gofdist.data.column import Column
from gofdist.data.formulas.design import Design
from gofdist.data.options import DataOptions
from gofdist.data.patterns import ALIASING, Patterns
from gofdist.data.pooling import Groups, group_rows, independent_columns
from gofdist.errors import InputError
from gofdist.formatting import abridged, plural


@dataclass(frozen=True)
class Outcomes:
    """The response of a Poisson model, which has one level, or of a multinomial one."""

    counts: Ints  # rows x levels
    levels: tuple[str, ...]
    name: str


@dataclass(frozen=True)
class Rows:
    """The data before pooling: rows with nothing missing and at least one trial each."""

    design: Design
    events: Ints
    trials: Ints
    covariates: Mapping[str, Column]  # with the columns of `by` and `strata`
    factors: tuple[str, ...]
    grouped: bool  # whether the user gave counts, not subjects
    model: str
    event: str | None
    warnings: Sequence[str]
    places: Ints  # among the data's rows, from 0
    row_numbers: Sequence[int]  # of all the data's rows, as the user counts them
    row_word: str = "row"
    outcomes: Outcomes | None = None
    link: str = LOGIT  # of a fitted model


def pooled(rows: Rows, options: DataOptions, apart: Sequence[Ints] = ()) -> tuple[Patterns, Groups]:
    """Pool the rows that neither the model, `by`, `strata` nor `apart` tells apart.

    Returns the patterns, and the rows of each.
    """
    total = int(rows.trials.sum(dtype=np.float64))
    limits.require("subjects", total, limits.SUBJECTS)
    design = rows.design if options.decimals is None else rows.design.rounded(options.decimals)
    strata_keys = [rows.covariates[name].values for name in options.strata]
    by_keys = [rows.covariates[name].values for name in options.by]
    groups = group_rows([*strata_keys, *design.keys(), *by_keys, *apart], design.n_rows)
    first = groups.first_rows
    warnings = list(rows.warnings)
    given_rows = None
    if rows.grouped and len(first) < design.n_rows:
        given_rows = _given_rows(rows, groups)
        noun = plural("pattern", len(first))
        warnings.append(
            f"{design.n_rows:,} rows of counts were pooled into {len(first):,} {noun}, because the "
            "model does not tell them apart. To keep rows apart, name a column with --by."
        )

    strata = None
    if strata_keys:
        changes = np.any([np.diff(key[first]) != 0 for key in strata_keys], axis=0)
        strata = np.concatenate([[0], np.cumsum(changes)])
    matrix = design.matrix(first)
    kept = _kept_columns(design, matrix, strata, warnings)
    owners = [block.term for block in design.blocks for _ in block.names]
    terms: dict[str, tuple[int, ...]] = {}
    for position, term in enumerate(compress(owners, kept)):
        terms[term] = (*terms.get(term, ()), position)
    covariates = {
        name: column.take(first).shown()
        for name, column in rows.covariates.items()
        if groups.is_constant(column.values)
    }
    patterns = Patterns(
        design=matrix if kept.all() else np.ascontiguousarray(matrix[:, kept]),
        events=groups.sums(rows.events),
        trials=groups.sums(rows.trials),
        columns=tuple(compress(design.names, kept)),
        terms=terms,
        covariates=covariates,
        factors=tuple(name for name in rows.factors if name in covariates),
        strata=strata,
        offset=None if design.offset is None else design.offset[first],
        given_rows=given_rows,
        is_tallied=total > design.n_rows,
        model=rows.model,
        event=rows.event,
        warnings=tuple(warnings),
        by=tuple(options.by),
        link=options.link_function or rows.link,
    )
    if options.strata:
        patterns.require_logit("--strata")
    return patterns, groups


def _given_rows(rows: Rows, groups: Groups) -> Ints | None:
    """List each row's pattern, events and trials (rows x 3, sorted), as they were before pooling.

    Returns None if no row holds both outcomes: such rows are tallies of subjects, not samples.
    """
    if not (rows.events % rows.trials).any():
        return None
    given = np.array([groups.labels, rows.events, rows.trials])
    return np.ascontiguousarray(given[:, np.lexsort(given[::-1])].T)


def traced_rows(rows: Rows, groups: Groups) -> Ints:
    """Make the `rows` of an `Origin`."""
    numbers = rows.row_numbers
    if isinstance(numbers, range):  # which NumPy would go through one by one
        used = numbers.start + numbers.step * rows.places
    else:
        used = np.asarray(numbers)[rows.places]
    return np.array([groups.labels, rows.events, rows.trials, rows.places, used], np.int64)


def unaliased(matrix: Floats, has_intercept: bool, strata: Ints | None) -> Bools:
    """Mark any intercept, and the columns that neither earlier ones nor the strata span."""
    anchors = np.zeros(len(matrix), dtype=np.int64) if has_intercept else None
    if strata is not None:
        anchors = np.searchsorted(strata, strata)
    start = int(has_intercept)
    kept = np.ones(matrix.shape[1], dtype=bool)
    kept[start:] = independent_columns(matrix[:, start:], anchors)
    return kept


def _kept_columns(
    design: Design, matrix: Floats, strata: Ints | None, warnings: list[str]
) -> Bools:
    """Mark the columns to fit, and warn of the others."""
    names = design.names
    has_intercept = bool(design.blocks) and design.blocks[0].is_intercept
    kept = unaliased(matrix, has_intercept, strata)
    dropped = list(compress(names, ~kept))
    dropped += [block.term for block in design.blocks if not block.names]  # a factor of one level
    if dropped:
        constant = "constant" if strata is None else "constant within strata"
        warnings.append(
            f"{ALIASING} ({constant}, or a combination of earlier terms): {abridged(dropped)}."
        )
    if strata is not None:
        kept[: int(has_intercept)] = False
    elif not kept.any():
        raise InputError("The model has no terms to fit. For an intercept alone, write y ~ 1.")
    return kept
