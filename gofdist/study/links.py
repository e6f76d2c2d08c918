"""Links: from the true predictor to the true risk."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gofdist.arrays import Floats
from gofdist.checks.statistics.common.reference import normal_tail
from gofdist.numerics.logistic import expit


def _stretched(shape: float, size: Floats) -> Floats:
    """Return Stukel's h(|eta|): exponential for a positive shape, logarithmic for a negative."""
    if shape > 0:
        return np.expm1(shape * size) / shape
    if shape < 0:
        return -np.log1p(-shape * size) / shape
    return size


def _stukel(eta: Floats, a1: float, a2: float) -> Floats:
    """Apply the link of Stukel (1988), in which a1 shapes the upper tail and a2 the lower."""
    size = np.abs(eta)
    return expit(np.where(eta >= 0, _stretched(a1, size), -_stretched(a2, size)))


LINKS: dict[str, Callable[..., Any]] = {
    "logit": expit,
    "probit": lambda eta: normal_tail(-eta),
    "cloglog": lambda eta: -np.expm1(-np.exp(eta)),
    "loglog": lambda eta: np.exp(-np.exp(-eta)),
    "stukel": _stukel,
    "linear": lambda eta: np.clip(eta, 0, 1),
    "exponential": lambda eta: -np.expm1(-np.maximum(eta, 0)),
}
