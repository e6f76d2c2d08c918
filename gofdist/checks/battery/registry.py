"""Every large-sample test. To add one, write its function and give it an entry here."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from gofdist import validate
from gofdist.arrays import Floats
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
from gofdist.prices import statistics as prices

Options = Mapping[str, Any]


@dataclass(frozen=True)
class Entry:
    """How one test is called, computed, priced and described."""

    kernel: Callable[..., None]  # a function under `@statistic`
    describe: details.Describer = details.nothing
    options: tuple[str, ...] = ()  # names in `options.OPTIONS`
    # Makes the kernel's settings from the options. It may raise NotApplicable.
    settings: Callable[[Options, Context], Any] = lambda options, context: None
    reference: str = "chi_square"  # a name in `reference.REFERENCES`
    price: prices.Price = prices.FEW_PASSES
    # Fills in the defaults that depend on other options.
    settle: Callable[[dict[str, Any]], None] = lambda options: None
    limit: str = ""  # what `too_large` means
    follows_the_fit: bool = False  # its deviate's mean does, so a bootstrap must take that off
    takes_certain_risks: bool = False  # it needs no subject's log odds or variance alone
    takes_any_link: bool = False  # it sees the model only through its fitted risks and its basis
    refits: bool = False  # a larger model, to each table
    caution: str | None = None  # that it always carries

    def cost(self, size: int, rank: int, draws: int) -> float:
        """Return the counted nanoseconds for a data set of `size` patterns."""
        return self.price.data_set(size, rank, draws)

    def table_cost(self, size: int, rank: int) -> float:
        """Return the counted nanoseconds for each further table."""
        return self.price.table(size, rank)

    def defect(self, options: Options) -> str | None:
        """Say why the test, with these options, needs a caution on any data; or return None."""
        if self.caution is not None:
            return self.caution
        if options.get("estimator") == "discriminant":
            return "Discriminant estimates are biased unless covariates are normal in each class."
        if options.get("variance") == "approx":
            return "The approximate variance can be far too small; variance='exact' is not."
        return None


# The functions below make a kernel's `settings`.


def _by_subject(options: Options, context: Context) -> bool:
    return options["cells"] == "subjects"


def _tails(options: Options, context: Context) -> tuple[int, int]:
    return score.TAILS[options.get("tail", "both")]


def _risk_groups(options: Options, context: Context) -> tuple[int, int]:
    rule = grouping.RULES[options["rule"]] if "rule" in options else grouping.FIXED_INTERVALS
    return options["groups"], rule


def _tolerant_groups(options: Options, context: Context) -> tuple[int, int, float]:
    return *_risk_groups(options, context), float(options.get("epsilon0", math.nan))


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


def _tsiatis(options: Options, context: Context) -> tuple[int, int, Floats, Floats]:
    """Return the variable to cut, that whose levels are regions, the percents and the cuts."""
    cuts = np.array(options.get("cuts", ()), dtype=np.float64)
    percents = np.array([] if len(cuts) else [25.0, 50.0, 75.0])
    if "on" not in options:
        return grouping.FIRST_COVARIATE, grouping.NO_VARIABLE, percents, cuts
    name = context.spelled(options["on"])
    if name in context.labelled and len(cuts):
        raise InputError(f"{name} holds labels, so its levels are the regions. Leave out cuts.")
    if name in (*context.factors, *context.labelled) and not len(cuts):
        return grouping.NO_VARIABLE, context.row_of(name), percents, cuts
    return context.row_of(name), grouping.NO_VARIABLE, percents, cuts


def _pulkstenis_robinson(options: Options, context: Context) -> tuple[int, int, bool]:
    strata = validate.names("strata", options.get("strata", context.factors))
    if not strata:
        raise NotApplicable(
            "It needs a categorical covariate. Write factor(...) in the model, or name one as in "
            "pulkstenis_robinson(strata='sex')."
        )
    return context.row_of(*strata), len(strata), options["kind"] == "deviance"


def _partition_rule(comparison: int, options: Options, context: Context) -> refit.Partition:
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


_GROUP_LIMIT = f"{score.MOST_GROUPS} groups, and {score.MOST_CELLS:,} patterns times groups"


def _partition_entry(comparison: int) -> Entry:
    return Entry(
        refit.partition,
        details.partition,
        options=("percents", "over", "strata", "on", "cuts", "only", "squares"),
        settings=partial(_partition_rule, comparison),
        price=prices.PARTITION,
        settle=settle_partition,
        limit=_GROUP_LIMIT,
        refits=True,
    )


def _smooth_entry(kernel: Callable[..., None], width: str) -> Entry:
    return Entry(
        kernel,
        details.smooth,
        options=("variance", width),
        settings=lambda options, _: (float(options.get(width, 0)), options["variance"] == "exact"),
        price=prices.SMOOTH,
        limit=f"{smooth.MOST_PATTERNS:,} patterns, and {smooth.MOST_WEIGHTS:,} pairs of neighbours",
    )


def _royston_entry(quadratic: bool) -> Entry:
    return Entry(
        royston.royston,
        details.deviate,
        settings=partial(_royston, quadratic),
        reference="upper",
        caution="Its constants ignore the fitted slopes, so it rejects far too seldom.",
    )


_PEARSON = Entry(
    pearson.pearson,
    details.cells,
    options=("cells",),
    settings=_by_subject,
    follows_the_fit=True,
    takes_any_link=True,
)
_HOSMER_LEMESHOW = Entry(
    grouped.hosmer_lemeshow,
    details.groups,
    options=("groups", "rule", "estimator"),
    settings=_risk_groups,
    takes_certain_risks=True,
    takes_any_link=True,
)

TESTS: dict[str, Entry] = {
    "pearson": _PEARSON,
    "deviance": replace(_PEARSON, kernel=pearson.deviance, price=prices.DEVIANCE),
    "osius_rojek": Entry(
        pearson.standardised_pearson,
        details.standardised,
        options=("cells",),
        settings=lambda options, context: (_by_subject(options, context), False),
        reference="two_sided",
        follows_the_fit=True,
        takes_any_link=True,
    ),
    "pearson_mccullagh": Entry(
        pearson.standardised_pearson,
        details.mccullagh,
        options=("cells",),
        settings=lambda options, context: (_by_subject(options, context), True),
        reference="two_sided",
    ),
    "sum_of_squares": Entry(
        pearson.sum_of_squares,
        details.standardised,
        reference="two_sided",
        takes_certain_risks=True,
        takes_any_link=True,
    ),
    "hosmer_lemeshow_c": _HOSMER_LEMESHOW,
    "hosmer_lemeshow_h": replace(_HOSMER_LEMESHOW, options=("groups", "estimator")),
    "hosmer_lemeshow_normal": Entry(
        discriminant.hosmer_lemeshow_normal,
        options=("groups", "estimator"),
        settings=_normal_theory,
        price=prices.NORMAL_THEORY,
        caution="It also tests that the covariates are normal in each class, so it rejects true "
        "models.",
    ),
    "smooth_uniform": _smooth_entry(smooth.smooth_uniform, "half_width"),
    "smooth_cubic": _smooth_entry(smooth.smooth_cubic, "neighbours"),
    "royston_monotone": _royston_entry(quadratic=False),
    "royston_quadratic": _royston_entry(quadratic=True),
    "su_wei": Entry(
        su_wei.su_wei,
        details.su_wei,
        settings=lambda options, context: context.draws,
        reference="simulated",
        price=prices.SU_WEI,
        limit=f"{su_wei.MOST_PATTERNS:,} patterns, or "
        f"{su_wei.MOST_PATTERNS_ON_ONE_COVARIATE:,} with one covariate",
    ),
    "stukel_score": Entry(score.stukel_score, options=("tail",), settings=_tails),
    "stukel_lr": Entry(
        refit.stukel_lr,
        details.larger_model,
        options=("tail",),
        settings=_tails,
        price=prices.STUKEL_LR,
        refits=True,
    ),
    "brown_score": Entry(score.brown_score, price=prices.BROWN),
    "tsiatis": Entry(
        score.tsiatis,
        details.groups,
        options=("on", "cuts"),
        settings=_tsiatis,
        price=prices.TSIATIS,
        limit=_GROUP_LIMIT,
    ),
    "pulkstenis_robinson": Entry(
        grouped.pulkstenis_robinson,
        details.groups,
        options=("strata", "kind"),
        settings=_pulkstenis_robinson,
        price=prices.PULKSTENIS_ROBINSON,
        takes_any_link=True,
    ),
    "partition_overall": _partition_entry(refit.OVERALL),
    "partition_between": _partition_entry(refit.BETWEEN),
    "partition_within": _partition_entry(refit.WITHIN),
    "information_matrix": Entry(
        score.information_matrix,
        options=("kind",),
        settings=lambda options, _: options["kind"] == "full",
        price=prices.INFORMATION_MATRIX,
        limit=f"{score.MOST_GROUPS} products, and {score.MOST_CELLS:,} patterns times products",
    ),
    "farrington": Entry(
        pearson.farrington, details.deviate, reference="upper", takes_any_link=True
    ),
    "giviti": Entry(
        giviti.giviti, details.polynomial, reference="selected", price=prices.GIVITI, refits=True
    ),
    "hosmer_lemeshow_large": Entry(
        grouped.hosmer_lemeshow_large,
        details.misfit_size,
        options=("groups", "rule", "epsilon0"),
        settings=_tolerant_groups,
        reference="noncentral",
        takes_certain_risks=True,
        takes_any_link=True,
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
