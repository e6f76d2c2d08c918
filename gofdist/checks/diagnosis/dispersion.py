"""Whether rows of counts scatter more than binomials do, or only seem to for want of a term."""

import math

import numpy as np

from gofdist.checks.diagnosis.evidence import CLOSE, Tried, support
from gofdist.checks.diagnosis.trial import Trial
from gofdist.checks.overall.probes import DISPERSION
from gofdist.checks.overall.result import Mend
from gofdist.checks.statistics.common.reference import chi_square_tail
from gofdist.conventions import ALPHA, FEWEST_CLUSTERS

OVERDISPERSED = Mend(DISPERSION, options={"overdispersed": True})
_CHARGE = 3.0


def row_scatter(trial: Trial) -> tuple[float, float]:
    """Pearson's statistic of the data's own rows of several subjects, and its df."""
    origin = trial.origin
    several = origin.trials > 1
    events, trials = origin.events[several], origin.trials[several]
    risks = trial.risks[origin.patterns[several]]
    terms = (events - trials * risks) ** 2 / np.maximum(trials * risks * (1 - risks), 1e-100)
    return float(terms.sum()), len(terms) * (1 - trial.rank / len(several))


def with_dispersion(trial: Trial, ranked: list[Tried]) -> list[Tried]:
    """Dispersion comes first unless the best mend stands out from the scatter that it leaves."""
    patterns = trial.patterns
    is_plain = patterns.clusters is None and patterns.strata is None and not trial.external
    if not (is_plain and trial.origin.holds_samples):
        return ranked
    scatter, df = row_scatter(trial)
    if not _is_excess(scatter, df):
        return ranked
    evidence = support(scatter, df) - _CHARGE
    after = trial.after(OVERDISPERSED)
    dispersion = Tried(OVERDISPERSED, after, scatter, df, _CHARGE, evidence, is_plausible=True)
    if not ranked:
        return [dispersion]
    best = ranked[0]
    if best.after is None:  # a column of many levels; if each is one row, that is dispersion
        (column,) = (patterns.covariates[name] for name in best.mend.cause[1:])
        return [dispersion] if len(np.unique(column)) == len(trial.origin.trials) else ranked
    if stand_out(trial, [best]):
        return ranked
    left, df_left = row_scatter(best.after)
    before = left + best.gain
    if _is_excess(left, df_left):
        return [dispersion]
    lead = best.evidence - (support(before, df) - _CHARGE)
    if lead > CLOSE or len(trial.origin.trials) < FEWEST_CLUSTERS:
        return ranked
    return [*ranked, dispersion] if lead > 0 else [dispersion, best]


def stand_out(trial: Trial, chain: list[Tried]) -> bool:
    """Whether some mends together still pay, on the scale of the scatter that they leave."""
    assert chain[-1].after is not None
    (_, df), (left, _) = row_scatter(trial), row_scatter(chain[-1].after)
    # Where the misfit is gross, Pearson's statistic before them would overstate it.
    gain = _scaled(left + sum(each.gain for each in chain), df) - _scaled(left, df)
    return support(gain, sum(each.df for each in chain)) > sum(each.charge for each in chain)


def _is_excess(scatter: float, df: float) -> bool:
    return df >= 1 and bool(chi_square_tail(scatter, df) <= ALPHA)


def _scaled(scatter: float, df: float) -> float:
    """-2 log L of normal residuals whose scale is estimated, but is never under the binomial's."""
    return scatter if scatter <= df else df * (1 + math.log(scatter / df))
