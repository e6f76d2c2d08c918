"""What was found for each target, as results in the data's units, with their notes."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from gofdist.arrays import Floats
from gofdist.exact.coefficients.inference import ESTIMATES
from gofdist.exact.coefficients.result import JointResult, TermResult
from gofdist.exact.coefficients.sufficient import Target
from gofdist.exact.coefficients.tasks import TESTS, Summary
from gofdist.exact.plans.base import BOUND_NOTE, SMALLEST_PVALUE
from gofdist.exact.plans.drawing import DOMINATED
from gofdist.model.profiles import Approximate


@dataclass(frozen=True)
class Outcome:
    method: str
    status: str
    found: Summary = field(default_factory=dict)
    values: Floats | None = None  # of the statistics, in the null distribution
    table: Floats | None = None  # their gaps, and then their probability
    reason: str | None = None  # why there is nothing

    @classmethod
    def of(cls, target: Target, method: str, found: Summary, table: Floats | None) -> Self:
        in_units = {*ESTIMATES, *(f"stderr_{key}" for key in ESTIMATES)}
        scaled = {
            key: value / float(target.units[0]) if key in in_units else value
            for key, value in found.items()
        }
        values = None if table is None else target.observed + table[:, :-1] * target.units
        return cls(method, "degenerate" if found["degenerate"] else "ok", scaled, values, table)

    @property
    def bounded(self) -> tuple[str, ...]:
        """The p-values that are only upper limits."""
        return tuple(
            key
            for key in ("pvalue", "mid_pvalue", *TESTS)
            if key in self.found
            and (f"bound_{key}" in self.found or self.found[key] == SMALLEST_PVALUE)
        )

    def shared_fields(self, names: list[str], listing: bool) -> dict[str, Any]:
        found = self.found
        shared: dict[str, Any] = {key: found.get(key) for key in (*TESTS, "score", "n_effective")}
        shared |= {
            "method": self.method,
            "status": self.status,
            "bounded": self.bounded,
            "n_draws": int(found["n_draws"]) if "n_draws" in found else None,
            "stderrs": {
                key.removeprefix("stderr_"): found[key]
                for key in found
                if key.startswith("stderr_")
            },
        }
        if self.table is not None and self.values is not None:
            chances, observed = self.table[:, -1], np.logical_not(self.table[:, :-1].any(axis=1))
            shared["table"] = {f"sum({name})": self.values[:, j] for j, name in enumerate(names)}
            shared["table"] |= {"probability": chances, "observed": observed}
            if listing:
                rows = zip(self.values.tolist(), chances.tolist(), observed.tolist(), strict=True)
                shared["distribution"] = [
                    dict(zip(("values", "probability", "observed"), row, strict=True))
                    for row in rows
                ]
        return shared


def term_result(outcome: Outcome, name: str, approximate: Approximate, listing: bool) -> TermResult:
    found = outcome.found
    own: dict[str, Any] = {
        key: found.get(key) for key in (*ESTIMATES, "pvalue", "mid_pvalue", "stderr")
    }
    for key, ratio in zip(
        ESTIMATES, ("odds_ratio", "odds_ratio_low", "odds_ratio_high"), strict=False
    ):
        with np.errstate(over="ignore"):
            own[ratio] = float(np.exp(found[key])) if key in found else None
    return TermResult(
        term=name,
        median_unbiased=bool(found.get("median_unbiased")),
        approximate=approximate,
        is_bound="pvalue" in outcome.bounded,
        **own,
        **outcome.shared_fields([name], listing),
    )


def joint_result(outcome: Outcome, names: list[str], listing: bool) -> JointResult:
    df = int(outcome.found["df"]) if "df" in outcome.found else None
    return JointResult(
        terms=names, df=df, is_bound=bool(outcome.bounded), **outcome.shared_fields(names, listing)
    )


def notes_on(outcomes: list[Outcome], results: Sequence[TermResult | JointResult]) -> list[str]:
    """Each note once, for all the terms that it is about."""
    about: dict[str, list[str]] = defaultdict(list)
    for outcome, tested in zip(outcomes, results, strict=True):
        for note in _notes(outcome, tested):
            about[note].append(tested.term if isinstance(tested, TermResult) else "the joint test")
    return [note.replace("{}", ", ".join(names), 1) for note, names in about.items()]


def _notes(outcome: Outcome, tested: TermResult | JointResult) -> list[str]:
    if outcome.reason is not None:
        return [f"There are no exact values for {{}}. {outcome.reason}"]
    if tested.status == "degenerate" and tested.n_draws:
        return [
            "For {}, the sufficient statistic took one value in all the draws. Its distribution is "
            "degenerate or nearly so, and draws can give no estimate."
        ]
    if tested.status == "degenerate":
        return [
            "For {}, the exact distribution is degenerate: given the other terms, the sufficient "
            "statistic takes one value. Group the other covariates, or round them with --decimals."
        ]
    if tested.n_draws is None:
        return [BOUND_NOTE] if tested.bounded else []
    notes = []
    if tested.score is None:
        notes.append(f"For {{}}: {DOMINATED}")
    elif None in (tested.pvalue_probability, tested.pvalue_score):
        notes.append("For {}, a test that the draws are too few to order has no p-value.")
    if isinstance(tested, TermResult) and not tested.is_complete:
        notes.append(
            "For {}, the draws did not settle the estimate or a limit, which is therefore not "
            "given. More --draws, --budget or --memory may."
        )
    return [*notes, "The values for {} are not exact: they are estimates from independent draws."]
