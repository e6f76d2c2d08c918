"""The reference set of Poisson counts: their fitted means, and how great each count can be."""

import math
import re
from dataclasses import replace

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.data.patterns import Patterns
from gofdist.data.pooling import group_rows
from gofdist.errors import InputError
from gofdist.exact.tables.log_odds import fitted_log_odds
from gofdist.exact.tables.space import Space, reference_space
from gofdist.model.strata import informative_patterns

# A binomial count out of so many is a Poisson count to 12 digits, and has the same boundary cases.
_COUNTLESS = 2**44
_MOST_CELLS = 20_000_000
_MOST_MARGIN_CELLS = 2_000_000  # a term's levels times the patterns
_MOST_FORMS = 40  # margins that are kept as bounds
_MANY_CELLS = 1_000_000  # from which those of no weight are left out
_NEGLIGIBLE_DROP = 800.0  # in a log probability: a float cannot hold so small a chance


def poisson_space(patterns: Patterns) -> tuple[Space, Floats]:
    """The space of a Poisson model's tables, and the log of each free pattern's fitted mean.

    A count can be no greater than any margin that it adds to, and that serves as its `trials`.
    """
    shift, size = math.log(_COUNTLESS), patterns.n_patterns
    binomial = replace(
        patterns, trials=np.full(size, _COUNTLESS), offset=patterns.offset_or_zeros - shift
    )
    eta = fitted_log_odds(binomial)
    varying = np.isfinite(eta) & informative_patterns(binomial)
    margins = _margins(patterns)
    with np.errstate(divide="ignore", invalid="ignore"):
        room = np.where(margins > 0, (margins @ patterns.events)[:, None] / margins, np.inf)
    most = np.floor(room.min(axis=0, initial=np.inf) * (1 + 1e-12))
    if patterns.strata is not None:
        most = np.minimum(most, np.bincount(patterns.strata, patterns.events)[patterns.strata])
    if np.isinf(most[varying]).any():
        raise InputError("Without an intercept, nothing bounds these counts. Keep the intercept.")
    least = np.zeros(size, np.int64)
    is_trimmed = most[varying].sum() > _MANY_CELLS
    if is_trimmed:
        # Means of millions show that they are binomial in their seventh digit. This undoes that.
        crowding = np.log1p(np.exp(np.where(varying, eta, -np.inf)))
        eta = fitted_log_odds(replace(binomial, offset=binomial.offset + crowding)) - crowding
        means, counts = np.exp(eta[varying] + shift), patterns.events[varying]
        least[varying], greatest = _likely_range(means, counts)
        most[varying] = np.minimum(most[varying], greatest)
    ranges = np.where(varying, np.maximum(most - least, 1), 1).astype(np.int64)
    if ranges.sum() > _MOST_CELLS:
        raise InputError(
            f"The cells can take over {_MOST_CELLS:,} counts in all, which is too many for an "
            "exact test. With counts so large, the chi-square test serves."
        )
    counted_from_least = replace(patterns, events=patterns.events - least, trials=ranges)
    space = reference_space(counted_from_least, varying)
    floors = least[space.free] if is_trimmed else None
    return replace(space, margins=_as_forms(space, margins), floors=floors), eta[space.free] + shift


def _likely_range(means: Floats, observed: Ints) -> tuple[Floats, Floats]:
    """The counts outside which a Poisson law has no weight, by Bernstein's inequality."""
    reach = np.sqrt(2 * _NEGLIGIBLE_DROP * means)
    least = np.clip(np.floor(means - reach), 0, observed)
    return least, np.maximum(observed, np.ceil(means + reach + _NEGLIGIBLE_DROP))


def _margins(patterns: Patterns) -> Floats:
    """Sums with no negative weight that every table keeps, such as those of a term's levels.

    Returns their weights, margins x patterns: those of some candidates that lie in the model's
    span.
    """
    design, size = patterns.design, patterns.n_patterns
    sums = [np.ones((1, size)), (design - design.min(axis=0)).T, (design.max(axis=0) - design).T]
    sums.append(np.abs(design.T))
    for term in patterns.terms:
        names = [n for n in patterns.covariates if re.search(rf"(?<!\w){re.escape(n)}(?!\w)", term)]
        levels = [np.unique(patterns.covariates[name], return_inverse=True)[1] for name in names]
        groups = group_rows(levels, size)
        if len(groups.starts) * size <= _MOST_MARGIN_CELLS:
            codes = np.searchsorted(groups.starts, np.argsort(groups.order), side="right") - 1
            sums.append(np.arange(len(groups.starts))[:, None] == codes)
    candidates = np.unique(np.vstack(sums), axis=0)
    candidates = candidates[candidates.any(axis=1)]
    basis = np.linalg.qr(_within_strata(design, patterns))[0]
    centred = _within_strata(candidates.T, patterns)
    left = np.abs(centred - basis @ (basis.T @ centred)).max(axis=0)
    return candidates[left <= 1e-11 * candidates.max(axis=1)]


def _within_strata(columns: Floats, patterns: Patterns) -> Floats:
    """The columns less their values in each stratum's first pattern."""
    if patterns.strata is None:
        return columns
    return columns - columns[np.searchsorted(patterns.strata, patterns.strata)]


def _as_forms(space: Space, margins: Floats) -> Ints:
    """The margins of 0s and 1s as whole combinations of the space's columns, where they are so."""
    wanted = margins[np.isin(margins, (0, 1)).all(axis=1)][:, space.free].T
    solution = np.linalg.lstsq(space.matrix.astype(float), wanted, rcond=None)[0]
    forms = np.rint(solution).astype(np.int64)
    is_whole = (space.matrix @ forms == wanted).all(axis=0)
    first = np.eye(1, space.matrix.shape[1], dtype=np.int64)  # a store keeps no empty array
    return np.vstack([first, forms.T[is_whole][:_MOST_FORMS]])
