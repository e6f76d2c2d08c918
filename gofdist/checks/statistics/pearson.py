"""Pearson's statistic, the deviance, and the standardised sums of squares, with Farrington's."""

import math
from typing import NamedTuple

import numpy as np

from gofdist.arrays import Floats
from gofdist.checks import status
from gofdist.checks.statistics.common import flaws, slots
from gofdist.checks.statistics.common.sample import Sample, plain_losses
from gofdist.checks.statistics.common.statistic import (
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
_MOST_SKEWNESS = 6.0  # of Pearson's statistic
_FEWEST_REPEATS = 30  # subjects beyond the first of each pattern, for Farrington's test
_MOST_PAIR_SKEWNESS = 3.0  # of his statistic
_FEWEST_NORMAL_DF = 8  # below which a chi-square exceeds the normal 5% point 6.8% of the time


@kernel
def pearson_sum(events: Floats, trials: Floats, risk: Floats, safety: Floats) -> float:
    """Return sum (s - m p)^2 / w. The residual is formed so that it keeps its digits near p = 1."""
    terms = np.empty(len(events))
    for i in range(len(events)):
        residual = events[i] * safety[i] - (trials[i] - events[i]) * risk[i]
        terms[i] = residual / (trials[i] * risk[i] * safety[i]) * residual
    return total_of(terms)


@inlined
def cell_deviance(events: float, trials: float, risk: float, safety: float) -> float:
    """Return 2 [s ln(s / (m p)) + (m - s) ln((m - s) / (m - m p))], where 0 ln 0 is 0."""
    failures = trials - events
    total = events * math.log(events / (trials * risk)) if events > 0 else 0.0
    return 2 * (total + failures * math.log(failures / (trials * safety)) if failures else total)


@kernel
def deviance_sum(events: Floats, trials: Floats, risk: Floats, safety: Floats) -> float:
    total = 0.0
    for i in range(len(trials)):
        total += cell_deviance(events[i], trials[i], risk[i], safety[i])
    return max(total, 0.0)


@kernel
def _chi_square(sample: Sample, events: Floats, by_subject: bool) -> float:
    """Return Pearson's statistic, with a cell for each pattern or for each subject."""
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
    """The moments of Pearson's statistic."""

    mean: float  # as Osius and Rojek give them
    variance: float
    given_mean: float  # McCullagh's, given the estimates
    given_variance: float
    skewness: float


@kernel
def _pearson_moments(sample: Sample, by_subject: bool) -> Moments:
    """Work out the moments of Pearson's statistic, after allowing for the fit.

    Osius and Rojek's are J - k and A + RSS(c), where A = 2 sum (1 - 1/m) and c = (1 - 2p) / w.
    McCullagh's mean adds sum h [c' (1 - 2p) - (1 - 6 p (1 - p)) / w] / 2, where h is the leverage
    and c' is c's fitted value; his variance is (1 - k/J) times theirs. By subject, m = 1 and J = n.
    """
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
    given_variance = (1 - len(basis) / cells) * variance
    return Moments(mean, variance, given_mean, given_variance, skewness)


@inlined
def _is_mostly_single(sample: Sample, by_subject: bool) -> bool:
    return by_subject or sample.subjects < 2 * len(sample.trials)


@statistic
def pearson(sample: Sample, by_subject: bool, tables: Floats, out: Output) -> int:
    """Compute Pearson's statistic, X^2 = sum (s - m p)^2 / w, on J - k df.

    With `by_subject`, each subject is a cell, so that m = 1 and J = n.
    """
    for t in range(len(tables)):
        out.extremeness[t] = _chi_square(sample, tables[t], by_subject)
    moments = _pearson_moments(sample, by_subject)
    out.numbers[slots.NEAR_MEAN] = moments.given_mean
    out.numbers[slots.NEAR_VARIANCE] = moments.given_variance
    if _is_mostly_single(sample, by_subject):
        out.numbers[slots.FLAW] = flaws.SINGLE_SUBJECTS
    elif moments.given_variance > _MOST_SPREAD * 2 * moments.mean:
        out.numbers[slots.FLAW] = flaws.SPARSE_CELLS
    return report_chi_square(out, _n_cells(sample, by_subject) - len(sample.basis))


@kernel
def expected_deviance(trials: float, risk: float, safety: float) -> float:
    """Return the mean of one pattern's deviance, at its fitted risk.

    It is summed over the rarer outcome's counts; or, if over 8 are expected, Williams's formula.
    """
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
    """Compute the deviance, on J - k df.

    It is 2 sum [s ln(s / (m p)) + (m - s) ln((m - s) / (m - m p))]. With `by_subject`, each
    subject is a cell, and it is -2 log L.
    """
    trials, risk, safety = sample.trials, sample.risk, sample.safety
    cells = _n_cells(sample, by_subject)
    if cells == sample.subjects:
        copy_into(out.extremeness, plain_losses(sample, tables))
    else:
        for t in range(len(tables)):
            out.extremeness[t] = deviance_sum(tables[t], trials, risk, safety)
    df = cells - len(sample.basis)
    if _is_mostly_single(sample, by_subject):
        out.numbers[slots.FLAW] = flaws.SINGLE_SUBJECTS
    if cells < sample.subjects:  # or else it is a function of the fit alone, and cannot vary
        total = 0.0
        for i in range(len(trials)):
            total += expected_deviance(trials[i], risk[i], safety[i])
        report_near_mean(out, total * df / cells, df)
    return report_chi_square(out, df)


@inlined
def _report_normal(out: Output, mean: float, variance: float) -> int:
    """Turn the raw statistics in `out.extremeness` into |z|, and report the first one's z."""
    if not variance > 0:
        return status.NO_VARIANCE
    raw = out.extremeness[0]
    for t in range(len(out.extremeness)):
        out.extremeness[t] = abs(out.extremeness[t] - mean) / math.sqrt(variance)
    out.numbers[slots.STATISTIC] = out.numbers[slots.DEVIATE] = (raw - mean) / math.sqrt(variance)
    out.numbers[slots.RAW] = raw
    out.numbers[slots.MEAN], out.numbers[slots.VARIANCE] = mean, variance
    return status.OK


@statistic
def standardised_pearson(
    sample: Sample, settings: tuple[bool, bool], tables: Floats, out: Output
) -> int:
    """Compute z = (X^2 - mean) / sd for Pearson's X^2, to be referred to both normal tails.

    The moments are those of Osius and Rojek (1992), or of McCullagh (1985): see `_pearson_moments`.
    The former test reports z as its statistic, and the latter X^2 itself.
    """
    by_subject, mccullagh = settings
    for t in range(len(tables)):
        out.extremeness[t] = _chi_square(sample, tables[t], by_subject)
    moments = _pearson_moments(sample, by_subject)
    mean, variance = moments.mean, moments.variance
    if mccullagh:
        mean, variance = moments.given_mean, moments.given_variance
    out.numbers[slots.NEAR_MEAN] = (moments.given_mean - mean) / math.sqrt(variance)
    out.numbers[slots.NEAR_VARIANCE] = 1.0
    if moments.skewness > _MOST_SKEWNESS:
        out.numbers[slots.FLAW] = flaws.EXTREME_RISK
    outcome = _report_normal(out, mean, variance)
    if mccullagh:
        out.numbers[slots.STATISTIC] = out.numbers[slots.RAW]
    return outcome


@statistic
def sum_of_squares(sample: Sample, settings: None, tables: Floats, out: Output) -> int:
    """Compute the unweighted sum of squares of Copas (1989), as Hosmer and others (1997) scale it.

    z = (sum (y - p)^2 - sum p (1 - p)) / sqrt(RSS(1 - 2p)), summed over subjects, is referred to
    both normal tails. For risks from elsewhere it is the z of Spiegelhalter (1986).
    """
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
    out.numbers[slots.NEAR_MEAN] = shift / math.sqrt(after)
    out.numbers[slots.NEAR_VARIANCE] = inflated / after
    return _report_normal(out, mean, variance)


@statistic
def farrington(sample: Sample, settings: None, tables: Floats, out: Output) -> int:
    """Compute the statistic of Farrington (1996), to be referred to the upper normal tail.

    It is Pearson's X^2 without its linear part, which leaves the pairs within each pattern:
    z = (X^2 - sum (1 - 2p)(s - m p) / w - (J - k) - sum h / m) / sqrt(2 (1 - k/J) sum (1 - 1/m)),
    where h is the leverage.
    """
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
        out.numbers[slots.FLAW] = flaws.FEW_REPEATS
    elif third > _MOST_PAIR_SKEWNESS * spread**1.5:
        out.numbers[slots.FLAW] = flaws.EXTREME_RISK
    elif cells - rank < _FEWEST_NORMAL_DF:
        out.numbers[slots.FLAW] = flaws.TOO_OFTEN
    out.numbers[slots.STATISTIC] = out.numbers[slots.DEVIATE] = out.extremeness[0]
    return status.OK
