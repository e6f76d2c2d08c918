"""Between risks and log odds, on arrays. Importing this loads neither numba nor SciPy."""

from typing import Any

import numpy as np


def expit(eta: Any) -> Any:
    """The risk with these log odds. Stored studies depend on every bit of it."""
    with np.errstate(over="ignore"):
        return 1 / (1 + np.exp(-eta))


def log_expit(eta: Any) -> Any:
    """The log of that risk, also where the risk itself would underflow."""
    return -np.logaddexp(0, -eta)


def logit(risk: Any) -> Any:
    """The log odds of a risk, which are infinite at 0 and 1."""
    with np.errstate(divide="ignore"):
        return np.log(risk) - np.log1p(-risk)
