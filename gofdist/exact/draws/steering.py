"""The kernel of weighted draws: many proposals side by side, each in its own lane.

The guide only steers. Whatever chance a count is proposed with, the weight divides by that very
chance, so the approximations here cost precision and never bias. Every loop over the lanes is
elementwise, so a draw is the same in any lane.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gofdist.arrays import Floats, Ints
from gofdist.exact.draws.funnel import IMPOSSIBLE, Guide
from gofdist.exact.draws.held_networks import ABSENT, Held, find_hash
from gofdist.exact.draws.walks import walk_to_end
from gofdist.numerics.compiled import inlined, kernel
from gofdist.numerics.streams import Words, fill_uniform_lanes, open_stream, uniform
from gofdist.numerics.vectors import WIDE, subtract_and_project

LANES = 128
MOST_TRIALS = 5_000  # in one pattern, each of whose counts is weighed at every step
_STEEPEST = 12.0  # log odds: no possible count is steered against harder than this


class Lanes(NamedTuple):
    """The working arrays of the proposals in hand. The last axis of each runs over the lanes."""

    states: Words  # of the random streams
    remainders: Floats  # by column: whole numbers, and so exact
    counts: NDArray[np.uint16]  # by pattern
    weights: Floats
    pulls: Floats  # z, as `Guide` has it
    chances: Floats  # uniform
    drawn: Floats  # the last pattern's count
    odds: Floats  # by count, and then three rows of scratch


def lanes_for(guide: Guide) -> Lanes:
    size, width = guide.rows.shape

    def aligned(*shape: int, dtype: Any = np.float64) -> Any:
        """Return zeros that start on a line of the cache, which a vector must not straddle."""
        n_bytes = math.prod(shape) * LANES * np.dtype(dtype).itemsize
        room = np.zeros(n_bytes + 64, np.uint8)
        return room[-room.ctypes.data % 64 :][:n_bytes].view(dtype).reshape(*shape, LANES)

    return Lanes(
        states=aligned(4, dtype=np.uint64),
        remainders=aligned(width),
        counts=aligned(size, dtype=np.uint16),
        weights=aligned(),
        pulls=aligned(),
        chances=aligned(),
        drawn=aligned(),
        odds=aligned(3 + int(np.diff(guide.first_cell).max())),
    )


@inlined
def _rough_exp(value: float) -> float:
    """Approximate exp(value) by (1 + value / 256)^256."""
    power = 1.0 + value * (1 / 256)
    for _ in range(8):
        power *= power
    return power


@kernel
def _choose_of_two(
    none: float,
    odds: float,
    bend: float,
    pulls: Floats,
    chances: Floats,
    weights: Floats,
    drawn: Floats,
) -> None:
    """Draw one subject's outcome in each lane, and update the lane's weight.

    Before steering, it has chance `none` of no event and these `odds` of one.
    """
    for lane in range(len(drawn)):
        pull = _rough_exp(min(_STEEPEST, max(-_STEEPEST, pulls[lane] + bend)))
        both = 1.0 + odds * pull
        event = chances[lane] * both < odds * pull
        weights[lane] *= none * both / (pull if event else 1.0)
        drawn[lane] = 1.0 if event else 0.0


@kernel
def _log_odds(
    bends: Floats, rests: Floats, rest_start: int, pulls: Floats, totals: Floats, odds: Floats
) -> None:
    """Fill `odds` with the steered log odds of each count of one pattern, in each lane.

    A lane is one table in the making. For count v that is bends[v] + v pulls[lane]: a part that
    all lanes share, and each lane's pull toward what remains of X'y. With blocks, `rests` adds a
    term for the events that the count would leave of the lane's `totals`.
    """
    for v in range(len(bends)):
        bend, row = bends[v], odds[v]
        for lane in range(len(pulls)):
            row[lane] = bend + v * pulls[lane]
        for lane in range(len(pulls) if len(rests) else 0):
            row[lane] += rests[np.uint64(rest_start - v + np.int64(totals[lane]))]


@kernel
def _choose_of_many(
    cell_weights: Floats, odds: Floats, forced: int, chances: Floats, weights: Floats, drawn: Floats
) -> None:
    """Draw one pattern's count in each lane from its log `odds`, and update the lane's weight.

    The weight gains the cell's weight over the chance of proposing it. If `forced` is not negative,
    lane 0 takes that count.
    """
    n, top, total, chosen_weight = len(drawn), odds[-1], odds[-2], odds[-3]
    for lane in range(n):
        top[lane], total[lane] = IMPOSSIBLE, 0.0
    for v in range(len(cell_weights)):
        row = odds[v]
        for lane in range(n):
            top[lane] = max(top[lane], row[lane])
    for v in range(len(cell_weights)):
        row = odds[v]
        for lane in range(n):
            value = _rough_exp(max(-_STEEPEST, row[lane] - top[lane]))
            row[lane] = value = value if row[lane] > IMPOSSIBLE / 2 else 0.0
            total[lane] += value
    for lane in range(n):
        chances[lane] *= total[lane]
    chosen_odds = top
    for v in range(len(cell_weights)):  # the last possible count at which some chance is left
        row, weight = odds[v], cell_weights[v]
        if forced >= 0:
            chances[0] = 0.0 if v == forced else -1.0
        for lane in range(n):
            is_chosen = (chances[lane] >= 0) & (row[lane] > 0)
            chances[lane] -= row[lane]
            if is_chosen:
                drawn[lane], chosen_weight[lane], chosen_odds[lane] = v, weight, row[lane]
    for lane in range(n):
        weights[lane] *= chosen_weight[lane] * total[lane] / chosen_odds[lane]


@kernel
def _steer(guide: Guide, n_held: int, target: Floats, forced: Ints, lanes: Lanes, n: int) -> None:
    """Propose the counts of all but the held patterns, last first, in each of `n` lanes.

    Where `forced` is not empty, lane 0 takes those counts, and so gets their weight.
    """
    rows, gains, offsets, bends = guide.rows, guide.gains, guide.offsets, guide.bends
    cell_weights, first_cell = guide.weights, guide.first_cell
    rests, rest_starts = guide.rests, guide.rest_starts
    states, remainders, counts, odds = lanes.states, lanes.remainders, lanes.counts, lanes.odds
    n = -(-n // WIDE) * WIDE  # whole vectors; a spare lane goes through the motions
    weights, pulls = lanes.weights[:n], lanes.pulls[:n]
    chances, drawn = lanes.chances[:n], lanes.drawn[:n]
    size, width = rows.shape
    for lane in range(n):
        weights[lane], drawn[lane] = 1.0, 0.0
    for j in range(width):
        for lane in range(n):
            remainders[j, lane] = target[j]
    for g in range(size - 1, n_held - 2, -1):
        here, last = max(g, 0), min(g + 1, size - 1)
        subtract_and_project(remainders, drawn, rows[last], gains[here], -offsets[here], pulls)  # type: ignore[call-arg]
        if g < n_held:
            break
        zero, stop = first_cell[g], first_cell[g + 1]
        fill_uniform_lanes(states, chances, n)
        is_single = stop - zero == 2 and not len(rests)
        if is_single and min(cell_weights[zero], cell_weights[zero + 1]) > 1e-100:
            plain = cell_weights[zero + 1] / cell_weights[zero]
            bend = bends[zero + 1] - bends[zero] - math.log(plain)
            if len(forced):
                chances[0] = 0.0 if forced[g] else 2.0
            _choose_of_two(cell_weights[zero], plain, bend, pulls, chances, weights, drawn)
        else:
            _log_odds(bends[zero:stop], rests, rest_starts[g], pulls, remainders[0], odds)
            count = forced[g] if len(forced) else -1
            _choose_of_many(cell_weights[zero:stop], odds, count, chances, weights, drawn)
        for lane in range(n):
            counts[g, lane] = np.int32(drawn[lane])


@kernel
def _end_of(held: Held, anchor: Ints, lanes: Lanes, lane: int) -> int:
    """Return the held node that makes up what a lane has left of X'y, or ABSENT."""
    remainders, salts, hashed = lanes.remainders, held.salts, np.uint64(0)
    for j in range(len(salts)):
        left = np.int64(remainders[j, lane]) + anchor[j] * np.int64(remainders[0, lane])
        hashed += np.uint64(left) * salts[j]
    place = find_hash(held.ends.hashes, held.ends.starts, hashed, held.ends.start_shift)
    return ABSENT if place == ABSENT else held.ends.nodes[place]


class Course(NamedTuple):
    """All that the kernels need to draw a table, with the patterns in the funnel's order."""

    guide: Guide
    held: Held
    n_held: int  # the patterns in the held network, which are the first
    target: Floats  # X'y, in the guide's rows
    anchor: Ints  # what those rows lack of the space's, for each event
    order: Ints  # each pattern's place in the original space
    first_cell: Ints  # and its first cell there


@kernel
def weight_of(course: Course, counts: Ints, lanes: Lanes) -> float:
    """Return what the table with these counts would weigh, had it been proposed."""
    _steer(course.guide, course.n_held, course.target, counts, lanes, 1)
    return lanes.weights[0] * course.held.ways.mass[_end_of(course.held, course.anchor, lanes, 0)]


@kernel
def draw_steered(
    course: Course,
    least: float,
    key: Words,
    first: int,
    patience: int,
    lanes: Lanes,
    cells: Ints,
    weights: Floats,
) -> int:
    """Fill `cells` and `weights` with draws, and return the number of proposals taken.

    Each draw proposes until a table arrives at X'y. One lighter than `least` is kept with a chance
    in proportion, and then weighs that much. After `patience` proposals, the draws not made weigh
    0.
    """
    guide, held, n_held = course.guide, course.held, course.n_held
    states, counts, mass = lanes.states, lanes.counts, held.ways.mass
    order, first_cell = course.order, course.first_cell
    rows, state = np.empty(LANES, np.int64), np.empty(4, np.uint64)
    walked = np.empty(n_held, np.int64)
    n = begun = proposed = 0
    while True:
        while n < LANES and begun < len(cells):
            opened = open_stream(key, first + begun)
            for word in range(4):
                states[word, n] = opened[word]
            rows[n], weights[begun], n, begun = begun, 0.0, n + 1, begun + 1
        if n == 0 or proposed >= patience:
            return proposed
        _steer(guide, n_held, course.target, order[:0], lanes, n)
        proposed, busy, n = proposed + n, n, 0
        for lane in range(busy):
            for word in range(4):
                state[word] = states[word, lane]
            node, row = _end_of(held, course.anchor, lanes, lane), rows[lane]
            weight = 0.0 if node == ABSENT else lanes.weights[lane] * mass[node]
            if weight > 0 and weight >= least * uniform(state):
                walk_to_end(held.ways, node, state, 0.0, walked)
                if _completes(guide, walked, lanes.remainders, lane):
                    weights[row] = max(weight, least)
                    for g in range(n_held):
                        cells[row, order[g]] = first_cell[g] + walked[g] - guide.first_cell[g]
                    for g in range(n_held, len(order)):
                        cells[row, np.uint64(order[g])] = first_cell[g] + counts[g, lane]
                    continue
            for word in range(4):  # it goes on, in the first free lane
                states[word, n] = state[word]
            rows[n], n = row, n + 1


@kernel
def _completes(guide: Guide, walked: Ints, remainders: Floats, lane: int) -> bool:
    """Whether the `walked` cells make up a lane's remainder, which equal hashes all but prove."""
    rows, first_cell = guide.rows, guide.first_cell
    for j in range(rows.shape[1]):
        left = remainders[j, lane]
        for g in range(len(walked)):
            left -= (walked[g] - first_cell[g]) * rows[g, j]
        if left != 0:
            return False
    return True
