"""Each cell's weight, and its term of a statistic that is a sum over the patterns."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.exact.tables.space import Space
from gofdist.numerics.compiled import kernel
from gofdist.numerics.logistic import log_expit

ADDITIVE_TESTS = ("probability", "deviance", "pearson")
TIE_TOLERANCE = 1e-9  # times the larger of 1 and the observed statistic

# Terms are whole numbers of a tiny unit, so that their sum, and with it every tie, is the same
# in any order, method and task. The observed statistic is at most ONE units.
ONE = 2**48
BEYOND = 2 * ONE  # stands for anything this large, which is far inside the tail


class Range(NamedTuple):
    """Values of the statistic, both ends included."""

    low: int
    high: int


@dataclass(frozen=True, eq=False)
class Scores:
    """Each cell's weight and whole-number term. Tables that sum to `low` or more are the tail."""

    weights: Floats
    terms: Ints
    low: int  # tables from `low` to `high` tie with the observed one
    high: int

    @property
    def ties(self) -> Range:
        return Range(self.low, self.high)


def cell_weights(space: Space, eta: Floats) -> Floats:
    """Each cell's binomial or Poisson probability, among its pattern's cells.

    Any `eta` in the model's span gives the same conditional law. With blocks, each one's first
    pattern is also divided by the chance of the block's total.
    """
    weights = np.exp(-log_drops(space, eta))
    weights /= np.add.reduceat(weights, space.first_cell[:-1])[space.cell_pattern]
    if space.blocked:  # or the product over thousands of blocks would underflow
        first = space.first_cell
        for start, stop in pairwise([*space.block_starts, space.size]):
            totals = np.ones(1)
            for pattern in range(start, stop):
                totals = np.convolve(totals, weights[first[pattern] : first[pattern + 1]])
            weights[first[start] : first[start + 1]] /= totals[space.events[start:stop].sum()]
    return weights


def log_drops(space: Space, eta: Floats) -> Floats:
    """How far each count's log probability lies under its pattern's greatest."""
    return _drops(space.first_cell, space.least_counts, eta, space.is_poisson)


@kernel
def _drops(first_cell: Ints, least_counts: Ints, eta: Floats, is_poisson: bool) -> Floats:
    """As `log_drops`. Summing outwards from the mode keeps digits that log factorials lose."""
    drops = np.empty(first_cell[-1])
    for pattern in range(len(eta)):
        least = least_counts[pattern]
        zero = first_cell[pattern] - least
        trials = first_cell[pattern + 1] - zero - 1
        mode = min(trials, int((trials + 1) / (1.0 + math.exp(-eta[pattern]))))
        if is_poisson:
            mode = int(min(trials, math.exp(eta[pattern])))
        drops[zero + mode] = 0.0
        for count in range(mode, trials):
            step = math.log((count + 1) / (1 if is_poisson else trials - count)) - eta[pattern]
            drops[zero + count + 1] = drops[zero + count] + step
        for count in range(mode, least, -1):
            step = math.log((1 if is_poisson else trials - count + 1) / count) + eta[pattern]
            drops[zero + count - 1] = drops[zero + count] + step
    return drops


def cell_terms(space: Space, eta: Floats, test: str) -> Floats:
    """Each cell's term of one of the ADDITIVE_TESTS: nonnegative, and on the chi-square scale.

    For "probability" it is twice the drop in log probability from the pattern's likeliest count.
    """
    if test == "probability":
        return 2 * log_drops(space, eta)
    events = space.cell_count + space.least_counts[space.cell_pattern]
    if space.is_poisson:
        means = np.exp(np.maximum(eta, -600))[space.cell_pattern]
        if test == "deviance":
            log_ratios = np.log(np.maximum(events, 1) / means)
            return np.maximum(0, 2 * (events * log_ratios - events + means))
        return (events - means) ** 2 / means
    trials = space.trials[space.cell_pattern]
    log_risk = log_expit(eta)[space.cell_pattern]
    log_safety = log_expit(-eta)[space.cell_pattern]
    if test == "deviance":
        counts = np.array([events, trials - events])
        logs = np.log(np.maximum(counts, 1) / trials) - [log_risk, log_safety]
        return 2 * (counts * logs).sum(axis=0)
    half = np.exp(np.clip(eta, -600, 600) / 2)[space.cell_pattern]
    return (events / half - (trials - events) * half) ** 2 / trials


def whole_scores(space: Space, weights: Floats, terms: Floats) -> Scores:
    """Round the terms to whole numbers of a unit, which is max(1, observed statistic) / ONE."""
    unit = max(1.0, float(terms[space.observed_cells].sum())) / ONE
    whole = np.rint(np.clip(terms, 0, BEYOND * unit) / unit).astype(np.int64)
    observed = int(whole[space.observed_cells].sum())
    margin = int(TIE_TOLERANCE * ONE)
    return Scores(weights, whole, low=observed - margin, high=observed + margin)
