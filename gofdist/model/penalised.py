"""The peaks of Firth's penalised likelihood, log L + log det(X'WX) / 2.

It need not be concave. The penalty rewards weight on a few outlying patterns, and each choice of
those can make a peak. Arrays here have a row for each start, so that many climb at once.
"""

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.data.patterns import Patterns
from gofdist.numerics.logistic import expit, log_expit

LOSS_ACCURACY = 1e-9  # the gain at which a climb ends, where only its height is used

_MOST_STEPS = 500
_LONGEST_STEP = 5.0  # in any pattern's log odds, at first
_MOST_CELLS = 1_000_000  # starts times patterns times the square of the columns, roughly
_MOST_MOVES = 12  # of each kind, from one peak
_MOST_ROUNDS = 5  # peaks to move from
_SAME_LOSS = 1e-6  # two peaks whose losses are so close are one
_RIVAL = 4.0  # a peak whose loss is so close to the best is worth exploring
_LOOSE_VARIANCE = 1.0  # of log odds. The surface is concave wherever every pattern's is under 2
_NEAR = 1.0  # in every pattern's log odds: so close to a peak, a climb will end on it
_LEAST_LEVERAGE = 0.1  # of a pattern that is pushed out
_PUSHES = (4, 12)  # in standard errors


class Penalised:
    """Climbs the penalised likelihood. Its loss is -2 times the penalised log likelihood.

    A point is a vector of log odds, `eta`. `basis` (patterns x columns) is an orthonormal basis of
    the design, and each method's `free` one of the moves that are allowed.
    """

    def __init__(self, patterns: Patterns, basis: Floats) -> None:
        self._events, self._trials, self._basis = patterns.events, patterns.trials, basis
        self._cells = basis.size * basis.shape[1]
        self._most_moves = max(1, min(_MOST_MOVES, _MOST_CELLS // (4 * self._cells)))

    def weights(self, eta: Floats) -> Floats:
        return self._trials * np.maximum(expit(eta) * expit(-eta), 1e-250)

    def climb(
        self, starts: Floats, free: Floats, accuracy: float, known: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Climb from each start (starts x patterns), and return the peaks and their losses.

        A start that heads for a `known` peak is left out. A step that would lose height is halved.
        """
        etas = starts.copy()
        losses, steps, gains = self._evaluate(etas, free)
        reach, is_new = np.full(len(etas), _LONGEST_STEP), np.ones(len(etas), bool)
        for _ in range(_MOST_STEPS):
            if known is not None:
                is_new &= np.abs((etas + steps)[:, None] - known).max(axis=2).min(axis=1) > _NEAR
            rows = np.flatnonzero(is_new & (gains >= accuracy) & (reach > 1e-9))
            if not len(rows):
                break
            longest = np.abs(steps[rows]).max(axis=1)
            length = np.minimum(longest, reach[rows])
            tried = etas[rows] + steps[rows] * (length / longest)[:, None]
            loss, step, gain = self._evaluate(tried, free)
            rose = loss <= losses[rows] + 1e-13 * np.abs(losses[rows])
            reach[rows] = np.where(rose, np.maximum(2 * length, reach[rows]), length / 2)
            moved = rows[rose]
            etas[moved], losses[moved] = tried[rose], loss[rose]
            steps[moved], gains[moved] = step[rose], gain[rose]
        losses -= np.where(gains < accuracy, gains, 0)  # what one more step would gain
        return etas[is_new], losses[is_new]

    def peaks(self, eta: Floats, loss: float, free: Floats, hints: Floats) -> tuple[Floats, Floats]:
        """Search around the peak `eta` and from `hints`; return peaks and losses, best first.

        The search goes on from each new peak that is nearly as high as the best.
        """
        etas, losses = eta[None], np.array([loss])
        searched: set[float] = set()  # peaks are known by their losses
        for _ in range(_MOST_ROUNDS):
            rivals = np.flatnonzero(losses < losses[0] + _RIVAL)
            waiting = [at for at in rivals if losses[at] not in searched]
            if not waiting:
                break
            starts = self._starts_around(etas[waiting[0]], free)
            if not searched:
                starts = np.vstack([starts, hints[: self._most_moves]])
            searched.add(losses[waiting[0]])
            if len(starts):
                climbed = self.climb(starts, free, LOSS_ACCURACY, known=etas)
                for peak, height in zip(*climbed, strict=True):
                    if np.abs(losses - height).min() > _SAME_LOSS:
                        at = np.searchsorted(losses, height)
                        etas, losses = np.insert(etas, at, peak, 0), np.insert(losses, at, height)
        return etas, losses

    def _starts_around(self, eta: Floats, free: Floats) -> Floats:
        """Propose starts that each move one pattern, and let the rest follow at least cost.

        A distant pattern is drawn in to even odds, or one with much leverage is pushed out. Ample
        data have no such pattern.
        """
        weights = self.weights(eta)
        triangle = np.linalg.qr(free * np.sqrt(weights + 1e-14)[:, None], mode="r")
        root = free @ np.linalg.inv(triangle)  # the log odds' covariance is root @ root.T
        variances = (root**2).sum(axis=1)
        loose = np.flatnonzero(variances > _LOOSE_VARIANCE)

        def best(scores: Floats, least: float) -> Ints:
            chosen = loose[np.argsort(-scores)[: self._most_moves]]
            return chosen[: np.count_nonzero(scores > least)]

        # What the penalty would gain, less what the likelihood would lose.
        gains = np.log1p((self._trials * variances)[loose] / 4) - eta[loose] ** 2 / variances[loose]
        drawn = best(np.where(np.abs(eta[loose]) > 1, gains, -np.inf), -_RIVAL)
        pushed = best((variances * weights)[loose], _LEAST_LEVERAGE)
        draws, pushes = (root[at] @ root.T / variances[at, None] for at in (drawn, pushed))
        # To push a rare level out as a whole would pass its weight to no other pattern.
        members = (pushes > 0.5).astype(float)
        is_level = (np.abs(pushes - members) < 0.2).all(axis=1)
        is_level &= (np.abs(members @ free @ free.T - members) < 1e-8).all(axis=1)
        outwards = np.where(2 * self._events > self._trials, 1, -1) * np.sqrt(variances)
        pushes = (outwards[pushed, None] * pushes)[~is_level]
        return eta + np.vstack([-eta[drawn, None] * draws, *(far * pushes for far in _PUSHES)])

    def _evaluate(self, etas: Floats, free: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each row's loss, Newton's step, and the fall in the loss that it promises."""
        events, trials, weights, risks = self._events, self._trials, self.weights(etas), expit(etas)
        frames, triangles = np.linalg.qr(self._basis * np.sqrt(weights)[:, :, None])
        pivots = np.maximum(np.abs(np.einsum("kjj->kj", triangles)), 1e-300)
        fits = log_expit(etas) @ events + log_expit(-etas) @ (trials - events)
        leverages = np.einsum("kij,kij->ki", frames, frames)
        scores = (events + leverages / 2 - (trials + leverages) * risks) @ free
        # Holding the leverages fixed gives a cheap curvature, close enough if the data are ample.
        curvatures = weights * (1 + leverages / trials) + 1e-14
        information = (free.T * curvatures[:, None]) @ free
        if self._cells <= _MOST_CELLS and (leverages**2 / weights).sum(axis=1).max() > 0.5:
            tilted = free.T * (1 - 2 * risks)[:, None]
            products = np.einsum("kij,kil->kijl", frames, frames).reshape(*etas.shape, -1)
            crossed = tilted @ products
            information += (crossed @ crossed.mT - (tilted * leverages[:, None]) @ tilted.mT) / 2
        # Where the surface bends upwards, the size of the bend still makes a step that climbs.
        bends, directions = np.linalg.eigh(information)
        along = np.einsum("kj,kjl->kl", scores, directions)
        amounts = along / np.maximum(np.abs(bends), 1e-14)
        steps = np.einsum("kjl,kl->kj", directions, amounts) @ free.T
        return -2 * (fits + np.log(pivots).sum(axis=1)), steps, (along * amounts).sum(axis=1)
