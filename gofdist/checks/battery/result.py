"""What one large-sample test reports, and the table of risk groups that goes with the tests."""

from dataclasses import dataclass, field
from typing import Any

from gofdist.arrays import Floats, Ints
from gofdist.result import Part, unlisted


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
