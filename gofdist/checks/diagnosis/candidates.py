"""Changes to the model that might mend it. The probes' scores choose those that are fitted."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress

import numpy as np

from gofdist.arrays import Floats
from gofdist.checks.diagnosis.evidence import CLOSE, Tried, search_charge, support
from gofdist.checks.diagnosis.trial import Trial
from gofdist.checks.diagnosis.unprobed import unprobed_mends
from gofdist.checks.overall import scores
from gofdist.checks.overall.covariates import Change, Covariate
from gofdist.checks.overall.probes import (
    CURVE,
    INTERACTION,
    LINK,
    OMITTED,
    SCATTER,
    Probe,
    values_of,
)
from gofdist.checks.overall.result import Cause, Mend
from gofdist.checks.statistics.common.reference import chi_square_tail, log_chi_square_tail
from gofdist.conventions import ALPHA, LINK_FUNCTIONS
from gofdist.data.formulas.syntax import quoted
from gofdist.errors import InputError
from gofdist.model.basis import project_out
from gofdist.model.links import predictor_at

# What each kind must gain beyond the charge for search. A link is charged most, since it mimics
# any term in a strong covariate, and would change the meaning of every coefficient.
_CHARGES = {CURVE: 3.0, INTERACTION: 2.0, OMITTED: 1.0, LINK: 5.0}
_SHAPE_CHARGES = {
    "log": 1.0,
    "line": 1.0,
    "spline": 1.0,
    "strata": 1.0,
    "intercept": -3.0,
    "margin": -3.0,
}
_HOPELESS = -20.0  # evidence that no plausible mend has
_MANY_PATTERNS = 20_000
_MOST_PROBES = 5  # whose mends are fitted
_HOPE = 1.3  # times a score statistic, which a fall in deviance seldom exceeds


def tried_changes(trial: Trial, barred: Collection[Cause], least: float = _HOPELESS) -> list[Tried]:
    """The changes that were worth fitting, from the best, but for `barred` causes and names.

    None is fitted that has no hope of `least` evidence, or of coming close to the best.
    """
    probed = trial.probed
    specific = [at for at in probed.live.tolist() if probed.probes[at].kind != SCATTER]
    hopes = {at: _hope(trial, at) for at in specific}
    tried: list[Tried] = []

    def try_each(mends: Iterable[Mend]) -> None:
        for mend in mends:
            if mend.cause not in barred and mend.name not in barred:
                with suppress(InputError):  # it cannot be made, or has no fit
                    tried.append(tried_change(trial, mend))

    try_each(unprobed_mends(trial))
    for at in sorted(hopes, key=lambda at: -hopes[at])[:_MOST_PROBES]:
        least = max([least, *(each.evidence - CLOSE for each in tried)])
        if hopes[at] < least:
            break
        mends = _mends(trial, at)
        try_each(m for m in mends if not m.options or _link_hope(trial, m.shape) >= least)
    return sorted(tried, key=lambda each: -round(each.evidence, 6))


def tried_change(trial: Trial, mend: Mend) -> Tried:
    """Raises InputError if the mend cannot be made, or has no fit."""
    probed, at = trial.probed, probe_of(trial, mend)
    charge = _charge(trial, mend.kind) + _SHAPE_CHARGES.get(mend.shape, 0.0)
    after = trial.after(mend) if mend.change or mend.options else None
    inflation = 1.0
    if after is not None and at not in probed.level_sums:
        inflation = probed.inflation(at) if at is not None else _design_effect(trial)
        gain, df = (trial.loss - after.loss) / inflation, after.rank - trial.rank
    elif at is not None:  # there is no formula to fit, or many small levels bias its deviance
        log_tail = log_chi_square_tail(probed.observed_statistics[at], probed.dfs[at])
        gain, df = -2 * float(log_tail), 2
    else:
        raise InputError("These data cannot show it.")
    return Tried(
        mend,
        after=after,
        gain=gain,
        df=df,
        inflation=inflation,
        charge=charge,
        evidence=support(gain, df) - charge,
        is_plausible=bool(chi_square_tail(max(gain, 0.0), max(df, 1)) <= ALPHA),
    )


def _design_effect(trial: Trial) -> float:
    """At most what dependence does to the variance of a column that has no probe."""
    null = trial.probed.null
    ones = np.ones((1, null.size)) / math.sqrt(null.weights.sum())
    return float(null.score_covariance(ones, np.zeros(0, np.int64))[0, 0])


def probe_of(trial: Trial, mend: Mend) -> int | None:
    """The strongest probe that looks for what the mend changes."""
    probed, names = trial.probed, [covariate.name for covariate in mend.covariates]
    strengths = {
        at: strength
        for at, strength in zip(probed.live.tolist(), probed.observed_strengths, strict=True)
        if probed.probes[at].kind == mend.kind
        and [covariate.name for covariate in probed.probes[at].covariates] == names
    }
    if mend.kind == OMITTED:  # which has a probe for each way of adding the column
        strengths = {at: 0 for at in strengths if probed.probes[at].change == mend.change}
    return max(strengths, key=lambda at: strengths[at], default=None)


def _charge(trial: Trial, kind: str) -> float:
    if kind == LINK:
        return _CHARGES[kind]
    probed = trial.probed
    counts = Counter(probed.probes[at].kind for at in probed.live)
    return _CHARGES[kind] + search_charge(max(1, counts[kind]))


def _hope(trial: Trial, at: int) -> float:
    """The evidence that a probe's mends might have, going by its score."""
    probed = trial.probed
    kind, df = probed.probes[at].kind, probed.dfs[at]
    statistic = probed.unstudentised[at] / probed.inflation(at)
    if kind in (CURVE, LINK):  # a log or a link may have it all, for no coefficient
        df = 0
    return support(_HOPE * float(statistic), float(df)) - _charge(trial, kind)


def _link_hope(trial: Trial, link: str) -> float:
    """The same for one link. Their fits are slow, and with many patterns a score foretells them."""
    null, model = trial.probed.null, trial.probed.standardised.model
    if null.size < _MANY_PATTERNS or null.patterns.offset is not None:
        return math.inf
    # Under that link this would be a straight line, so the log odds would lose its bend.
    bend = null.in_log_odds(predictor_at(link, null.eta))
    _, variance = project_out(model, bend, null.weights)
    score = -float(bend @ null.residuals)
    return _HOPE * score**2 / variance - _CHARGES[LINK] if score > 0 else -math.inf


def _mends(trial: Trial, at: int) -> Iterator[Mend]:
    probe = trial.probed.probes[at]
    if probe.kind == CURVE:
        for shape, change in _curves(trial, probe):
            yield Mend(CURVE, probe.covariates, shape=shape, change=change)
    elif probe.kind != LINK or trial.external:
        yield Mend(probe.kind, probe.covariates, change=probe.change)
    elif trial.patterns.strata is None and probe.shape == scores.STUKEL:
        for link in LINK_FUNCTIONS:
            if link != trial.patterns.link:
                yield Mend(LINK, shape=link, options={"link_function": link})


def _curves(trial: Trial, probe: Probe) -> Iterator[tuple[str, Change]]:
    """The shapes that a covariate might have, from the simplest."""
    (covariate,), spline = probe.covariates, probe.change
    assert spline is not None
    if (numbers := _column_of(trial, covariate)) is not None:
        (values, column), forms = numbers, {"line": "{}"}
        if values.min() > 0:
            forms["log"] = "log({})"
        elif values.min() == 0:
            forms["log"] = f"log({{}} + {min(values[values > 0].min(), 1):.1g})"
        for shape, form in forms.items():
            change = Change(covariate=covariate, argument=column, form=form, replaces=True)
            if (change.text,) != covariate.texts:
                yield shape, change
    square = Change(covariate=covariate, argument=spline.argument, form="I({}**2)")
    if covariate.texts == (spline.argument,):
        yield "square", square
    if spline != square:
        yield "spline", spline


def _column_of(trial: Trial, covariate: Covariate) -> tuple[Floats, str] | None:
    """The column of numbers that a covariate is made of, and how a formula spells it."""
    if covariate.source is not None:
        values = trial.patterns.covariates[covariate.source]
        return (values, quoted(covariate.source)) if values.dtype.kind == "f" else None
    is_bare = covariate.texts == (quoted(covariate.name),)
    return values_of(trial.patterns, covariate) if is_bare else None
