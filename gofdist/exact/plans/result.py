"""The result of a conditional test, and the forecast of one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from gofdist.result import Result, strict_json, unlisted

if TYPE_CHECKING:
    import pandas as pd

    from gofdist.exact.draws.distribution import Distribution
    from gofdist.exact.plans.count_summary import Cell, ChiSquare, CountSummary


@dataclass(frozen=True, kw_only=True, repr=False)
class ConditionalResult(Result):
    """What every conditional analysis says of its data and its run."""

    n_patterns: int
    n_subjects: int
    n_tasks: int
    seconds: float
    model: str = unlisted("")
    event: str | None = unlisted()


@dataclass(frozen=True, kw_only=True, repr=False)
class ExactResult(ConditionalResult):
    """A p-value conditional on the sufficient statistics, and how it was obtained.

    `method` is "network" or "loops" for an exact value, "bracket" for a guaranteed interval, and
    "sample" or "weighted" for an estimate from independent draws. Where `is_bound` is true, the
    p-value is at most `pvalue`.
    """

    _view: ClassVar[str] = "exact"
    test: str
    method: str
    status: str = "ok"
    statistic: float | None = None
    pvalue: float | None = None
    mid_pvalue: float | None = None
    interval: list[float] | None = None
    stderr: float | None = None
    n_draws: int | None = None
    n_tables: int | float | None = None
    n_less_extreme: int | float | None = None
    least_pvalue: float | None = None  # that any table could give
    n_effective: float | None = None  # the unweighted draws that would be as precise
    is_bound: bool = False  # whether `pvalue` is only an upper limit
    least_seen: float | None = unlisted()  # `least_pvalue`, or else that among the tables drawn
    blindness: str | None = unlisted()  # why a large p-value says little
    distribution: Callable[[], "Distribution | None"] | None = unlisted()
    counts: "CountSummary | None" = unlisted()  # in the other families, whose keys it adds

    @property
    def chi_square(self) -> "ChiSquare | None":
        return self.counts.chi_square if self.counts else None

    @property
    def cells(self) -> "list[Cell] | None":
        return self.counts.cells if self.counts else None

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | (strict_json(self.counts) or {})

    def to_frame(self) -> "pd.DataFrame":
        """One row, with the interval as `interval_low` and `interval_high`."""
        import pandas as pd

        keys = super().to_dict()
        keys["interval_low"], keys["interval_high"] = keys.pop("interval") or (None, None)
        del keys["warnings"]
        keys |= {key: keys.pop(key) for key in ("least_pvalue", "n_effective")}  # after the older
        if self.counts is not None:
            chi_square = vars(self.counts.chi_square)
            keys |= {f"chi_square_{key}": value for key, value in chi_square.items()}
        keys["is_bound"] = keys.pop("is_bound")
        return pd.DataFrame([keys])


@dataclass(frozen=True, kw_only=True, repr=False)
class Forecast(Result):
    """What a conditional job will take, from counted work."""

    _view: ClassVar[str] = "exact_forecast"
    kind: str
    method: str
    n_patterns: int
    n_subjects: int
    n_tables: int | float | None
    n_draws: int | None
    n_tasks: int
    memory_bytes: int
    core_seconds: float
    model: str = unlisted("")


def table_count(count: float | None) -> int | float | None:
    """Return a count as an int, for as long as a float holds it exactly."""
    return round(count) if count is not None and count <= 2**53 else count
