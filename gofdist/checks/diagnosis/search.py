"""Mend a rejected model a step at a time, until it passes."""

from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import reduce

from gofdist.checks.diagnosis.evidence import Tried, support
from gofdist.checks.diagnosis.findings import finding_of, formula_of
from gofdist.checks.diagnosis.ranking import likeliest
from gofdist.checks.diagnosis.trial import Trial
from gofdist.checks.overall.probes import DISPERSION, RECORD
from gofdist.checks.overall.pvalues import Pvalues
from gofdist.checks.overall.result import Cause, Finding, Mended, OverallResult, Undefined
from gofdist.conventions import ALPHA
from gofdist.errors import InputError

MOST_STEPS = 3
_SURE_RECORD = 10.0

Judge = Callable[[Trial], Pvalues]  # the overall test; it may raise `Undefined`


@dataclass(frozen=True)
class _Step:
    findings: list[Finding]  # its cause, and then any that the data cannot tell from it
    tried: Tried  # that cause
    mended: Mended | None  # after it and the earlier steps


def diagnose(trial: Trial, overall: OverallResult, judge: Judge) -> OverallResult:
    """The verdict on a model that was rejected, with causes in place of its strongest probes."""
    steps = _steps(trial, overall, judge, barred=())
    if (proxy := _needless(trial, steps)) is not None:
        others = _steps(trial, overall, judge, barred=[proxy])
        if _have_passed(others) or not _have_passed(steps):
            steps = others
    if trial.external and not any(step.findings[0].kind == RECORD for step in steps):
        return overall  # whose probes, and the measures of calibration, say how the risks err
    overall = replace(overall, is_diagnosed=True)
    while steps and not _have_passed(steps) and not _stands_alone(steps[-1].tried):
        steps.pop()
    if not steps:
        return replace(overall, findings=[replace(overall.findings[0], model=None)])
    causes = [step.findings[0] for step in steps]
    named = {cause.mend.cause for cause in causes if cause.mend}
    rivals = [
        rival
        for step in steps
        if _have_passed(steps) or len(steps) == 1
        for rival in step.findings[1:]
        if rival.mend and rival.mend.cause not in named
    ]
    mended = next((step.mended for step in reversed(steps) if step.mended), None)
    return replace(overall, findings=causes + rivals, mended=mended)


def _have_passed(steps: list[_Step]) -> bool:
    return bool(steps) and steps[-1].mended is not None and steps[-1].mended.pvalue > ALPHA


def _stands_alone(tried: Tried) -> bool:
    """Whether a cause is worth naming though the model still misfits.

    Some rows surprise under any wrong model, so those need more evidence than wild ones.
    """
    is_surprise = tried.mend.kind == RECORD and not tried.mend.covariates
    return tried.evidence > (_SURE_RECORD if is_surprise else 0.0)


def _needless(start: Trial, steps: list[_Step]) -> Cause | None:
    """An earlier step that only stood in for the later ones, as a link does for two terms."""
    chain = [step.tried for step in steps]
    if len(chain) < 2 or (final := chain[-1].after) is None:
        return None
    for doubted in chain[:-1]:
        if doubted.mend.kind in (RECORD, DISPERSION):
            continue
        with suppress(InputError):  # a later step builds on it
            rest = reduce(Trial.after, (each.mend for each in chain if each is not doubted), start)
            gain = (rest.loss - final.loss) / doubted.inflation
            if support(gain, final.rank - rest.rank) <= doubted.charge:
                is_refined = [each.mend.cause for each in chain].count(doubted.mend.cause) > 1
                return doubted.mend.name if is_refined else doubted.mend.cause
    return None


def _steps(
    trial: Trial, overall: OverallResult, judge: Judge, barred: Collection[Cause]
) -> list[_Step]:
    assert overall.pvalue is not None
    steps: list[_Step] = []
    so_far = Mended(model=None, pvalue=overall.pvalue, is_bound=overall.is_bound)
    while len(steps) < MOST_STEPS and so_far.pvalue <= ALPHA:
        tried = likeliest(trial, barred, with_records=not so_far.rows)
        if not tried:
            break
        findings = [finding_of(trial, each, so_far, len(steps) + 1) for each in tried]
        best, cause = tried[0], findings[0]
        trial.forget_probes()
        try:
            pvalues = None if best.offered is None else judge(best.offered)
        except Undefined:
            pvalues = None
            if cause.kind != DISPERSION:  # which still mends the standard errors
                findings[0] = replace(cause, model=None)
        if best.offered is None or pvalues is None:
            return [*steps, _Step(findings, best, None)]
        trial = best.offered
        so_far = Mended(
            model=formula_of(trial),
            options=cause.options,
            pvalue=pvalues.values[0],
            is_bound=pvalues.is_bound,
            rows=so_far.rows + cause.rows,
            n_steps=len(steps) + 1,
        )
        steps.append(_Step(findings, best, so_far))
    return steps
