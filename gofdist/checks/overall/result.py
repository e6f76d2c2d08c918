"""The result of the overall test."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from gofdist.arrays import Floats
from gofdist.checks import status as statuses
from gofdist.checks.overall.covariates import Change, Covariate
from gofdist.result import Part, unlisted

Cause = tuple[str, ...]  # a kind, and the names of its covariates


@dataclass(frozen=True)
class Mend:
    """One step to a model that fits: a change of formula or options, or rows to leave out."""

    kind: str
    covariates: tuple[Covariate, ...] = ()
    shape: str = ""  # which of its kind, such as "log", "square", "spline" or a link's name
    change: Change | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    rows: tuple[int, ...] = ()  # among those of the patterns' origin

    @property
    def cause(self) -> Cause:
        """What it has in common with other mends of the same fault."""
        return self.kind, *(covariate.source or covariate.name for covariate in self.covariates)

    @property
    def name(self) -> Cause:
        """What tells it from those."""
        return *self.cause, self.shape


@dataclass(frozen=True, kw_only=True)
class Record:
    """A row of the data, as the user knows it."""

    place: str  # such as "line 12"
    values: dict[str, str]
    events: int
    trials: int


@dataclass(frozen=True, kw_only=True)
class Effects:
    """An interaction, read as the effect of one covariate in each level of the other."""

    subject: str
    modifier: str
    column: str  # of the design, which names the level of a subject that is a factor
    ratios: dict[str, float]  # the odds ratio in each level; empty if there is no one such number


@dataclass(frozen=True, kw_only=True)
class Finding:
    """A cause of the misfit; or where none was diagnosed, a probe behind the verdict."""

    kind: str  # "curve", "interaction", "link", "scatter", "omitted", "record" or "dispersion"
    terms: list[str]
    statistic: float
    df: int
    pvalue: float  # adjusted for all the probes; for a cause, of the model that its step mends
    risk_change: float  # the root mean square, over subjects, when its columns are added
    model: str | None  # the formula after this step and the earlier ones
    options: dict[str, Any] = field(default_factory=dict)  # the keywords that go with it
    rows: list[int] = field(default_factory=list)  # of a record: among the data's, from 0
    step: int | None = None  # causes that the data cannot tell apart have the same
    risks: tuple[float, float] | None = unlisted()  # the range of fitted risk, if it is local
    # The least and the greatest factor by which it changes the risk of the rarer outcome.
    ratios: tuple[float, float] = unlisted((1.0, 1.0))
    covariates: tuple[Covariate, ...] = unlisted(())  # those that `terms` names
    mend: Mend | None = unlisted()
    records: tuple[Record, ...] = unlisted(())  # those of `rows`
    effects: Effects | None = unlisted()
    is_bound: bool = unlisted(False)  # whether `pvalue` is only an upper limit


@dataclass(frozen=True, kw_only=True)
class Mended:
    """The model after all the steps, and its own verdict, which the search makes optimistic."""

    model: str | None  # None if it cannot be written
    options: dict[str, Any] = field(default_factory=dict)
    pvalue: float
    is_bound: bool = False
    rows: list[int] = field(default_factory=list)  # that it was judged without
    n_steps: int = unlisted(0)
    is_separated: bool = unlisted(False)


@dataclass(frozen=True)
class Series:
    """Groups of subjects along one axis. Each array holds a proportion for each group."""

    label: str
    x: Floats
    observed: Floats
    fitted: Floats
    low: Floats  # where the observed proportion lies 95% of the time, if the model is true
    high: Floats
    mended: Floats | None = None  # its risk after the mend; for dispersion, its two new limits


@dataclass(frozen=True)
class Picture:
    """What to draw for a finding. An interaction has a series for each level of one covariate."""

    finding: Finding
    axis: str
    ticks: list[str] | None  # the names of the positions 0, 1, ... on the axis of a factor
    series: list[Series]
    records: tuple[tuple[float, float], ...] = ()  # each one's place on the axis, and proportion


@dataclass(frozen=True, kw_only=True, repr=False)
class OverallResult(Part):
    """The verdict: one p-value for the whole model, and the findings behind it."""

    status: str = "ok"
    pvalue: float | None = None
    is_bound: bool = False  # no draw was as extreme, so `pvalue` is only an upper limit
    stderr: float | None = None
    method: str | None = None  # "bootstrap", "conditional" or "normal"
    n_draws: int | None = None
    findings: list[Finding] = field(default_factory=list)
    mended: Mended | None = None
    reason: str | None = unlisted()  # why the status is not ok
    looked_for: dict[str, int] | None = unlisted()  # how many things of each kind
    is_diagnosed: bool = unlisted(False)  # whether mends were tried
    n_left_out: int = unlisted(0)
    too_wide: tuple[str, ...] = unlisted(())  # terms that had too many df for the clusters
    rests_on_rows: bool = unlisted(False)  # its p-value is that of the test between them
    detectable: float | None = unlisted()  # the `risk_change` that is found four times in five
    pictures: Callable[[], list[Picture]] | None = unlisted()

    @property
    def has_seen_rows(self) -> bool:
        """Whether it speaks for the scatter between rows of counts that share a pattern."""
        return "dispersion" in [*(self.looked_for or {}), *(found.kind for found in self.findings)]


class Undefined(Exception):
    """There is no overall test of these data. `result` says why."""

    def __init__(self, status: str, reason: str | None = None) -> None:
        self.result = OverallResult(status=status, reason=reason or statuses.REASONS[status])
