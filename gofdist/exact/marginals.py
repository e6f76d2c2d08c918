"""Each pattern's conditional distribution, and the outlier test, by passes through the network."""

import numpy as np

from gofdist.arrays import Bools, Floats, Ints
from gofdist.compiled import kernel
from gofdist.exact.layers import Arcs
from gofdist.exact.scores import TIE_TOLERANCE
from gofdist.exact.space import Space
from gofdist.exact.walks import Walker


def cell_probabilities(walker: Walker) -> Floats:
    arcs, weights, mass, _ = walker.ways
    onward, flows = np.zeros(len(mass)), np.zeros(len(weights))
    onward[walker.cut] = mass[walker.cut[::-1]]
    _flow_back(arcs, weights, mass, onward, flows)
    return flows / walker.reached[-1]


def cell_tails(space: Space, probabilities: Floats) -> tuple[Floats, Floats]:
    """P(Y <= y) and P(Y >= y) for every cell, each summed from its own end."""
    low, high = np.empty((2, len(probabilities)))
    _sum_tails(space.first_cell, probabilities, low, high)
    return low, high


def outlying_cells(space: Space, probabilities: Floats) -> tuple[Bools, float, int | None]:
    """The cells at least as extreme as the most extreme observed one; its p-value; its pattern."""
    two_sided = np.minimum(1.0, 2 * np.minimum(*cell_tails(space, probabilities)))
    if not space.size:
        return two_sided > 0, 1.0, None
    pattern = int(two_sided[space.observed_cells].argmin())
    least = float(two_sided[space.observed_cells[pattern]])
    return two_sided <= least * (1 + TIE_TOLERANCE), least, pattern


def chance_of_any(walker: Walker, marked: Bools) -> float:
    """That a table holds a marked cell: summed by the first one, to keep a tiny chance."""
    arcs, weights, mass, _ = walker.ways
    clear, caught = np.empty((2, len(mass)))
    _split_mass(arcs, weights, mass, marked, clear, caught)
    left, right = walker.cut
    total = caught[left] @ mass[right] + clear[left] @ caught[right]
    return min(1.0, float(total / walker.reached[-1]))


@kernel
def _flow_back(arcs: Arcs, weights: Floats, mass: Floats, onward: Floats, flows: Floats) -> None:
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
    begin, end, parent, origin = arcs
    for node in range(len(begin)):
        clear[node], caught[node] = begin[node] == end[node], 0.0
        for k in range(begin[node], end[node]):
            source, cell = parent[k], node - origin[k]
            caught[node] += weights[cell] * (mass[source] if marked[cell] else caught[source])
            clear[node] += 0.0 if marked[cell] else weights[cell] * clear[source]
