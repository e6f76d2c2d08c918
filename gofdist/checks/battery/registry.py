"""Every large-sample test. To add one, write its function and give it an entry here."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gofdist import validate
from gofdist.checks.battery import details
from gofdist.checks.battery.context import Context, NotApplicable
from gofdist.checks.battery.options import settle_partition
from gofdist.checks.statistics import (
    discriminant,
    giviti,
    grouped,
    pearson,
    refit,
    royston,
    score,
    smooth,
    su_wei,
)
from gofdist.checks.statistics.common import grouping
from gofdist.errors import InputError

Options = Mapping[str, Any]


@dataclass(frozen=True)
class Entry:
    kernel: Callable[..., None]
    describe: details.Describer
    options: tuple[str, ...] = ()  # names in `options.OPTIONS`
    settings: Callable[[Options, Context], Any] = lambda options, context: None
    reference: str = "chi_square"  # a name in `reference.REFERENCES`
    # Counted nanoseconds for a data set, from its patterns, its columns and the draws.
    cost: Callable[[int, int, int], float] = lambda size, rank, draws: size * (4 + rank)
    table_cost: Callable[[int, int], float] = lambda size, rank: 2 * size  # for each further table
    settle: Callable[[dict[str, Any]], None] = lambda options: None
    limit: str = ""  # what `too_large` means
    follows_the_fit: bool = False  # its deviate's mean does, so a bootstrap must take that off
    takes_certain_risks: bool = False  # it needs no subject's log odds or variance alone
    refits: bool = False  # a larger model, to each table
    # Why the test, called so, needs a caution on any data.
    defect: Callable[[Options], str | None] = lambda options: None


def _biased_estimates(options: Options) -> str | None:
    biased = "Discriminant estimates are biased unless covariates are normal in each class."
    return biased if options["estimator"] == "discriminant" else None


def _rough_variance(options: Options) -> str | None:
    rough = "The approximate variance can be far too small; variance='exact' is not."
    return rough if options["variance"] == "approx" else None


def _assumes_normal(options: Options) -> str:
    return "It also tests that the covariates are normal in each class, so it rejects true models."


def _ignores_slopes(options: Options) -> str:
    return "Its constants ignore the fitted slopes, so it rejects far too seldom."


def _by_subject(options: Options, context: Context) -> bool:
    return options["cells"] == "subjects"


def _tails(options: Options, context: Context) -> tuple[int, int]:
    return score.TAILS[options.get("tail", "both")]


def _normal_theory(options: Options, context: Context) -> tuple[int, tuple[float, ...]]:
    if context.external:
        raise NotApplicable("It needs the model's own estimates, not risks from elsewhere.")
    if options["estimator"] == "known" and context.classes is None:
        raise InputError(
            "hosmer_lemeshow_normal(estimator='known') needs a study that draws normal covariates "
            "class by class."
        )
    return options["groups"], context.classes or (math.nan,) * 4


def _royston(quadratic: bool, options: Options, context: Context) -> bool:
    if context.external:
        raise NotApplicable("Its constants hold for a fitted intercept, not risks from elsewhere.")
    return quadratic


def _numeric_row(name: str, context: Context) -> int:
    if context.spelled(name) in context.labelled:
        raise InputError(f"{name} holds labels, which cannot be cut. Use strata='{name}'.")
    return context.row_of(name)


def _tsiatis(options: Options, context: Context) -> tuple[Any, ...]:
    on, levels = grouping.FIRST_COVARIATE, grouping.NO_VARIABLE
    cuts = np.array(options.get("cuts", ()), dtype=np.float64)
    if "on" in options:
        name = context.spelled(options["on"])
        if name in context.labelled and len(cuts):
            raise InputError(f"{name} holds labels, so its levels are the regions. Leave out cuts.")
        if name in (*context.factors, *context.labelled) and not len(cuts):
            levels = context.row_of(name)
        else:
            on = context.row_of(name)
    return on, levels, np.array([] if len(cuts) else [25.0, 50.0, 75.0]), cuts


def _pulkstenis_robinson(options: Options, context: Context) -> tuple[int, int, bool]:
    strata = validate.names("strata", options.get("strata", context.factors))
    if not strata:
        raise NotApplicable(
            "It needs a categorical covariate. Write factor(...) in the model, or name one as in "
            "pulkstenis_robinson(strata='sex')."
        )
    return context.row_of(*strata), len(strata), options["kind"] == "deviance"


def partition_rule(comparison: int, options: Options, context: Context) -> refit.Partition:
    cuts = np.array(options.get("cuts", ()), dtype=np.float64)
    return refit.Partition(
        on=_numeric_row(options["on"], context) if "on" in options else grouping.FITTED,
        strata=context.row_of(*validate.names("strata", options.get("strata"))),
        percents=np.array(options.get("percents", ()), dtype=np.float64),
        cuts=cuts if "on" in options else np.log(cuts / (1 - cuts)),
        by_subject=options.get("over") != "patterns",
        only=refit.PARTS.index(options.get("only")),
        squares=options.get("squares", False),
        comparison=comparison,
    )


def fit_cost(size: int, rank: int) -> float:
    return 1000 + size * (12 + 3 * rank + 0.4 * rank**2)


_GROUP_LIMIT = f"{score.MOST_GROUPS} groups, and {score.MOST_CELLS:,} patterns times groups"


def _partition_entry(comparison: int) -> Entry:
    return Entry(
        refit.partition,
        details.partition,
        ("percents", "over", "strata", "on", "cuts", "only", "squares"),
        partial(partition_rule, comparison),
        cost=lambda size, rank, draws: 20 * size + 2 * fit_cost(size, rank),
        table_cost=lambda size, rank: 2 * fit_cost(size, rank),
        settle=settle_partition,
        limit=_GROUP_LIMIT,
        refits=True,
    )


def _smooth_entry(kernel: Callable[..., None], width: str) -> Entry:
    return Entry(
        kernel,
        details.smooth,
        ("variance", width),
        lambda options, _: (float(options.get(width, 0)), options["variance"] == "exact"),
        cost=lambda size, rank, draws: size**2 + 10 * rank * size**1.5,
        table_cost=lambda size, rank: 5 * size + 2 * size**1.5,
        limit=f"{smooth.MOST_PATTERNS:,} patterns, and {smooth.MOST_WEIGHTS:,} pairs of neighbours",
        defect=_rough_variance,
    )


def _corner_cost(size: int, rank: int) -> float:
    return 3 * size if rank <= 2 else size * (20 + size / 16)


TESTS: dict[str, Entry] = {
    "pearson": Entry(pearson.pearson, details.cells, ("cells",), _by_subject, follows_the_fit=True),
    "deviance": Entry(
        pearson.deviance,
        details.cells,
        ("cells",),
        _by_subject,
        table_cost=lambda size, rank: 12 * size,
        follows_the_fit=True,
    ),
    "osius_rojek": Entry(
        pearson.standardised_pearson,
        details.standardised,
        ("cells",),
        lambda options, context: (_by_subject(options, context), False),
        reference="two_sided",
        follows_the_fit=True,
    ),
    "pearson_mccullagh": Entry(
        pearson.standardised_pearson,
        details.mccullagh,
        ("cells",),
        lambda options, context: (_by_subject(options, context), True),
        reference="two_sided",
    ),
    "sum_of_squares": Entry(
        pearson.sum_of_squares,
        details.standardised,
        reference="two_sided",
        takes_certain_risks=True,
    ),
    "hosmer_lemeshow_c": Entry(
        grouped.hosmer_lemeshow,
        details.groups,
        ("groups", "rule", "estimator"),
        lambda options, _: (options["groups"], grouping.RULES[options["rule"]]),
        defect=_biased_estimates,
        takes_certain_risks=True,
    ),
    "hosmer_lemeshow_h": Entry(
        grouped.hosmer_lemeshow,
        details.groups,
        ("groups", "estimator"),
        lambda options, _: (options["groups"], grouping.FIXED_INTERVALS),
        defect=_biased_estimates,
        takes_certain_risks=True,
    ),
    "hosmer_lemeshow_normal": Entry(
        discriminant.hosmer_lemeshow_normal,
        details.nothing,
        ("groups", "estimator"),
        _normal_theory,
        cost=lambda size, rank, draws: 10_000 + 10 * size,
        defect=_assumes_normal,
    ),
    "smooth_uniform": _smooth_entry(smooth.smooth_uniform, "half_width"),
    "smooth_cubic": _smooth_entry(smooth.smooth_cubic, "neighbours"),
    "royston_monotone": Entry(
        royston.royston,
        details.deviate,
        (),
        partial(_royston, False),
        reference="upper",
        defect=_ignores_slopes,
    ),
    "royston_quadratic": Entry(
        royston.royston,
        details.deviate,
        (),
        partial(_royston, True),
        reference="upper",
        defect=_ignores_slopes,
    ),
    "su_wei": Entry(
        su_wei.su_wei,
        details.su_wei,
        settings=lambda options, context: context.draws,
        reference="simulated",
        cost=lambda size, rank, draws: draws * (fit_cost(size, rank) + _corner_cost(size, rank)),
        table_cost=_corner_cost,
        limit=f"{su_wei.MOST_PATTERNS:,} patterns, or "
        f"{su_wei.MOST_PATTERNS_ON_ONE_COVARIATE:,} with one covariate",
    ),
    "stukel_score": Entry(score.stukel_score, details.nothing, ("tail",), _tails),
    "stukel_lr": Entry(
        refit.stukel_lr,
        details.larger_model,
        ("tail",),
        _tails,
        cost=lambda size, rank, draws: fit_cost(size, rank + 2),
        table_cost=lambda size, rank: fit_cost(size, rank + 2),
        refits=True,
    ),
    "brown_score": Entry(
        score.brown_score, details.nothing, cost=lambda size, rank, draws: size * (25 + rank)
    ),
    "tsiatis": Entry(
        score.tsiatis,
        details.groups,
        ("on", "cuts"),
        _tsiatis,
        cost=lambda size, rank, draws: size * (30 + 2 * rank),
        limit=_GROUP_LIMIT,
    ),
    "pulkstenis_robinson": Entry(
        grouped.pulkstenis_robinson,
        details.groups,
        ("strata", "kind"),
        _pulkstenis_robinson,
        cost=lambda size, rank, draws: 30 * size,
    ),
    "partition_overall": _partition_entry(refit.OVERALL),
    "partition_between": _partition_entry(refit.BETWEEN),
    "partition_within": _partition_entry(refit.WITHIN),
    "information_matrix": Entry(
        score.information_matrix,
        details.nothing,
        ("kind",),
        lambda options, _: options["kind"] == "full",
        cost=lambda size, rank, draws: size * (30 + 0.2 * (rank * (rank + 3) / 2) ** 2),
        table_cost=lambda size, rank: size * (2 + 0.1 * rank**2),
        limit=f"{score.MOST_GROUPS} products, and {score.MOST_CELLS:,} patterns times products",
    ),
    "farrington": Entry(pearson.farrington, details.deviate, reference="upper"),
    "giviti": Entry(
        giviti.giviti,
        details.polynomial,
        reference="selected",
        cost=lambda size, rank, draws: 3 * fit_cost(size, 4),
        table_cost=lambda size, rank: 3 * fit_cost(size, 4),
        refits=True,
    ),
    "hosmer_lemeshow_large": Entry(
        grouped.hosmer_lemeshow_large,
        details.misfit_size,
        ("groups", "rule", "epsilon0"),
        lambda options, _: (
            options["groups"],
            grouping.RULES[options["rule"]],
            float(options.get("epsilon0", math.nan)),
        ),
        reference="noncentral",
        takes_certain_risks=True,
    ),
}
# What "all" did not yet stand for in release 1.0.0, whose stores resume without them.
LATER_TESTS = ("information_matrix", "farrington", "giviti", "hosmer_lemeshow_large")

# A study's default stays as it was first released, so that a job file costs and gives the same.
STUDY_DEFAULT = (
    "pearson",
    "deviance",
    "osius_rojek",
    "sum_of_squares",
    "hosmer_lemeshow_c",
    "stukel_score",
    "partition_overall",
)
RECOMMENDED = (*STUDY_DEFAULT, "pearson_mccullagh")
