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
from gofdist.prices import draws as prices


class Ways(NamedTuple):
    """A network with its weights, as a walk reads it."""

    arcs: Arcs
    weights: Floats  # by cell
    mass: Floats  # by node: the weight of all the paths from it to its end
    cell_pattern: Ints


@dataclass(frozen=True, eq=False)
class Walker:
    """Draws or lists the tables of a whole network, by walks from the cut to both ends."""

    ways: Ways
    cut: Ints  # 2 x meetings: the left node of each, and the right
    reached: Floats  # the weight through the nodes of the cut before each, and through all
    size: int  # patterns
    seconds: float  # for each table

    @classmethod
    def of(cls, space: Space, network: Network, weights: Floats) -> Self:
        mass = path_sums(network.arcs, weights)
        reached = np.concatenate([[0], np.cumsum(network.through_cut(mass))])
        seconds = prices.walk_seconds(space.size, network.n_nodes, network.n_arcs)
        ways = Ways(network.arcs, weights, mass, space.cell_pattern)
        return cls(ways, network.cut, reached, size=space.size, seconds=seconds)

    @property
    def scale(self) -> float:
        """The normalising constant."""
        return float(self.reached[-1])

    def draw(self, key: Words, first: int, count: int) -> tuple[Ints, Floats, int]:
        """Return draws number `first` onwards, their weights, and the proposals taken."""
        return self._tables(key, first, count), np.ones(count), count

    def listed(self, first: int, count: int) -> Ints:
        """Return the tables of rank `first` onwards. The cells' weights must be ones."""
        return self._tables(np.zeros(0, np.uint64), first, count)

    def _tables(self, key: Words, first: int, count: int) -> Ints:
        cells = np.empty((count, self.size), np.int64)
        _walk_tables(self.ways, self.cut, self.reached, key, first, cells)
        return cells


@kernel
def _walk_tables(
    ways: Ways, cut: Ints, reached: Floats, key: Words, first: int, cells: Ints
) -> None:
    """Fill each row of `cells` with a table: drawn, or with an empty `key` listed by rank.

    A node of the cut is found by bisection in `reached`, and each half is walked from it.
    """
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
