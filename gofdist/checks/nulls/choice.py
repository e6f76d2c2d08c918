"""Which null model goes with a fit."""

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.checks.nulls.base import NullModel
from gofdist.checks.nulls.clustered import Clustered
from gofdist.checks.nulls.given_risks import GivenRisks
from gofdist.checks.nulls.independent import Independent
from gofdist.checks.nulls.linked import Linked
from gofdist.checks.nulls.within_strata import WithinStrata
from gofdist.conventions import LOGIT
from gofdist.data.patterns import Patterns
from gofdist.model.fit import Fit
from gofdist.model.strata import StrataFit, informative_patterns
from gofdist.numerics.sorting import stable_order

_TIE = 1e-9  # log odds that are closer differ only by rounding


def null_model_of(
    patterns: Patterns, fit: Fit | StrataFit, external: bool = False, rows: Ints | None = None
) -> NullModel:
    """The law of the outcomes if `fit` is true, for the verdict, `--bootstrap` and studies alike.

    It is of the patterns `rows`, in that order: by default, of those whose counts can vary.
    """
    if rows is None:
        rows = _varying_rows(patterns, fit.eta)
    if not external and len(rows):
        if isinstance(fit, StrataFit):
            return WithinStrata.of(patterns, fit, rows)
        kind = Independent if patterns.link == LOGIT else Linked
        independent = kind.of(patterns, fit, rows)
        if len(independent.basis):  # else an offset is the whole model
            return independent if patterns.clusters is None else Clustered.of(independent)
    return GivenRisks.at(patterns, rows, fit.eta[rows])


def _varying_rows(patterns: Patterns, eta: Floats) -> Ints:
    """The patterns whose counts can vary: by stratum or cluster, by rising risk, and by counts.

    That order depends on no unit, baseline or order of rows, and so neither do the draws.
    """
    rows = np.flatnonzero(np.isfinite(eta) & informative_patterns(patterns))
    rows = rows[stable_order(eta[rows])]
    ranks = np.cumsum(np.diff(eta[rows], prepend=-np.inf) > _TIE)
    keys = [patterns.events[rows], patterns.trials[rows], ranks]
    if (groups := patterns.clusters if patterns.strata is None else patterns.strata) is not None:
        return rows[np.lexsort([*keys, groups[rows]])]
    has_ties = len(rows) and ranks[-1] < len(rows)
    return rows[np.lexsort(keys)] if has_ties else rows
