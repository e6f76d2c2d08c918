"""The result of exact inference on a model's terms."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

from gofdist.conventions import ALPHA
from gofdist.errors import InputError, unknown_name
from gofdist.exact.plans.result import ConditionalResult
from gofdist.model.profiles import Approximate
from gofdist.result import Part, strict_json, unlisted

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True, repr=False)
class Tested(Part):
    """What a term and a joint test share. `stderrs` has the Monte Carlo errors, if any."""

    method: str
    status: str = "ok"  # or degenerate, over_budget, not_applicable, outdated or unfinished
    pvalue_probability: float | None = None
    pvalue_score: float | None = None
    mid_pvalue_probability: float | None = None
    mid_pvalue_score: float | None = None
    score: float | None = None
    n_draws: int | None = None
    n_effective: float | None = None
    stderrs: dict[str, float] = field(default_factory=dict)
    distribution: list[dict[str, Any]] | None = None  # where it was asked for
    table: dict[str, Any] | None = unlisted()  # the distribution's columns
    is_bound: bool = False  # whether `pvalue`, or one of a joint test's, is only an upper limit
    bounded: tuple[str, ...] = unlisted(())  # the names of all the p-values that are


@dataclass(frozen=True, kw_only=True, repr=False)
class TermResult(Tested):
    """One coefficient, given the others. Its estimate and limits are log odds ratios.

    `pvalue` is twice the smaller tail. `approximate` is the large-sample answer, for comparison or
    for where there is no conditional one.
    """

    term: str
    estimate: float | None = None
    median_unbiased: bool = False
    ci_low: float | None = None
    ci_high: float | None = None
    mid_ci_low: float | None = None
    mid_ci_high: float | None = None
    odds_ratio: float | None = None
    odds_ratio_low: float | None = None
    odds_ratio_high: float | None = None
    pvalue: float | None = None
    mid_pvalue: float | None = None
    stderr: float | None = None  # the Monte Carlo error of `pvalue`
    approximate: Approximate
    blindness: str | None = unlisted()  # why a large p-value says little

    @property
    def is_complete(self) -> bool:
        return None not in (self.estimate, self.ci_low, self.ci_high, self.pvalue)

    @property
    def leading(self) -> "TermResult | Approximate":
        """Whose estimate, interval and p-value to report: this result's, or the approximation's."""
        if self.is_complete:
            return self
        if self.status != "ok" or self.pvalue is None or self.approximate.pvalue is None:
            return self.approximate
        # An approximation never overrules a conditional p-value.
        disagree = (self.pvalue <= ALPHA) != (self.approximate.pvalue <= ALPHA)
        is_telling = self.stderr or (self.is_bound and 0 < self.pvalue <= ALPHA)
        return self if disagree and is_telling else self.approximate


@dataclass(frozen=True, kw_only=True, repr=False)
class JointResult(Tested):
    """The test that all of `terms` have coefficients of zero."""

    terms: list[str]
    df: int | None = None


@dataclass(frozen=True, kw_only=True, repr=False)
class CoefficientsResult(ConditionalResult):
    """Each term given all the others. `result["dose"]` is one of the terms."""

    _view: ClassVar[str] = "coefficients"
    terms: list[TermResult]
    joint: JointResult | None
    level: float
    outcome_varies: bool = unlisted(True)

    def __getitem__(self, name: str) -> TermResult:
        for term in self.terms:
            if term.term == name:
                return term
        raise KeyError(f"{name!r} is not among {[term.term for term in self.terms]}")

    def to_dict(self) -> dict[str, Any]:
        keys = super().to_dict()
        keys["terms"] = [{"term": term["term"]} | term for term in keys["terms"]]
        return keys

    def to_frame(self) -> "pd.DataFrame":
        """One row per term."""
        import pandas as pd

        rows = [
            {"term": term.term} | {key: getattr(term, key) for key in strict_json(term)}
            for term in self.terms
        ]
        for row in rows:  # after the older columns
            row["n_effective"] = row.pop("n_effective")
            approximate = vars(row.pop("approximate"))
            row |= {f"approximate_{key}": value for key, value in approximate.items()}
            row["is_bound"] = row.pop("is_bound")
        return pd.DataFrame(rows).drop(columns=["stderrs", "distribution"])

    def distribution(self, term: str | None = None) -> "pd.DataFrame":
        """The null distribution of a term's sufficient statistic, or of the joint test's."""
        import pandas as pd

        names = [result.term for result in self.terms]
        if term not in names and not (term is None and (self.joint or len(names) == 1)):
            raise unknown_name("term", term, names)
        tested = self[term] if term is not None else self.joint or self.terms[0]
        if tested.table is None:
            raise InputError("This distribution was not kept: it is unfinished, or too long.")
        return pd.DataFrame(tested.table)
