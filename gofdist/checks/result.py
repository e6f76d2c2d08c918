"""The result of `check`."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

from gofdist.arrays import Floats, Ints
from gofdist.checks.calibration import CalibrationResult
from gofdist.checks.overall import OVERALL
from gofdist.checks.overall.result import OverallResult
from gofdist.result import Part, Result, strict_json, unlisted

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True)
class Coefficient:
    term: str
    estimate: float | None  # None where separation leaves it without a finite value
    stderr: float | None


@dataclass(frozen=True, kw_only=True)
class FirthCoefficient(Coefficient):
    ci_low: float | None  # 95% limits, from the profile of the penalised likelihood
    ci_high: float | None
    pvalue: float | None


@dataclass(frozen=True, kw_only=True, repr=False)
class FitSummary(Part):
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
    method: str | None  # "maximum_likelihood", or with strata "conditional_likelihood"
    firth: list[FirthCoefficient] | None = None  # under separation


@dataclass(frozen=True, kw_only=True)
class BootstrapResult:
    pvalue: float | None  # None where the test is undefined, cannot vary, or had too few draws
    stderr: float | None
    n_draws: int  # those on which the test was defined

    @property
    def is_bound(self) -> bool:
        """Whether no draw was as extreme, so that `pvalue` is only an upper limit."""
        return self.pvalue == 1 / (self.n_draws + 1)


@dataclass(frozen=True, kw_only=True, repr=False)
class TestResult(Part):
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
    bootstrap: BootstrapResult | None = unlisted()  # likewise
    is_meaningless: bool = unlisted(False)  # its p-value says nothing at all of these data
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
    overall: OverallResult | None = None  # None if it was not asked for
    rows_as_given: list[TestResult] | None = None  # where rows of counts were pooled
    calibration: CalibrationResult | None = None  # of risks from elsewhere
    risk_table: RiskTable | None = unlisted()  # None under separation, or with small strata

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
        for key in ("rows_as_given", "calibration"):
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
            own = {"test": OVERALL, "pvalue": self.overall.pvalue, "status": self.overall.status}
            rows.append(dict.fromkeys(columns) | own)
        return pd.DataFrame(rows).astype({"statistic": float, "df": float, "pvalue": float})
