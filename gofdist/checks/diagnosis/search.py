"""Mend a rejected model a step at a time, until it passes."""

from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import reduce
from itertools import takewhile

from gofdist.checks.diagnosis.candidates import probe_of
from gofdist.checks.diagnosis.dispersion import OVERDISPERSED, stand_out
from gofdist.checks.diagnosis.evidence import Tried, support
from gofdist.checks.diagnosis.findings import finding_of, formula_of
from gofdist.checks.diagnosis.ranking import likeliest
from gofdist.checks.diagnosis.trial import Trial
from gofdist.checks.overall.probes import DISPERSION, LINK, RECORD
from gofdist.checks.overall.pvalues import Pvalues
from gofdist.checks.overall.result import Cause, Finding, Mend, Mended, OverallResult, Undefined
from gofdist.conventions import ALPHA
from gofdist.errors import InputError

MOST_STEPS = 3
_SURE_RECORD = 10.0  # evidence
_FEW_ROWS = 100  # past which a term stands out from dispersion even beside others

Judge = Callable[[Trial], Pvalues]  # the overall test; it may raise `Undefined`


@dataclass(frozen=True)
class _Step:
    findings: list[Finding]  # its cause, and then any that the data cannot tell from it
    tried: Tried  # that cause
    stands_alone: bool
    mended: Mended | None  # after it and the earlier steps


def diagnose(trial: Trial, overall: OverallResult, judge: Judge) -> OverallResult:
    """The verdict on a model that was rejected, with causes in place of its strongest probes."""
    steps = _best_steps(trial, overall, judge)
    if trial.external and not any(step.findings[0].kind == RECORD for step in steps):
        return overall  # whose probes, and the measures of calibration, say how the risks err
    overall = replace(overall, is_diagnosed=True)
    if not _have_passed(steps):
        steps = list(takewhile(lambda step: step.stands_alone, steps))
    if not steps:
        return replace(overall, findings=[replace(overall.findings[0], model=None)])
    causes = [step.findings[0] for step in steps]
    named = {cause.mend.cause for cause in causes if cause.mend}
    rivals = [
        rival
        for step in steps
        for rival in step.findings[1:]
        # Before the last step, rows may stand out for want of the later mends.
        if step is steps[-1] or (_have_passed(steps) and rival.kind != RECORD)
        if rival.mend and rival.mend.cause not in named
    ]
    mended = next((step.mended for step in reversed(steps) if step.mended), None)
    return replace(overall, findings=causes + rivals, mended=mended)


def _best_steps(trial: Trial, overall: OverallResult, judge: Judge) -> list[_Step]:
    """Each step looks at one mend, so the search is run again where several may do better."""
    barred: list[Cause] = []
    steps = _steps(trial, overall, judge, barred)
    has_dispersion = any(step.tried.mend == OVERDISPERSED for step in steps)
    if has_dispersion and len(trial.origin.trials) <= _FEW_ROWS:  # each term hides the others
        terms = _steps(trial, overall, judge, [OVERDISPERSED.cause])
        if _have_passed(terms) and stand_out(trial, [step.tried for step in terms]):
            steps, barred = terms, [OVERDISPERSED.cause]
    if (proxy := _needless(trial, steps)) is not None:
        others = _steps(trial, overall, judge, [*barred, proxy])
        if _have_passed(others) or not _have_passed(steps):
            steps = others
    return steps


def _have_passed(steps: list[_Step]) -> bool:
    return bool(steps) and steps[-1].mended is not None and steps[-1].mended.pvalue > ALPHA


def _stands_alone(trial: Trial, tried: Tried) -> bool:
    """Whether a cause is worth naming even if the model is never mended.

    Under a wrong curve of risk, some rows surprise and any term gains a little.
    """
    mend, probed = tried.mend, trial.probed
    if mend.kind == RECORD:
        return tried.evidence > (0.0 if mend.covariates else _SURE_RECORD)
    of_link = probe_of(trial, Mend(LINK))
    bend = 0.0 if of_link is None else probed.observed_statistics[of_link]
    is_shadow = mend.change is not None and bend > 2 * tried.gain
    return tried.evidence > 0 and not is_shadow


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
        stands_alone = _stands_alone(trial, best)
        trial.forget_probes()
        try:
            pvalues = None if best.offered is None else judge(best.offered)
        except Undefined:
            pvalues = None
            if cause.kind != DISPERSION:  # which still mends the standard errors
                findings[0] = replace(cause, model=None)
        if best.offered is None or pvalues is None:
            return [*steps, _Step(findings, best, stands_alone, None)]
        trial = best.offered
        so_far = Mended(
            model=formula_of(trial),
            options=cause.options,
            pvalue=pvalues.values[0],
            is_bound=pvalues.is_bound,
            rows=so_far.rows + cause.rows,
            is_separated=trial.fit.separated,
            n_steps=len(steps) + 1,
        )
        steps.append(_Step(findings, best, stands_alone, so_far))
    return steps
