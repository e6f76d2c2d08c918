"""From checked rows to patterns: pooling, strata and aliased columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gofdist.arrays import Bools, Floats, Ints
from gofdist.data import limits
from gofdist.data.column import Column
from gofdist.data.formulas.design import Design
from gofdist.data.options import DataOptions
from gofdist.data.patterns import Patterns
from gofdist.data.pooling import Groups, group_rows, independent_columns
from gofdist.errors import InputError


@dataclass(frozen=True)
class Outcomes:
    """The response of the other families."""

    counts: Ints  # rows x levels
    levels: tuple[str, ...]
    name: str

    def take(self, rows: Bools) -> "Outcomes":
        return replace(self, counts=self.counts[rows])


@dataclass(frozen=True)
class Rows:
    """Rows with nothing missing and at least one trial each."""

    design: Design
    events: Ints
    trials: Ints
    covariates: Mapping[str, Column]  # with the columns of `by` and `strata`
    factors: tuple[str, ...]
    grouped: bool  # whether the user gave counts, not subjects
    model: str
    event: str | None
    warnings: Sequence[str]
    outcomes: Outcomes | None = None


def assemble(rows: Rows, options: DataOptions) -> Patterns:
    return pooled(rows, options)[0]


def pooled(rows: Rows, options: DataOptions, apart: Sequence[Ints] = ()) -> tuple[Patterns, Groups]:
    """The patterns, and which rows make each. Rows that differ in a key of `apart` stay so."""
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
        warnings.append(
            f"{design.n_rows:,} rows of counts were pooled into {len(first):,} "
            f"pattern{'s' * (len(first) > 1)}, because the model does not tell them apart. "
            "To keep rows apart, name a column with --by."
        )

    strata = None
    if strata_keys:
        changes = np.any([np.diff(key[first]) != 0 for key in strata_keys], axis=0)
        strata = np.concatenate([[0], np.cumsum(changes)])
    matrix = design.matrix(first)
    kept = _kept_columns(design, matrix, strata, warnings)
    names = design.names
    owners = [block.term for block in design.blocks for _ in block.names]
    terms: dict[str, tuple[int, ...]] = {}
    for position, original in enumerate(np.flatnonzero(kept).tolist()):
        terms[owners[original]] = (*terms.get(owners[original], ()), position)
    covariates = {
        name: column.take(first).shown()
        for name, column in rows.covariates.items()
        if groups.is_constant(column.values)
    }
    patterns = Patterns(
        design=matrix if kept.all() else np.ascontiguousarray(matrix[:, kept]),
        events=groups.sums(rows.events),
        trials=groups.sums(rows.trials),
        columns=tuple(name for name, keep in zip(names, kept, strict=True) if keep),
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
    )
    return patterns, groups


def _given_rows(rows: Rows, groups: Groups) -> Ints | None:
    """None if no row holds both outcomes: such rows are tallies of subjects, and not samples."""
    if not (rows.events % rows.trials).any():
        return None
    patterns = np.searchsorted(groups.starts, np.arange(len(groups.order)), side="right") - 1
    given = np.array([patterns, rows.events[groups.order], rows.trials[groups.order]])
    return np.ascontiguousarray(given[:, np.lexsort(given[::-1])].T)


def _kept_columns(
    design: Design, matrix: Floats, strata: Ints | None, warnings: list[str]
) -> Bools:
    names = design.names
    has_intercept = bool(design.blocks) and design.blocks[0].is_intercept
    anchors = np.zeros(len(matrix), dtype=np.int64) if has_intercept else None
    if strata is not None:
        anchors = np.searchsorted(strata, strata)
    start = int(has_intercept)
    kept = np.ones(len(names), dtype=bool)
    kept[start:] = independent_columns(matrix[:, start:], anchors)
    dropped = [name for name, keep in zip(names, kept, strict=True) if not keep]
    dropped += [block.term for block in design.blocks if not block.names]  # a factor of one level
    if dropped:
        listed = ", ".join(dropped[:12]) + (", ..." if len(dropped) > 12 else "")
        constant = "constant" if strata is None else "constant within strata"
        warnings.append(
            f"Dropped as aliased ({constant}, or a combination of earlier terms): {listed}."
        )
    if strata is not None:
        kept[:start] = False
    elif not kept.any():
        raise InputError("The model has no terms to fit. For an intercept alone, write y ~ 1.")
    return kept
