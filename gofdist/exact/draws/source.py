"""Where tables come from when they are needed one by one: a full list, or independent draws."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.data.patterns import TABLE
from gofdist.errors import InputError
from gofdist.exact.draws.held_networks import Choice
from gofdist.exact.draws.hypergeometric import Hypergeometric
from gofdist.exact.draws.rejection import Rejection, choose_rejection
from gofdist.exact.draws.walks import Walker
from gofdist.exact.draws.weighted import Steered, choose_steered
from gofdist.exact.network.build import Network, build_network
from gofdist.exact.network.route import Route, choose_route
from gofdist.exact.tables.budget import Allowance, TooLarge, task_count
from gofdist.exact.tables.plan_facts import Facts
from gofdist.exact.tables.problem import Problem
from gofdist.numerics import streams

LISTED, WALKED, HELD, STEERED, CROSSED = "listed", "walked", "held", "steered", "crossed"
_SMALL_NETWORK, _SLOW_STEP = 0.2, 2e-6  # seconds to build; and to draw one count
_QUICK, _GLANCE = 1.0, 0.15  # seconds for all the draws; and for a first look at rejection
_CELLS_AT_ONCE, _FULL_LANES = 250_000, 500
_PILOT_LUCK = 100  # a pilot overrates the constant so many times in at most 1 run of so many

Sampler = Walker | Rejection | Steered | Hypergeometric


@dataclass(eq=False)
class Source:
    problem: Problem
    way: str
    # Where held: the patterns of the large network, and after the cut the small one. Where steered:
    # the funnel, which is held up to the cut.
    route: Route
    seconds: float  # for each table
    constant: float | None = None  # these two are known where the network is whole
    n_tables: float | None = None
    setup_seconds: float = 0.0
    memory_bytes: int = 0
    network: Network | None = field(default=None, repr=False)
    scale: float = 1.0  # where steered: the unit of the weights
    efficiency: float = 1.0  # effective draws for each draw
    is_of_earlier_release: bool = False  # whose estimates could rest on the observed table's weight

    @classmethod
    def walking(cls, problem: Problem, route: Route, network: Network, spent: Allowance) -> Self:
        walker = Walker.of(problem.space, network, problem.weights)
        counts = walker.scale, network.n_tables, spent.spent_seconds, spent.peak_bytes
        source = cls(problem, WALKED, route, walker.seconds, *counts, network)
        source.sampler = walker
        return source

    @classmethod
    def whole(cls, problem: Problem, allowance: Allowance) -> Self:
        route = choose_route(problem.space)
        network = build_network(problem.space, route, allowance)
        return cls.walking(problem, route, network, allowance)

    @classmethod
    def holding(cls, problem: Problem, draws: int, memory: int, seconds: float) -> Self:
        sampler, spent, n_bytes = choose_rejection(
            problem.space, problem.weights, draws, memory, seconds
        )
        large, small = sampler.choice.large, sampler.choice.small
        route = Route(np.array(large + small, np.int64), len(large))
        source = cls(problem, HELD, route, sampler.seconds, None, None, spent, n_bytes)
        source.sampler = sampler
        return source

    @classmethod
    def steered(
        cls, problem: Problem, draws: int, memory: int, seconds: float, order: Ints | None = None
    ) -> Self:
        sampler, spent, n_bytes = choose_steered(
            problem.space, problem.weights, draws, memory, seconds, order
        )
        route = Route(sampler.course.order, sampler.course.n_held)
        source = cls(problem, STEERED, route, sampler.seconds, None, None, spent, n_bytes)
        source.sampler, source.scale, source.efficiency = sampler, sampler.scale, sampler.efficiency
        return source

    @classmethod
    def crossed(cls, problem: Problem) -> Self:
        sampler = Hypergeometric.of(problem)
        route = Route(np.zeros(0, np.int64), 0)
        source = cls(problem, CROSSED, route, sampler.seconds, constant=sampler.scale or None)
        source.sampler = sampler
        return source

    @classmethod
    def best(
        cls,
        problem: Problem,
        draws: int,
        memory: int,
        seconds: float,
        ways: Collection[str] = (WALKED, HELD, STEERED),
    ) -> Self:
        """The quickest to so many effective draws, by counted work. Choosing takes up to `seconds`.

        Each way is tried only for a part of the time that the best so far would need.
        """
        if problem.patterns.family == TABLE:
            return cls.crossed(problem)
        space = problem.space
        found: list[Self] = []
        refusals: list[TooLarge] = []

        def time_to_beat() -> float:
            return min((draws * each.effective_seconds for each in found), default=math.inf)

        def attempt(way: str, most_seconds: float) -> None:
            allowance = Allowance(memory, min(seconds, most_seconds))
            try:
                if way == WALKED and (way in ways or not space.size):
                    found.append(cls.whole(problem, allowance))
                elif way in ways:
                    choose = cls.holding if way == HELD else cls.steered
                    found.append(choose(problem, draws, memory, allowance.seconds))
            except TooLarge as refusal:
                refusal.seconds += allowance.spent_seconds
                refusals.insert(len(refusals) if way == WALKED else 0, refusal)

        attempt(WALKED, _SMALL_NETWORK)
        if not found:
            attempt(HELD, _GLANCE if STEERED in ways else seconds)
            if STEERED in ways and time_to_beat() > _QUICK:
                attempt(STEERED, time_to_beat() / 2)
                # Rejection gains from larger networks only where its first look found something.
                is_promising = not found or found[0].way == HELD
                if is_promising and time_to_beat() > 16 * _GLANCE:
                    attempt(HELD, time_to_beat() / 8)
            if time_to_beat() > max(_QUICK, _SLOW_STEP * space.size * draws):
                attempt(WALKED, time_to_beat() / 4)
        spent = sum(each.setup_seconds for each in found) + sum(each.seconds for each in refusals)
        if not found:
            raise TooLarge(refusals[0].reason, refusals[0].cure, spent)
        best = min(found, key=lambda each: each.effective_seconds)
        best.setup_seconds = spent
        return best

    def reweighted(self, problem: Problem, draws: int, memory: int, seconds: float) -> "Source":
        """The same way of drawing, for the same tables with other weights."""
        if self.way == HELD:
            return self.holding(problem, draws, memory, seconds)
        if self.way == STEERED:
            return self.steered(problem, draws, memory, seconds, self.route.order)
        space = self.problem.space
        self.network = self.network or build_network(space, self.route, Allowance.unlimited())
        source = self.walking(problem, self.route, self.network, Allowance())
        if not source.constant:
            raise TooLarge("the weights of the tables underflow")
        return source

    @property
    def effective_seconds(self) -> float:
        return self.seconds / self.efficiency

    @property
    def method(self) -> str:
        return {LISTED: "network", STEERED: "weighted"}.get(self.way, "sample")

    def facts(self) -> Facts:
        """Of a source that has just been chosen, and so knows its pilot's acceptance."""
        least_constant = self.constant
        if isinstance(self.sampler, Rejection | Steered):
            least_constant = self.sampler.acceptance * self.sampler.scale / _PILOT_LUCK
        return Facts(
            constant=self.constant,
            least_constant=least_constant,
            n_tables=self.n_tables,
            memory_bytes=self.memory_bytes,
            setup_seconds=self.setup_seconds,
        )

    def as_list(self) -> Self:
        return replace(self, way=LISTED)

    @cached_property
    def sampler(self) -> Sampler:
        space, weights, unlimited = self.problem.space, self.problem.weights, Allowance.unlimited()
        if self.way == CROSSED:
            return Hypergeometric.of(self.problem)
        if self.way == STEERED:
            steered = Steered.of(space, weights, self.route.order, self.route.cut, unlimited)
            return replace(steered, scale=self.scale)
        if self.way == HELD:
            held = self.route.order.tolist()
            choice = Choice(held[: self.route.cut], held[self.route.cut :])
            return Rejection.of(space, weights, choice, unlimited)
        network = self.network or build_network(space, self.route, unlimited)
        if self.way == LISTED:
            return Walker.for_listing(space, network)
        return Walker.of(space, network, weights)

    def tables(self, *names: object) -> "Tables":
        """`names`, such as the seed, are the key of the random streams."""
        listed = self.problem.weights if self.way == LISTED else None
        key = streams.key_of("tables", *names)
        return Tables(self.sampler, key, listed, self.problem.space.size)

    def to_json(self) -> dict[str, Any]:
        described = {"way": self.way, "cut": self.route.cut, "seconds": self.seconds}
        described |= {"scale": self.scale, "efficiency": self.efficiency}
        described |= {"earlier_release": self.is_of_earlier_release}
        return described | {"order": self.route.order.tolist(), "streams": streams.VERSION}

    @classmethod
    def from_json(cls, problem: Problem, values: dict[str, Any]) -> Self:
        if values["streams"] > streams.VERSION:
            raise InputError("This store was written by a later release. Upgrade gofdist.")
        return cls(
            problem,
            way=values["way"],
            route=Route(np.array(values["order"], np.int64), values["cut"]),
            seconds=values["seconds"],
            scale=values.get("scale", 1.0),
            efficiency=values.get("efficiency", 1.0),
            is_of_earlier_release=from_earlier_release(values),
        )


def from_earlier_release(described: dict[str, Any]) -> bool:
    """Whether a stored source was chosen by a release before 1.2.0."""
    return described.get("earlier_release", True)


@dataclass(frozen=True, eq=False)
class Batch:
    cells: Ints
    weights: Floats  # ones for exact draws
    effort: float  # the sum of the weights, over this, estimates the normalising constant


@dataclass(frozen=True, eq=False)
class Tables:
    """What a worker needs of a source. Each draw has its own stream, whatever task makes it."""

    sampler: Sampler
    key: streams.Words
    listed_weights: Floats | None
    size: int

    @property
    def observed_weight(self) -> float:
        return self.sampler.observed_weight if isinstance(self.sampler, Steered) else 1.0

    def batches(self, first: int, stop: int) -> Iterator[Batch]:
        at_once = max(256, _CELLS_AT_ONCE // max(1, self.size))
        if isinstance(self.sampler, Steered):  # so that its lanes stay full
            at_once = max(at_once, min(1024, 20 * _CELLS_AT_ONCE // self.size))
        for start in range(first, stop, at_once):
            count = min(at_once, stop - start)
            if isinstance(self.sampler, Walker) and self.listed_weights is not None:
                cells = self.sampler.listed(start, count)
                yield Batch(cells, self.listed_weights[cells].prod(axis=1), 0.0)
            elif isinstance(self.sampler, Steered):
                cells, weights, proposed = self.sampler.draw(self.key, start, count)
                yield Batch(cells, weights, proposed / self.sampler.scale)
            else:
                cells, proposed = self.sampler.draw(self.key, start, count)
                scale = self.sampler.scale
                yield Batch(cells, np.ones(count), proposed / scale if scale else 0.0)


def drawing_tasks(way: str, n_draws: int, seconds_each: float, asked: int | None = None) -> int:
    """Steered draws are made side by side, so a task with few of them would mostly idle."""
    n_tasks = task_count(n_draws * seconds_each, asked)
    if way != STEERED or asked is not None:
        return n_tasks
    return max(
        1, min(n_tasks, n_draws // _FULL_LANES), min(n_tasks, int(n_draws * seconds_each / 60))
    )


def even_bounds(count: int, n_tasks: int) -> Ints:
    n_tasks = max(1, min(n_tasks, count))
    return np.array([count * task // n_tasks for task in range(n_tasks + 1)])
