"""The result of the overall test."""

from collections.abc import Callable
from dataclasses import dataclass, field

from gofdist.arrays import Floats
from gofdist.checks import status as statuses
from gofdist.checks.overall.covariates import Covariate
from gofdist.result import Part, unlisted


@dataclass(frozen=True, kw_only=True)
class Finding:
    """A probe behind the verdict: one way in which the model may be wrong."""

    kind: str  # "curve", "interaction", "link", "scatter" or "omitted"
    terms: list[str]
    statistic: float
    df: int
    pvalue: float  # adjusted for all the probes
    risk_change: float  # the root mean square, over subjects, when its columns are added
    model: str | None  # the mended formula
    risks: tuple[float, float] | None = unlisted()  # the range of fitted risk, if it is local
    # The least and the greatest factor by which it changes the risk of the rarer outcome.
    ratios: tuple[float, float] = unlisted((1.0, 1.0))
    covariates: tuple[Covariate, ...] = unlisted(())  # those that `terms` names


@dataclass(frozen=True)
class Series:
    """Groups of subjects along one axis. Each array holds a proportion for each group."""

    label: str
    x: Floats
    observed: Floats
    fitted: Floats
    low: Floats  # where the observed proportion lies 95% of the time, if the model is true
    high: Floats


@dataclass(frozen=True)
class Picture:
    """What to draw for a finding. An interaction has a series for each level of one covariate."""

    finding: Finding
    axis: str
    ticks: list[str] | None  # the names of the positions 0, 1, ... on the axis of a factor
    series: list[Series]


@dataclass(frozen=True, kw_only=True, repr=False)
class OverallResult(Part):
    """The verdict: one p-value for the whole model, and the findings behind it."""

    status: str = "ok"
    pvalue: float | None = None
    is_bound: bool = False  # no draw was as extreme, so `pvalue` is only an upper limit
    stderr: float | None = None
    method: str | None = None  # "bootstrap", "conditional" or "normal"
    n_draws: int | None = None
    findings: list[Finding] = field(default_factory=list)  # the strongest, and all under 5%
    reason: str | None = unlisted()  # why the status is not ok
    looked_for: dict[str, int] | None = unlisted()  # how many things of each kind
    n_left_out: int = unlisted(0)
    detectable: float | None = unlisted()  # the `risk_change` that is found four times in five
    pictures: Callable[[], list[Picture]] | None = unlisted()


class Undefined(Exception):
    """There is no overall test of these data. `result` says why."""

    def __init__(self, status: str, reason: str | None = None) -> None:
        self.result = OverallResult(status=status, reason=reason or statuses.REASONS[status])
