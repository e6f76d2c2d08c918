"""Each pattern's conditional distribution, and the outlier test, by passes through the network."""

import numpy as np

from gofdist.arrays import Bools, Floats, Ints
from gofdist.exact.draws.walks import Walker
from gofdist.exact.network.layers import Arcs
from gofdist.exact.tables.scores import TIE_TOLERANCE
from gofdist.exact.tables.space import Space
from gofdist.numerics.compiled import kernel

_DOUBT = 1.5  # three standard deviations of the square root of a count


def cell_probabilities(walker: Walker) -> Floats:
    """Return the conditional probability of each cell: that its pattern has that count."""
    arcs, weights, mass = walker.ways.arcs, walker.ways.weights, walker.ways.mass
    onward, flows = np.zeros(len(mass)), np.zeros(len(weights))
    onward[walker.cut] = mass[walker.cut[::-1]]
    _flow_back(arcs, weights, mass, onward, flows)
    return flows / walker.reached[-1]


def cell_tails(space: Space, probabilities: Floats) -> tuple[Floats, Floats]:
    """Return P(Y <= y) and P(Y >= y) for every cell, each summed from its own end."""
    low, high = np.empty((2, len(probabilities)))
    _sum_tails(space.first_cell, probabilities, low, high)
    return low, high


def outlying_cells(space: Space, probabilities: Floats) -> Bools:
    """Mark the cells whose smaller tail is at most that of the most extreme observed count."""
    tails = np.minimum(0.5, np.minimum(*cell_tails(space, probabilities)))
    return tails <= tails[space.observed_cells].min(initial=0.5) * (1 + TIE_TOLERANCE)


def outlying_cells_from_draws(space: Space, counts: Floats, draws: float) -> Bools:
    """Mark, in two rows, the cells that may be outlying and those that surely are.

    `counts` are by cell, out of `draws` effective ones. Draws cannot show that two tails are equal,
    and such ties are common and can weigh a great deal.
    """
    tails = np.minimum(*cell_tails(space, counts / draws))
    roots = np.sqrt(draws * tails)  # each has sd 0.5 at most
    least = np.minimum(0.5, np.maximum(0, roots - _DOUBT) ** 2 / draws)
    most = np.minimum(0.5, (roots + _DOUBT + 0.5) ** 2 / draws)
    observed = space.observed_cells
    possibly = least <= most[observed].min(initial=0.5)
    surely = most <= least[observed].min(initial=0.5)
    if possibly[observed].sum() == 1:
        surely[observed[possibly[observed]]] = True
    return np.array([possibly, surely])


def chance_of_any(walker: Walker, marked: Bools) -> float:
    """Return the probability that a table holds a marked cell.

    It is summed by the first such cell, and not taken from 1, so that a tiny chance keeps its
    digits.
    """
    arcs, weights, mass = walker.ways.arcs, walker.ways.weights, walker.ways.mass
    clear, caught = np.empty((2, len(mass)))
    _split_mass(arcs, weights, mass, marked, clear, caught)
    left, right = walker.cut
    total = caught[left] @ mass[right] + clear[left] @ caught[right]
    return min(1.0, float(total / walker.reached[-1]))


@kernel
def _flow_back(arcs: Arcs, weights: Floats, mass: Floats, onward: Floats, flows: Floats) -> None:
    """Add to `flows`, by cell, the weight of the tables through each arc.

    `onward` is by node: the weight of all the ways on from it through the cut. It is given at the
    cut, and passed back to both ends.
    """
    begin, end, parent, origin = arcs
    for node in range(len(begin) - 1, -1, -1):
        if onward[node] > 0:
            for k in range(begin[node], end[node]):
                passed = onward[node] * weights[node - origin[k]]
                onward[parent[k]] += passed
                flows[node - origin[k]] += passed * mass[parent[k]]


@kernel
def _sum_tails(first_cell: Ints, probabilities: Floats, low: Floats, high: Floats) -> None:
    for pattern in range(len(first_cell) - 1):
        first, last = first_cell[pattern], first_cell[pattern + 1] - 1
        from_below = from_above = 0.0
        for step in range(last + 1 - first):
            from_below += probabilities[first + step]
            from_above += probabilities[last - step]
            low[first + step], high[last - step] = min(1.0, from_below), min(1.0, from_above)


@kernel
def _split_mass(
    arcs: Arcs, weights: Floats, mass: Floats, marked: Bools, clear: Floats, caught: Floats
) -> None:
    """Split each node's mass into its paths that are `clear` of marked cells, and the others."""
    begin, end, parent, origin = arcs
    for node in range(len(begin)):
        clear[node], caught[node] = begin[node] == end[node], 0.0
        for k in range(begin[node], end[node]):
            source, cell = parent[k], node - origin[k]
            caught[node] += weights[cell] * (mass[source] if marked[cell] else caught[source])
            clear[node] += 0.0 if marked[cell] else weights[cell] * clear[source]
