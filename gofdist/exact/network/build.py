"""The network whose paths are the tables: two halves that meet at a cut, and sums over them."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.exact.network.layers import Arcs, Numbering, layers_along, matched_rows
from gofdist.exact.network.route import Route
from gofdist.exact.tables.budget import Allowance
from gofdist.exact.tables.scores import BEYOND, TIE_TOLERANCE, Scores
from gofdist.exact.tables.space import Space
from gofdist.numerics.compiled import kernel

_TINY_NETWORK = 20_000  # nodes; tighter bounds would cost more than they save


@dataclass(frozen=True, eq=False)
class Network:
    """Nodes are numbered from the left end to the cut, and then from the right end to the cut.

    Every table passes through one node of the cut, which has a number in each half.
    """

    arcs: Arcs
    layer_starts: tuple[list[int], list[int]]  # by half: each layer's first node, and one past
    cut: Ints  # 2 x nodes, in the lexicographic order of their states
    n_cells: int
    n_arcs: int

    @property
    def n_nodes(self) -> int:
        return len(self.arcs.begin)

    @cached_property
    def most_arcs(self) -> int:
        """The greatest number of arcs into one node."""
        return int((self.arcs.end - self.arcs.begin).max())

    @cached_property
    def paths(self) -> Floats:
        """The number of half-tables that end at each node."""
        return path_sums(self.arcs, np.ones(self.n_cells))

    @cached_property
    def n_tables(self) -> float:
        with np.errstate(over="ignore"):
            return float(self.through_cut(self.paths).sum())

    def through_cut(self, sums: Floats) -> Floats:
        """For each node of the cut, the product of its two halves' `sums`, which are by node."""
        return sums[self.cut[0]] * sums[self.cut[1]]

    def least_to_come(self, least: Ints, terms: Ints, part: slice = slice(None)) -> Ints:
        """For each node, the least sum of terms that completes a table through `part` of the cut.

        `least` is the result of `least_sums` for the same terms.
        """
        rest = np.full(self.n_nodes, BEYOND)
        rest[self.cut[:, part]] = least[self.cut[::-1, part]]
        _spread_least(self.arcs, terms, rest)
        return rest

    def weight_of_greatest(self, weights: Floats, terms: Floats) -> float:
        """The total weight of the tables that tie for the greatest sum of terms."""
        greatest, mass = np.empty((2, self.n_nodes))
        _greatest_sums(self.arcs, weights, terms, greatest, mass)
        sums = greatest[self.cut].sum(axis=0)
        at_top = sums >= sums.max() - TIE_TOLERANCE * max(1.0, sums.max())
        return float(self.through_cut(mass)[at_top].sum())

    def all_tables_tie(self, scores: Scores, least: Ints) -> bool:
        """Whether every table ties with the observed one. `least` is as for `least_to_come`."""
        if least[self.cut].sum(axis=0).min() < scores.low:
            return False
        greatest = -least_sums(self.arcs, -scores.terms)
        return bool(greatest[self.cut].sum(axis=0).max() <= scores.high)


def build_network(space: Space, route: Route, allowance: Allowance) -> Network:
    """Build both halves, and match their last layers: two states meet if they add up to X'y.

    Raises `TooLarge` as soon as a layer would exceed the allowance.
    """
    numbering = Numbering()
    allowance.foresee(route.nodes)
    thorough = not 0 < route.nodes < _TINY_NETWORK
    parts: list[Arcs] = []
    starts, states, n_arcs = [], [], 0
    for order, depth in ((route.order, route.cut), (route.order[::-1], space.size - route.cut)):
        starts.append([numbering.node])
        for layer in layers_along(space, order, depth, allowance, numbering, thorough=thorough):
            parts.append(layer.arcs)
            starts[-1].append(numbering.node)
            n_arcs += layer.n_arcs
        states.append(layer.states)
    (left_starts, right_starts), (left_states, right_states) = starts, states
    by_state, groups = matched_rows(left_states, space.target - right_states)
    shared = groups[:-1][np.diff(groups) == 2]
    left, right = by_state[shared], by_state[shared + 1] - len(left_states)
    cut = np.array([left_starts[-2] + left, right_starts[-2] + right])
    n_cells = int(space.first_cell[-1])
    return Network(joined(parts), (left_starts, right_starts), cut, n_cells, n_arcs)


def joined(parts: Iterable[Arcs]) -> Arcs:
    """The arcs of consecutive layers, as one set."""
    return Arcs(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))


@kernel
def path_sums(arcs: Arcs, weights: Floats) -> Floats:
    """For each node, the sum over the paths from its end of the product of their cells' weights."""
    begin, end, parent, origin = arcs
    sums = np.empty(len(begin))
    for node in range(len(begin)):
        total = 1.0 if begin[node] == end[node] else 0.0
        for k in range(np.uint32(begin[node]), np.uint32(end[node])):
            total += sums[np.uint32(parent[k])] * weights[np.uint32(node - origin[k])]
        sums[node] = total
    return sums


@kernel
def least_sums(arcs: Arcs, terms: Ints) -> Ints:
    """For each node, the least sum of terms over the paths from its end, within +-BEYOND."""
    begin, end, parent, origin = arcs
    least = np.empty(len(begin), np.int64)
    for node in range(len(begin)):
        best = 0 if begin[node] == end[node] else BEYOND
        for k in range(np.uint32(begin[node]), np.uint32(end[node])):
            best = min(best, least[np.uint32(parent[k])] + terms[np.uint32(node - origin[k])])
        least[node] = max(best, -BEYOND)
    return least


@kernel
def _greatest_sums(
    arcs: Arcs, weights: Floats, terms: Floats, greatest: Floats, mass: Floats
) -> None:
    """For each node, the greatest sum of terms on a path to it, and the weight of such paths."""
    begin, end, parent, origin = arcs
    for node in range(len(begin)):
        top, total = 0.0, 1.0 * (begin[node] == end[node])
        for k in range(np.uint32(begin[node]), np.uint32(end[node])):
            source, cell = np.uint32(parent[k]), np.uint32(node - origin[k])
            value, earlier = greatest[source] + terms[cell], top
            top = max(top, value)
            tied = top - TIE_TOLERANCE * (1 + top)
            total = (earlier >= tied) * total + (value >= tied) * mass[source] * weights[cell]
        greatest[node], mass[node] = top, total


@kernel
def _spread_least(arcs: Arcs, terms: Ints, rest: Ints) -> None:
    """Carry `rest`, the least sum still to come, from the cut back to both ends."""
    begin, end, parent, origin = arcs
    for node in range(len(begin) - 1, -1, -1):
        beyond = rest[node]
        if beyond < BEYOND:
            for k in range(np.uint32(begin[node]), np.uint32(end[node])):
                inner = np.uint32(parent[k])
                rest[inner] = min(rest[inner], beyond + terms[np.uint32(node - origin[k])])
