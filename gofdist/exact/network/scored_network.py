"""A network with the weights and terms of one statistic on its arcs."""

from dataclasses import dataclass
from functools import cached_property

from gofdist.arrays import Ints
from gofdist.exact.network.build import Network, least_sums, path_sums
from gofdist.exact.network.sorted_lists import Paths
from gofdist.exact.tables.scores import Scores


@dataclass(frozen=True, eq=False)
class ScoredNetwork:
    """The sums over a network that depend on the statistic, each worked out when first needed."""

    network: Network
    scores: Scores

    @cached_property
    def paths(self) -> Paths:
        arcs, weights, terms = self.network.arcs, self.scores.weights, self.scores.terms
        mass, least = path_sums(arcs, weights), least_sums(arcs, terms)
        return Paths(arcs, weights, terms, mass, least)

    @cached_property
    def ceilings(self) -> Ints:
        """For each node, the most that a path to it may sum to and not be certainly in the tail."""
        return self.scores.high - self.network.least_to_come(self.paths.least, self.scores.terms)

    @cached_property
    def live(self) -> Ints:
        """The places in the cut where some table is not certainly in the tail."""
        return (self.paths.least[self.network.cut].sum(axis=0) <= self.scores.high).nonzero()[0]

    @cached_property
    def constant(self) -> float:
        """The normalising constant."""
        return float(self.network.through_cut(self.paths.mass).sum())

    @cached_property
    def no_information(self) -> bool:
        """Whether every table ties with the observed one."""
        return self.network.all_tables_tie(self.scores, self.paths.least)
