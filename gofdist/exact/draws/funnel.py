"""The order in which weighted draws take the patterns, and the normal law that guides each step.

Patterns are drawn from the last of the order to the first. The first are alike, so that their sums
take few values and can be held in a network; after them, directions open one at a time.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.exact.tables.log_odds import fit_given_totals
from gofdist.exact.tables.space import Space
from gofdist.model.strata import covariance_weights
from gofdist.numerics.compiled import kernel
from gofdist.numerics.logistic import logit
from gofdist.numerics.vectors import add_scaled, dot, filled
from gofdist.prices import draws as prices

RIDGE = 0.01  # the variance that stands for the spacing of whole numbers
_STARTS = 300  # first patterns that are tried
_TRIAL_STEPS = 32  # patterns ordered from each of those
_GREEDY_STEPS = 600  # and from the best; the rest follow by their leverage
_HELD_ENTROPIES = (9.0, 13.0, 17.0)  # about the logs of the nodes that a network can hold
IMPOSSIBLE = -1e30  # the log of a chance of zero


def _moments(space: Space, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the mean, the variance and the entropy of each pattern's count."""
    starts = space.first_cell[:-1]
    chances = weights / np.add.reduceat(weights, starts)[space.cell_pattern]
    means = np.add.reduceat(chances * space.cell_count, starts)
    variances = np.maximum(means * (1 - means / space.trials), 1e-12)
    if space.is_poisson:  # the end of the range cuts the mean short, but not this ratio
        below = np.minimum(means.astype(np.int64), space.trials - 1)
        means = (below + 1) * weights[starts + below + 1] / weights[starts + below]
        variances = np.maximum(means, 1e-12)
    elif space.blocked:
        risks = np.clip(means / space.trials, 1e-200, 1 - 1e-16)
        means = fit_given_totals(space, logit(risks)).means
        trials, events = space.trials.astype(float), space.events.astype(float)
        variances = np.maximum(covariance_weights(means, trials, events, space.blocks), 1e-12)
    entropies = -np.add.reduceat(chances * np.log(chances + 1e-300), starts)
    return means, variances, entropies


def _centred_rows(space: Space, anchor: int) -> Floats:
    """Return the design as floats. With an intercept, it is measured from pattern `anchor`."""
    rows = space.matrix.astype(float)
    if not space.blocked and (space.matrix[:, 0] == 1).all():
        rows[:, 1:] -= rows[anchor, 1:]
    return rows


def funnel_order(space: Space, weights: Floats) -> Ints:
    """Order the patterns so that the sums of the first ones spread as little as they can.

    Without blocks, a few steps are tried from each of many starts, and the best start is kept.
    """
    _, variances, entropies = _moments(space, weights)
    # Where each unit starts: a block, whose patterns stay together, or else one pattern.
    units = np.append(space.block_starts if space.blocked else np.arange(space.size), space.size)
    sizes = np.add.reduceat(variances * np.sqrt(np.minimum(variances, 0.25)), units[:-1])
    costs = variances / np.repeat(sizes, np.diff(units))  # what varies little adds little
    if space.blocked:
        rows = space.matrix[:, 1:].astype(float)
        totals = np.add.reduceat(variances, units[:-1])[:, None]
        rows -= (np.add.reduceat(rows * variances[:, None], units[:-1]) / totals)[space.blocks]
        return _ordered(rows, variances, costs, units, -1)

    reached = np.cumsum(variances)
    shares = (np.arange(_STARTS) + 0.382) / _STARTS
    starts = np.unique(np.searchsorted(reached, shares * reached[-1]))
    spreads = np.empty(len(starts))
    for place, start in enumerate(starts):
        columns = np.ascontiguousarray(_centred_rows(space, start).T)
        ranks = _rank_units(columns, variances, costs, units, start, min(_TRIAL_STEPS, space.size))
        first = np.flatnonzero(ranks < 0)
        first = first[np.argsort(ranks[first])]
        # The log of the number of lattice points that the first patterns' sums spread over.
        rows = columns[:, first].T * np.sqrt(math.tau * math.exp(1) * variances[first])[:, None]
        covariances = np.cumsum(rows[:, :, None] * rows[:, None], axis=0)
        _, volumes = np.linalg.slogdet(np.eye(len(columns)) + covariances)
        spreads[place] = np.interp(_HELD_ENTROPIES, np.cumsum(entropies[first]), volumes).sum()
    start = int(starts[spreads.round(6).argmin()])
    return _ordered(_centred_rows(space, start), variances, costs, units, start)


def funnel_seconds(space: Space) -> float:
    """The nominal cost of `funnel_order`."""
    size, width = space.matrix.shape
    starts = 0 if space.blocked else min(size, _STARTS)
    steps = min(size, _GREEDY_STEPS) + starts * min(size, _TRIAL_STEPS)
    return prices.funnel_seconds(size, width, starts, steps)


def _ordered(rows: Floats, variances: Floats, costs: Floats, units: Ints, start: int) -> Ints:
    """Return the patterns in the order in which `_rank_units` ranks their units."""
    sizes, columns = np.diff(units), np.ascontiguousarray(rows.T)
    ranks = _rank_units(columns, variances, costs, units, start, min(_GREEDY_STEPS, len(sizes)))
    return np.argsort(np.repeat(np.argsort(np.argsort(ranks, kind="stable")), sizes), kind="stable")


@kernel
def _rank_units(
    columns: Floats, variances: Floats, costs: Floats, units: Ints, start: int, steps: int
) -> Floats:
    """Keep taking the unit, a pattern or a block, of least leverage against the sums so far.

    `columns` is columns x patterns. The first unit is `start`, unless that is negative. Returns a
    rank for each unit: -steps to -1 for those taken, and for the others their leverage after that,
    weighted by `costs`.
    """
    width, size = columns.shape
    inverse, leverages = filled(width * width, 0.0).reshape(width, width), filled(size, 0.0)
    for j in range(width):
        inverse[j, j] = 1 / RIDGE
        for i in range(size):
            leverages[i] += columns[j, i] * columns[j, i] / RIDGE
    ranks, row, gain = filled(len(units) - 1, np.inf), np.empty(width), np.empty(width)
    for step in range(steps + 1):
        best, least = start, np.inf
        for unit in range(len(ranks) if step or start < 0 else 0):
            if ranks[unit] >= 0:  # those that are taken have a negative rank
                ranks[unit] = 0.0
                for i in range(units[unit], units[unit + 1]):
                    ranks[unit] += max(0.0, leverages[i]) * costs[i]
                if ranks[unit] < least * (1 - 1e-9):
                    best, least = unit, ranks[unit]
        if step == steps:
            break
        ranks[best] = step - steps
        for i in range(units[best], units[best + 1]):
            for j in range(width):
                row[j] = columns[j, i]
            along = filled(size, 0.0)
            for j in range(width):
                gain[j] = dot(inverse[j], row)
                add_scaled(along, gain[j], columns[j])
            shrink = variances[i] / (1 + variances[i] * dot(gain, row))
            for j in range(width):
                add_scaled(inverse[j], -shrink * gain[j], gain)
            for other in range(size):
                leverages[other] -= shrink * along[other] * along[other]
    return ranks


class Guide(NamedTuple):
    """The normal look-ahead, which gives the odds with which each count is proposed.

    With r left of X'y, count v of pattern g has log odds bends[cell] + v z, where z = gains[g] . r
    - offsets[g]. With blocks, `rests[rest_starts[g] + r[0] - v]` is added: the log chance that the
    patterns still to come in its block make up that block's total.
    """

    rows: Floats  # patterns x columns: the design, centred
    gains: Floats  # patterns x columns
    offsets: Floats  # by pattern
    bends: Floats  # by cell
    weights: Floats  # by cell
    first_cell: Ints
    rests: Floats  # empty without blocks
    rest_starts: Ints  # by pattern


def guide_of(space: Space, weights: Floats) -> Guide:
    """Make the guide of a space that is in its funnel's order.

    The sums of the patterns before each one are taken as normal, with their mean and covariance.
    """
    means, variances, _ = _moments(space, weights)
    rows = _centred_rows(space, 0)
    if space.blocked:
        directions, centres, covariances, along = _in_blocks(space, rows[:, 1:], means, variances)
    else:
        directions, centres = rows, _before(means[:, None] * rows)
        covariances = _before(variances[:, None, None] * rows[:, :, None] * rows[:, None])
    covariances = covariances + RIDGE * np.eye(directions.shape[1])
    gains = np.linalg.solve(covariances, directions[:, :, None])[:, :, 0]
    offsets, curvatures = (gains * centres).sum(axis=1), (gains * directions).sum(axis=1)
    rests, rest_starts = np.zeros(0), np.zeros(space.size, np.int64)
    if space.blocked:
        earlier = _before(space.events)[space.block_starts][space.blocks]  # the blocks drawn later
        pull = (gains * along).sum(axis=1)
        gains, offsets = np.column_stack([-pull, gains]), offsets - pull * earlier
        rests, rest_starts = _rests(space, weights)
        rest_starts -= earlier
    bends = np.log(np.maximum(weights, 1e-300))
    bends -= curvatures[space.cell_pattern] * space.cell_count**2 / 2
    return Guide(
        rows=rows,
        gains=np.ascontiguousarray(gains),
        offsets=offsets,
        bends=bends,
        weights=weights,
        first_cell=space.first_cell,
        rests=rests,
        rest_starts=rest_starts,
    )


def _before(values: Any) -> Any:
    """Return, for each row, the sum of those before it."""
    return np.concatenate([np.zeros_like(values[:1]), np.cumsum(values[:-1], axis=0)])


def _in_blocks(
    space: Space, rows: Floats, means: Floats, variances: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Return, for each pattern, what the guide needs where each block keeps its total.

    An event here is one less among the block's earlier patterns, whose weighted mean row is
    `along`. So it moves the sums by `directions`, its row less that. `centres` and `covariances`
    are the moments of the sums of all the earlier patterns.
    """

    def before_in_block(values: Floats) -> Floats:
        sums = _before(values)
        return sums - sums[space.block_starts][space.blocks]

    held = before_in_block(variances)
    along = before_in_block(variances[:, None] * rows) / np.maximum(held, 1e-9)[:, None]
    directions = np.where(held[:, None] > 0, rows - along, 0)
    added = variances * held / (variances + held)  # to the covariance, as in Welford's update
    covariances = _before(added[:, None, None] * directions[:, :, None] * directions[:, None])
    centres = _before(means[:, None] * rows) - before_in_block(means)[:, None] * along
    return directions, centres, covariances, along


def _rests(space: Space, weights: Floats) -> tuple[Floats, Ints]:
    """Return the log chance of each total of the patterns before each one in its block.

    A pattern's part runs from a total of -trials to the block's own. The parts are end to end, and
    the second array has the place of each one's total of zero.
    """
    parts, starts, size = [], [], 0
    totals = np.add.reduceat(space.events, space.block_starts)[space.blocks].tolist()
    chances = np.ones(1)
    for g, (total, trials) in enumerate(zip(totals, space.trials.tolist(), strict=True)):
        if g == 0 or space.blocks[g] != space.blocks[g - 1]:
            chances = np.ones(1)
        part = np.full(trials + total + 1, IMPOSSIBLE)
        part[trials : trials + len(chances)] = np.log(np.maximum(chances, 1e-300))
        parts.append(part)
        starts.append(size + trials)
        size += len(part)
        cell_weights = weights[space.first_cell[g] : space.first_cell[g + 1]]
        chances = np.convolve(chances, cell_weights)[: total + 1]
    return np.concatenate(parts), np.array(starts)
