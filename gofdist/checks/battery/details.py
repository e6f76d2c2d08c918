"""What `check` gives beside each p-value."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.checks.statistics.common import flaws
from gofdist.checks.statistics.common.reference import (
    chi_square_tail,
    normal_tail,
    tolerated_misfit,
)
from gofdist.checks.statistics.common.sample import Sample, varying_columns
from gofdist.checks.statistics.common.statistic import (
    ADDED_POWERS,
    DEVIATE,
    DF,
    FLAW,
    LARGER_AIC,
    LARGER_EXISTS,
    MEAN,
    RAW,
    STATISTIC,
    SUBJECTS,
    VARIANCE,
)
from gofdist.conventions import ALPHA

Details = dict[str, Any]


@dataclass(frozen=True)
class Computed:
    """A test's output on one data set."""

    sample: Sample
    settings: Any
    numbers: Floats
    groups: Ints


Describer = Callable[[Computed], Details]


def group_table(sample: Sample, groups: Ints) -> Details:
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


def nothing(found: Computed) -> Details:
    return {}


def cells(found: Computed) -> Details:
    sample = found.sample
    if found.numbers[FLAW] == flaws.SINGLE_SUBJECTS:
        return {}
    return {"largest_gap": float(np.abs(sample.events / sample.trials - sample.risk).max())}


def _moments(found: Computed) -> Details:
    return {"mean": float(found.numbers[MEAN]), "variance": float(found.numbers[VARIANCE])}


def standardised(found: Computed) -> Details:
    upper = float(normal_tail(found.numbers[DEVIATE]))
    return {"p_upper": upper, "raw": float(found.numbers[RAW]), **_moments(found)}


def mccullagh(found: Computed) -> Details:
    mean, variance = found.numbers[MEAN], found.numbers[VARIANCE]
    scale = float(2 * mean / variance) if mean > 0 else math.nan
    return _moments(found) | {
        "scale": scale,
        "z": float(found.numbers[DEVIATE]),
        "scaled_df": float(scale * mean),
        "p_scaled_upper": float(chi_square_tail(scale * found.numbers[RAW], scale * mean)),
    }


def groups(found: Computed) -> Details:
    return group_table(found.sample, found.groups)


def smooth(found: Computed) -> Details:
    return _moments(found) | {"scale": float(found.numbers[DF] / found.numbers[MEAN])}


def deviate(found: Computed) -> Details:
    return {"z": float(found.numbers[DEVIATE])}


def su_wei(found: Computed) -> Details:
    pvalue, draws = float(found.numbers[DEVIATE]), found.settings
    stderr = math.sqrt(pvalue * (1 - pvalue) / draws)
    return {"n_draws": draws, "stderr": stderr, "seed": found.sample.seed}


def larger_model(found: Computed) -> Details:
    exists = bool(found.numbers[LARGER_EXISTS])
    return {"aic_full": float(found.numbers[LARGER_AIC]), "mle_exists": exists}


def partition(found: Computed) -> Details:
    sample, numbered = found.sample, found.groups
    details = larger_model(found) | {"sizes": groups(found)["sizes"]}
    if len(covariates := varying_columns(sample.columns)) == 1:
        parts = (sample.columns[covariates[0]][numbered == g] for g in range(numbered.max() + 1))
        details["covariate_ranges"] = [[float(part.min()), float(part.max())] for part in parts]
    return details


def polynomial(found: Computed) -> Details:
    return {"degree": int(found.numbers[ADDED_POWERS]) + (2 if len(found.sample.basis) else 1)}


def misfit_size(found: Computed) -> Details:
    """With its lower 95% limit, one-sided."""
    from scipy.special import chndtrinc

    value, df, n = found.numbers[[STATISTIC, DF, SUBJECTS]].tolist()
    least = chndtrinc(value, df, 1 - ALPHA) if chi_square_tail(value, df) < ALPHA else 0.0
    return groups(found) | {
        "epsilon": math.sqrt(max(value - df, 0) / n),
        "epsilon_low": math.sqrt(least / n),
        "epsilon0": float(tolerated_misfit(found.numbers)),
    }
