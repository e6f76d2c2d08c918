"""A problem's network, built and scored: where the search and the bracket both start."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from numpy.typing import NDArray

from gofdist.data.patterns import Patterns
from gofdist.exact.draws.source import Source
from gofdist.exact.network.build import build_network
from gofdist.exact.network.route import Route, choose_route
from gofdist.exact.network.scored_network import ScoredNetwork
from gofdist.exact.plans.base import AdditivePlan
from gofdist.exact.tables.budget import Allowance
from gofdist.exact.tables.plan_facts import Facts
from gofdist.exact.tables.problem import Problem
from gofdist.runtime.plan import Layout


@dataclass(frozen=True, eq=False)
class Survey:
    """The scored network of a problem, with its route and what building it took."""

    problem: Problem
    route: Route
    scored: ScoredNetwork
    allowance: Allowance

    @classmethod
    def of(
        cls, problem: Problem, allowance: Allowance, foresee: Callable[[float], None] | None = None
    ) -> Self:
        """Choose a route and build on it. `foresee` is first told how many nodes to expect."""
        route = choose_route(problem.space, problem.observed)
        if foresee is not None:
            foresee(route.nodes)
        network = build_network(problem.space, route, allowance)
        return cls(problem, route, ScoredNetwork(network, problem.scores), allowance)

    def walking(self) -> Source:
        """A source that draws tables by walking this network."""
        return Source.walking(self.problem, self.route, self.scored.network, self.allowance)

    def facts(self) -> Facts:
        problem, scored = self.problem, self.scored
        most_extreme = scored.network.weight_of_greatest(problem.weights, problem.terms)
        return Facts(
            constant=scored.constant,
            n_tables=scored.network.n_tables,
            no_information=scored.no_information,
            least_pvalue=most_extreme / scored.constant,
            memory_bytes=self.allowance.peak_bytes,
            setup_seconds=self.allowance.spent_seconds,
        )


@dataclass(eq=False)
class SurveyedPlan(AdditivePlan):
    """A plan on the whole network. A store keeps only the route, from which that is rebuilt."""

    route: Route
    built: ScoredNetwork | None = field(default=None, kw_only=True)

    @property
    def scored(self) -> ScoredNetwork:
        if self.built is None:  # it has been built once, so it is known to fit
            network = build_network(self.problem.space, self.route, Allowance.unlimited())
            self.built = ScoredNetwork(network, self.problem.scores)
        return self.built

    def layout_with(self, name: str, settings: Mapping[str, Any], **arrays: NDArray[Any]) -> Layout:
        settings = {"cut": self.route.cut, **settings}
        return super().layout_with(name, settings, order=self.route.order, **arrays)

    @classmethod
    def stored_fields(cls, patterns: Patterns, layout: Layout) -> dict[str, Any]:
        route = Route(layout.arrays["order"], layout.settings["cut"])
        return super().stored_fields(patterns, layout) | {"route": route}
