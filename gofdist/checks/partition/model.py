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
from gofdist.checks.statistics.common.sample import Samples, sample_at
from gofdist.data.column import number_label
from gofdist.data.patterns import Patterns
from gofdist.data.pooling import independent_columns
from gofdist.model.fit import Fit, fit_arrays, fit_model
from gofdist.numerics.logistic import expit
from gofdist.validate import names

MOST_LISTED_PATTERNS = 10_000
_PARTS = ("lower", "middle", "upper")

Apart = Mapping[str, bool]  # the parts with their own coefficients, and whether each has squares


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
        """Fit the patterns `members`, which share a stratum, and put that before the label."""
        key = (np.packbits(members).tobytes(), squares)
        if key not in self._fitted:
            self._fitted[key] = self._fit(members, squares)
        terms, fit = self._fitted[key]
        words = []
        for name in self.strata:
            value = self.patterns.covariates[name][members.argmax()]
            shown = value if isinstance(value, str) else number_label(float(value))
            words.append(f"{name} = {shown}")
        return _Piece(label=", ".join([*words, label]), members=members, terms=terms, fit=fit)

    def _fit(self, members: Bools, squares: bool) -> tuple[list[str], Fit]:
        """Return the terms that are not aliased within a group, and the group's fit on them."""
        patterns = self.patterns
        design, terms = patterns.design[members], list(patterns.columns)
        shifted = design - design[0]  # so that squaring loses no digit
        if squares:
            design, shifted = np.hstack([design, design**2]), np.hstack([shifted, shifted**2])
            terms += [f"{term} squared" for term in terms]
        kept, ones = independent_columns(shifted), np.ones((len(design), 1))
        terms = ["Intercept", *(term for term, keep in zip(terms, kept, strict=True) if keep)]
        events, trials = patterns.events[members], patterns.trials[members]
        offset = None if patterns.offset is None else patterns.offset[members]
        fit = fit_arrays(np.hstack([ones, shifted[:, kept]]), events, trials, offset)
        return terms, replace(fit, columns=np.hstack([ones, design[:, kept]]).T)

    def model(self, pieces: Sequence[_Piece]) -> GroupedModel:
        """Join the groups' fits into one model, whose rank and -2 log L are their sums."""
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
    stratum: Ints  # of each pattern
    part: Ints  # of each pattern, as a position in _PARTS

    def pieces(self, apart: Apart) -> list[_Piece]:
        """Fit, in each stratum, each part that is set apart, and the other parts pooled."""
        rest = [name for name in _PARTS if name not in apart]
        pooled = [(rest, False), *(([name], apart[name]) for name in _PARTS if name in apart)]
        pieces = []
        for stratum in np.unique(self.stratum):
            for parts, squares in pooled:
                in_parts = np.isin(self.part, [_PARTS.index(name) for name in parts])
                members = in_parts & (self.stratum == stratum)
                if members.any():
                    pieces.append(self.fitter.piece(" and ".join(parts), members, squares))
        return pieces

    def candidates(self, apart: Apart) -> list[Comparison]:
        """Test each step from a model that adds a parameter, by its likelihood ratio.

        A step sets one part apart, with or without squares.
        """
        plain = self.fitter.plain
        loss, rank = plain.minus_twice_log_likelihood, plain.rank
        if apart:
            current = self.fitter.model(self.pieces(apart))
            loss, rank = current.minus_2_log_likelihood, current.rank
        steps = []
        for position in np.unique(self.part):
            part, least = _PARTS[position], rank
            for squares in (False, True):
                larger = self.fitter.model(self.pieces({**apart, part: squares}))
                if larger.rank <= least:
                    continue
                statistic, df = max(loss - larger.minus_2_log_likelihood, 0), larger.rank - rank
                step = Comparison(
                    part=part,
                    squares=squares,
                    statistic=statistic,
                    df=df,
                    pvalue=float(chi_square_tail(statistic, df)),
                    aic=larger.aic,
                    mle_exists=larger.mle_exists,
                )
                steps.append(step)
                least = larger.rank
        return steps

    def build(self, alpha: float) -> tuple[list[Comparison], GroupedModel | None]:
        """Take the most significant step while it has p < alpha. Return the steps and model."""
        apart: dict[str, bool] = {}
        steps: list[Comparison] = []
        while True:
            usable = (step for step in self.candidates(apart) if step.mle_exists)
            # The statistic breaks ties between p-values that underflow.
            best = min(usable, key=lambda step: (step.pvalue, -step.statistic), default=None)
            if best is None or best.pvalue >= alpha:
                return steps, self.fitter.model(self.pieces(apart)) if apart else None
            apart[best.part] = best.squares
            steps.append(best)


def fit_partition(
    patterns: Patterns, given: Mapping[str, Any], level: float, alpha: float
) -> PartitionResult:
    """Run the three partition tests with the options `given`, and fit the model behind them.

    `level` is that of the fitted counts' limits, and `alpha` that at which a step is taken.
    """
    context = context_of(patterns)
    calls = [make_call(f"partition_{name}", given) for name in ("overall", "between", "within")]
    ready = [ReadyTest.of(call, context) for call in calls]
    plain = fit_model(patterns)
    batch, options = batch_of(patterns, plain, context), dict(calls[0].options)
    summary = summarise_fit(patterns, plain)
    tests = with_advice([run_and_describe(test, batch) for test in ready])
    warnings = list(patterns.warnings)
    if plain.separated:
        warnings.append(separation_warning(summary, patterns, plain.separated_patterns))
    result = PartitionResult(
        fit=summary, options=options, level=level, alpha=alpha, tests=tests, warnings=warnings
    )
    if tests[0].status != "ok":
        return result

    samples, rule = batch.samples(), ready[0].settings
    strata = [context.spelled(name) for name in names("strata", options.get("strata"))]
    fitter, order = _Fitter(patterns, plain, strata), samples.order
    labels, n_parts = _cut(samples, rule), len(rule.percents) + len(rule.cuts) + 1
    stratum, part = np.divmod(labels, n_parts)
    thirds = _Thirds(fitter, stratum, (part > 0).astype(np.int64) + (part == n_parts - 1))
    if "only" in options:
        pieces = thirds.pieces({options["only"]: rule.squares})
    else:
        numbered = [f"part {i + 1}" for i in range(n_parts)]
        words = {2: ("lower", "upper"), 3: _PARTS}.get(n_parts, numbered)
        pieces = [
            fitter.piece(words[label % n_parts], labels == label, rule.squares)
            for label in np.unique(labels)
        ]
    if n_parts < 3:  # the steps need a middle part
        quartiles = rule._replace(percents=np.array([25.0, 75.0]), cuts=np.empty(0))
        stratum, part = np.divmod(_cut(samples, quartiles), 3)
        thirds = _Thirds(fitter, stratum, part)
    steps, stepwise = thirds.build(alpha)
    counts = {key: values[order] for key, values in _counts(patterns, plain, pieces, level).items()}
    covariates = {name: values[order] for name, values in patterns.covariates.items()}
    is_listed = patterns.n_patterns <= MOST_LISTED_PATTERNS
    if not is_listed:
        warnings.append(
            f"The fitted counts of {patterns.n_patterns:,} patterns are too many to list. In "
            "Python, to_frame() gives them."
        )
    return replace(
        result,
        partition=fitter.model(pieces),
        patterns=_listed(covariates, counts) if is_listed else [],
        parts=thirds.candidates({}),
        steps=steps,
        stepwise=stepwise,
        covariates=covariates,
        counts=counts,
        in_first_step=thirds.part[order] == _PARTS.index(steps[0].part) if steps else None,
        warnings=warnings,
    )


def _cut(samples: Samples, rule: refit.Partition) -> Ints:
    """Return the labels of `cut_parts`, with the patterns in the data's order."""
    labels = np.empty(len(samples.order), np.int64)
    labels[samples.order] = cut_parts(
        sample_at(samples, 0), rule.on, rule.strata, rule.percents, rule.cuts, rule.by_subject
    )
    return labels


def _fitted_counts(fit: Fit, level: float) -> dict[str, Floats]:
    """Return the fitted events and their Wald limits, which are NaN for a separated pattern."""
    reach = NormalDist().inv_cdf((1 + level) / 2) * fit.eta_standard_errors
    return {
        "fitted": fit.trials * fit.probabilities,
        "ci_low": fit.trials * expit(fit.eta - reach),
        "ci_high": fit.trials * expit(fit.eta + reach),
    }


def _counts(
    patterns: Patterns, plain: Fit, pieces: Sequence[_Piece], level: float
) -> dict[str, Any]:
    """Return the columns of the table of patterns: the group, the counts, and both models' fits."""
    size = patterns.n_patterns
    counts: dict[str, Any] = {"group": np.empty(size, np.int64)}
    counts |= {"events": patterns.events, "trials": patterns.trials}
    counts |= {f"plain_{key}": values for key, values in _fitted_counts(plain, level).items()}
    counts |= {key: np.empty(size) for key in ("fitted", "ci_low", "ci_high")}
    for number, piece in enumerate(pieces, 1):
        counts["group"][piece.members] = number
        for key, values in _fitted_counts(piece.fit, level).items():
            counts[key][piece.members] = values
    return counts


def _listed(covariates: Mapping[str, Any], counts: Mapping[str, Any]) -> list[dict[str, Any]]:
    return [
        {"covariates": {name: values[i].item() for name, values in covariates.items()}}
        | {name: values[i].item() for name, values in counts.items()}
        for i in range(len(counts["group"]))
    ]
