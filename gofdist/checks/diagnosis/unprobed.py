"""Changes that no probe looks for, but that a general one may have seen."""

from collections.abc import Iterator

from gofdist.checks.diagnosis.trial import Trial
from gofdist.checks.overall.covariates import Change, as_factor
from gofdist.checks.overall.probes import INTERACTION, OMITTED, WIDEST_PROBE
from gofdist.checks.overall.result import Mend
from gofdist.data.formulas.design import INTERCEPT
from gofdist.model.strata import SMALL_STRATUM

_MOST_COVARIATES = 10  # that are each crossed with the strata


def unprobed_mends(trial: Trial) -> Iterator[Mend]:
    """What the formula skips on the way to its terms; or effects that differ between strata."""
    if trial.external:
        return
    if trial.patterns.strata is not None:
        yield from _by_strata(trial)
        return
    if INTERCEPT not in trial.patterns.terms:
        yield Mend(OMITTED, shape="intercept", change=Change(adds_intercept=True))
    for covariate in trial.model.covariates:
        if not covariate.columns and len(trial.patterns.columns) > 1:
            yield Mend(
                OMITTED, (covariate,), shape="margin", change=Change(added=(covariate.texts,))
            )


def _by_strata(trial: Trial) -> Iterator[Mend]:
    patterns, names = trial.patterns, trial.origin.strata
    assert patterns.strata is not None
    n_strata = patterns.strata[-1] + 1
    if len(names) != 1 or patterns.n_subjects < SMALL_STRATUM * n_strata:
        return
    strata = as_factor(patterns, names[0])
    for covariate in trial.model.covariates[:_MOST_COVARIATES]:
        if 0 < len(covariate.columns) * (n_strata - 1) <= WIDEST_PROBE:
            added = tuple((text, *strata.texts) for text in covariate.texts)
            change = Change(added=added, covariate=strata, argument=strata.texts[0])
            yield Mend(INTERACTION, (covariate, strata), shape="strata", change=change)
