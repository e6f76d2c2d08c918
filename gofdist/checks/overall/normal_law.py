"""Draws of the probes' statistics with no refit, for data that are too large to fit many times.

The scores are already orthogonal to the model, so they are drawn from their joint normal law. The
patterns with the most influence, where that law would fail first, have their own outcomes drawn.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.checks.nulls.independent import draw_outcomes
from gofdist.checks.overall import scores
from gofdist.checks.overall.probed import Probed
from gofdist.numerics import streams
from gofdist.numerics.logistic import expit

MOST_DRAWN_PATTERNS = 5_000
_SKETCH = 256  # sums that stand for a column


@dataclass(frozen=True, eq=False)
class NormalLaw:
    """It stands for the null model in `calibrate`."""

    probed: Probed
    seed: int
    heavy: Ints  # the patterns whose outcomes are drawn
    root: Floats  # R'R is the covariance of the other patterns' scores
    draws_at_once = 256

    @classmethod
    def of(cls, probed: Probed, seed: int) -> Self:
        columns = probed.standardised.columns
        heavy = np.zeros(0, np.int64)
        if probed.null.has_binomial_counts:
            influence = np.einsum("ji,ji->i", columns, columns).astype(np.float32)
            least = np.sort(influence)[-MOST_DRAWN_PATTERNS:][0]
            heavy = np.flatnonzero(influence >= least)
            heavy = np.sort(
                heavy[np.argsort(-influence[heavy], kind="stable")[:MOST_DRAWN_PATTERNS]]
            )
        turn = _canonical_turn(probed)
        sizes, axes = np.linalg.eigh(turn.T @ probed.null.score_covariance(columns, heavy) @ turn)
        root = (axes * np.sqrt(np.maximum(sizes, 0))) @ axes.T @ turn.T
        return cls(probed, seed, heavy, root)

    def simulate(self, key: streams.Words, first: int, count: int) -> Floats:
        """The probes' statistics: draws x probes."""
        from scipy.special import chdtri, ndtr

        probed, null, heavy = self.probed, self.probed.null, self.heavy
        columns = probed.standardised.columns
        normals = self._normals("scores", first, count, len(columns) + 1)
        events = np.empty((count, len(heavy)))
        draw_outcomes(null.trials[heavy], expit(null.eta[heavy]), key, first, events)
        drawn = normals[:, 1:] @ self.root + (events - null.means[heavy]) @ columns[:, heavy].T
        squares = np.cumsum(np.hstack([np.zeros((count, 1)), drawn**2]), axis=1)
        statistics = np.diff(squares[:, probed.layout.edges], axis=1)
        # With so many patterns, the probes that have no columns are all but independent of the
        # others. Each is a chi-square; Pearson's is drawn as Wilson and Hilferty's cube.
        for at in np.flatnonzero(probed.layout.shapes == scores.PEARSON):
            spread = 2 / (9 * probed.dfs[at])
            cube_root = 1 - spread + normals[:, 0] * math.sqrt(spread)
            statistics[:, at] = probed.dfs[at] * np.maximum(cube_root, 0) ** 3
        if summed := sorted(probed.level_sums, key=lambda at: probed.dfs[at]):
            deviates = self._normals("levels", first, count, len(summed))
            statistics[:, summed] = chdtri(probed.dfs[summed], ndtr(deviates))
        return statistics

    def _normals(self, stream: str, first: int, count: int, width: int) -> Floats:
        return streams.normals(streams.key_of(stream, self.seed), first, count, width)


def _canonical_turn(probed: Probed) -> Floats:
    """A rotation of each probe's columns to a basis that depends on their span alone.

    The draws then do not change with a factor's baseline, a covariate's sign or the terms' order.
    """
    columns = probed.standardised.columns
    sketch = np.zeros((len(columns), _SKETCH))
    whole = columns.shape[1] // _SKETCH * _SKETCH
    for row, column in zip(sketch, columns, strict=True):
        row += column[:whole].reshape(-1, _SKETCH).sum(axis=0)
        row[: len(column) - whole] += column[whole:]
    turn, place = np.zeros((len(columns), len(columns))), 0
    for at in np.argsort(probed.observed_statistics.astype(np.float32), kind="stable"):
        first, width = probed.layout.edges[at], len(probed.columns_of(at))
        rows = slice(first, first + width)
        guide = streams.normals(streams.key_of("guide"), 0, width, _SKETCH)
        frame, triangle = np.linalg.qr(sketch[rows] @ guide.T)
        turn[rows, place : place + width] = frame * np.where(triangle.diagonal() < 0, -1, 1)
        place += width
    return turn
