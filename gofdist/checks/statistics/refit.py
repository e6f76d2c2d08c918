"""Likelihood-ratio tests, which fit a larger model: Stukel's, and Liu's partition tests."""

from typing import NamedTuple

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.checks import status
from gofdist.checks.statistics.common import flaws, grouping, slots
from gofdist.checks.statistics.common.sample import Sample, plain_losses, varying_columns
from gofdist.checks.statistics.common.statistic import (
    Output,
    report_chi_square,
    report_near_mean,
    statistic,
)
from gofdist.checks.statistics.score import is_too_large, larger_basis, stukel_tails
from gofdist.model import newton
from gofdist.model.basis import (
    ADDED_TOLERANCE,
    DESIGN_TOLERANCE,
    extend_basis,
    leverages_of,
    orthonormal,
)
from gofdist.numerics.compiled import inlined, kernel
from gofdist.numerics.vectors import filled, take_into, weighted_dot

# Which two models a partition test compares.
OVERALL = 0  # the plain one, and one with all coefficients for each group
BETWEEN = 1  # the plain one, and one with an intercept for each group
WITHIN = 2  # the two larger ones

# A fit's -2 log L falls by its rank and, after Bartlett, by a multiple of the sum of leverage^2 /
# weight more. The multiple is 1/8 at even odds, and grows as the risks leave them.
_BARTLETT = 0.18
_UNEVEN = 1.5  # allows for leverages that are not equal
_EXTREME_LOG_ODDS = 7.0
PARTS = (None, "lower", "middle", "upper")


class Partition(NamedTuple):
    """A partition test's settings. The first five are the arguments of `cut_parts`."""

    on: int  # a row of `Sample.variables`, or a code from `grouping`
    strata: int  # likewise
    percents: Floats
    cuts: Floats
    by_subject: bool
    only: int  # the position in PARTS of the part to set against the rest
    squares: bool  # whether groups get the covariates' squares too
    comparison: int  # OVERALL, BETWEEN or WITHIN


@kernel
def _refit(sample: Sample, members: Ints, basis: Floats, tables: Floats, losses: Floats) -> int:
    """Fit each table on the patterns `members`, and add its -2 log L to `losses`.

    `basis` is coefficients x members. Returns the worst of the fits' outcomes, as in `newton`.
    """
    work = np.empty((3, len(members)))
    events, trials, eta = work[0], work[1], work[2]
    take_into(trials, sample.trials, members)
    worst = newton.CONVERGED
    for t in range(len(tables)):
        take_into(events, tables[t], members)
        take_into(eta, sample.eta, members)
        worst = max(worst, newton.maximise(basis, events, trials, eta, newton.LIKELIHOOD_ACCURACY))
        losses[t] += newton.minus_twice_log_likelihood(eta, events, trials)
    return worst


@inlined
def _add_columns(
    sample: Sample, added: Floats, tables: Floats, losses: Floats
) -> tuple[int, float, int]:
    """Fit the model with the columns `added` too, and add each table's -2 log L to `losses`.

    Returns the larger model's rank, its `added_excess`, and the worst of the fits' outcomes.
    """
    basis, everyone = larger_basis(sample, added), np.empty(len(sample.eta), np.int64)
    excess = added_excess(sample, basis[len(sample.basis) :])
    for i in range(len(everyone)):
        everyone[i] = i
    if max(-sample.eta[0], sample.eta[-1]) > _EXTREME_LOG_ODDS:
        # Weighted by the trials, so that a group of extreme risks still counts towards the rank.
        basis = np.empty((len(sample.basis) + len(added), len(everyone)))
        rank = extend_basis(basis, 0, sample.basis, sample.trials, DESIGN_TOLERANCE, 0.0)
        basis = basis[: extend_basis(basis, rank, added, sample.trials, ADDED_TOLERANCE, 0.0)]
    return len(basis), excess, _refit(sample, everyone, basis, tables, losses)


@kernel
def added_excess(sample: Sample, added: Floats) -> float:
    """Return by how much a likelihood ratio's mean exceeds its df, after Bartlett.

    The larger model has the vectors `added`, which are orthonormal to the model's basis.
    """
    old, new = leverages_of(sample.basis), leverages_of(added)
    weights = sample.weights
    return _BARTLETT * (weighted_dot(new, weights, new) + 2 * weighted_dot(new, weights, old))


@kernel
def _report_ratio(
    out: Output, smaller: Floats, larger: Floats, df: int, rank: int, excess: float, outcome: int
) -> int:
    """Report the fall in each table's -2 log L from the `smaller` model to the `larger`.

    `rank` and `outcome` are the larger model's; `excess` is by how much the mean exceeds the df.
    """
    if df <= 0:
        return status.NO_DF
    if outcome == newton.NOT_CONVERGED:
        return status.NOT_CONVERGED
    for t in range(len(larger)):
        out.extremeness[t] = max(smaller[t] - larger[t], 0.0)
    out.numbers[slots.LARGER_AIC] = larger[0] + 2 * rank
    out.numbers[slots.LARGER_EXISTS] = outcome == newton.CONVERGED
    if outcome == newton.SEPARATED:
        out.numbers[slots.FLAW] = flaws.LARGER_SEPARATED
    report_near_mean(out, df + excess, df)
    return report_chi_square(out, df)


@statistic
def stukel_lr(sample: Sample, tails: tuple[int, int], tables: Floats, out: Output) -> int:
    """Compute the likelihood ratio for the columns of Stukel (1988), as Liu (2007) does.

    It is the fall in -2 log L when `stukel_columns`, held fixed, join the model. The df are the
    rank that they add.
    """
    losses = filled(len(tables), 0.0)
    added = stukel_tails(sample.eta, tails)
    rank, excess, outcome = _add_columns(sample, added, tables, losses)
    plain = plain_losses(sample, tables)
    return _report_ratio(out, plain, losses, rank - len(sample.basis), rank, excess, outcome)


@inlined
def _partition_groups(sample: Sample, rule: Partition, groups: Ints) -> Floats:
    """Number the patterns' groups from 0. Returns, for each group, 1 if it has squares."""
    percents, cuts = rule.percents, rule.cuts
    labels = grouping.cut_parts(sample, rule.on, rule.strata, percents, cuts, rule.by_subject)
    n_parts = len(percents) + len(cuts) + 1
    if rule.only:  # the chosen part against the rest, pooled
        for i in range(len(labels)):
            stratum, part = divmod(int(labels[i]), n_parts)
            position = 1 + (part > 0) + (part == n_parts - 1)  # in PARTS
            labels[i] = 2 * stratum + (position == rule.only)
    squared = filled(grouping.number_levels(labels, groups), 0.0)
    if rule.squares:
        for i in range(len(labels)):
            squared[groups[i]] = labels[i] % 2 if rule.only else 1.0
    return squared


@inlined
def _fit_each_group(
    sample: Sample, groups: Ints, squared: Floats, tables: Floats, losses: Floats
) -> tuple[int, float, int]:
    """Fit the model with all coefficients per group, and add each table's -2 log L to `losses`.

    It falls apart into one small fit for each group. Returns its rank, its excess over the plain
    model as in `added_excess`, and the worst of the fits' outcomes.
    """
    covariates, members = varying_columns(sample.columns), np.empty(len(groups), np.int64)
    information = grouping.group_sums(sample.weights, groups, len(squared))
    rank, worst = 0, newton.CONVERGED
    leverages = -4 * len(sample.basis) * sample.crowding
    for group in range(len(squared)):
        size = start = 0
        while start < len(groups):
            stop = grouping.run_end(groups, start)
            if groups[start] == group:
                for i in range(stop - start):
                    members[np.uint64(size + i)] = start + i
                size += stop - start
            start = stop
        width = 1 + len(covariates) * (2 if squared[group] else 1)
        columns, trials = filled(width * size, 1.0).reshape(width, size), np.empty(size)
        take_into(trials, sample.trials, members)
        for j in range(width - 1):
            column = columns[1 + j]
            take_into(column, sample.columns[covariates[j % len(covariates)]], members)
            first = column[0]  # measured from the group's first, so that no digit is lost
            for place in range(size):
                shifted = column[place] - first
                column[place] = shifted if j < len(covariates) else shifted * shifted
        basis = orthonormal(columns, trials, 0.1 * ADDED_TOLERANCE, 0.0)
        worst = max(worst, _refit(sample, members[:size], basis, tables, losses))
        rank += len(basis)
        leverages += len(basis) * len(basis) / information[group]  # were they all equal
    return rank, _UNEVEN * _BARTLETT * leverages, worst


@statistic
def partition(sample: Sample, rule: Partition, tables: Floats, out: Output) -> int:
    """Compute a partition test of Liu (2007): the fall in -2 log L between two nested models.

    The three models are the plain one, one with an intercept for each group, and one with all
    coefficients for each. `rule.comparison` chooses two, and the df are their difference in rank.
    """
    squared = _partition_groups(sample, rule, out.groups)
    if is_too_large(sample, len(squared)):
        return status.TOO_LARGE
    smaller, smaller_rank = plain_losses(sample, tables), len(sample.basis)
    larger, rank, outcome = filled(len(tables), 0.0), 0, newton.CONVERGED
    excess = smaller_excess = 0.0
    if rule.comparison != OVERALL:
        added = grouping.indicators(out.groups, len(squared))
        rank, excess, outcome = _add_columns(sample, added, tables, larger)
    if rule.comparison == WITHIN:
        smaller, smaller_rank, larger = larger, rank, filled(len(tables), 0.0)
        smaller_excess = excess
    if rule.comparison != BETWEEN and outcome != newton.NOT_CONVERGED:
        rank, excess, outcome = _fit_each_group(sample, out.groups, squared, tables, larger)
        excess = max(excess - smaller_excess, excess / 2)
    return _report_ratio(out, smaller, larger, rank - smaller_rank, rank, excess, outcome)
