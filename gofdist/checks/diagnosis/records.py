"""Rows of the data that may be wrong: those whose outcomes surprise, and those with wild values."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.checks.diagnosis.dispersion import row_scatter
from gofdist.checks.diagnosis.evidence import Tried, search_charge
from gofdist.checks.diagnosis.trial import Trial
from gofdist.checks.overall.covariates import Covariate
from gofdist.checks.overall.probes import RECORD, values_of
from gofdist.checks.overall.result import Mend, Record
from gofdist.errors import InputError

_MOST_SURPRISING = 2  # rows
_MOST_WILD = 5  # rows, as when one code stands for a missing value; or in large data, a share:
_MOST_WILD_SHARE = 0.03
_MOST_ENTROPY = 1.4  # of a row, as a deviance
_MOST_DESCRIBED = 5
_FEWEST_TAME = 10  # rows, against which others can be called wild
_WILD_CHARGE = 4.0  # in place of that for search, since the value itself points to the row
_LEAST_PLAUSIBLE = -2.0  # evidence
_ROUGHNESS = 0.6  # the share of a gain that its approximation is sure to reach
_LEAST_FREEDOM = 2  # that must be left for each row


_Suspects = tuple[Ints, tuple[Covariate, ...], float]  # rows, what they are wild in, and a charge


def wild_record(trial: Trial) -> Tried | None:
    """The best rows to leave out, of those whose values are far from all the others.

    Among given risks, those are the ones that rule out what happened.
    """
    origin = trial.origin
    if trial.external:
        risks = trial.risks[origin.patterns]
        is_ruled_out = ((risks == 0) & (origin.events > 0)) | (
            (risks == 1) & (origin.events < origin.trials)
        )
        return _best_of(
            trial, [(np.flatnonzero(is_ruled_out), (), _WILD_CHARGE)] if is_ruled_out.any() else []
        )
    ends = []
    for covariate in trial.model.covariates:
        if (numbers := values_of(trial.patterns, covariate)) is not None:
            for sets in _wild_rows(numbers[0][origin.patterns]):
                ends.append(_best_of(trial, [_wild(trial, rows, (covariate,)) for rows in sets]))
    tried = [end for end in ends if end is not None]
    # While one wild value remains, a square in it can pass for the cause.
    if len(plausible := [each.mend for each in tried if each.is_plausible]) > 1:
        rows = np.unique([row for mend in plausible for row in mend.rows])
        covariates = tuple(dict.fromkeys(mend.covariates[0] for mend in plausible))
        tried += filter(None, [_best_of(trial, [_wild(trial, rows, covariates)])])
    return max(tried, key=lambda each: round(each.evidence, 6), default=None)


def _wild(trial: Trial, rows: Ints, covariates: tuple[Covariate, ...]) -> _Suspects:
    """Even rows that fit take some deviance with them, which is added to the charge."""
    events, trials = trial.origin.events[rows], trial.origin.trials[rows]
    pooled = _losses(events, trials, events.sum() / trials.sum()) - _least_losses(trial, rows)
    return rows, covariates, _WILD_CHARGE + min(pooled.sum(), _MOST_ENTROPY * (len(rows) - 1))


def surprising_record(trial: Trial, least: float) -> Tried | None:
    """The best rows to leave out, by their outcomes. None unless they could gain `least`."""
    origin, gains = trial.origin, _rough_gains(trial)
    # Without one tally, the other of its pattern would be left with a single outcome.
    is_record = origin.holds_samples | (origin.trials == 1)
    # A wrong count could be any other, which costs what a coefficient does.
    charges = search_charge(len(gains)) + np.log(origin.trials)
    hopeful = np.flatnonzero(is_record & (gains > _ROUGHNESS * charges))
    ranked = hopeful[np.argsort((charges - gains)[hopeful], kind="stable")][:_MOST_SURPRISING]
    suspects: list[_Suspects] = [
        (rows, (), float(charges[rows].sum()) - search_charge(math.factorial(len(rows))))
        for rows in (ranked[: count + 1] for count in range(len(ranked)))
        if gains[rows].sum() > _ROUGHNESS * least
    ]
    return _best_of(trial, suspects)


def _best_of(trial: Trial, suspects: list[_Suspects]) -> Tried | None:
    tried = []
    for rows, covariates, charge in suspects:
        mend = Mend(RECORD, covariates, rows=tuple(sorted(rows.tolist())))
        with suppress(InputError):
            after = trial.after(mend)
            if after.freedom >= _LEAST_FREEDOM * len(rows):
                gain = trial.loss - after.loss - _least_losses(trial, rows).sum()
                if trial.patterns.clusters is not None and trial.origin.holds_samples:
                    scatter, df = row_scatter(after)
                    gain /= max(1.0, scatter / max(df, 1.0))
                is_plausible = gain - charge > _LEAST_PLAUSIBLE
                tried.append(Tried(mend, after, gain, 0, charge, gain - charge, is_plausible))
    return max(tried, key=lambda each: round(each.evidence, 6), default=None)


def _wild_rows(values: Floats) -> Iterator[list[Ints]]:
    """For each end, the sets of a few rows that a wide gap parts from all the others."""
    most = max(_MOST_WILD, int(_MOST_WILD_SHARE * len(values)))
    if len(values) < _FEWEST_TAME + most:
        return
    ordered = np.sort(values)
    for side, rising in ((1, ordered), (-1, -ordered[::-1])):
        tops = len(values) - 2 - np.arange(most)  # where the tame values might end
        gaps, spans = rising[tops + 1] - rising[tops], rising[tops] - rising[most // 2]
        tails = rising[tops] - rising[(0.9 * tops).astype(int)]  # a long one has wide gaps
        is_wide = (spans > 0) & (gaps > np.maximum(spans / 2, 3 * tails))
        yield [np.flatnonzero(side * values > rising[top]) for top in tops[is_wide][-3:]]


def _least_losses(trial: Trial, rows: Ints | slice) -> Floats:
    """What rows add to -2 log L under risks of their own."""
    events, trials = trial.origin.events[rows], trial.origin.trials[rows]
    return _losses(events, trials, events / trials)


def _losses(events: Ints, trials: Ints, risks: Floats | float) -> Floats:
    of_events = events * np.log(np.maximum(risks, 1e-300))
    return -2 * (of_events + (trials - events) * np.log(np.maximum(1 - risks, 1e-300)))


def _rough_gains(trial: Trial) -> Floats:
    """For each row, about how far the deviance falls without it (Williams 1987)."""
    origin, probed = trial.origin, trial.probed
    variances = np.zeros(trial.patterns.n_patterns)  # of the fitted log odds
    basis = probed.standardised.model
    variances[probed.null.rows] = np.einsum("ji,ji->i", basis, basis)
    risks, variances = trial.risks[origin.patterns], variances[origin.patterns]
    leverages = np.minimum(origin.trials * risks * (1 - risks) * variances, 0.999)
    pull = (origin.events - origin.trials * risks) ** 2 * variances / (1 - leverages)
    own = _least_losses(trial, slice(None)) if origin.holds_samples else 0.0
    return _losses(origin.events, origin.trials, risks) - own + pull


def _shown(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:.10g}"


def described(trial: Trial, rows: tuple[int, ...]) -> tuple[Record, ...]:
    """The first few rows, as the user knows them."""
    origin, patterns = trial.origin, trial.patterns
    return tuple(
        Record(
            place=f"{origin.row_word} {origin.numbers[row]}",
            values={
                name: _shown(values[origin.patterns[row]].item())
                for name, values in patterns.covariates.items()
            },
            events=int(origin.events[row]),
            trials=int(origin.trials[row]),
        )
        for row in rows[:_MOST_DESCRIBED]
    )
