"""The last step in reading data: rows are pooled into patterns, and aliased columns dropped."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import Any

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
    is_repeated: bool = False  # whether a row of counts may stand for several like it
    link: str = LOGIT  # of a fitted model
    clusters: tuple[str, Column] | None = None  # a fitted model's own, and their name
    overdispersed: bool = False  # whether a fitted model estimated its scale
    spare_labels: Mapping[str, Ints] = field(default_factory=dict)

    @property
    def holds_samples(self) -> bool:
        """Whether each row is one binomial count. If none has both outcomes, they are tallies."""
        return self.grouped and not self.is_repeated and bool((self.events % self.trials).any())


def pooled(rows: Rows, options: DataOptions, apart: Sequence[Ints] = ()) -> tuple[Patterns, Groups]:
    """Pool the rows that neither the model, the options nor `apart` tells apart.

    Returns the patterns, and the rows of each.
    """
    total = int(rows.trials.sum(dtype=np.float64))
    limits.require("subjects", total, limits.SUBJECTS)
    design = rows.design if options.decimals is None else rows.design.rounded(options.decimals)
    strata_keys = [rows.covariates[name].values for name in options.strata]
    by_keys = [rows.covariates[name].values for name in options.by]
    clustered_by, cluster_keys = _cluster_keys(rows, options)
    keys = [*strata_keys, *design.keys(), *by_keys, *cluster_keys, *apart]
    groups = group_rows(keys, design.n_rows)
    first = groups.first_rows
    warnings = list(rows.warnings)
    given_rows = None
    if rows.grouped and not cluster_keys and len(first) < design.n_rows:
        if rows.holds_samples:
            given_rows = sorted_rows(np.array([groups.labels, rows.events, rows.trials]))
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
    terms: dict[str, tuple[int, ...]] = {}
    for position, term in enumerate(compress(design.owners, kept)):
        terms[term] = (*terms.get(term, ()), position)
    covariates = {
        name: column.take(first).shown()
        for name, column in rows.covariates.items()
        if groups.is_constant(column.values)
    }
    clusters = None
    if cluster_keys:
        labels = cluster_keys[0][first] if clustered_by else np.arange(len(first))
        clusters = np.unique(labels, return_inverse=True)[1]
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
        clusters=clusters,
        clustered_by=clustered_by,
    )
    if options.strata and clusters is not None:
        raise InputError(
            "--strata needs independent subjects within each stratum. Use it alone; or keep the "
            "clusters, and put the strata in the model as a factor."
        )
    if options.strata:
        patterns.require_exact("--strata")
    return patterns, groups


def _cluster_keys(rows: Rows, options: DataOptions) -> tuple[str | None, list[Any]]:
    """The name of the clusters' column if they have one, and the keys that keep them apart."""
    if options.clustered_by:
        return options.clustered_by, [rows.covariates[options.clustered_by].values]
    if rows.clusters is not None and not options.overdispersed:
        return rows.clusters[0], [rows.clusters[1].values]
    if not (options.overdispersed or rows.overdispersed):
        return None, []
    if not rows.grouped or rows.trials.max() < 2:
        raise InputError(
            "--overdispersed needs a row of counts for each group, as in events/trials ~ x. With "
            "a row for each subject, name the groups' column with --clustered-by."
        )
    if rows.is_repeated:
        raise InputError(
            "With --overdispersed each row is one cluster, so it cannot have a weight. Repeat the "
            "rows in the data."
        )
    return None, [rows.events, rows.trials, np.arange(len(rows.trials))]


def sorted_rows(given: Ints) -> Ints:
    """Make `Patterns.given_rows` from each row's pattern, events and trials: 3 x rows."""
    return np.ascontiguousarray(given[:, np.lexsort(given[::-1])].T)


def traced_rows(rows: Rows, groups: Groups) -> Ints:
    """Make the `rows` of an `Origin`."""
    numbers = rows.row_numbers
    if isinstance(numbers, range):  # which NumPy would go through one by one
        used = numbers.start + numbers.step * rows.places
    else:
        used = np.asarray(numbers)[rows.places]
    counts = groups.labels, rows.events, rows.trials
    return np.array([*counts, rows.places, used, *rows.spare_labels.values()], np.int64)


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
