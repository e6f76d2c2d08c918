"""What `check` gives beside each p-value. The registry names a function here for each test."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.checks.statistics.common import flaws, slots
from gofdist.checks.statistics.common.reference import (
    chi_square_tail,
    normal_tail,
    tolerated_misfit,
)
from gofdist.checks.statistics.common.sample import Sample, varying_columns
from gofdist.conventions import ALPHA

Details = dict[str, Any]


@dataclass(frozen=True)
class Computed:
    """A test's output on one data set."""

    sample: Sample
    settings: Any
    numbers: Floats  # by `slots`
    groups: Ints  # each pattern's, if the test forms groups


Describer = Callable[[Computed], Details]


def group_table(sample: Sample, groups: Ints) -> Details:
    """Give each group's subjects, observed and expected events, and the largest gap in risk."""
    sizes = np.bincount(groups, sample.trials)
    observed = np.bincount(groups, sample.events)
    expected = np.bincount(groups, sample.trials * sample.risk)
    return {
        "groups": len(sizes),
        "sizes": sizes.astype(np.int64).tolist(),
        "observed": observed.astype(np.int64).tolist(),
        "expected": expected.tolist(),
        "largest_gap": float((np.abs(observed - expected) / sizes).max()),
    }


def nothing(computed: Computed) -> Details:
    return {}


def cells(computed: Computed) -> Details:
    """Give the largest gap between a pattern's observed and fitted risk, if cells are not tiny."""
    sample = computed.sample
    if computed.numbers[slots.FLAW] == flaws.SINGLE_SUBJECTS:
        return {}
    return {"largest_gap": float(np.abs(sample.events / sample.trials - sample.risk).max())}


def _moments(computed: Computed) -> Details:
    numbers = computed.numbers
    return {"mean": float(numbers[slots.MEAN]), "variance": float(numbers[slots.VARIANCE])}


def standardised(computed: Computed) -> Details:
    upper = float(normal_tail(computed.numbers[slots.DEVIATE]))
    return {"p_upper": upper, "raw": float(computed.numbers[slots.RAW]), **_moments(computed)}


def mccullagh(computed: Computed) -> Details:
    """Give z, and the upper tail of the scaled chi-square that has the same mean and variance."""
    mean, variance = computed.numbers[slots.MEAN], computed.numbers[slots.VARIANCE]
    scale = float(2 * mean / variance) if mean > 0 else math.nan
    return _moments(computed) | {
        "scale": scale,
        "z": float(computed.numbers[slots.DEVIATE]),
        "scaled_df": float(scale * mean),
        "p_scaled_upper": float(chi_square_tail(scale * computed.numbers[slots.RAW], scale * mean)),
    }


def groups(computed: Computed) -> Details:
    return group_table(computed.sample, computed.groups)


def smooth(computed: Computed) -> Details:
    scale = computed.numbers[slots.DF] / computed.numbers[slots.MEAN]
    return _moments(computed) | {"scale": float(scale)}


def deviate(computed: Computed) -> Details:
    return {"z": float(computed.numbers[slots.DEVIATE])}


def su_wei(computed: Computed) -> Details:
    pvalue, draws = float(computed.numbers[slots.DEVIATE]), computed.settings
    stderr = math.sqrt(pvalue * (1 - pvalue) / draws)
    return {"n_draws": draws, "stderr": stderr, "seed": computed.sample.seed}


def larger_model(computed: Computed) -> Details:
    exists = bool(computed.numbers[slots.LARGER_EXISTS])
    return {"aic_full": float(computed.numbers[slots.LARGER_AIC]), "mle_exists": exists}


def partition(computed: Computed) -> Details:
    """Give the larger model and the groups' sizes; with one covariate, its range in each too."""
    sample, numbered = computed.sample, computed.groups
    details = larger_model(computed) | {"sizes": groups(computed)["sizes"]}
    if len(covariates := varying_columns(sample.columns)) == 1:
        parts = (sample.columns[covariates[0]][numbered == g] for g in range(numbered.max() + 1))
        details["covariate_ranges"] = [[float(part.min()), float(part.max())] for part in parts]
    return details


def polynomial(computed: Computed) -> Details:
    least_degree = 2 if len(computed.sample.basis) else 1
    return {"degree": least_degree + int(computed.numbers[slots.ADDED_POWERS])}


def misfit_size(computed: Computed) -> Details:
    """Give the misfit epsilon = sqrt(max(C - df, 0) / n), with its one-sided lower 95% limit."""
    from scipy.special import chndtrinc

    value, df, n = computed.numbers[[slots.STATISTIC, slots.DF, slots.SUBJECTS]].tolist()
    least = chndtrinc(value, df, 1 - ALPHA) if chi_square_tail(value, df) < ALPHA else 0.0
    return groups(computed) | {
        "epsilon": math.sqrt(max(value - df, 0) / n),
        "epsilon_low": math.sqrt(least / n),
        "epsilon0": float(tolerated_misfit(computed.numbers)),
    }
