"""The result of `check`."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

from gofdist.arrays import Floats, Ints
from gofdist.result import Result, unlisted

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True)
class Coefficient:
    term: str
    estimate: float | None  # None where separation leaves it without a finite value
    stderr: float | None


@dataclass(frozen=True, kw_only=True)
class FitSummary:
    model: str
    event: str | None
    n_subjects: int
    n_events: int
    n_patterns: int
    rank: int
    external: bool
    coefficients: list[Coefficient]
    minus_2_log_likelihood: float | None
    null_minus_2_log_likelihood: float
    aic: float | None
    bic: float | None
    mle_exists: bool
    separation: str | None  # "complete" or "quasi-complete"
    separating_terms: list[str]


@dataclass(frozen=True, kw_only=True)
class TestResult:
    __test__ = False  # not for pytest to collect

    test: str
    options: dict[str, Any]
    statistic: float | None = None
    df: float | None = None
    pvalue: float | None = None
    status: str = "ok"
    caution: str | None = None
    details: dict[str, Any] = field(default_factory=dict)  # holds `reason` unless the status is ok
    conditional: Any = unlisted()  # an exact result; a JSON key only where it was asked for
    label: str = unlisted("")  # the test as a call, with the options that are not the defaults


@dataclass(frozen=True)
class RiskTable:
    """Observed against fitted events, in groups of rising risk."""

    sizes: Ints
    observed: Ints
    expected: Floats
    lowest: Floats  # each group's range of risks
    highest: Floats


@dataclass(frozen=True, kw_only=True, repr=False)
class CheckResult(Result):
    """A fit and its tests. `result["stukel_score"]` is one of the tests."""

    _view: ClassVar[str] = "check"
    fit: FitSummary
    tests: list[TestResult]
    risk_table: RiskTable | None = unlisted()  # None under separation

    def __getitem__(self, name: str) -> TestResult:
        for test in self.tests:
            if name == test.label:
                return test
        for test in self.tests:
            if name == test.test:
                return test
        raise KeyError(f"{name!r} is not among {[test.label for test in self.tests]}")

    def to_dict(self) -> dict[str, Any]:
        keys = super().to_dict()
        for entry, test in zip(keys["tests"], self.tests, strict=True):
            if test.conditional is not None:
                entry["conditional"] = test.conditional.to_dict()
        return keys

    def to_frame(self) -> "pd.DataFrame":
        """One row per test."""
        import pandas as pd

        columns = ("statistic", "df", "pvalue", "status", "caution")
        frame = pd.DataFrame(
            [
                {"test": test.label} | {key: getattr(test, key) for key in columns}
                for test in self.tests
            ]
        ).astype({"statistic": float, "df": float, "pvalue": float})
        if any(test.conditional is not None for test in self.tests):
            for key in ("pvalue", "method"):
                frame[f"conditional_{key}"] = [
                    getattr(t.conditional, key, None) for t in self.tests
                ]
        return frame
