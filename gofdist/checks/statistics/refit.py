"""Likelihood-ratio tests, which fit a larger model: Stukel's, and Liu's partition tests."""

from typing import NamedTuple

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.checks import status
from gofdist.checks.statistics.common import flaws
from gofdist.checks.statistics.common.grouping import (
    cut_parts,
    group_sums,
    indicators,
    number_levels,
    run_end,
)
from gofdist.checks.statistics.common.sample import Sample, plain_losses, varying_columns
from gofdist.checks.statistics.common.statistic import (
    FLAW,
    LARGER_AIC,
    LARGER_EXISTS,
    Output,
    report_chi_square,
    report_near_mean,
    statistic,
)
from gofdist.checks.statistics.score import MOST_CELLS, MOST_GROUPS, larger_basis, stukel_columns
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

OVERALL, BETWEEN, WITHIN = range(3)
# A fit's -2 log L falls by its rank and, after Bartlett, by a multiple of the sum of leverage^2 /
# weight more. The multiple is 1/8 at even odds, and grows as the risks leave them.
_BARTLETT = 0.18
_UNEVEN = 1.5  # allows for leverages that are not equal
_EXTREME_LOG_ODDS = 7.0
PARTS = (None, "lower", "middle", "upper")


class Partition(NamedTuple):
    on: int
    strata: int
    percents: Floats
    cuts: Floats
    by_subject: bool
    only: int  # a position in PARTS
    squares: bool
    comparison: int


@kernel
def _refit(sample: Sample, members: Ints, basis: Floats, tables: Floats, losses: Floats) -> int:
    """Add to `losses` each table's -2 log L on some of the patterns. Returns the worst outcome."""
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
    """Fit the model with more columns. Returns its rank, its excess and the outcome."""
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
    """Of a likelihood ratio's mean over its df, when this is added to the model's basis."""
    old, new = leverages_of(sample.basis), leverages_of(added)
    weights = sample.weights
    return _BARTLETT * (weighted_dot(new, weights, new) + 2 * weighted_dot(new, weights, old))


@kernel
def _report_ratio(
    out: Output, smaller: Floats, larger: Floats, df: int, rank: int, excess: float, outcome: int
) -> int:
    """`rank` is the larger model's, and `excess` is by how much the mean exceeds the df."""
    if df <= 0:
        return status.NO_DF
    if outcome == newton.NOT_CONVERGED:
        return status.NOT_CONVERGED
    for t in range(len(larger)):
        out.extremeness[t] = max(smaller[t] - larger[t], 0.0)
    out.numbers[LARGER_AIC] = larger[0] + 2 * rank
    out.numbers[LARGER_EXISTS] = outcome == newton.CONVERGED
    if outcome == newton.SEPARATED:
        out.numbers[FLAW] = flaws.LARGER_SEPARATED
    report_near_mean(out, df + excess, df)
    return report_chi_square(out, df)


@statistic
def stukel_lr(sample: Sample, tails: tuple[int, int], tables: Floats, out: Output) -> int:
    losses = filled(len(tables), 0.0)
    added = stukel_columns(sample.eta)[tails[0] : tails[1]]
    rank, excess, outcome = _add_columns(sample, added, tables, losses)
    plain = plain_losses(sample, tables)
    return _report_ratio(out, plain, losses, rank - len(sample.basis), rank, excess, outcome)


@inlined
def partition_groups(sample: Sample, rule: Partition, groups: Ints) -> Floats:
    """Number the patterns' groups from 0. Returns, for each group, 1 if it has squares."""
    labels = cut_parts(sample, rule.on, rule.strata, rule.percents, rule.cuts, rule.by_subject)
    n_parts = len(rule.percents) + len(rule.cuts) + 1
    for i in range(len(labels) if rule.only else 0):  # the chosen part against the rest, pooled
        stratum, part = divmod(int(labels[i]), n_parts)
        position = 1 if part == 0 else 3 if part == n_parts - 1 else 2
        labels[i] = 2 * stratum + (position == rule.only)
    squared = filled(number_levels(labels, groups), 0.0)
    for i in range(len(labels) if rule.squares else 0):
        squared[groups[i]] = labels[i] % 2 if rule.only else 1.0
    return squared


@inlined
def _fit_each_group(
    sample: Sample, groups: Ints, squared: Floats, tables: Floats, losses: Floats
) -> tuple[int, float, int]:
    """The model with all coefficients per group falls apart into one small fit for each.

    Returns its rank, its excess over the plain model, and the outcome.
    """
    covariates, members = varying_columns(sample.columns), np.empty(len(groups), np.int64)
    information = group_sums(sample.weights, groups, len(squared))
    rank, worst = 0, newton.CONVERGED
    leverages = -4 * len(sample.basis) * sample.crowding
    for group in range(len(squared)):
        size = start = 0
        while start < len(groups):
            stop = run_end(groups, start)
            for i in range(stop - start if groups[start] == group else 0):
                members[np.uint64(size + i)] = start + i
            size, start = size + (stop - start) * (groups[start] == group), stop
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
    squared = partition_groups(sample, rule, out.groups)
    if len(squared) > MOST_GROUPS or len(squared) * len(sample.eta) > MOST_CELLS:
        return status.TOO_LARGE
    smaller, smaller_rank = plain_losses(sample, tables), len(sample.basis)
    larger, rank, outcome = filled(len(tables), 0.0), 0, newton.CONVERGED
    excess = smaller_excess = 0.0
    if rule.comparison != OVERALL:
        added = indicators(out.groups, len(squared))
        rank, excess, outcome = _add_columns(sample, added, tables, larger)
    if rule.comparison == WITHIN:
        smaller, smaller_rank, larger = larger, rank, filled(len(tables), 0.0)
        smaller_excess = excess
    if rule.comparison != BETWEEN and outcome != newton.NOT_CONVERGED:
        rank, excess, outcome = _fit_each_group(sample, out.groups, squared, tables, larger)
        excess = max(excess - smaller_excess, excess / 2)
    return _report_ratio(out, smaller, larger, rank - smaller_rank, rank, excess, outcome)
