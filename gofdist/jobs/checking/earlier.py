"""The verdict of a store from release 1.1.0, which drew it anew whenever the store was shown."""

from dataclasses import replace

from gofdist.checks.overall.probed import FEWEST_DF
from gofdist.checks.overall.pvalues import drawn_pvalues
from gofdist.checks.overall.result import OverallResult, Undefined
from gofdist.checks.overall.verdict import strengths_of, verdict
from gofdist.jobs.checking.subject import Subject
from gofdist.jobs.checking.tables import pvalues_from_tables, unasked_tables
from gofdist.runtime.inline import run_inline

_NO_FLOOR = 1e-300
_CORRECTED = (
    "This store is from release 1.1.0, whose overall test could be wrong on data like these. The "
    "verdict here is the corrected one, and may not be what that release showed."
)


def verdict_of_1_1_0(subject: Subject) -> tuple[OverallResult, list[str]]:
    """What that release showed; or where that could be wrong, today's verdict and a warning."""
    probed = subject.probed
    tally = None if subject.conditional else unasked_tables(subject)
    is_degenerate = probed.dfs[probed.live].min() < FEWEST_DF
    is_corrected = is_degenerate or (tally is not None and tally.method == "weighted")
    if not is_corrected:  # it put no floor under the df of a draw's probes
        probed = replace(probed, fewest_df=_NO_FLOOR)
    try:
        pvalues = pvalues_from_tables(run_inline(tally)) if tally else None
        pvalues = pvalues or drawn_pvalues(
            probed, strengths_of(probed), subject.n_draws, subject.seed
        )
    except Undefined as refusal:  # of draws that are too few to judge by
        return refusal.result, [_CORRECTED]
    return verdict(probed, pvalues, subject.seed), [_CORRECTED] if is_corrected else []
