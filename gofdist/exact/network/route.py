"""Choose the order of the patterns and the cut, from estimates of the work that each would take."""

import math
from dataclasses import dataclass

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.exact.network.route_costs import (
    Estimate,
    Scratch,
    Shapes,
    best_cut,
    half_widths,
    scratch_for,
)
from gofdist.exact.tables.space import Space
from gofdist.numerics.compiled import borrowing
from gofdist.prices import enumeration as prices

_FEW_NODES = 150_000  # by a test's estimate, which is too high for so few to repay a search


@dataclass(frozen=True, eq=False)
class Route:
    """Patterns `order[:cut]` make the left half of the network, and the rest its right."""

    order: Ints
    cut: int
    nodes: float = 0.0  # a rough estimate, or 0 where there is none
    suits_early_cut: bool = False


def choose_route(space: Space, threshold: float | None = None) -> Route:
    """A route on which the whole network is cheap to build, and to search.

    `threshold` is the observed statistic, if the half-tables below it will be listed.
    """
    if space.blocked or space.size < 2:
        return Route(_block_order(space, space.matrix), space.size // 2)
    near = np.zeros(space.size)
    if threshold is not None:
        freedom = max(2, space.size - space.matrix.shape[1])
        variances = (space.events + 0.5) * (space.trials - space.events + 0.5) / (space.trials + 1)
        near = np.sqrt(variances * 2 * math.pi * math.e * max(threshold, 1) / freedom)
        near = near.clip(1.2, space.trials + 1)
    return _search(space, space.matrix, near, one_way=False)


def choose_carrying_route(space: Space, carried: Ints, one_way: bool) -> Route:
    """A route for states that also hold `carried` sums. `one_way` puts the cut at the end."""
    states = np.hstack([space.matrix, carried])
    if space.blocked or space.size < 2:
        return Route(_block_order(space, states), space.size)
    return _search(space, states, np.zeros(space.size), one_way)


def layer_widths(space: Space, carried: Ints, route: Route) -> list[float]:
    """Estimate the nodes of each layer, in the order of building; or nothing, with blocks.

    The estimates are far too low, but all by much the same factor.
    """
    if space.blocked or space.size < 2:
        return []
    rows, states = space.matrix.astype(float), np.hstack([space.matrix, carried]).astype(float)
    widths = count_widths(space)
    left, right = (half_widths(states, rows, widths, route.order, side) for side in range(2))
    return left[: route.cut].tolist() + right[: space.size - route.cut].tolist()


def _block_order(space: Space, states: Ints) -> Ints:
    """An order that keeps each block together.

    Blocks in which the last columns do not vary come first, which keeps those layers narrow.
    """
    if not space.blocked:
        return np.arange(space.size)
    starts = space.block_starts
    ranges = np.maximum.reduceat(states, starts) - np.minimum.reduceat(states, starts)
    return np.lexsort([space.blocks, *ranges[space.blocks].T])


def count_widths(space: Space) -> Floats:
    """How many counts each pattern can take, going by the total alone."""
    most = space.trials
    if (space.matrix[:, 0] == 1).all():
        total = int(space.target[0])
        most = np.minimum(most, max(1, min(total, int(most.sum()) - total)))
    return (most + 1).astype(float)


def _search(space: Space, states: Ints, near: Floats, one_way: bool) -> Route:
    """Anneal the order, starting from the patterns sorted by each column and by their trials."""
    columns, is_listing = list(space.matrix.T), bool(near.any())
    last = [space.trials] if is_listing else []  # else ties keep the data's order, which is better
    rotations = (columns[j:] + columns[:j] + last for j in range(min(len(columns), 12)))
    starts = [np.lexsort(keys[::-1]) for keys in rotations]
    starts.append(np.argsort(space.trials, kind="stable"))
    firsts: dict[tuple[int, ...], int] = {}
    alike = zip(*(column.tolist() for column in (*columns, space.trials)), strict=True)
    shapes = Shapes(
        states=states.astype(float),
        rows=space.matrix.astype(float),
        widths=count_widths(space),
        near=near,
        kinds=np.array([firsts.setdefault(key, at) for at, key in enumerate(alike)]),
        is_listing=is_listing,
    )
    orders = np.array([starts[0]] * 3 + starts)
    best = _anneal(shapes, orders, one_way, scratch_for(*states.shape))
    return Route(orders[0].copy(), best.cut, best.nodes, best.suits_early_cut)


@borrowing
def _anneal(shapes: Shapes, orders: Ints, one_way: bool, room: Scratch) -> Estimate:
    """From the best start, swap patterns and move or reverse stretches, while that is worth it.

    The rows of `orders` are the best order, two to work in, and the starts. Returns the estimate of
    the best. The moves come from a fixed linear congruential generator.
    """
    (size, width), is_listing = shapes.states.shape, shapes.is_listing
    effort_each = 5.0 * size * (width + 2) * (1 + width / 8)
    best, current, trial, starts, current_cost = orders[0], orders[1], orders[2], orders[3:], np.inf
    draw, step, allowed = 1, 0, np.inf
    least = Estimate(np.inf, size // 2, np.inf, False)
    while step < len(starts) or step * effort_each < allowed:
        draw = (draw * 2862933555777941757 + 3037000493) & 0x7FFFFFFFFFFFFFFF
        first = (draw >> 45) % size
        length = 2 + (draw >> 30) % max(1, size - first - 1)
        turn = (1, length - 1, 0, 1 + (draw >> 12) % (length - 1))[(draw >> 27) & 3]
        for k in range(size):
            trial[k] = starts[step, k] if step < len(starts) else current[k]
        if step >= len(starts) and first + length <= size:
            is_swap = is_listing and (draw >> 25) & 3 == 0  # which brings like patterns together
            for k in range(0, length, length - 1 if is_swap else 1):
                source = (k + turn) % length if turn and not is_swap else length - 1 - k
                trial[first + k] = current[first + source]
        estimate = best_cut(shapes, trial, one_way, room)
        leeway = 0.05 * max(0.0, 1 - 1.3 * step * effort_each / allowed) * (step >= len(starts))
        if step == 0 or estimate.cost < current_cost * (1 + leeway):
            current, trial, current_cost = trial, current, estimate.cost
        if estimate.cost < least.cost:
            for k in range(size):
                best[k] = current[k]
            least = estimate
        work = least.cost - prices.ROUTE_NODE_COST * min(least.nodes, _FEW_NODES) * is_listing
        allowed = min(prices.ROUTE_SEARCH_MOST, prices.ROUTE_SEARCH_SHARE * work)
        step += 1
    return least
