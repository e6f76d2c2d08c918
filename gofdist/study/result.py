"""The results of a study: its summary, its forecast, and one data set drawn again."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

from numpy.typing import NDArray

from gofdist.result import Result, unlisted

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True)
class Row:
    """One test in one scenario, at one level. Figures are None without a valid replicate."""

    scenario: dict[str, Any]
    test: str
    alpha: float
    rate: float | None = None  # of p <= alpha, among the valid replicates
    stderr: float | None = None
    valid: int
    failed: int
    ci_low: float | None = None  # Wilson's 95% interval
    ci_high: float | None = None
    null: bool | None  # whether the model is true, or the coefficient 0, so that the rate is a size
    likely_low: float | None = None  # where a size falls 95% of the time, if the level holds
    likely_high: float | None = None
    outside: bool | None = None  # whether the rate is beyond those
    mean: float | None  # of the statistic
    variance: float | None
    failures: dict[str, int]  # by cause
    # The valid replicates on which `check` would give the test no caution, and the rate among them.
    uncautioned: int | None = None
    uncautioned_rate: float | None = None
    uncautioned_stderr: float | None = None
    # For a test of a coefficient. The last two need its true value.
    estimate_mean: float | None = None
    estimate_mean_stderr: float | None = None
    estimate_sd: float | None = None
    estimate_sd_stderr: float | None = None
    bias: float | None = None
    bias_stderr: float | None = None
    coverage: float | None = None  # of its 95% limits
    coverage_stderr: float | None = None


@dataclass(frozen=True, kw_only=True)
class Solution:
    """The least n at which one scenario has the power. A figure outside the range is None."""

    scenario: dict[str, Any]
    n: int | None
    ci_low: int | None
    ci_high: int | None
    outside: str | None  # the end of the range that must move: "low" or "high"


@dataclass(frozen=True, kw_only=True, repr=False)
class Replicate(Result):
    """One data set of a study. `check(data, model, seed=seed, draws=draws, by=by)` repeats it."""

    _view: ClassVar[str] = "redraw"
    scenario: dict[str, Any]
    replicate: int
    model: str
    seed: int
    draws: int
    by: list[str]
    data: Mapping[str, NDArray[Any]]

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self.data)


class Replicates(Protocol):
    """A study's plan, with the results of its finished tasks."""

    def rows(self, alpha: object) -> list[Row]: ...

    def redraw(self, scenario: object, replicate: object) -> Replicate: ...

    def read(self, scenario: object) -> dict[str, Any]: ...


def often_fails(row: Row) -> bool:
    """Say whether over 5% of a row's replicates have no p-value."""
    return row.failed > 0.05 * (row.failed + row.valid)


def power_of(row: Row) -> float:
    """The share of all its replicates that reject. A trial with no p-value has shown nothing."""
    return row.rate * row.valid / (row.valid + row.failed) if row.rate else 0.0


def labelled(name: str, taken: Sequence[str]) -> str:
    """Return a grid's name for a column or a coordinate, with a prefix if it is `taken`."""
    return f"scenario_{name}" if name.lower() in taken else name


@dataclass(frozen=True, kw_only=True, repr=False)
class StudyResult(Result):
    """Rejection rates. A scenario is chosen by its number from 0, or by a mapping of its values."""

    _view: ClassVar[str] = "study"
    rows: list[Row]
    seed: int
    replicates: int  # wanted of each scenario
    n_scenarios: int
    n_done: int  # replicates that are finished, over all the scenarios
    seconds: float
    model: str = unlisted("")
    design: Sequence[tuple[str, str]] = unlisted(())  # the true model in words, with labels
    source: Replicates = unlisted()
    solutions: list[Solution] | None = None  # with [solve]; empty until its search is done
    solve: Mapping[str, Any] = unlisted()  # its settings

    def to_dict(self) -> dict[str, Any]:
        keys = super().to_dict()
        if self.solutions is None:
            del keys["solutions"]
        return keys

    def summarise(self, alpha: float | Sequence[float]) -> "StudyResult":
        """The same study at other levels."""
        return replace(self, rows=self.source.rows(alpha))

    def redraw(self, scenario: int | Mapping[str, Any], replicate: int) -> Replicate:
        """One replicate's data set, drawn again."""
        return self.source.redraw(scenario, replicate)

    def replicates_frame(self, scenario: int | Mapping[str, Any] = 0) -> "pd.DataFrame":
        """One scenario's results, statuses and cautions: a row per replicate and test."""
        import pandas as pd

        return pd.DataFrame(self.source.read(scenario))

    def to_frame(self) -> "pd.DataFrame":
        """One row per scenario, test and level, with a column for each value and each cause."""
        import pandas as pd

        keys = [field.name for field in fields(Row) if field.name != "scenario"]
        at = keys.index("failures")
        names = dict.fromkeys(name for row in self.rows for name in row.scenario)
        return pd.DataFrame(
            [
                {labelled(name, keys): row.scenario.get(name) for name in names}
                | {key: getattr(row, key) for key in keys[:at]}
                | {f"failed_{cause}": count for cause, count in row.failures.items()}
                | {key: getattr(row, key) for key in keys[at + 1 :]}
                | self._solved(row)
                for row in self.rows
            ]
        )

    def _solved(self, row: Row) -> dict[str, Any]:
        for found in self.solutions or []:
            if row.scenario.items() >= found.scenario.items():
                return {
                    "least_n": found.n,
                    "least_n_low": found.ci_low,
                    "least_n_high": found.ci_high,
                }
        return {}


@dataclass(frozen=True, kw_only=True, repr=False)
class StudyForecast(Result):
    """What a study will take, from a timed pilot."""

    _view: ClassVar[str] = "study_forecast"
    kind: str
    n_scenarios: int
    n_tests: int
    replicates: int
    n_tasks: int
    memory_bytes: int  # of a task
    disk_bytes: int
    n_files: int
    core_seconds: float
    cores: int
    hours: float  # on those cores
    most_cores: int  # that a cluster could keep busy
    limit: str  # what stops more: "tasks", "driver" or "store"
    precision: list[dict[str, float]]  # the `stderr` of a `rate`: each level, and one half
    pilot_failed: float  # the share of the pilot's results that had no p-value
    n_searched: int | None = unlisted()  # with [solve], the replicates of the whole search
