"""Liu's partition model as a model: coefficients by group, fitted counts, and stepwise building."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any

import numpy as np

from gofdist.arrays import Bools, Floats, Ints
from gofdist.checks.battery.analysis import run_and_describe
from gofdist.checks.battery.calls import make_call
from gofdist.checks.battery.cautions import with_advice
from gofdist.checks.battery.engine import ReadyTest, batch_of, context_of
from gofdist.checks.fit_summary import coefficients_of, separation_warning, summarise_fit
from gofdist.checks.partition.result import Comparison, Group, GroupedModel, PartitionResult
from gofdist.checks.statistics import refit
from gofdist.checks.statistics.common.grouping import cut_parts
from gofdist.checks.statistics.common.reference import chi_square_tail
from gofdist.checks.statistics.common.sample import sample_at
from gofdist.data.column import number_label
from gofdist.data.patterns import Patterns
from gofdist.data.pooling import independent_columns
from gofdist.model.fit import Fit, fit_arrays, fit_model
from gofdist.numerics.logistic import expit
from gofdist.validate import names

MOST_LISTED_PATTERNS = 10_000
_PARTS = ("lower", "middle", "upper")

Own = Mapping[str, bool]  # the parts with their own coefficients, and whether each has squares


@dataclass(frozen=True)
class _Piece:
    """One group's own fit."""

    label: str
    members: Bools
    terms: list[str]
    fit: Fit


class _Fitter:
    """Fits the model to groups of patterns, each group once."""

    def __init__(self, patterns: Patterns, plain: Fit, strata: Sequence[str]) -> None:
        self.patterns, self.plain, self.strata = patterns, plain, strata
        self._fitted: dict[tuple[bytes, bool], tuple[list[str], Fit]] = {}

    def piece(self, label: str, members: Bools, squares: bool) -> _Piece:
        key = (np.packbits(members).tobytes(), squares)
        if key not in self._fitted:
            self._fitted[key] = self._fit(members, squares)
        values = (self.patterns.covariates[name][members.argmax()] for name in self.strata)
        shown = (
            value if isinstance(value, str) else number_label(float(value)) for value in values
        )
        stratum = [f"{name} = {value}" for name, value in zip(self.strata, shown, strict=True)]
        return _Piece(", ".join([*stratum, label]), members, *self._fitted[key])

    def _fit(self, members: Bools, squares: bool) -> tuple[list[str], Fit]:
        patterns = self.patterns
        design, terms = patterns.design[members], list(patterns.columns)
        shifted = design - design[0]  # so that squaring loses no digit
        if squares:
            design, shifted = np.hstack([design, design**2]), np.hstack([shifted, shifted**2])
            terms += [f"{term} squared" for term in terms]
        kept, ones = independent_columns(shifted), np.ones((len(design), 1))
        terms = ["Intercept", *(term for term, keep in zip(terms, kept, strict=True) if keep)]
        counts = patterns.events[members], patterns.trials[members]
        offset = None if patterns.offset is None else patterns.offset[members]
        fit = fit_arrays(np.hstack([ones, shifted[:, kept]]), *counts, offset)
        return terms, replace(fit, columns=np.hstack([ones, design[:, kept]]).T)

    def model(self, pieces: Sequence[_Piece]) -> GroupedModel:
        loss = sum(piece.fit.minus_twice_log_likelihood for piece in pieces)
        rank = sum(piece.fit.rank for piece in pieces)
        groups = [
            Group(
                group=number,
                label=piece.label,
                n_subjects=int(piece.fit.trials.sum()),
                n_events=int(piece.fit.events.sum()),
                lowest_risk=float(self.plain.probabilities[piece.members].min()),
                highest_risk=float(self.plain.probabilities[piece.members].max()),
                coefficients=coefficients_of(piece.fit, piece.terms),
            )
            for number, piece in enumerate(pieces, 1)
        ]
        return GroupedModel(
            groups=groups,
            rank=rank,
            minus_2_log_likelihood=loss,
            aic=loss + 2 * rank,
            bic=loss + math.log(self.patterns.n_subjects) * rank,
            mle_exists=not any(piece.fit.separated for piece in pieces),
        )


@dataclass(frozen=True)
class _Thirds:
    """The lower, middle and upper part of each stratum, and the models made of them."""

    fitter: _Fitter
    stratum: Ints
    part: Ints

    def pieces(self, own: Own) -> list[_Piece]:
        rest = [name for name in _PARTS if name not in own]
        pooled = [(rest, False), *(([name], own[name]) for name in _PARTS if name in own)]
        pieces = []
        for stratum in np.unique(self.stratum):
            for parts, squares in pooled:
                members = np.isin(self.part, [_PARTS.index(name) for name in parts])
                if (members := members & (self.stratum == stratum)).any():
                    pieces.append(self.fitter.piece(" and ".join(parts), members, squares))
        return pieces

    def candidates(self, own: Own) -> list[Comparison]:
        """Every step from a model that adds a parameter."""
        plain = self.fitter.plain
        loss, rank = plain.minus_twice_log_likelihood, plain.rank
        if own:
            current = self.fitter.model(self.pieces(own))
            loss, rank = current.minus_2_log_likelihood, current.rank
        steps = []
        for position, part in enumerate(_PARTS):
            least = rank
            for squares in (False, True) if (self.part == position).any() else ():
                larger = self.fitter.model(self.pieces({**own, part: squares}))
                if larger.rank > least:
                    statistic, df = max(loss - larger.minus_2_log_likelihood, 0), larger.rank - rank
                    steps.append(
                        Comparison(
                            part=part,
                            squares=squares,
                            statistic=statistic,
                            df=df,
                            pvalue=float(chi_square_tail(statistic, df)),
                            aic=larger.aic,
                            mle_exists=larger.mle_exists,
                        )
                    )
                    least = larger.rank
        return steps

    def build(self, alpha: float) -> tuple[list[Comparison], GroupedModel | None]:
        own: dict[str, bool] = {}
        steps: list[Comparison] = []
        while True:
            usable = (step for step in self.candidates(own) if step.mle_exists)
            # The statistic breaks ties between p-values that underflow.
            best = min(usable, key=lambda step: (step.pvalue, -step.statistic), default=None)
            if best is None or best.pvalue >= alpha:
                return steps, self.fitter.model(self.pieces(own)) if own else None
            own[best.part] = best.squares
            steps.append(best)


def fit_partition(
    patterns: Patterns, given: Mapping[str, Any], level: float, alpha: float
) -> PartitionResult:
    context = context_of(patterns)
    calls = [make_call(f"partition_{name}", given) for name in ("overall", "between", "within")]
    ready = [ReadyTest.of(call, context) for call in calls]
    plain = fit_model(patterns)
    batch, options = batch_of(patterns, plain, context), dict(calls[0].options)
    summary = summarise_fit(patterns, plain)
    tests = with_advice([run_and_describe(test, batch) for test in ready])
    warnings = [
        *patterns.warnings,
        *(
            [separation_warning(summary, patterns, plain.separated_patterns)]
            if plain.separated
            else []
        ),
    ]
    result = PartitionResult(
        fit=summary, options=options, level=level, alpha=alpha, tests=tests, warnings=warnings
    )
    if tests[0].status != "ok":
        return result

    samples, rule = batch.samples(), ready[0].settings
    sample, order = sample_at(samples, 0), samples.order

    def parts_under(rule: refit.Partition) -> tuple[Ints, Ints]:
        """Each pattern's stratum, and whether it is in the lower, middle or upper part."""
        labels, n_parts = np.empty(len(order), np.int64), len(rule.percents) + len(rule.cuts) + 1
        labels[order] = cut_parts(sample, *rule[:5])
        stratum, part = np.divmod(labels, n_parts)
        return stratum, part

    fitter = _Fitter(
        patterns, plain, [context.spelled(n) for n in names("strata", options.get("strata"))]
    )
    n_parts = len(rule.percents) + len(rule.cuts) + 1
    stratum, part = parts_under(rule)
    thirds = _Thirds(fitter, stratum, (part > 0).astype(np.int64) + (part == n_parts - 1))
    if "only" in options:
        pieces = thirds.pieces({options["only"]: rule.squares})
    else:
        labels = stratum * n_parts + part
        words = {2: ("lower", "upper"), 3: _PARTS}.get(
            n_parts, [f"part {i + 1}" for i in range(n_parts)]
        )
        pieces = [
            fitter.piece(words[label % n_parts], labels == label, rule.squares)
            for label in np.unique(labels)
        ]
    if n_parts < 3:
        quartiles = rule._replace(percents=np.array([25.0, 75.0]), cuts=np.empty(0))
        thirds = _Thirds(fitter, *parts_under(quartiles))
    steps, stepwise = thirds.build(alpha)
    counts = {
        name: values[order] for name, values in _counts(patterns, plain, pieces, level).items()
    }
    covariates = {name: values[order] for name, values in patterns.covariates.items()}
    return replace(
        result,
        partition=fitter.model(pieces),
        patterns=_listed(covariates, counts, warnings),
        parts=thirds.candidates({}),
        steps=steps,
        stepwise=stepwise,
        covariates=covariates,
        counts=counts,
        in_first_step=thirds.part[order] == _PARTS.index(steps[0].part) if steps else None,
    )


def _fitted_counts(fit: Fit, level: float) -> list[Floats]:
    """The fitted events and their Wald limits, which are NaN where a pattern is separated."""
    reach = NormalDist().inv_cdf((1 + level) / 2) * fit.eta_standard_errors
    limits = [fit.trials * expit(fit.eta + sign * reach) for sign in (-1, 1)]
    return [fit.trials * fit.probabilities, *limits]


def _counts(
    patterns: Patterns, plain: Fit, pieces: Sequence[_Piece], level: float
) -> dict[str, Any]:
    groups, fitted = np.empty(patterns.n_patterns, np.int64), np.empty((3, patterns.n_patterns))
    for number, piece in enumerate(pieces, 1):
        groups[piece.members], fitted[:, piece.members] = number, _fitted_counts(piece.fit, level)
    keys = ("fitted", "ci_low", "ci_high")
    return (
        {"group": groups, "events": patterns.events, "trials": patterns.trials}
        | dict(zip((f"plain_{key}" for key in keys), _fitted_counts(plain, level), strict=True))
        | dict(zip(keys, fitted, strict=True))
    )


def _listed(
    covariates: Mapping[str, Any], counts: Mapping[str, Any], warnings: list[str]
) -> list[dict[str, Any]]:
    if (size := len(counts["group"])) > MOST_LISTED_PATTERNS:
        warnings.append(
            f"The fitted counts of {size:,} patterns are too many to list. In Python, to_frame() "
            "gives them."
        )
        return []
    return [
        {"covariates": {name: values[i].item() for name, values in covariates.items()}}
        | {name: values[i].item() for name, values in counts.items()}
        for i in range(size)
    ]
