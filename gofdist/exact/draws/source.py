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
from gofdist.prices import draws as prices

# The ways to get tables, as a store names them.
LISTED = "listed"  # every table of a whole network
WALKED = "walked"  # draws from a whole network
HELD = "held"  # draws by rejection
STEERED = "steered"  # weighted draws
CROSSED = "crossed"  # draws of a cross-table

_CELLS_AT_ONCE = 250_000  # in a batch
_FULL_LANES = 500  # the steered draws that keep a task's lanes busy
_PILOT_LUCK = 100  # a pilot overrates the constant so many times in at most 1 run of so many

Sampler = Walker | Rejection | Steered | Hypergeometric


@dataclass(eq=False)
class Source:
    """A way to get a problem's tables, with its costs. A store keeps enough to rebuild it."""

    problem: Problem
    way: str
    # Where held: the patterns of the large network, and after the cut the small one. Where steered:
    # the funnel, which is held up to the cut.
    route: Route
    seconds: float  # for each table
    constant: float | None = None  # these two are known where the network is whole
    n_tables: float | None = None
    setup_seconds: float = 0.0  # of choosing it
    memory_bytes: int = 0
    network: Network | None = field(default=None, repr=False)
    scale: float = 1.0  # where steered: the unit of the weights
    efficiency: float = 1.0  # effective draws for each draw
    is_of_earlier_release: bool = False  # whose estimates could rest on the observed table's weight

    @classmethod
    def _of(cls, problem: Problem, way: str, route: Route, sampler: Sampler, **fields: Any) -> Self:
        source = cls(problem, way, route, sampler.seconds, **fields)
        source.sampler = sampler
        return source

    @classmethod
    def walking(cls, problem: Problem, route: Route, network: Network, spent: Allowance) -> Self:
        """Draw from a whole network that is already built, at the cost in `spent`."""
        walker = Walker.of(problem.space, network, problem.weights)
        source = cls._of(problem, WALKED, route, walker, constant=walker.scale, network=network)
        source.n_tables = network.n_tables
        source.setup_seconds, source.memory_bytes = spent.spent_seconds, spent.peak_bytes
        return source

    @classmethod
    def whole(cls, problem: Problem, allowance: Allowance) -> Self:
        """Build the whole network, to draw from it or to list it."""
        route = choose_route(problem.space)
        network = build_network(problem.space, route, allowance)
        return cls.walking(problem, route, network, allowance)

    @classmethod
    def holding(cls, problem: Problem, draws: int, memory: int, seconds: float) -> Self:
        """Draw by rejection, with the held networks that suit so many draws."""
        sampler, spent, peak = choose_rejection(
            problem.space, problem.weights, draws, memory, seconds
        )
        large, small = sampler.choice.large, sampler.choice.small
        route = Route(np.array(large + small, np.int64), len(large))
        return cls._of(problem, HELD, route, sampler, setup_seconds=spent, memory_bytes=peak)

    @classmethod
    def steered(
        cls, problem: Problem, draws: int, memory: int, seconds: float, order: Ints | None = None
    ) -> Self:
        """Make weighted draws, with the held network that suits so many effective ones."""
        sampler, spent, peak = choose_steered(
            problem.space, problem.weights, draws, memory, seconds, order
        )
        route = Route(sampler.course.order, sampler.course.n_held)
        source = cls._of(problem, STEERED, route, sampler, setup_seconds=spent, memory_bytes=peak)
        source.scale, source.efficiency = sampler.scale, sampler.efficiency
        return source

    @classmethod
    def crossed(cls, problem: Problem) -> Self:
        """Draw a cross-table from hypergeometric laws."""
        sampler = Hypergeometric.of(problem)
        route = Route(np.zeros(0, np.int64), 0)
        return cls._of(problem, CROSSED, route, sampler, constant=sampler.scale or None)

    @classmethod
    def best(
        cls,
        problem: Problem,
        draws: int,
        memory: int,
        seconds: float,
        ways: Collection[str] = (WALKED, HELD, STEERED),
    ) -> Self:
        """Choose the quickest of `ways` to so many effective draws, by counted work.

        Each is tried for at most `seconds`, and only for a part of the time that the best so far
        would need. Raises `TooLarge` if none works.
        """
        if problem.patterns.family == TABLE:
            return cls.crossed(problem)
        sources: list[Self] = []
        refusals: list[TooLarge] = []  # the most telling first

        def time_to_beat() -> float:
            return min((draws * source.effective_seconds for source in sources), default=math.inf)

        def attempt(way: str, most_seconds: float) -> None:
            allowance = Allowance(memory, min(seconds, most_seconds))
            try:
                if way == WALKED and (way in ways or not problem.space.size):
                    sources.append(cls.whole(problem, allowance))
                elif way in ways:
                    choose = cls.holding if way == HELD else cls.steered
                    sources.append(choose(problem, draws, memory, allowance.seconds))
            except TooLarge as refusal:
                refusal.seconds += allowance.spent_seconds
                refusals.insert(len(refusals) if way == WALKED else 0, refusal)

        attempt(WALKED, prices.SMALL_NETWORK_SECONDS)
        if not sources:
            attempt(HELD, prices.GLANCE_SECONDS if STEERED in ways else seconds)
            if STEERED in ways and time_to_beat() > prices.QUICK_SECONDS:
                attempt(STEERED, time_to_beat() / prices.STEERED_PARTS)
                # Rejection gains from larger networks only where its first look found something.
                is_promising = not sources or sources[0].way == HELD
                if is_promising and time_to_beat() > prices.SECOND_LOOK_SECONDS:
                    attempt(HELD, time_to_beat() / prices.HELD_PARTS)
            slow_walks = prices.SLOW_STEP_SECONDS * problem.space.size * draws
            if time_to_beat() > max(prices.QUICK_SECONDS, slow_walks):
                attempt(WALKED, time_to_beat() / prices.WALKED_PARTS)
        spent = sum(source.setup_seconds for source in sources)
        spent += sum(refusal.seconds for refusal in refusals)
        if not sources:
            raise TooLarge(refusals[0].reason, refusals[0].cure, spent)
        best = min(sources, key=lambda source: source.effective_seconds)
        best.setup_seconds = spent
        return best

    def reweighted(self, problem: Problem, draws: int, memory: int, seconds: float) -> "Source":
        """Return the same way of drawing, for a problem with the same tables and other weights."""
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
        """The nominal cost of one effective draw."""
        return self.seconds / self.efficiency

    @property
    def method(self) -> str:
        """The way, as `--method` and results name it."""
        return {LISTED: "network", STEERED: "weighted"}.get(self.way, "sample")

    def facts(self) -> Facts:
        """Return what choosing found out. A source read from a store does not know this."""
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
        """Rebuilt from the route, unless the source was made with it."""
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
        if self.way == LISTED:  # so that a node's mass is its number of paths
            weights = np.ones(network.n_cells)
        return Walker.of(space, network, weights)

    def tables(self, *names: object) -> "Tables":
        """Return the tables' supply. `names`, such as the seed, are the key of its streams."""
        listed = self.problem.weights if self.way == LISTED else None
        key = streams.key_of("tables", *names)
        return Tables(self.sampler, key, listed, self.problem.space.size)

    def to_json(self) -> dict[str, Any]:
        return {
            "way": self.way,
            "cut": self.route.cut,
            "seconds": self.seconds,
            "scale": self.scale,
            "efficiency": self.efficiency,
            "earlier_release": self.is_of_earlier_release,
            "order": self.route.order.tolist(),
            "streams": streams.VERSION,
        }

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
    """Some tables, listed or drawn."""

    cells: Ints  # tables x patterns
    weights: Floats  # by table; ones for exact draws
    effort: float  # the sum of the weights, over this, estimates the normalising constant


@dataclass(frozen=True, eq=False)
class Tables:
    """What a worker needs of a source. Each draw has its own stream, whatever task makes it."""

    sampler: Sampler
    key: streams.Words
    listed_weights: Floats | None  # by cell, where the tables are listed
    size: int  # patterns

    @property
    def observed_weight(self) -> float:
        """What the observed table would weigh, had it been drawn."""
        return self.sampler.observed_weight if isinstance(self.sampler, Steered) else 1.0

    def batches(self, first: int, stop: int) -> Iterator[Batch]:
        """Yield the tables numbered from `first` up to `stop`, a few megabytes at a time."""
        at_once = max(256, _CELLS_AT_ONCE // max(1, self.size))
        if isinstance(self.sampler, Steered):  # so that its lanes stay full
            at_once = max(at_once, min(1024, 20 * _CELLS_AT_ONCE // self.size))
        for start in range(first, stop, at_once):
            count = min(at_once, stop - start)
            if isinstance(self.sampler, Walker) and self.listed_weights is not None:
                cells = self.sampler.listed(start, count)
                yield Batch(cells, self.listed_weights[cells].prod(axis=1), effort=0.0)
            else:
                cells, weights, proposed = self.sampler.draw(self.key, start, count)
                scale = self.sampler.scale
                yield Batch(cells, weights, effort=proposed / scale if scale else 0.0)


def drawing_tasks(way: str, n_draws: int, seconds_each: float, asked: int | None = None) -> int:
    """Return the number of tasks to share some draws among.

    Steered draws are made side by side, so a task with few of them would mostly idle.
    """
    n_tasks = task_count(n_draws * seconds_each, asked)
    if way != STEERED or asked is not None:
        return n_tasks
    fewest = int(n_draws * seconds_each / prices.LONGEST_STEERED_TASK_SECONDS)
    return max(1, min(n_tasks, max(n_draws // _FULL_LANES, fewest)))


def even_bounds(count: int, n_tasks: int) -> Ints:
    """Split `count` things evenly, with no task empty: task t has bounds[t] to bounds[t + 1]."""
    n_tasks = max(1, min(n_tasks, count))
    return np.array([count * task // n_tasks for task in range(n_tasks + 1)])
