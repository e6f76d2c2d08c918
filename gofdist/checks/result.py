"""The result of `check`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from gofdist.checks.battery.result import RiskTable, TestResult
from gofdist.checks.dependence import Dependence
from gofdist.checks.fit_summary import FitSummary
from gofdist.checks.overall import OVERALL
from gofdist.checks.overall.result import OverallResult
from gofdist.checks.validation.result import CalibrationResult
from gofdist.result import Result, strict_json, unlisted

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Call:
    """How the data were given, so that advice can be spelled as a command."""

    path: str | None  # None for data in memory
    keywords: dict[str, Any]


@dataclass(frozen=True, kw_only=True, repr=False)
class CheckResult(Result):
    """A fit and its tests. `result["stukel_score"]` is one of the tests."""

    _view: ClassVar[str] = "check"
    fit: FitSummary
    tests: list[TestResult]
    overall: OverallResult | None = None  # None if it was not asked for
    rows_as_given: list[TestResult] | None = None  # where rows of counts were pooled
    calibration: CalibrationResult | None = None  # of risks from elsewhere
    dependence: Dependence | None = None  # where subjects were said to share clusters
    risk_table: RiskTable | None = unlisted()  # None under separation, or with small strata
    call: Call | None = unlisted()  # None for a fitted model

    def __getitem__(self, name: str) -> Any:
        if name == OVERALL and self.overall is not None:
            return self.overall
        for test in self.tests:
            if name == test.label:
                return test
        for test in self.tests:
            if name == test.test:
                return test
        raise KeyError(f"{name!r} is not among {[test.label for test in self.tests]}")

    def to_dict(self) -> dict[str, Any]:
        keys = super().to_dict()
        for key in ("rows_as_given", "calibration", "dependence"):
            if keys[key] is None:
                del keys[key]
        entries = keys["tests"] + keys.get("rows_as_given", [])
        for entry, test in zip(entries, self.tests + (self.rows_as_given or []), strict=True):
            if test.conditional is not None:
                entry["conditional"] = test.conditional.to_dict()
            if test.bootstrap is not None:
                entry["bootstrap"] = strict_json(test.bootstrap)
        return keys

    def to_frame(self) -> "pd.DataFrame":
        """One row per test, with `overall` last."""
        import pandas as pd

        columns = ["test", "statistic", "df", "pvalue", "status", "caution"]
        rows = []
        for test in self.tests:
            row = {key: getattr(test, key) for key in columns} | {"test": test.label}
            if test.conditional is not None:
                row |= {
                    f"conditional_{k}": getattr(test.conditional, k) for k in ("pvalue", "method")
                }
            if test.bootstrap is not None:
                row["bootstrap_pvalue"] = test.bootstrap.pvalue
            rows.append(row)
        if self.overall is not None:
            verdict = {
                "test": OVERALL,
                "pvalue": self.overall.pvalue,
                "status": self.overall.status,
            }
            rows.append(dict.fromkeys(columns) | verdict)
        return pd.DataFrame(rows).astype({"statistic": float, "df": float, "pvalue": float})
