"""What was found for each target, as results in the data's units, with their notes."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from gofdist.arrays import Floats
from gofdist.exact.coefficients.inference import ESTIMATES, Summary
from gofdist.exact.coefficients.result import JointResult, TermResult
from gofdist.exact.coefficients.sufficient import Target
from gofdist.exact.coefficients.tasks import TESTS
from gofdist.exact.plans.base import BOUND_NOTE, SMALLEST_PVALUE
from gofdist.exact.plans.drawing import DOMINATED
from gofdist.model.profiles import Approximate

_RATIOS = {"estimate": "odds_ratio", "ci_low": "odds_ratio_low", "ci_high": "odds_ratio_high"}


@dataclass(frozen=True)
class Outcome:
    """What the run says of one target, before it becomes a result."""

    method: str
    status: str
    summary: Summary = field(default_factory=dict)
    values: Floats | None = None  # of the statistics, in the null distribution
    table: Floats | None = None  # their gaps, and then their probability
    reason: str | None = None  # why there is nothing

    @classmethod
    def of(cls, target: Target, method: str, summary: Summary, table: Floats | None) -> Self:
        """Turn a summary and a table, both in whole units, into the data's units."""
        in_units = {*ESTIMATES, *(f"stderr_{key}" for key in ESTIMATES)}
        scaled = {
            key: value / float(target.units[0]) if key in in_units else value
            for key, value in summary.items()
        }
        values = None if table is None else target.observed + table[:, :-1] * target.units
        status = "degenerate" if summary["degenerate"] else "ok"
        return cls(method, status, summary=scaled, values=values, table=table)

    @property
    def bounded(self) -> tuple[str, ...]:
        """The names of the p-values that are only upper limits."""
        return tuple(
            key
            for key in ("pvalue", "mid_pvalue", *TESTS)
            if key in self.summary
            and (f"bound_{key}" in self.summary or self.summary[key] == SMALLEST_PVALUE)
        )

    def shared_fields(self, names: list[str], listing: bool) -> dict[str, Any]:
        """Return the fields of `Tested` for the columns `names`. `listing` adds `distribution`."""
        summary = self.summary
        shared: dict[str, Any] = {key: summary.get(key) for key in (*TESTS, "score", "n_effective")}
        errors = [key for key in summary if key.startswith("stderr_")]
        shared |= {
            "method": self.method,
            "status": self.status,
            "bounded": self.bounded,
            "n_draws": int(summary["n_draws"]) if "n_draws" in summary else None,
            "stderrs": {key.removeprefix("stderr_"): summary[key] for key in errors},
        }
        if self.table is not None and self.values is not None:
            chances, observed = self.table[:, -1], np.logical_not(self.table[:, :-1].any(axis=1))
            shared["table"] = {f"sum({name})": self.values[:, j] for j, name in enumerate(names)}
            shared["table"] |= {"probability": chances, "observed": observed}
            if listing:
                rows = zip(self.values.tolist(), chances.tolist(), observed.tolist(), strict=True)
                shared["distribution"] = [
                    {"values": values, "probability": chance, "observed": is_observed}
                    for values, chance, is_observed in rows
                ]
        return shared


def term_result(outcome: Outcome, name: str, approximate: Approximate, listing: bool) -> TermResult:
    summary = outcome.summary
    keys = (*ESTIMATES, "pvalue", "mid_pvalue", "stderr")
    numbers: dict[str, Any] = {key: summary.get(key) for key in keys}
    for key, ratio in _RATIOS.items():
        with np.errstate(over="ignore"):
            numbers[ratio] = float(np.exp(summary[key])) if key in summary else None
    return TermResult(
        term=name,
        median_unbiased=bool(summary.get("median_unbiased")),
        approximate=approximate,
        is_bound="pvalue" in outcome.bounded,
        **numbers,
        **outcome.shared_fields([name], listing),
    )


def joint_result(outcome: Outcome, names: list[str], listing: bool) -> JointResult:
    df = int(outcome.summary["df"]) if "df" in outcome.summary else None
    return JointResult(
        terms=names, df=df, is_bound=bool(outcome.bounded), **outcome.shared_fields(names, listing)
    )


def notes_on(outcomes: list[Outcome], results: Sequence[TermResult | JointResult]) -> list[str]:
    """Return each note once, naming all the terms that it is about."""
    about: dict[tuple[str, str | None], list[str]] = defaultdict(list)
    for outcome, tested in zip(outcomes, results, strict=True):
        name = tested.term if isinstance(tested, TermResult) else "the joint test"
        for template in _notes(outcome, tested):
            about[template, outcome.reason].append(name)
    return [
        template.format(terms=", ".join(names), reason=reason)
        for (template, reason), names in about.items()
    ]


def _notes(outcome: Outcome, tested: TermResult | JointResult) -> list[str]:
    """Return one target's notes, as templates with places for `terms` and `reason`."""
    if outcome.reason is not None:
        return ["There are no exact values for {terms}. {reason}"]
    if tested.status == "degenerate" and tested.n_draws:
        return [
            "For {terms}, the sufficient statistic took one value in all the draws. Its "
            "distribution is degenerate or nearly so, and draws can give no estimate."
        ]
    if tested.status == "degenerate":
        return [
            "For {terms}, the exact distribution is degenerate: given the other terms, the "
            "sufficient statistic takes one value. Group the other covariates, or round them with "
            "--decimals."
        ]
    if tested.n_draws is None:
        return [BOUND_NOTE] if tested.bounded else []
    notes = []
    if tested.score is None:
        notes.append("For {terms}: " + DOMINATED)
    elif None in (tested.pvalue_probability, tested.pvalue_score):
        notes.append("For {terms}, a test that the draws are too few to order has no p-value.")
    if isinstance(tested, TermResult) and not tested.is_complete:
        notes.append(
            "For {terms}, the draws did not settle the estimate or a limit, which is therefore "
            "not given. More --draws, --budget or --memory may."
        )
    notes.append("The values for {terms} are not exact: they are estimates from independent draws.")
    return notes
