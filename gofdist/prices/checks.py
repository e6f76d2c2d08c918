"""The work of `check`'s draws, and the limits on it that choose a method.

`size` is the number of patterns and `rank` that of the coefficients. The numbers within a formula
are nanoseconds.
"""

import math

from gofdist.prices.statistics import TEST_CALL, fit_cost

# The verdict refits its draws if REFITS_NEAR_LEVEL of them take no longer than this. Otherwise it
# draws the scores from their normal law.
REFITTING_SECONDS = 1.5
REFITS_NEAR_LEVEL = 399
CROWDED_ALLOWANCE = 10  # times that, where there is too little information for the normal law

UNASKED_TABLES_SECONDS = 2.0  # for a conditional verdict, with strata or under separation
SMALL_PVALUES_SECONDS = 0.5  # for the bootstrap that bears out small p-values
GIVEN_ROWS_SECONDS = 2.0  # for the bootstrap of rows of counts that share a pattern
INLINE_VERDICT_SECONDS = 2.0  # while the verdict's draws are fewer, no workers start for them

OTHER_LINK = 250.0  # nanoseconds more for each pattern of a refit, under a link but the logit

MOST_FIRTH_WORK = 3e7  # size times rank cubed, for Firth's estimates under separation
MOST_STRATA_WORK = 3e8  # size times the strata squared, for an intercept in each


def verdict_refit(
    *, size: int, rank: int, n_columns: int, n_level_sums: int, extra: float, n_steps: float
) -> float:
    """Seconds to draw outcomes, fit them, and score probes that have `n_columns` in all.

    `extra` is the null model's own price for each pattern, and `n_steps` those of the binomials.
    """
    each = 60 + 0.4 * rank**2 + (0.3 * rank + 2.5) * n_columns + 40 * n_level_sums + extra
    return 1e-9 * (size * each + 25 * n_columns * (rank + 8) + 2 * n_steps)


def within_strata(
    *, rank: int, n_probe_columns: int, mean_trials: float, stratum_size: float
) -> float:
    """The `extra` for keeping each stratum's total, and for the conditional likelihood."""
    return 1500 + 40 * rank + 3 * n_probe_columns + 4 * mean_trials * math.sqrt(stratum_size)


def clustered(n_probe_columns: int, cluster_size: float) -> float:
    """The `extra` for dependent outcomes, and for summing the scores by cluster."""
    return 20 + n_probe_columns * (2 + 8 / cluster_size)


def rows_given_totals(n_steps: float) -> float:
    """Seconds to draw rows until their patterns have the observed totals.

    `n_steps` sums, over the patterns, the binomials' steps times the total's standard deviation.
    """
    return 8e-9 * n_steps


def verdict_normal(*, n_drawn_patterns: int, n_columns: int) -> float:
    """Seconds for one draw of the probes' scores from the normal law."""
    return 1e-9 * n_drawn_patterns * (10 + 0.1 * n_columns)


def verdict_table(*, size: int, n_columns: int, n_probes: int, n_level_sums: int) -> float:
    """Seconds to score the probes on a table that shares the data's fit."""
    each = 4 + 0.12 * n_columns + 15 * n_level_sums
    return 1e-9 * (70 * n_probes + size * each)


def bootstrap_draw(*, size: int, rank: int, test_costs: list[float], extra: float = 0.0) -> float:
    """Seconds to draw outcomes, fit them, and run tests of these costs in nanoseconds."""
    tests = sum(TEST_CALL + cost for cost in test_costs)
    return 1e-9 * (2 * fit_cost(size, rank) + (30 + extra) * size + tests)


def test_of_table(*, size: int, table_cost: float) -> float:
    """Seconds to run one test on a table that shares the data's fit."""
    return 1e-9 * (30 + size + table_cost)
