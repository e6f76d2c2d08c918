"""Carry a histogram of the rounded statistic through the network, to enclose the tail.

Terms are rounded down to a grid. What rounding takes from a table's sum has a least and a greatest
value at each node of the cut, so one sum of bins is certainly in the tail and another certainly
holds it. Only positive numbers are added, which keeps the relative accuracy of a tiny tail.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.exact.network.build import Network, least_sums
from gofdist.exact.network.scored_network import ScoredNetwork
from gofdist.exact.network.sorted_lists import Paths
from gofdist.numerics.compiled import kernel
from gofdist.prices import enumeration as prices


def least_seconds(network: Network) -> float:
    """What one range costs on even the coarsest grid."""
    return network.n_arcs * prices.PASS_SECONDS


class Windows(NamedTuple):
    """A node's bins are `first` to `first + length`. Whatever lies above is in the tail."""

    steps: Ints  # by cell: its term, in steps of the grid
    first: Ints
    length: Ints
    places: Ints  # where each node's bins start, were all the layers kept
    limit: Ints  # a path that sums to this much is in the tail, however it goes on


@dataclass(frozen=True, eq=False)
class Histograms:
    """The histograms on a grid of this `step`, for the tables through one `part` of the cut."""

    scored: ScoredNetwork
    step: int
    part: slice

    @cached_property
    def windows(self) -> Windows:
        network, paths = self.scored.network, self.scored.paths
        limit = self.scored.scores.low - network.least_to_come(paths.least, paths.terms, self.part)
        steps = paths.terms // self.step
        first = least_sums(paths.arcs, steps)
        length = np.where(paths.least < limit, -(-limit // self.step) - first, 0)
        return Windows(steps, first, length, np.concatenate([[0], np.cumsum(length)]), limit)

    @property
    def seconds(self) -> float:
        network = self.scored.network
        arcs_in = network.arcs.end - network.arcs.begin
        bins = float(self.windows.length.astype(float) @ (1 + arcs_in / 2))
        return bins * prices.BIN_SECONDS + least_seconds(network)

    @property
    def n_bytes(self) -> int:
        """Two layers of one half, beside the cut's layer of the other."""
        left, right = (self._widest(side) for side in range(2))
        return 16 * max(left, right) + 8 * left

    def _widest(self, side: int) -> int:
        return int(np.diff(self.windows.places[self.scored.network.layer_starts[side]]).max())

    def sums(self) -> Floats:
        """This range's normalising constant, and the least and the most that its tail can be."""
        network, paths, windows = self.scored.network, self.scored.paths, self.windows
        lumps = paths.mass.copy()
        spare = np.empty(max(self._widest(0), self._widest(1)))
        at_cut = []
        for starts in network.layer_starts:
            bins = np.empty(len(spare))
            if windows.length[starts[0]]:
                bins[: windows.length[starts[0]]] = lumps[starts[0]] = 0
                bins[0] = 1
            for inner, first, stop in zip(starts, starts[1:], starts[2:], strict=False):
                _carry(paths, windows, inner, first, stop, bins, spare, lumps)
                bins, spare = spare, bins
            at_cut.append(bins)
        errors = paths.terms % self.step
        cut = network.cut[:, self.part]
        least_error = least_sums(paths.arcs, errors)[cut].sum(axis=0)
        most_error = -least_sums(paths.arcs, -errors)[cut].sum(axis=0)
        tail_from = -(-(self.scored.scores.low - np.array([least_error, most_error])) // self.step)
        bases = tuple(int(windows.places[starts[-2]]) for starts in network.layer_starts)
        left, right = at_cut
        return _tails(windows, cut.copy(), left, right, bases, lumps, tail_from).sum(axis=1)


@kernel
def _carry(
    paths: Paths,
    windows: Windows,
    inner: int,
    first_node: int,
    stop: int,
    old: Floats,
    new: Floats,
    lumps: Floats,
) -> None:
    """Fill one layer's bins, `new`, and its lumps, from `old`: those of the layer at `inner`."""
    begin, end, parent, origin = paths.arcs
    weights, terms, mass, least = paths.weights, paths.terms, paths.mass, paths.least
    steps, first, length = windows.steps, windows.first, windows.length
    places, limit = windows.places, windows.limit
    # Every arc spills its parent's top bins into the tail; sums by blocks make that cheap.
    blocks = np.empty(((places[first_node] - places[inner]) >> 6) + 1)
    for block in range(len(blocks) - 1):
        blocks[block] = _total(old, block << 6, (block + 1) << 6)
    for node in range(first_node, stop):
        if not length[node]:
            continue
        bins = new[places[node] - places[first_node] :][: length[node]]
        for i in range(len(bins)):
            bins[i] = 0.0
        lump = 0.0
        for k in range(begin[node], end[node]):
            source, cell = parent[k], node - origin[k]
            if least[source] + terms[cell] >= limit[node]:
                lump += weights[cell] * mass[source]
                continue
            start, shift = places[source] - places[inner], first[source] + steps[cell] - first[node]
            kept = min(length[source], length[node] - shift)
            target, added, weight = bins[shift:], old[start:], weights[cell]
            for i in range(kept):
                target[i] += weight * added[i]
            low, high = start + kept, start + length[source]
            whole = min(high, (low + 63) >> 6 << 6)
            rest = max(whole, high >> 6 << 6)
            spilt = _total(old, low, whole) + _total(blocks, whole >> 6, rest >> 6)
            lump += weight * (lumps[source] + spilt + _total(old, rest, high))
        lumps[node] = lump


@kernel
def _total(values: Floats, start: int, stop: int) -> float:
    total = 0.0
    for i in range(start, stop):
        total += values[np.uint64(i)]
    return total


@kernel
def _tails(
    windows: Windows,
    cut: Ints,
    left_bins: Floats,
    right_bins: Floats,
    bases: tuple[int, ...],
    lumps: Floats,
    tail_from: Ints,
) -> Floats:
    """For each node of the cut: its weight, and the least and the most of that in the tail."""
    sums = np.empty((3, cut.shape[1]))
    first, length, places = windows.first, windows.length, windows.places
    for place in range(cut.shape[1]):
        one, other = cut[0, place], cut[1, place]
        left = left_bins[places[one] - bases[0] :][: length[one]]
        right = right_bins[places[other] - bases[1] :][: length[other]]
        right_mass = lumps[other] + _total(right, 0, len(right))
        sums[0, place] = (lumps[one] + _total(left, 0, len(left))) * right_mass
        for bound in range(2):
            needed = tail_from[bound, place] - first[one] - first[other]
            tail, above, j = 0.0, lumps[other], len(right)
            for i in range(len(left)):
                while j > max(0, needed - i):
                    j -= 1
                    above += right[j]
                tail += left[i] * above
            sums[1 + bound, place] = tail + lumps[one] * right_mass
    return sums
