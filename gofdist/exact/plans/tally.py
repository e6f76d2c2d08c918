"""Conditional p-values of any statistics, from one list of the tables or one set of draws."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.conventions import ALPHA
from gofdist.data.patterns import Patterns
from gofdist.errors import InputError
from gofdist.exact.draws.distribution import distribution_of
from gofdist.exact.draws.rankings import Ranking, Statistic, rankings_of, values_of
from gofdist.exact.draws.source import LISTED, Source, Tables, drawing_tasks, even_bounds
from gofdist.exact.plans.base import SMALLEST_PVALUE, ProblemPlan, exact_answer, table_probability
from gofdist.exact.plans.drawing import (
    DOMINATED,
    OUTDATED,
    USUAL_DRAWS,
    draws_for,
    judged,
    next_draws,
)
from gofdist.exact.plans.result import ExactResult
from gofdist.exact.plans.sums import Sums, column_sums
from gofdist.exact.tables.scores import ADDITIVE_TESTS, TIE_TOLERANCE, cell_terms
from gofdist.exact.tables.space import Space
from gofdist.exact.tables.tail_bounds import TailBounds
from gofdist.formatting import number, rounded_up
from gofdist.numerics.monte_carlo import Weights, goal_for
from gofdist.runtime.plan import Layout, Output, Results

_ENOUGH_TO_JUDGE = 100  # draws, before all of them tying is called a lack of information
_PATIENCE = 60  # a significant tail that no draw has reached gets so small a part of the budget
_NO_DRAW_SO_EXTREME = "No draw was as extreme as the observed table, so the p-value is a bound."
_BEYOND_DRAWS = (
    "The p-value is too small for draws to estimate. The bound comes from Chernoff's inequality, "
    "and the true value may be far under it."
)


class Shared(NamedTuple):
    """The start of a task's row of "sums"; and from `squares` on, of "spread"."""

    total: float  # the weight of its tables
    effort: float  # `total` over this estimates the normalising constant, where nothing else does
    squares: float
    heaviest: float
    observed: float


class Counted(NamedTuple):
    """What follows for each test; likewise from `tail_squares` on."""

    tail: float  # weights
    tied: float
    n_less: float
    n_tied: float
    tail_squares: float
    greatest: float  # value of the statistic
    at_greatest: float  # the weight of the tables with it


_SHARED_SUMS, _COUNTED_SUMS = Shared._fields.index("squares"), Counted._fields.index("tail_squares")


def _counted(ranking: Ranking, values: Floats | None, weights: Floats) -> Counted:
    if values is None:
        return Counted(*[0.0] * len(Counted._fields))
    less = values < ranking.observed - ranking.margin
    tied = ~less & (values <= ranking.observed + ranking.margin)
    tail = weights[~less]
    counts = tail.sum(), weights[tied].sum(), less.sum(), tied.sum(), (tail * tail).sum()
    return Counted(*counts, *_top(np.clip(values, -1e300, 1e300), weights))


def _top(values: Floats, weights: Floats) -> tuple[float, float]:
    greatest = float(values.max(initial=-1e300))
    return greatest, float(
        weights[values >= greatest - TIE_TOLERANCE * max(1, abs(greatest))].sum()
    )


def _merged(shared: Floats, counted: Floats) -> tuple[Shared, list[Counted]]:
    """From parts x fields, and parts x tests x fields."""
    whole = Shared(*column_sums(shared[:, :-2]), *shared[:, -2:].max(axis=0, initial=0).tolist())
    tests = counted.transpose(1, 0, 2)
    return whole, [
        Counted._make([*column_sums(own[:, :-2]), *_top(*own[:, -2:].T)]) for own in tests
    ]


@dataclass(frozen=True, eq=False)
class TallyTasks:
    tables: Tables
    rankings: list[Ranking]
    bounds: Ints
    space: Space
    observed: Ints

    def __call__(self, task: int) -> dict[str, Floats]:
        shared, counted = [], []
        for batch in self.tables.batches(*self.bounds[task : task + 2].tolist()):
            weights = batch.weights
            spread = (weights * weights).sum(), weights.max(), self.tables.observed_weight
            shared.append(Shared(weights.sum(), batch.effort, *spread))
            scored = values_of(self.rankings, self.space, self.observed, batch.cells)
            counted.append(
                [_counted(*pair, weights) for pair in zip(self.rankings, scored, strict=True)]
            )
        whole, tests = _merged(np.array(shared), np.array(counted, float))
        each = np.array(tests)
        return {
            "sums": np.append(whole[:_SHARED_SUMS], each[:, :_COUNTED_SUMS]),
            "spread": np.append(whole[_SHARED_SUMS:], each[:, _COUNTED_SUMS:]),
        }


@dataclass(eq=False)
class TallyPlan(ProblemPlan[list[ExactResult]]):
    source: Source
    rankings: list[Ranking]
    bounds: Ints
    seed: int
    own: list[str] = field(default_factory=list)  # the tests that are users' functions
    functions: Mapping[str, Statistic] = field(default_factory=dict)
    most_draws: int | None = None  # where rounds go on until the p-values are precise enough
    tasks: int | None = None  # in each round
    keeps_spread: bool = True  # a store of format 1 does not
    known_bounds: dict[str, float] = field(default_factory=dict)  # by test, once worked out

    def __post_init__(self) -> None:
        self.method = self.source.method
        self.n_draws = None if self.source.way == LISTED else int(self.bounds[-1])
        if self.n_draws and self.most_draws:  # what `plan` foresees
            self.n_draws = max(self.n_draws, draws_for(USUAL_DRAWS, self.source, self.most_draws))

    @classmethod
    def restore(
        cls, patterns: Patterns, layout: Layout, functions: Mapping[str, Statistic]
    ) -> Self:
        settings, stored = layout.settings, cls.stored_fields(patterns, layout)
        return cls(
            **stored,
            source=Source.from_json(stored["problem"], settings["source"]),
            rankings=[Ranking(**values) for values in settings["rankings"]],
            bounds=layout.arrays["bounds"],
            seed=settings["seed"],
            own=settings["own"],
            functions=functions,
            most_draws=settings.get("most_draws"),
            tasks=settings.get("tasks"),
            keeps_spread=settings.get("keeps_spread", False),
        )

    def layout(self) -> Layout:
        names = "seed", "own", "most_draws", "tasks", "keeps_spread"
        settings = {name: getattr(self, name) for name in names}
        settings["source"] = self.source.to_json()
        settings["rankings"] = [ranking.to_json() for ranking in self.rankings]
        return self.layout_with("tally", settings, bounds=self.bounds)

    @property
    def costs(self) -> Floats:
        return np.diff(self.bounds) * seconds_each(self.source, self.rankings)

    @property
    def core_seconds(self) -> float:
        total = self.n_draws or int(self.bounds[-1])
        return self.facts.setup_seconds + total * seconds_each(self.source, self.rankings)

    def outputs(self) -> dict[str, Output]:
        n_tests = len(self.rankings)
        width = _SHARED_SUMS + _COUNTED_SUMS * n_tests
        outputs = {"sums": Output.per_task(self.n_tasks, width)}
        if self.keeps_spread:
            rest = len(Shared._fields) + len(Counted._fields) * n_tests - width
            outputs["spread"] = Output.per_task(self.n_tasks, rest, "spread_part")
        return outputs

    def task_function(self) -> TallyTasks:
        if lacking := [name for name in self.own if name not in self.functions]:
            raise InputError(
                f"This run needs the Python function {lacking[0]}. Resume it with the call of "
                "gofdist.exact_test that started it."
            )
        rankings = self.rankings
        if any(ranking.status == "ok" and ranking.values is None for ranking in rankings):
            rankings = rankings_of(self.problem, [each.test for each in rankings], self.functions)
        tables = self.source.tables(self.seed)
        return TallyTasks(tables, rankings, self.bounds, self.problem.space, self.patterns.events)

    def _read(self, results: Results) -> tuple[Shared, list[Counted]]:
        sums, n_tests = results.read("sums")[results.done], len(self.rankings)
        shared, counted = (
            sums[:, :_SHARED_SUMS],
            sums[:, _SHARED_SUMS:].reshape(len(sums), n_tests, _COUNTED_SUMS),
        )
        if self.keeps_spread:
            spread = results.read("spread")[results.done]
            more_shared, more = spread[:, :3], spread[:, 3:].reshape(len(sums), n_tests, 3)
        else:  # every draw weighs 1, and the greatest values are unknown
            more_shared = np.column_stack([shared[:, 0], np.ones((len(sums), 2))])
            more = counted[:, :, :1] * [1, 0, np.nan]
        return _merged(np.hstack([shared, more_shared]), np.concatenate([counted, more], axis=2))

    def computed_bound(self, test: str) -> float:
        """What is known of a p-value without any draw. Only a sum over the patterns has one."""
        problem, least_constant = self.problem, self.facts.least_constant
        if test not in ADDITIVE_TESTS or not least_constant or not problem.space.size:
            return 1.0
        if test not in self.known_bounds:
            terms = cell_terms(problem.space, problem.eta, test)
            self.known_bounds[test] = TailBounds(problem, least_constant).of_sum(terms)
        return self.known_bounds[test]

    def _draws_wanted(self, test: str, counted: Counted, weights: Weights, most: int) -> int:
        made = int(self.bounds[-1])
        if counted.tail == 0 and self.computed_bound(test) * most < 1:
            return made  # not even the whole budget would reach the tail
        if counted.tail == 0 and weights.upper_limit(0) <= ALPHA:
            most //= _PATIENCE
        tail = weights.tail(counted.tail, counted.tail_squares)
        return next_draws(made, weights, tail.stderr / goal_for(tail.pvalue), most)

    def _weights(self, shared: Shared) -> Weights:
        weights = Weights(shared.total, shared.squares, shared.heaviest, shared.observed)
        return judged(weights, self.problem, self.facts.least_constant)

    def _is_outdated(self, weights: Weights) -> bool:
        return self.source.is_of_earlier_release and weights.miss_observed

    def grow(self, results: Results) -> "TallyPlan | None":
        made = int(self.bounds[-1])
        if self.most_draws is None:
            return None
        shared, tests = self._read(results)
        weights = self._weights(shared)
        if self._is_outdated(weights):
            return None
        needs: dict[str, int] = {}
        for ranking, counted in zip(self.rankings, tests, strict=True):
            if ranking.status == "ok" and ranking.test not in needs:  # later rankings do not count
                needs[ranking.test] = self._draws_wanted(
                    ranking.test, counted, weights, self.most_draws
                )
        wanted = max(needs.values(), default=made)
        if wanted == made:
            return None
        n_tasks = drawing_tasks(
            self.source.way, wanted - made, seconds_each(self.source, self.rankings), self.tasks
        )
        return replace(
            self, bounds=np.append(self.bounds, made + even_bounds(wanted - made, n_tasks)[1:])
        )

    def reduce(self, results: Results) -> list[ExactResult]:
        shared, tests = self._read(results)
        finished = bool(results.done.all()) and self.grow(results) is None
        if finished and self.source.way == LISTED:
            self.audit(shared.total)
        constant = self.facts.constant or (shared.total / shared.effort if shared.effort else None)
        n_tables = int(np.diff(self.bounds)[results.done].sum())
        weights, answers = self._weights(shared), []
        for ranking, counted in zip(self.rankings, tests, strict=True):
            if ranking.status != "ok":
                notes = [ranking.reason] if ranking.reason else []
                answers.append(
                    self.test_result(results, ranking.test, notes, status=ranking.status)
                )
                continue
            if self.source.way == LISTED:
                values = self._listed(shared, counted, n_tables, finished)
            else:
                values = self._drawn(ranking.test, weights, counted, n_tables, finished)
            values["statistic"] = ranking.statistic
            if ranking.test == "probability":
                values["statistic"] = table_probability(self.problem, constant)
            if ranking.test not in self.own or ranking.test in self.functions:
                plot = partial(distribution_of, self.problem, ranking.test, self.functions)
                values["distribution"] = plot
            answers.append(self.test_result(results, ranking.test, **values))
        return answers

    def so_far(self, results: Results) -> str | None:
        return self.in_words(self.reduce(results)[0]) if len(self.rankings) == 1 else None

    def _listed(
        self, shared: Shared, own: Counted, n_tables: int, finished: bool
    ) -> dict[str, Any]:
        if not finished:
            interval = self.interval_so_far(shared.total, own.tail, own.tail)
            return {"status": "unfinished", "interval": interval}
        answer = exact_answer(
            Sums(shared.total, own.tail, own.tied, own.n_less), own.n_tied == n_tables
        )
        return answer | {
            "least_pvalue": own.at_greatest / shared.total if self.keeps_spread else None
        }

    def _drawn(
        self, test: str, weights: Weights, counted: Counted, n_draws: int, finished: bool
    ) -> dict[str, Any]:
        if not n_draws:
            return {"status": "unfinished", "n_draws": 0}
        answer: dict[str, Any] = {"n_draws": n_draws, "n_effective": weights.n_effective}
        if self._is_outdated(weights):
            return answer | {"status": "outdated", "notes": [OUTDATED]}
        tail = weights.tail(counted.tail, counted.tail_squares)
        answer["interval"] = None if weights.are_dominated else tail.interval
        if not finished:
            return answer | {"status": "unfinished"}
        answer["least_pvalue"] = self.facts.least_pvalue
        if weights.only_bound(counted.tail):
            return answer | self._bound(test, weights, counted)
        notes = []
        if self.most_draws and tail.stderr > goal_for(tail.pvalue):
            notes.append(
                f"The budget allowed {n_draws:,} draws, for a standard error of "
                f"{number(tail.stderr)}. Raise --budget for more."
            )
        all_tie = counted.n_tied == n_draws and n_draws >= _ENOUGH_TO_JUDGE
        is_known = self.keeps_spread and weights.n_effective >= 10 * _ENOUGH_TO_JUDGE
        return answer | {
            "status": "no_information" if all_tie else "ok",
            "pvalue": tail.pvalue,
            "mid_pvalue": tail.pvalue - weights.half_tie(counted.tied),
            "stderr": tail.stderr,
            "least_seen": counted.at_greatest / weights.total if is_known else None,
            "notes": notes,
        }

    def _bound(self, test: str, weights: Weights, counted: Counted) -> dict[str, Any]:
        """Where no draw is in the tail, or a few carry all the weight."""
        drawn = weights.upper_limit(counted.tail)
        if self.most_draws is None and not (weights.are_dominated or weights.miss_observed):
            # The number of draws was asked for, and with it the p-value of the Monte Carlo test.
            drawn = max(weights.tail(0, 0).pvalue, 1 / (weights.n_effective + 1))
        computed = rounded_up(self.computed_bound(test))
        if computed >= drawn:
            if weights.are_dominated:
                return {"pvalue": drawn, "is_bound": True, "notes": [DOMINATED]}
            interval = [0.0, max(drawn, weights.tail(0, 0).interval[1])]
            notes = [_NO_DRAW_SO_EXTREME]
            return {"pvalue": drawn, "is_bound": True, "interval": interval, "notes": notes}
        notes = [_BEYOND_DRAWS] if computed >= SMALLEST_PVALUE else []
        return {"pvalue": computed, "is_bound": True, "interval": [0.0, computed], "notes": notes}


def seconds_each(source: Source, rankings: list[Ranking]) -> float:
    return source.seconds + sum(ranking.seconds for ranking in rankings)
