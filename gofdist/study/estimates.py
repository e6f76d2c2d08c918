"""What the estimates of a coefficient did over a scenario's replicates."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from gofdist.arrays import Floats

OUTPUTS = ("estimate", "covered")  # that a study with tests of a coefficient has as well
N_SUMS = 7


def sums_of(outputs: Mapping[str, Any], truths: Floats) -> Floats:
    """N_SUMS x tests, which add up over blocks. The OUTPUTS are replicates x tests.

    They are of the powers 0 to 4 of the estimates less the truth, or less 0 if that is unknown;
    of the limits that could be judged; and of those that held the truth.
    """
    errors, covered = outputs["estimate"] - np.nan_to_num(truths), outputs["covered"]
    is_finite = np.isfinite(errors)
    errors = np.where(is_finite, errors, 0.0)
    squares = errors * errors
    rows = (
        is_finite,
        errors,
        squares,
        squares * errors,
        squares * squares,
        covered >= 0,
        covered == 1,
    )
    return np.array([np.ascontiguousarray(row.T).sum(axis=1) for row in rows], float)


def figures_of(sums: Floats, truth: float) -> dict[str, float]:
    """A row's figures with their Monte Carlo errors, from one test's sums."""
    count, *powers, judged, covered = sums.tolist()
    figures = {}
    if count > 1:
        mean, second, third, fourth = (power / count for power in powers)
        variance = max(second - mean**2, 0.0)
        peakedness = fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4 - variance**2
        spread = math.sqrt(variance * count / (count - 1))
        figures = {
            "estimate_mean": mean + (0.0 if math.isnan(truth) else truth),
            "estimate_mean_stderr": spread / math.sqrt(count),
            "estimate_sd": spread,
            "estimate_sd_stderr": math.sqrt(max(peakedness, 0) / count) / (2 * spread or 1),
        }
        if not math.isnan(truth):
            figures |= {"bias": mean, "bias_stderr": figures["estimate_mean_stderr"]}
    if judged:
        share = covered / judged
        figures |= {"coverage": share, "coverage_stderr": math.sqrt(share * (1 - share) / judged)}
    return figures
