"""Risks that were predicted elsewhere, in the place of a fit."""

import numpy as np

from gofdist.arrays import Floats
from gofdist.data.patterns import Patterns
from gofdist.errors import InputError
from gofdist.model.fit import Fit
from gofdist.numerics.logistic import logit

FEWEST_EXPECTED = 10


def given_risks(patterns: Patterns) -> Floats:
    found = [
        own
        for name, own in zip(patterns.columns, patterns.design.T, strict=True)
        if name != "Intercept"
    ]
    if not found:  # one risk for all is dropped from the design, as any constant is
        named = patterns.covariates.get(patterns.model.partition("~")[2].strip())
        found = [] if named is None else [named]
    if (
        len(found) != 1
        or patterns.factors
        or patterns.strata is not None
        or patterns.offset is not None
    ):
        raise InputError(
            "With --external, the model's right side is the column of predicted risks alone, as "
            "in 'y ~ risk', and it must hold numbers."
        )
    risk = np.array(found[0])
    if not 0 <= risk.min() <= risk.max() <= 1:
        raise InputError(
            f"Predicted risks must lie between 0 and 1, but they "
            f"run from {risk.min():g} to {risk.max():g}. Write I(risk / 100) for percentages, or "
            "expit(score) for log odds."
        )
    return risk


def expects_few(risks: Floats, trials: Floats) -> bool:
    """Of either outcome. The observed counts are no guide: a test rejects when they are large."""
    return bool(min(risks @ trials, (1 - risks) @ trials) < FEWEST_EXPECTED)


def stand_in_fit(patterns: Patterns) -> Fit:
    """Its one covariate is the log odds, which are infinite for a risk of 0 or 1."""
    eta = logit(risk := given_risks(patterns))
    events, trials = patterns.events.astype(np.float64), patterns.trials.astype(np.float64)
    return Fit(eta[None], events, trials, eta, risk, 1 - risk, separated=False)
