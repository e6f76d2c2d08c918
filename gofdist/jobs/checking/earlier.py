"""The verdict of a store from release 1.1.0, which drew it anew whenever the store was shown."""

from dataclasses import fields

import numpy as np

from gofdist.arrays import Floats
from gofdist.checks.overall.findings import strengths_of
from gofdist.checks.overall.probed import FEWEST_DF, Probed
from gofdist.checks.overall.pvalues import drawn_pvalues
from gofdist.checks.overall.result import OverallResult, Undefined
from gofdist.checks.overall.verdict import verdict
from gofdist.checks.statistics.common.reference import log_chi_square_tail
from gofdist.jobs.checking.subject import Subject
from gofdist.jobs.checking.tables import pvalues_from_tables, unasked_tables
from gofdist.runtime.inline import run_inline

_CORRECTED = (
    "This store is from release 1.1.0, whose overall test could be wrong on data like these. The "
    "verdict here is the corrected one, and may not be what that release showed."
)


class _ProbedAsThen(Probed):
    """A draw's probes have no floor under their df, and a draw with a NaN is not extreme."""

    def greatest_strength(self, statistics: Floats, dfs: Floats | None = None) -> Floats:
        dfs = self.dfs if dfs is None else dfs
        log_tails = log_chi_square_tail(statistics[..., self.live], dfs[..., self.live])
        return np.fmax((self.log_shares - log_tails).max(axis=1, keepdims=True), -np.inf)


def verdict_of_1_1_0(subject: Subject) -> tuple[OverallResult, list[str]]:
    """What that release showed; or where that could be wrong, today's verdict and a warning."""
    probed = subject.probed
    tally = None
    if not subject.conditional:
        tally = unasked_tables(subject.trial, subject.settings["draws"], subject.seed)
    is_degenerate = probed.dfs[probed.live].min() < FEWEST_DF
    is_corrected = is_degenerate or (tally is not None and tally.method == "weighted")
    if not is_corrected:
        probed = _ProbedAsThen(**{item.name: getattr(probed, item.name) for item in fields(probed)})
    try:
        pvalues = pvalues_from_tables(run_inline(tally)) if tally else None
        pvalues = pvalues or drawn_pvalues(
            probed, strengths_of(subject.candidates), subject.n_draws, subject.seed
        )
    except Undefined as refusal:  # of draws that are too few to judge by
        return refusal.result, [_CORRECTED]
    overall = verdict(probed, subject.candidates, pvalues)
    return overall, [_CORRECTED] if is_corrected else []
