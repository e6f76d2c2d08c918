"""What `check` says beside each p-value: its details, and a caution if it is not to be trusted."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.checks.sample import Sample, varying_columns
from gofdist.checks.statistic import DEVIATE, DF, LARGER_AIC, LARGER_EXISTS, MEAN, RAW, VARIANCE

Advice = tuple[dict[str, Any], str | None]

_CONDITIONAL = "Use --conditional for a p-value that needs no large sample."


def chi_square_tail(value: Any, df: Any) -> Any:
    from scipy import special  # not at the top: the exact test's path must not pay for it

    return special.chdtrc(df, value)


def normal_tail(z: Any) -> Any:
    from scipy import special

    return special.ndtr(-z)


@dataclass(frozen=True)
class Finding:
    """A test's output on one data set."""

    sample: Sample
    options: Mapping[str, Any]
    settings: Any
    numbers: Floats
    groups: Ints


Describer = Callable[[Finding], Advice]


def group_table(sample: Sample, groups: Ints) -> dict[str, Any]:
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


def _small_cells(sizes: Any, expected: Any, share: float) -> str | None:
    """Cochran's rule: no expected count below 1, and at most this share of them below 5."""
    cells = np.concatenate([expected, np.subtract(sizes, expected)])
    for bound, allowed in ((5, share * len(cells)), (1, 0)):
        if (small := int((cells < bound - 1e-9).sum())) > allowed:
            verb = "is" if small == 1 else "are"
            return f"{small:,} of {len(cells):,} expected counts {verb} below {bound}"
    return None


def _small_groups(table: Mapping[str, Any]) -> str | None:
    small = _small_cells(table["sizes"], table["expected"], share=0.5)
    return small and f"In its groups, {small}. {_CONDITIONAL}"


def cell_counts(found: Finding) -> Advice:
    sample = found.sample
    instead = "Use osius_rojek, sum_of_squares, hosmer_lemeshow_c or `gofdist exact` instead."
    if found.options["cells"] == "subjects" or sample.subjects < 2 * len(sample.trials):
        return {}, f"With about one subject per cell this p-value means nothing. {instead}"
    details = {"largest_gap": float(np.abs(sample.events / sample.trials - sample.risk).max())}
    small = _small_cells(sample.trials, sample.trials * sample.risk, share=0.2)
    return details, small and f"The cells are sparse: {small}. {instead}"


def few_events(found: Finding) -> Advice:
    n_events = found.sample.events.sum()
    rarer = int(min(n_events, found.sample.subjects - n_events))
    if rarer >= max(10, 3 * len(found.sample.basis)):
        return {}, None
    return {}, f"Only {rarer} subjects have the rarer outcome. {_CONDITIONAL}"


def _moments(found: Finding) -> dict[str, Any]:
    return {"mean": float(found.numbers[MEAN]), "variance": float(found.numbers[VARIANCE])}


def sum_of_squares(found: Finding) -> Advice:
    upper = float(normal_tail(found.numbers[DEVIATE]))
    details = {"p_upper": upper, "raw": float(found.numbers[RAW]), **_moments(found)}
    return details, few_events(found)[1]


def _few_cells(found: Finding) -> str | None:
    sample = found.sample
    cells = len(sample.trials) if found.options["cells"] == "patterns" else sample.subjects
    if cells - len(sample.basis) < 15:
        return (
            f"The normal approximation needs many patterns, and there are {int(cells)}. "
            "Use pearson, or `gofdist exact` if the cells are sparse."
        )
    if (1 / sample.weights).max() > 100 * cells:
        return (
            "A risk very near 0 or 1 inflates the variance, so the test is blind to most misfit. "
            "Use sum_of_squares instead."
        )
    return few_events(found)[1]


def osius_rojek(found: Finding) -> Advice:
    return sum_of_squares(found)[0], _few_cells(found)


def mccullagh(found: Finding) -> Advice:
    mean, variance = found.numbers[MEAN], found.numbers[VARIANCE]
    scale = float(2 * mean / variance) if mean > 0 else math.nan
    details = _moments(found) | {
        "scale": scale,
        "z": float(found.numbers[DEVIATE]),
        "scaled_df": float(scale * mean),
        "p_scaled_upper": float(chi_square_tail(scale * found.numbers[RAW], scale * mean)),
    }
    return details, _few_cells(found)


def risk_groups(found: Finding) -> Advice:
    table = group_table(found.sample, found.groups)
    if found.options["estimator"] == "discriminant":
        return (
            table,
            "Discriminant estimates are biased unless covariates are normal in each class.",
        )
    caution = _small_groups(table)
    if caution is None and table["groups"] < min(6, len(found.groups)):
        caution = f"With only {table['groups']} groups the test is blind to most misfit."
    return table, caution


def normal_theory(found: Finding) -> Advice:
    return {}, (
        "It also tests that the covariates are normal in each class, so it may reject a model "
        "that is right. Use hosmer_lemeshow_c to test the model alone."
    )


def smooth(found: Finding) -> Advice:
    details = _moments(found) | {"scale": float(found.numbers[DF] / found.numbers[MEAN])}
    if found.options["variance"] == "approx":
        return details, "The approximate variance can be far too small. Use variance='exact'."
    return details, few_events(found)[1]


def royston(found: Finding) -> Advice:
    caution = "Its constants ignore the fitted slopes, so it rejects too seldom."
    return {"z": float(found.numbers[DEVIATE])}, f"{caution} {_CONDITIONAL}"


def royston_monotone(found: Finding) -> Advice:
    caution = "Its constants ignore the fitted slopes, so it almost never rejects."
    return royston(found)[0], f"{caution} {_CONDITIONAL}"


def su_wei(found: Finding) -> Advice:
    pvalue, draws = float(found.numbers[DEVIATE]), found.settings
    stderr = math.sqrt(pvalue * (1 - pvalue) / draws)
    return {"n_draws": draws, "stderr": stderr, "seed": found.sample.seed}, None


def larger_model(found: Finding) -> Advice:
    exists = bool(found.numbers[LARGER_EXISTS])
    details = {"aic_full": float(found.numbers[LARGER_AIC]), "mle_exists": exists}
    if exists:
        return details, few_events(found)[1]
    caution = "The larger model is separated, so the chi-square distribution does not hold."
    return details, f"{caution} {_CONDITIONAL}"


def regions(found: Finding) -> Advice:
    table = group_table(found.sample, found.groups)
    return table, _small_groups(table)


def pulkstenis_robinson(found: Finding) -> Advice:
    table, caution = regions(found)
    row, n_categorical, _ = found.settings
    _, first, stratum = np.unique(found.sample.variables[row], True, True)
    columns = found.sample.columns[varying_columns(found.sample.columns)]
    fitted = int((columns == columns[:, first[stratum]]).all(axis=1).sum())
    if caution is None and len(found.sample.basis) and fitted != n_categorical:
        way = "conservative" if fitted > n_categorical else "too small"
        caution = (
            f"Its df count the categorical covariates ({n_categorical}), not their "
            f"coefficients ({fitted}), "
            f"so the p-value is {way}. {_CONDITIONAL}"
        )
    return table, caution


def partition(found: Finding) -> Advice:
    details, caution = larger_model(found)
    sample, groups = found.sample, found.groups
    details["sizes"] = group_table(sample, groups)["sizes"]
    if len(covariates := varying_columns(sample.columns)) == 1:
        parts = (sample.columns[covariates[0]][groups == g] for g in range(groups.max() + 1))
        details["covariate_ranges"] = [[float(part.min()), float(part.max())] for part in parts]
    return details, caution
