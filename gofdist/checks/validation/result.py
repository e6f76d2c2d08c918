"""The calibration of risks that were predicted elsewhere."""

from collections.abc import Callable
from dataclasses import dataclass

from gofdist.arrays import Floats
from gofdist.result import Part, unlisted


@dataclass(frozen=True, kw_only=True, repr=False)
class Measure(Part):
    """An estimate with its 95% limits. What is undefined is None."""

    estimate: float | None = None
    ci_low: float | None = None
    ci_high: float | None = None
    stderr: float | None = None  # for observed over expected, of its log


@dataclass(frozen=True, kw_only=True, repr=False)
class Recalibration(Part):
    """Cox's test that the intercept is 0 and the slope 1."""

    statistic: float | None = None
    df: int = 2
    pvalue: float | None = None
    intercept: float | None = None  # beside the slope, and so not calibration-in-the-large


@dataclass(frozen=True)
class Belt:
    """The GiViTI belt: limits for the true risk at some predicted `risks`."""

    degree: int  # of the polynomial in the log odds
    risks: Floats
    limits: dict[float, Floats]  # for each level, the lower and the upper


@dataclass(frozen=True)
class Curve:
    """What the calibration plot draws: the smooth curve, and a histogram of the risks."""

    risks: Floats
    smooth: Floats
    bin_edges: Floats
    counts: Floats  # of events, and of non-events, in each bin


@dataclass(frozen=True, kw_only=True, repr=False)
class CalibrationResult(Part):
    """The measures of a validation study."""

    in_the_large: Measure
    slope: Measure
    observed_expected: Measure
    c_statistic: Measure
    brier: float
    scaled_brier: float | None
    # The subjects' distances from the smooth curve: mean, median, 90th percentile and greatest.
    ici: float
    e50: float
    e90: float
    emax: float
    cox: Recalibration
    n_certain: int  # subjects with a risk of exactly 0 or 1
    n_impossible: int  # those of them who had the other outcome
    curve: Curve = unlisted()
    belt: Callable[[], Belt | None] = unlisted()
