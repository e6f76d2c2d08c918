"""The fitted log odds, which every table of the reference set shares."""

from gofdist.arrays import Floats
from gofdist.data.patterns import Patterns
from gofdist.exact.tables.space import Space
from gofdist.model.fit import fit_arrays
from gofdist.model.strata import StrataFit, fit_strata


def fitted_log_odds(patterns: Patterns) -> Floats:
    """Each pattern's maximum likelihood log odds, with an intercept for each stratum.

    They are infinite where separation or a stratum's total forces the count.
    """
    if patterns.strata is None:
        return fit_arrays(patterns.design, patterns.events, patterns.trials, patterns.offset).eta
    return fit_strata(patterns, conditional=False).eta


def fit_given_totals(space: Space, eta: Floats) -> StrataFit:
    """The conditional fit of a space with blocks, from any log odds of its model."""
    columns = space.matrix[:, 1:].astype(float)
    names = ("",) * columns.shape[1]
    patterns = Patterns(columns, space.events, space.trials, names, strata=space.blocks, offset=eta)
    return fit_strata(patterns, conditional=True)
