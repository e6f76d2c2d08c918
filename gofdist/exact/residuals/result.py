"""The result of exact inference on each pattern."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from gofdist.exact.plans.result import ConditionalResult
from gofdist.result import Part

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True)
class PatternResult:
    covariates: dict[str, Any]
    events: int
    trials: int
    fitted: float  # count
    residual: float | None  # standardised Pearson; None where the fit forces the count
    leverage: float | None
    pvalue_normal: float | None
    mean: float | None = None
    p_low: float | None = None
    p_high: float | None = None
    pvalue: float | None = None  # twice the smaller tail
    stderr: float | None = None  # its Monte Carlo error
    misleading: bool | None = None  # the two p-values fall on different sides of 5%
    band: list[int] | None = None  # the counts whose `pvalue` is above 5%
    distribution: list[float] | None = None  # of 0, 1, ... events
    is_bound: bool = False  # whether `pvalue` and the smaller tail are only upper limits


@dataclass(frozen=True, kw_only=True, repr=False)
class Outlier(Part):
    status: str = "ok"
    pattern: int | None = None  # the most extreme one's place in `patterns`, from 0
    statistic: float | None = None  # its own two-sided p-value
    pvalue: float | None = None  # which allows for having looked at every pattern
    stderr: float | None = None
    is_bound: bool = False  # whether `pvalue` is only an upper limit


@dataclass(frozen=True, kw_only=True, repr=False)
class ResidualsResult(ConditionalResult):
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
            rows.append({name + "_" * (name in row): labels[name] for name in labels} | row)
        return pd.DataFrame(rows)
