"""P-values for the probes, from the greatest strength in outcomes that are drawn from the model.

That is Westfall and Young's single step: each p-value allows for all the probes.
"""

import math
from dataclasses import dataclass

import numpy as np

from gofdist.arrays import Floats
from gofdist.checks.nulls import redraws
from gofdist.checks.overall import scores
from gofdist.checks.overall.probed import Probed
from gofdist.conventions import ALPHA
from gofdist.numerics import streams
from gofdist.numerics.logistic import expit
from gofdist.numerics.monte_carlo import sampled_pvalue

TIE = 1e-7
_REFITTING_SECONDS = 1.5  # of counted work, for the draws that are needed near the 5% level
_FEWEST_REFITS = 399
_MOST_TRIES = 20  # for each draw that is wanted
_HOPELESS = 1_000  # tries for each draw that has a finite fit
_CELLS_AT_ONCE = 60_000
_MOST_DRAWN_PATTERNS, _SKETCH = 5_000, 256


@dataclass(frozen=True)
class Calibration:
    method: str
    n_draws: int | None  # None where every table was listed
    pvalues: list[float]  # for each strength that was asked about; the first is the greatest
    stderr: float | None
    is_bound: bool = False  # no draw was as extreme, so the first p-value is only an upper limit


def needs_refits(probed: Probed) -> bool:
    """Whether the bootstrap is affordable. If not, there are many patterns for each coefficient."""
    crowded = len(probed.data.basis) ** 2 > 4 * probed.data.observed.weights.sum()
    return probed.refit_seconds * _FEWEST_REFITS <= _REFITTING_SECONDS * (10 if crowded else 1)


def draw_seconds(probed: Probed) -> float:
    if needs_refits(probed):
        return probed.refit_seconds
    return (
        1e-9
        * min(len(probed.data.eta), _MOST_DRAWN_PATTERNS)
        * (10 + 0.1 * probed.layout.edges[-1])
    )


def _from_draws(method: str, drawn: Floats, strengths: Floats, stopped: bool) -> Calibration:
    """The data count as one more draw, unless the draws stopped on a count (Besag and Clifford)."""
    reached = (drawn[:, None] >= strengths - TIE * np.maximum(1, np.abs(strengths))).sum(axis=0)
    pvalues = reached / len(drawn) if stopped else (reached + 1) / (len(drawn) + 1)
    stderr = sampled_pvalue(reached[0], len(drawn))[1]
    return Calibration(method, len(drawn), pvalues.tolist(), stderr, is_bound=not reached[0])


def by_bootstrap(probed: Probed, strengths: Floats, draws: int, seed: int) -> Calibration | None:
    """Stops once so many draws reach the statistic that all of them could not give p <= 5%.

    None if too few of the draws have a finite fit.
    """
    key, enough = streams.key_of("overall", seed), max(10, math.floor(ALPHA * (draws + 1)))
    least = strengths[0] - TIE * max(1, abs(strengths[0]))
    most_at_once = max(1, _CELLS_AT_ONCE // len(probed.data.eta))
    drawn, tried, reached = np.zeros(0), 0, 0
    while len(drawn) < draws and reached < enough and tried < _MOST_TRIES * draws:
        needed = (enough - reached) * (len(drawn) + 1) // (reached + 1)
        count = min(most_at_once, draws - len(drawn), max(needed, 8))
        fits = probed.data.drawn(key, tried, count)
        drawn, tried = np.concatenate([drawn, probed.of_fits(fits)]), tried + count
        reached = int((drawn >= least).sum())
        if tried > _HOPELESS * (len(drawn) + 1):
            break
    if stopped := reached >= enough:
        drawn = drawn[: np.flatnonzero(drawn >= least)[enough - 1] + 1]
    elif redraws.are_too_few(len(drawn), draws):
        return None
    return _from_draws("bootstrap", drawn, strengths, stopped)


def by_normal_law(probed: Probed, strengths: Floats, draws: int, seed: int) -> Calibration:
    """Nothing is refitted: the scores are already orthogonal to the model.

    They come from their joint normal law, except that the patterns with the most influence, where
    that law would fail first, have their own outcomes drawn.
    """
    from scipy.special import chdtri, ndtr

    data, columns, weights = probed.data, probed.found.columns, probed.data.observed.weights[0]
    influence = np.einsum("ji,ji->i", columns, columns)
    heavy = np.sort(
        np.argsort(-influence.astype(np.float32), kind="stable")[
            : 0 if data.n_strata else _MOST_DRAWN_PATTERNS
        ]
    )
    others = weights.copy()
    others[heavy] = 0
    turn = _canonical_turn(probed)
    covariance = np.zeros((len(columns),) * 2)
    for start in range(0, len(weights), _CELLS_AT_ONCE):
        part = columns[:, start : start + _CELLS_AT_ONCE]
        covariance += (part * others[start : start + _CELLS_AT_ONCE]) @ part.T
    sizes, axes = np.linalg.eigh(turn.T @ covariance @ turn)
    root = (axes * np.sqrt(np.maximum(sizes, 0))) @ axes.T @ turn.T
    key, greatest = streams.key_of("overall", seed), []
    for first in range(0, draws, 256):
        count = min(256, draws - first)
        normals = streams.normals(streams.key_of("scores", seed), first, count, len(columns) + 1)
        events = np.empty((count, len(heavy)))
        redraws.draw_outcomes(data.trials[heavy], expit(data.eta[heavy]), key, first, events)
        drawn = normals[:, 1:] @ root + (events - data.means[heavy]) @ columns[:, heavy].T
        squares = np.cumsum(np.hstack([np.zeros((count, 1)), drawn**2]), axis=1)
        statistics = np.diff(squares[:, probed.layout.edges], axis=1)
        for at in np.flatnonzero(probed.layout.shapes == scores.PEARSON):
            # With so many patterns it is all but independent of the others.
            spread = 2 / (9 * probed.found.dfs[at])
            cube_root = 1 - spread + normals[:, 0] * math.sqrt(spread)
            statistics[:, at] = probed.found.dfs[at] * np.maximum(cube_root, 0) ** 3
        if summed := sorted(probed.level_sums, key=lambda at: probed.dfs[at]):
            # So are these, and their chi-square was given their skewness.
            deviates = streams.normals(streams.key_of("levels", seed), first, count, len(summed))
            statistics[:, summed] = chdtri(probed.dfs[summed], ndtr(deviates))
        greatest.append(probed.strengths(statistics).max(axis=1))
    return _from_draws("normal", np.concatenate(greatest), strengths, stopped=False)


def _canonical_turn(probed: Probed) -> Floats:
    """Rotates each probe's columns to a basis that depends on their span alone.

    The draws then do not change with a factor's baseline, a covariate's sign or the terms' order.
    """
    columns = probed.found.columns
    sketch = np.zeros((len(columns), _SKETCH))
    whole = columns.shape[1] // _SKETCH * _SKETCH
    for row, column in zip(sketch, columns, strict=True):
        row += column[:whole].reshape(-1, _SKETCH).sum(axis=0)
        row[: len(column) - whole] += column[whole:]
    turn, place = np.zeros((len(columns),) * 2), 0
    for at in np.argsort(probed.observed_statistics.astype(np.float32), kind="stable"):
        first = probed.layout.edges[at]
        own = slice(first, first + len(probed.columns_of(at)))
        guide = streams.normals(streams.key_of("guide"), 0, own.stop - first, _SKETCH)
        frame, triangle = np.linalg.qr(sketch[own] @ guide.T)
        turn[own, place : place + len(frame)] = frame * np.where(triangle.diagonal() < 0, -1, 1)
        place += len(frame)
    return turn
