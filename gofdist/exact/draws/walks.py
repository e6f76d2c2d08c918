"""Tables from a network: drawn by a weighted walk, or listed by their rank."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.exact.network.build import Network, path_sums
from gofdist.exact.network.layers import Arcs
from gofdist.exact.tables.space import Space
from gofdist.numerics.compiled import kernel
from gofdist.numerics.streams import Words, open_stream, uniform

# For each pattern of a table; for each of its arcs; and more where the network outgrows the cache.
_STEP_SECONDS, _CHOICE_SECONDS, _MISS_SECONDS = 30e-9, 1.5e-9, 400e-9


class Ways(NamedTuple):
    arcs: Arcs
    weights: Floats  # by cell
    mass: Floats  # by node
    cell_pattern: Ints


def step_seconds(n_nodes: int, n_arcs: int) -> float:
    outgrown = min(1.0, n_nodes / 2e6)
    return (
        _STEP_SECONDS
        + _MISS_SECONDS * outgrown
        + _CHOICE_SECONDS * (1 + 5 * outgrown) * n_arcs / n_nodes
    )


@dataclass(frozen=True, eq=False)
class Walker:
    """Gives tables as rows of cells, one for each pattern of the space."""

    ways: Ways
    cut: Ints
    reached: Floats  # the weight through the nodes of the cut before each, and through all
    size: int
    seconds: float  # for each table

    @classmethod
    def of(cls, space: Space, network: Network, weights: Floats) -> Self:
        mass = path_sums(network.arcs, weights)
        reached = np.concatenate([[0], np.cumsum(network.through_cut(mass))])
        seconds = space.size * step_seconds(network.n_nodes, network.n_arcs)
        ways = Ways(network.arcs, weights, mass, space.cell_pattern)
        return cls(ways, network.cut, reached, space.size, seconds + 50e-9)

    @classmethod
    def for_listing(cls, space: Space, network: Network) -> Self:
        return cls.of(space, network, np.ones(network.n_cells))

    @property
    def scale(self) -> float:
        """The normalising constant."""
        return float(self.reached[-1])

    def draw(self, key: Words, first: int, count: int) -> tuple[Ints, int]:
        """Draws number `first` onwards, and the proposals that they took."""
        return self._tables(key, first, count), count

    def listed(self, first: int, count: int) -> Ints:
        """The tables of rank `first` onwards. The weights must be ones."""
        return self._tables(np.zeros(0, np.uint64), first, count)

    def _tables(self, key: Words, first: int, count: int) -> Ints:
        cells = np.empty((count, self.size), np.int64)
        _walk_tables(self.ways, self.cut, self.reached, key, first, cells)
        return cells


@kernel
def _walk_tables(
    ways: Ways, cut: Ints, reached: Floats, key: Words, first: int, cells: Ints
) -> None:
    for row in range(len(cells)):
        state = open_stream(key, first + row) if len(key) else key
        point = uniform(state) * reached[-1] if len(key) else float(first + row)
        low, high = 0, cut.shape[1]
        while high - low > 1:
            middle = (low + high) >> 1
            low, high = (middle, high) if reached[middle] <= point else (low, middle)
        ranks = (
            (0, 0) if len(key) else divmod(int(point - reached[low]), int(ways.mass[cut[1, low]]))
        )
        for side in range(2):
            walk_to_end(ways, cut[side, low], state, float(ranks[side]), cells[row])


@kernel
def walk_to_end(ways: Ways, node: int, state: Words, rank: float, cells: Ints) -> None:
    """Fill in one path from `node` to its end: drawn, or with no `state` the one of that rank."""
    begin, end, parent, origin = ways.arcs
    weights, mass, cell_pattern = ways.weights, ways.mass, ways.cell_pattern
    while begin[node] < end[node]:
        chosen = begin[node]
        if end[node] - chosen > 1:
            point = uniform(state) * mass[node] if len(state) else rank
            for k in range(np.uint32(begin[node]), np.uint32(end[node])):
                share = mass[np.uint32(parent[k])] * weights[np.uint32(node - origin[k])]
                if share > 0:  # rounding may carry the point past the last arc, which then serves
                    chosen, rank = np.int64(k), point
                point -= share
                if point < 0:
                    break
        cell = node - origin[chosen]
        cells[cell_pattern[cell]] = cell
        node = parent[chosen]
