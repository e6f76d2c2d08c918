"""Pearson's statistic, the deviance, and the standardised sums of squares, with Farrington's."""

import math
from typing import NamedTuple

import numpy as np

from gofdist.arrays import Floats
from gofdist.checks import status
from gofdist.checks.statistics.common import flaws
from gofdist.checks.statistics.common.sample import Sample, plain_losses
from gofdist.checks.statistics.common.statistic import (
    DEVIATE,
    FLAW,
    MEAN,
    NEAR_MEAN,
    NEAR_VARIANCE,
    RAW,
    STATISTIC,
    VARIANCE,
    Output,
    report_chi_square,
    report_near_mean,
    statistic,
)
from gofdist.model.basis import leverages_of, project_out
from gofdist.numerics.compiled import inlined, kernel
from gofdist.numerics.vectors import copy_into, dot, total_of, weighted_dot

_NO_VARIANCE = 1e-18  # of the variance before the fit is allowed for
_MOST_SPREAD = 1.5  # times a chi-square variable's variance
_MOST_SKEWNESS = 6.0
_FEWEST_REPEATS, _MOST_PAIR_SKEWNESS = 30, 3.0
_FEWEST_NORMAL_DF = 8  # below which a chi-square exceeds the normal 5% point 6.8% of the time


@kernel
def pearson_sum(events: Floats, trials: Floats, risk: Floats, safety: Floats) -> float:
    terms = np.empty(len(events))
    for i in range(len(events)):
        residual = events[i] * safety[i] - (trials[i] - events[i]) * risk[i]
        terms[i] = residual / (trials[i] * risk[i] * safety[i]) * residual
    return total_of(terms)


@inlined
def cell_deviance(events: float, trials: float, risk: float, safety: float) -> float:
    failures = trials - events
    total = events * math.log(events / (trials * risk)) if events > 0 else 0.0
    return 2 * (total + failures * math.log(failures / (trials * safety)) if failures else total)


@kernel
def _chi_square(sample: Sample, events: Floats, by_subject: bool) -> float:
    trials, risk, safety = sample.trials, sample.risk, sample.safety
    if not by_subject:
        return pearson_sum(events, trials, risk, safety)
    total = 0.0
    for i in range(len(events)):
        total += events[i] * safety[i] / risk[i] + (trials[i] - events[i]) * risk[i] / safety[i]
    return total


@inlined
def _n_cells(sample: Sample, by_subject: bool) -> float:
    return sample.subjects if by_subject else float(len(sample.trials))


class Moments(NamedTuple):
    """Of Pearson's statistic."""

    mean: float  # as Osius and Rojek give them
    variance: float
    given_mean: float  # McCullagh's, given the estimates
    given_variance: float
    skewness: float


@kernel
def pearson_moments(sample: Sample, by_subject: bool) -> Moments:
    trials, risk, safety, weights = sample.trials, sample.risk, sample.safety, sample.weights
    basis, cells = sample.basis, _n_cells(sample, by_subject)
    slopes, terms = np.empty(len(trials)), np.empty(len(trials))
    for i in range(len(trials)):
        share = 1 / (risk[i] * safety[i] if by_subject else weights[i])
        slopes[i] = (safety[i] - risk[i]) * share
    for i in range(len(trials)):
        terms[i] = 0.0 if by_subject or trials[i] == 1 else 2 - 2 / trials[i]
    spread = total_of(terms)
    before, after = project_out(basis, slopes, weights)
    mean, variance = cells - len(basis), spread + (after if after > _NO_VARIANCE * before else 0.0)
    for i in range(len(trials)):
        repeats, skew = trials[i] if by_subject else 1.0, safety[i] - risk[i]
        explained = skew * repeats - slopes[i] * weights[i]
        terms[i] = explained * skew - repeats * (1 - 6 * risk[i] * safety[i])
    given_mean = mean + 0.5 * dot(terms, leverages_of(basis))
    for i in range(len(trials)):
        terms[i] = weights[i] * (safety[i] - risk[i]) * slopes[i]
    third = 4 * spread + weighted_dot(terms, slopes, slopes)
    skewness = third / (variance * math.sqrt(variance))
    return Moments(mean, variance, given_mean, (1 - len(basis) / cells) * variance, skewness)


@inlined
def _is_mostly_single(sample: Sample, by_subject: bool) -> bool:
    return by_subject or sample.subjects < 2 * len(sample.trials)


@statistic
def pearson(sample: Sample, by_subject: bool, tables: Floats, out: Output) -> int:
    for t in range(len(tables)):
        out.extremeness[t] = _chi_square(sample, tables[t], by_subject)
    moments = pearson_moments(sample, by_subject)
    out.numbers[NEAR_MEAN], out.numbers[NEAR_VARIANCE] = moments.given_mean, moments.given_variance
    if _is_mostly_single(sample, by_subject):
        out.numbers[FLAW] = flaws.SINGLE_SUBJECTS
    elif moments.given_variance > _MOST_SPREAD * 2 * moments.mean:
        out.numbers[FLAW] = flaws.SPARSE_CELLS
    return report_chi_square(out, _n_cells(sample, by_subject) - len(sample.basis))


@kernel
def expected_deviance(trials: float, risk: float, safety: float) -> float:
    """Of one pattern. The sum runs over the rarer outcome, and gives way to Williams's formula."""
    rare, common = min(risk, safety), max(risk, safety)
    if trials * rare > 8:
        return 1 + (1 - risk * safety) / (6 * trials * risk * safety)
    total, chance = 0.0, math.exp(trials * math.log1p(-rare))
    for count in range(int(min(trials, 25.0)) + 1):
        total += chance * cell_deviance(float(count), trials, rare, common)
        chance *= (trials - count) / (count + 1) * rare / common
    return total


@statistic
def deviance(sample: Sample, by_subject: bool, tables: Floats, out: Output) -> int:
    trials, risk, safety = sample.trials, sample.risk, sample.safety
    cells = _n_cells(sample, by_subject)
    if cells == sample.subjects:
        copy_into(out.extremeness, plain_losses(sample, tables))
    else:
        for t in range(len(tables)):
            total = 0.0
            for i in range(len(trials)):
                total += cell_deviance(tables[t, i], trials[i], risk[i], safety[i])
            out.extremeness[t] = max(total, 0.0)
    df = cells - len(sample.basis)
    if _is_mostly_single(sample, by_subject):
        out.numbers[FLAW] = flaws.SINGLE_SUBJECTS
    if cells < sample.subjects:  # or else it is a function of the fit alone, and cannot vary
        total = 0.0
        for i in range(len(trials)):
            total += expected_deviance(trials[i], risk[i], safety[i])
        report_near_mean(out, total * df / cells, df)
    return report_chi_square(out, df)


@inlined
def _report_normal(out: Output, raw: float, mean: float, variance: float) -> int:
    """Turn the raw statistics in `out.extremeness` into |z|."""
    if not variance > 0:
        return status.NO_VARIANCE
    for t in range(len(out.extremeness)):
        out.extremeness[t] = abs(out.extremeness[t] - mean) / math.sqrt(variance)
    out.numbers[STATISTIC] = out.numbers[DEVIATE] = (raw - mean) / math.sqrt(variance)
    out.numbers[RAW], out.numbers[MEAN], out.numbers[VARIANCE] = raw, mean, variance
    return status.OK


@statistic
def standardised_pearson(
    sample: Sample, settings: tuple[bool, bool], tables: Floats, out: Output
) -> int:
    """Osius and Rojek report z; McCullagh reports Pearson's statistic itself."""
    by_subject, mccullagh = settings
    for t in range(len(tables)):
        out.extremeness[t] = _chi_square(sample, tables[t], by_subject)
    moments = pearson_moments(sample, by_subject)
    mean, variance = moments.mean, moments.variance
    if mccullagh:
        mean, variance = moments.given_mean, moments.given_variance
    out.numbers[NEAR_MEAN] = (moments.given_mean - mean) / math.sqrt(variance)
    out.numbers[NEAR_VARIANCE] = 1.0
    if moments.skewness > _MOST_SKEWNESS:
        out.numbers[FLAW] = flaws.EXTREME_RISK
    outcome = _report_normal(out, out.extremeness[0], mean, variance)
    if mccullagh:
        out.numbers[STATISTIC] = out.numbers[RAW]
    return outcome


@statistic
def sum_of_squares(sample: Sample, settings: None, tables: Floats, out: Output) -> int:
    trials, risk, safety = sample.trials, sample.risk, sample.safety
    slopes = np.empty(len(trials))
    mean = without_events = 0.0
    for i in range(len(trials)):
        slopes[i] = safety[i] - risk[i]
        mean += sample.weights[i]
        without_events += trials[i] * risk[i] * risk[i]
    for t in range(len(tables)):
        out.extremeness[t] = without_events + dot(tables[t], slopes)
    before, after = project_out(sample.basis, slopes, sample.weights)
    variance = after if after > _NO_VARIANCE * before else 0.0
    shift = inflated = 0.0
    for i in range(len(trials)):
        shift += sample.weights[i] * slopes[i] * sample.bias[i]
        inflated += sample.weights[i] * slopes[i] * slopes[i] * (1 + sample.inflation[i])
    out.numbers[NEAR_MEAN], out.numbers[NEAR_VARIANCE] = shift / math.sqrt(after), inflated / after
    return _report_normal(out, out.extremeness[0], mean, variance)


@statistic
def farrington(sample: Sample, settings: None, tables: Floats, out: Output) -> int:
    """Pearson's statistic without its linear part, which leaves the pairs within each pattern."""
    trials, risk, safety, weights = sample.trials, sample.risk, sample.safety, sample.weights
    cells, rank = len(trials), len(sample.basis)
    mean, spread, third = float(cells - rank), 0.0, 0.0
    for i in range(cells):
        for j in range(rank):
            mean += sample.basis[j, i] ** 2 * risk[i] * safety[i]
        pairs = 1 - 1 / trials[i]
        spread += 2 * pairs
        third += pairs * (4 * (safety[i] - risk[i]) ** 2 / weights[i] + 8 - 16 / trials[i])
    if spread == 0:
        return status.NO_VARIANCE
    deviation = math.sqrt((1 - rank / cells) * spread)
    for t in range(len(tables)):
        total = 0.0
        for i in range(cells):
            residual = tables[t, i] * safety[i] - (trials[i] - tables[t, i]) * risk[i]
            total += (
                residual * (residual - safety[i] + risk[i]) / weights[i] if trials[i] > 1 else 1.0
            )
        out.extremeness[t] = (total - mean) / deviation
    if sample.subjects - cells < _FEWEST_REPEATS:
        out.numbers[FLAW] = flaws.FEW_REPEATS
    elif third > _MOST_PAIR_SKEWNESS * spread**1.5:
        out.numbers[FLAW] = flaws.EXTREME_RISK
    elif cells - len(sample.basis) < _FEWEST_NORMAL_DF:
        out.numbers[FLAW] = flaws.TOO_OFTEN
    out.numbers[STATISTIC] = out.numbers[DEVIATE] = out.extremeness[0]
    return status.OK
