"""The result of exact inference on each pattern."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from gofdist.exact.plans.result import ConditionalResult
from gofdist.result import Part

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True)
class PatternResult:
    """One pattern's observed count, against its fit and its conditional distribution."""

    covariates: dict[str, Any]
    events: int
    trials: int
    fitted: float  # count
    residual: float | None  # standardised Pearson; None where the fit forces the count
    leverage: float | None
    pvalue_normal: float | None
    mean: float | None = None  # of the conditional distribution, as are the rest
    p_low: float | None = None  # the chance of at most the observed count
    p_high: float | None = None  # and of at least
    pvalue: float | None = None  # twice the smaller tail
    stderr: float | None = None  # its Monte Carlo error
    misleading: bool | None = None  # the two p-values fall on different sides of 5%
    band: list[int] | None = None  # the counts whose `pvalue` is above 5%
    distribution: list[float] | None = None  # of 0, 1, ... events
    is_bound: bool = False  # whether `pvalue` and the smaller tail are only upper limits


@dataclass(frozen=True, kw_only=True, repr=False)
class Outlier(Part):
    """The test of whether the most extreme pattern is more so than chance allows."""

    status: str = "ok"
    pattern: int | None = None  # the most extreme one's place in `patterns`, from 0
    statistic: float | None = None  # its own two-sided p-value
    pvalue: float | None = None  # which allows for having looked at every pattern
    stderr: float | None = None
    is_bound: bool = False  # whether `pvalue` is only an upper limit


@dataclass(frozen=True, kw_only=True, repr=False)
class ResidualsResult(ConditionalResult):
    """Each pattern's exact residual analysis, and the outlier test."""

    _view: ClassVar[str] = "residuals"
    patterns: list[PatternResult]
    outlier: Outlier
    method: str
    n_draws: int | None
    n_tables: int | float | None
    n_effective: float | None

    def to_frame(self) -> "pd.DataFrame":
        """One row per pattern. A covariate that shares its name with a result ends in "_"."""
        import pandas as pd

        rows = []
        for pattern in self.patterns:
            row = {key: value for key, value in vars(pattern).items() if key != "distribution"}
            row["band_low"], row["band_high"] = row.pop("band") or (None, None)
            row["is_bound"] = row.pop("is_bound")  # after the older columns
            labels = row.pop("covariates")
            labels = {f"{name}_" if name in row else name: labels[name] for name in labels}
            rows.append(labels | row)
        return pd.DataFrame(rows)
