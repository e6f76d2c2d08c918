"""Rules that put patterns into groups. None of them splits tied values."""

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.checks.statistics.common.sample import Sample, varying_columns
from gofdist.numerics import lanes
from gofdist.numerics.compiled import borrowing, inlined, kernel
from gofdist.numerics.instructions import borrowed, lowest_one
from gofdist.numerics.lanes import LANES
from gofdist.numerics.sorting import stable_order
from gofdist.numerics.vectors import filled, total_of

# The rules for Hosmer and Lemeshow's groups. docs/large-sample-tests.md states each.
STATA = 0
SAS = 1
R = 2
FIXED_INTERVALS = 3  # of risk, for the statistic H
RULES = {"stata": STATA, "sas": SAS, "r": R}

# In place of a row of `Sample.variables`.
NO_VARIABLE = -1
FITTED = -2  # the fitted log odds
FIRST_COVARIATE = -3


@borrowing
def interval_of(risk: float, n_intervals: int) -> int:
    """Return which of some equal intervals of [0, 1] holds a risk, counting from 0.

    They are closed on the left, also where a risk of exactly 0.3 was computed a little short.
    """
    return min(int(risk * n_intervals + 1e-10), n_intervals - 1)


@inlined
def _tied(sample: Sample, first: int) -> int:
    """Count the subjects who have pattern `first`'s fitted value, from that pattern on."""
    tied, i = 0, first
    while i < len(sample.eta) and sample.eta[i] == sample.eta[first]:
        tied, i = tied + int(sample.trials[i]), i + 1
    return tied


@borrowing
def risk_groups(sample: Sample, target: int, rule: int, groups: Ints) -> int:
    """Number the patterns' Hosmer-Lemeshow groups from 0, and return how many there are.

    `target` groups are wanted. Ties can leave fewer, and SAS's rule can make more.
    """
    eta, risk, trials, n = sample.eta, sample.risk, sample.trials, int(sample.subjects)
    sas_size = (2 * n + target) // (2 * target)
    count = before = in_group = 0
    label = previous = dropped = -1
    start = 0
    while start < len(eta):  # each turn settles the patterns up to where the label may change
        until, least_beyond = before + 1, np.inf
        if rule == STATA:
            label = before * target // n
            until = -(-(label + 1) * n // target)
        elif rule == FIXED_INTERVALS:
            label = interval_of(risk[start], target)
            until, least_beyond = n, (label + 1 - 1e-9) / target
        elif rule == R:  # breaks that equal the minimum are dropped
            if start == 0:
                dropped = (_tied(sample, start) - 1) * target // max(n - 1, 1)
            label = max((before * target - 1) // max(n - 1, 1) - dropped, 0)
        elif not start or in_group >= sas_size or in_group + _tied(sample, start) // 2 > sas_size:
            label += 1
        if label != previous:
            count, in_group, previous = count + 1, 0, label
        earlier = before
        while True:
            groups[np.uint64(start)] = count - 1
            before, start = before + int(trials[np.uint64(start)]), start + 1
            if start == len(eta):
                break
            may_change = before >= until or risk[np.uint64(start)] >= least_beyond
            if may_change and eta[start] != eta[start - 1]:  # ties follow the first of them
                break
        in_group += before - earlier
    if rule == SAS and count > 1 and in_group <= n // (2 * target):
        count -= 1
        for i in range(len(eta)):
            groups[i] = min(groups[i], count - 1)
    return count


@kernel
def number_levels(values: Floats, levels: Ints) -> int:
    """Number the distinct values from 0, in rising order, and return how many there are."""
    order, count, latest = stable_order(values), 0, np.nan
    for place in order:
        value = values[np.uint64(place)]
        count, latest = count + (value != latest), value
        levels[np.uint64(place)] = count - 1
    return count


@kernel
def variable_of(sample: Sample, row: int) -> Floats:
    """Return a row of `sample.variables`, or what a code stands for. With none, it is zeros."""
    if row >= 0:
        return sample.variables[row]
    if row == FITTED:
        return sample.eta
    if row == FIRST_COVARIATE:
        for first in varying_columns(sample.columns):
            return sample.columns[first]
    return filled(len(sample.eta), 0.0)


@kernel
def cut_parts(
    sample: Sample, on: int, strata: int, percents: Floats, cuts: Floats, by_subject: bool
) -> Floats:
    """Cut the variable `on` at `cuts`, or else at `percents` within each stratum.

    Returns, for each pattern, its stratum's number times the number of parts, plus its part's.
    Percentiles are over the subjects if `by_subject`, and else over the distinct values.
    """
    values, trials = variable_of(sample, on), sample.trials
    stratum, n_strata = np.empty(len(values), np.int64), 1
    if strata == NO_VARIABLE:
        for i in range(len(values)):
            stratum[i] = 0
    else:
        n_strata = number_levels(variable_of(sample, strata), stratum)
    n_parts = len(percents) + len(cuts) + 1
    order, labels = stable_order(values), np.empty(len(values))
    below = np.empty(len(values))  # the subjects, or distinct values, under each pattern's value
    totals, latest = filled(n_strata, 0.0), filled(2 * n_strata, np.nan).reshape(n_strata, 2)
    s, total, last, under_last = -1, 0.0, np.nan, 0.0  # of the stratum in hand
    for place in order:
        at = np.uint64(place)
        if stratum[at] != s:
            if s >= 0:
                totals[s], latest[s, 0], latest[s, 1] = total, last, under_last
            s = stratum[at]
            total, last, under_last = totals[s], latest[s, 0], latest[s, 1]
        is_new, last = values[at] != last, values[at]
        below[at] = under_last = total if is_new else under_last
        total += trials[at] if by_subject else 1.0 * is_new
        labels[at] = s * n_parts
    totals[s] = total
    for cut in cuts:
        for i in range(len(values)):
            labels[i] += values[i] > cut + 1e-13 * abs(cut)
    least = np.empty(n_strata)
    for percent in percents:
        goes_up = not by_subject and percent <= 50  # where a value on the cutpoint goes
        for s in range(n_strata):
            share = totals[s] * percent / 100
            least[s] = np.floor(share * (1 + 1e-15)) if goes_up else share * (1 - 1e-15)
        for i in range(len(values)):
            labels[i] += below[i] >= least[np.uint64(stratum[i])]
    return labels


@inlined
def run_end(groups: Ints, start: int) -> int:
    """Return the first place after `start` that is in another group, or else the length."""
    stop = start + 1
    while stop + LANES <= len(groups):
        others = lanes.read(groups, stop) != groups[start]
        if others:
            return stop + lowest_one(others)
        stop += LANES
    while stop < len(groups) and groups[np.uint64(stop)] == groups[start]:
        stop += 1
    return stop


@kernel
def group_sums(values: Floats, groups: Ints, count: int) -> Floats:
    """Return the sum of the patterns' values in each of `count` groups."""
    sums, values = filled(count, 0.0), borrowed(values)
    start = 0
    while start < len(values):  # neighbours mostly share a group
        stop = run_end(groups, start)
        sums[groups[start]] += total_of(values[start:stop]) if stop > start + 1 else values[start]
        start = stop
    return sums


@kernel
def indicators(groups: Ints, count: int) -> Floats:
    """Return a matrix, groups x patterns, with a 1 where the pattern is in the group."""
    columns = filled(count * len(groups), 0.0).reshape(count, len(groups))
    for i in range(len(groups)):
        columns[groups[i], i] = 1.0
    return columns
