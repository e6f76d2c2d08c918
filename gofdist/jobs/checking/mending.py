"""The diagnosis of `check`, whose mended models are judged as the user's own would be."""

from dataclasses import replace
from functools import partial

from gofdist.checks.battery.context import DEFAULT_DRAWS
from gofdist.checks.diagnosis.findings import with_overdispersed
from gofdist.checks.diagnosis.search import diagnose
from gofdist.checks.diagnosis.trial import Trial
from gofdist.checks.overall.between_rows import BetweenRows
from gofdist.checks.overall.pvalues import Pvalues, drawn_pvalues
from gofdist.checks.overall.result import OverallResult
from gofdist.conventions import ALPHA
from gofdist.jobs.checking.subject import Subject
from gofdist.jobs.checking.tables import pvalues_from_tables, unasked_tables
from gofdist.numerics.monte_carlo import sampled_pvalue
from gofdist.runtime.inline import run_inline

_PLAINLY_FALSE = 7.0  # a strength whose large-sample p-value is under 0.001
_FEW_DRAWS = 99


def diagnosed(subject: Subject, overall: OverallResult) -> OverallResult:
    if subject.patterns.origin is None:
        return overall
    if overall.status == "saturated" and (rows := subject.between_rows) and rows.pvalue <= ALPHA:
        finding = rows.finding(rows.pvalue)
        return replace(overall, findings=[with_overdispersed(subject.trial, finding)])
    if overall.pvalue is None or overall.pvalue > ALPHA or not overall.findings:
        return overall
    return diagnose(subject.trial, overall, partial(_judge, subject))


def _judge(subject: Subject, trial: Trial) -> Pvalues:
    if trial.has_impossible:  # so that no draw could be as extreme
        least, stderr = sampled_pvalue(0, DEFAULT_DRAWS)
        return Pvalues(
            method="bootstrap", n_draws=DEFAULT_DRAWS, values=[least], stderr=stderr, is_bound=True
        )
    pvalues = _of_probes(subject, trial)
    rows = None if trial.external else BetweenRows.of(trial.patterns, subject.seed)
    return rows.joined(pvalues) if rows else pvalues


def _of_probes(subject: Subject, trial: Trial) -> Pvalues:
    """These draws are no tasks, so they are never more than the usual number."""
    n_draws, seed = min(subject.n_verdict_draws, DEFAULT_DRAWS), subject.seed
    greatest = trial.probed.observed_strengths.max(keepdims=True)
    tally = unasked_tables(trial, None, seed)
    if tally and (pvalues := pvalues_from_tables(run_inline(tally))):
        return pvalues
    if greatest[0] > _PLAINLY_FALSE and n_draws > _FEW_DRAWS:
        pvalues = drawn_pvalues(trial.probed, greatest, _FEW_DRAWS, seed)
        if pvalues.is_bound:
            return pvalues
    return drawn_pvalues(trial.probed, greatest, n_draws, seed)
