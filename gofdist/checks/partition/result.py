"""The result of `partition`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

from numpy.typing import NDArray

from gofdist.checks.battery.result import TestResult
from gofdist.checks.fit_summary import Coefficient, FitSummary
from gofdist.result import Part, Result, unlisted

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True)
class Group:
    """One group of patterns, with the coefficients that were fitted to it alone."""

    group: int  # from 1
    label: str
    n_subjects: int
    n_events: int
    lowest_risk: float  # under the plain model
    highest_risk: float
    coefficients: list[Coefficient]  # without the terms that are aliased within the group


@dataclass(frozen=True, kw_only=True, repr=False)
class GroupedModel(Part):
    """A model with its own coefficients in each group."""

    groups: list[Group]
    rank: int
    minus_2_log_likelihood: float
    aic: float
    bic: float
    mle_exists: bool


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """The likelihood-ratio test of giving one part its own coefficients."""

    part: str  # "lower", "middle" or "upper"
    squares: bool
    statistic: float
    df: int
    pvalue: float
    aic: float
    mle_exists: bool


@dataclass(frozen=True, kw_only=True, repr=False)
class PartitionResult(Result):
    """Liu's partition model. All but `fit` and `tests` are empty if the tests are undefined."""

    _view: ClassVar[str] = "partition"
    fit: FitSummary  # of the plain model
    options: dict[str, Any]
    level: float
    alpha: float
    tests: list[TestResult]  # overall, between, within
    partition: GroupedModel | None = None
    patterns: list[dict[str, Any]] = field(default_factory=list)
    parts: list[Comparison] = field(default_factory=list)  # each against the plain model
    steps: list[Comparison] = field(default_factory=list)  # each against the step before
    stepwise: GroupedModel | None = None  # None if no step was taken
    # For every pattern, by rising risk: the covariates, and the other keys of `patterns`.
    covariates: Mapping[str, NDArray[Any]] | None = unlisted()
    counts: Mapping[str, NDArray[Any]] | None = unlisted()
    in_first_step: NDArray[Any] | None = unlisted()  # whether each is in the first step's part

    @property
    def has_one_cut(self) -> bool:
        """Whether the groups are the sides of one cut. The parts are then cut at the quartiles."""
        return len(self.options.get("cuts") or self.options["percents"]) == 1

    def to_frame(self) -> "pd.DataFrame":
        """One row per pattern: its events, and those fitted by both models, with limits."""
        import pandas as pd

        return pd.concat([pd.DataFrame(self.covariates), pd.DataFrame(self.counts)], axis=1)
