"""The log of the chi-square tail. SciPy's underflows, and costs more than the statistics do."""

import math

from gofdist.arrays import Floats
from gofdist.numerics.compiled import kernel


@kernel
def _log_tail(value: float, df: float) -> float:
    """log P(X >= value) for a chi-square X. It is 0 unless `value` and `df` are positive."""
    half, shape = value / 2, df / 2
    if not (half > 0 and shape > 0 and half < math.inf):
        return 0.0 if half <= 0 or shape <= 0 else -half
    if df == 2:
        return -half
    if df == 1 and half < 600:
        return math.log(math.erfc(math.sqrt(half)))
    lead = shape * math.log(half) - half - math.lgamma(shape)
    if half < shape + 1:  # the lower tail's power series
        term = total = 1 / shape
        while term > 1e-16 * total:
            shape += 1
            term *= half / shape
            total += term
        return math.log1p(-total * math.exp(lead))
    # Legendre's continued fraction, by Lentz's method.
    partial = half + 1 - shape
    below = fraction = 1 / partial
    above, step = 1e300, 0
    while abs(above * below - 1) > 1e-15:
        step, partial = step + 1, partial + 2
        below = 1 / (partial - step * (step - shape) * below)
        above = partial - step * (step - shape) / above
        fraction *= above * below
    return lead + math.log(fraction)


@kernel
def fill_log_tails(values: Floats, dfs: Floats) -> None:
    """Overwrite each of `values` with the log of its upper tail, on its own degrees of freedom."""
    for i in range(len(values)):
        values[i] = _log_tail(values[i], dfs[i])


def one_log_tail(value: float, df: float) -> float:
    """The log of one upper tail, in plain Python: a single value is not worth compiling for."""
    return _log_tail.py_func(value, df)  # type: ignore[attr-defined]
