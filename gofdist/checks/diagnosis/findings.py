"""A mend that was tried, as the finding that reports it."""

from dataclasses import replace

from gofdist.checks.diagnosis.candidates import probe_of
from gofdist.checks.diagnosis.dispersion import OVERDISPERSED
from gofdist.checks.diagnosis.effects import effects_of
from gofdist.checks.diagnosis.evidence import Tried
from gofdist.checks.diagnosis.records import described
from gofdist.checks.diagnosis.trial import Trial
from gofdist.checks.overall.findings import finding
from gofdist.checks.overall.probes import DISPERSION, INTERACTION, RECORD
from gofdist.checks.overall.result import Finding, Mended
from gofdist.checks.overall.sizes import Size, change_in_risk
from gofdist.conventions import FEWEST_CLUSTERS


def formula_of(trial: Trial) -> str | None:
    """A fitted model's is put in our dialect. None if it cannot be, as with its offset."""
    return trial.model.formula if trial.origin.keywords is None else trial.patterns.model


def finding_of(trial: Trial, tried: Tried, so_far: Mended, step: int) -> Finding:
    """`so_far` has the verdict on `trial`, the model that `tried` would mend."""
    mend, after = tried.mend, tried.after
    size = None if after is None else _size(trial, after)
    if (at := probe_of(trial, mend)) is not None:
        found = finding(trial.probed, at, so_far.pvalue, size)
    else:
        assert size is not None
        found = Finding(
            kind=mend.kind,
            terms=[covariate.name for covariate in mend.covariates],
            statistic=tried.gain,
            df=len(mend.rows) or round(tried.df),
            pvalue=so_far.pvalue,
            risk_change=size[0],
            model=None,
            rows=trial.origin.places[list(mend.rows)].tolist(),
            ratios=size[1],
            covariates=mend.covariates,
            records=described(trial, mend.rows),
        )
    is_offered = tried.offered is not None and mend.kind != RECORD
    found = replace(
        found,
        model=formula_of(after) if after is not None and is_offered else None,
        options={**so_far.options, **mend.options},
        step=step,
        mend=mend,
        is_bound=so_far.is_bound,
    )
    if mend.kind == INTERACTION and after is not None:
        return replace(found, effects=effects_of(trial, after, mend.covariates))
    return with_overdispersed(trial, found) if mend.kind == DISPERSION else found


def _size(before: Trial, after: Trial) -> Size:
    risks = before.risks if after.kept is None else before.risks[after.kept]
    if after.patterns.clusters is not None and before.patterns.clusters is None:
        # No fitted risk moves. The size is that of the rows' scatter, as for that probe.
        return change_in_risk(after.patterns, risks, after.patterns.events / after.patterns.trials)
    return change_in_risk(after.patterns, risks, after.risks)


def with_overdispersed(trial: Trial, found: Finding) -> Finding:
    """A finding of dispersion with its mend, if there are enough rows for that."""
    has_enough = len(trial.origin.trials) >= FEWEST_CLUSTERS
    return replace(
        found,
        model=formula_of(trial) if has_enough else None,
        options={**found.options, **OVERDISPERSED.options},
        step=found.step or 1,
        mend=OVERDISPERSED,
    )
