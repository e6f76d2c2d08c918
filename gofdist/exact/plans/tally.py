"""Conditional p-values of any statistics, from one list of the tables or one set of draws."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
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
from gofdist.exact.plans.base import SMALLEST_PVALUE, Answer, exact_answer, table_probability
from gofdist.exact.plans.drawing import (
    DOMINATED,
    OUTDATED,
    USUAL_DRAWS,
    SourcePlan,
    draws_for,
    is_outdated,
    next_draws,
)
from gofdist.exact.plans.result import ExactResult
from gofdist.exact.plans.sums import Sums, column_sums
from gofdist.exact.tables.scores import TIE_TOLERANCE
from gofdist.exact.tables.space import Space
from gofdist.formatting import number, rounded_up
from gofdist.numerics.monte_carlo import Weights, goal_for
from gofdist.prices import draws as prices
from gofdist.runtime.plan import Layout, Output, Results

_ENOUGH_TO_JUDGE = 100  # draws, before all of them tying is called a lack of information
_NO_DRAW_SO_EXTREME = "No draw was as extreme as the observed table, so the p-value is a bound."
_BEYOND_DRAWS = (
    "The p-value is too small for draws to estimate. The bound comes from Chernoff's inequality, "
    "and the true value may be far under it."
)


class Shared(NamedTuple):
    """Totals over some tables that are the same for every test."""

    total: float  # their weight
    effort: float  # `total` over this estimates the normalising constant, where nothing else does
    squares: float  # this and the next two are as in `Weights`
    heaviest: float
    observed: float


class Counted(NamedTuple):
    """Totals over some tables for one test."""

    tail: float  # the weight of the tables at least as extreme as the observed one
    tied: float  # and of those just as extreme
    n_less: float  # the number outside the tail
    n_tied: float
    tail_squares: float  # the sum of the tail's squared weights
    greatest: float  # value of the statistic
    at_greatest: float  # the weight of the tables with it


# A task's row of "sums" is the first fields of `Shared`, and then of each test's `Counted`. Its row
# of "spread" is the last three of each.
_SHARED_SUMS = 2
_COUNTED_SUMS = 4
_SPREAD = 3


def _counted(ranking: Ranking, values: Floats | None, weights: Floats) -> Counted:
    """Total one batch for one test. `values` and `weights` are by table."""
    if values is None:
        return Counted._make(np.zeros(len(Counted._fields)))
    less = values < ranking.observed - ranking.margin
    tied = ~less & (values <= ranking.observed + ranking.margin)
    tail = weights[~less]
    greatest, at_greatest = _top(np.clip(values, -1e300, 1e300), weights)
    return Counted(
        tail=tail.sum(),
        tied=weights[tied].sum(),
        n_less=less.sum(),
        n_tied=tied.sum(),
        tail_squares=(tail * tail).sum(),
        greatest=greatest,
        at_greatest=at_greatest,
    )


def _top(values: Floats, weights: Floats) -> tuple[float, float]:
    """Return the greatest value, and the weight of all that tie with it."""
    greatest = float(values.max(initial=-1e300))
    is_greatest = values >= greatest - TIE_TOLERANCE * max(1, abs(greatest))
    return greatest, float(weights[is_greatest].sum())


def _merged(shared: Floats, counted: Floats) -> tuple[Shared, list[Counted]]:
    """Combine the totals of some batches or tasks: parts x fields, and parts x tests x fields.

    The last two fields of each are about a greatest value, and the others add up.
    """
    total, effort, squares = column_sums(shared[:, :-2])
    heaviest, observed = shared[:, -2:].max(axis=0, initial=0).tolist()
    tests = []
    for parts in counted.transpose(1, 0, 2):
        summed, greatest, at_greatest = parts[:, :-2], parts[:, -2], parts[:, -1]
        tests.append(Counted._make([*column_sums(summed), *_top(greatest, at_greatest)]))
    return Shared(total, effort, squares, heaviest, observed), tests


@dataclass(frozen=True, eq=False)
class TallyTasks:
    """A task scores its range of the tables, and returns its rows of "sums" and "spread"."""

    tables: Tables
    rankings: list[Ranking]
    bounds: Ints
    space: Space
    observed: Ints  # every pattern's count

    def __call__(self, task: int) -> dict[str, Floats]:
        shared, counted = [], []
        first, stop = self.bounds[task : task + 2].tolist()
        for batch in self.tables.batches(first, stop):
            weights, observed = batch.weights, self.tables.observed_weight
            total, squares, heaviest = weights.sum(), (weights * weights).sum(), weights.max()
            shared.append(Shared(total, batch.effort, squares, heaviest, observed))
            scored = values_of(self.rankings, self.space, self.observed, batch.cells)
            pairs = zip(self.rankings, scored, strict=True)
            counted.append([_counted(ranking, values, weights) for ranking, values in pairs])
        whole, tests = _merged(np.array(shared), np.array(counted, float))
        by_test = np.array(tests)
        return {
            "sums": np.append(whole[:_SHARED_SUMS], by_test[:, :_COUNTED_SUMS]),
            "spread": np.append(whole[_SHARED_SUMS:], by_test[:, _COUNTED_SUMS:]),
        }


@dataclass(eq=False, kw_only=True)
class _Tally(SourcePlan[Answer]):
    """Scores every table, listed or drawn, by each ranking."""

    rankings: list[Ranking]
    user_tests: list[str]  # those that are users' functions, which a store cannot keep
    functions: Mapping[str, Statistic]
    most_draws: int | None = None  # where rounds go on until the p-values are precise enough
    tasks: int | None = None  # in each round
    keeps_spread: bool = True  # a store of format 1 does not

    def __post_init__(self) -> None:
        self.method = self.source.method
        self.n_draws = None if self.source.way == LISTED else int(self.bounds[-1])
        if self.n_draws and self.most_draws:  # what `plan` foresees
            self.n_draws = max(self.n_draws, draws_for(USUAL_DRAWS, self.source, self.most_draws))

    @classmethod
    def restore(
        cls, patterns: Patterns, layout: Layout, functions: Mapping[str, Statistic]
    ) -> Self:
        settings = layout.settings
        return cls(
            **cls.stored_fields(patterns, layout),
            rankings=[Ranking(**values) for values in settings["rankings"]],
            user_tests=settings["own"],
            functions=functions,
            most_draws=settings.get("most_draws"),
            tasks=settings.get("tasks"),
            keeps_spread=settings.get("keeps_spread", False),
        )

    def layout(self) -> Layout:
        settings: dict[str, Any] = {"seed": self.seed, "own": self.user_tests}
        settings |= {name: getattr(self, name) for name in ("most_draws", "tasks", "keeps_spread")}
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
        outputs = {"sums": Output.per_task(self.n_tasks, _SHARED_SUMS + _COUNTED_SUMS * n_tests)}
        if self.keeps_spread:
            width = _SPREAD * (1 + n_tests)
            outputs["spread"] = Output.per_task(self.n_tasks, width, "spread_part")
        return outputs

    def task_function(self) -> TallyTasks:
        if lacking := [name for name in self.user_tests if name not in self.functions]:
            raise InputError(
                f"This run needs the Python function {lacking[0]}. Resume it with the call of "
                "gofdist.exact_test that started it."
            )
        rankings = self.rankings
        if any(ranking.status == "ok" and ranking.values is None for ranking in rankings):
            tests = [ranking.test for ranking in rankings]
            rankings = rankings_of(self.problem, tests, self.functions)
        tables = self.source.tables(self.seed)
        return TallyTasks(tables, rankings, self.bounds, self.problem.space, self.patterns.events)

    def _read(self, results: Results) -> tuple[Shared, Weights, list[Counted]]:
        """Return the totals of the finished tasks: those that the tests share, and each test's."""
        sums, n_tests = results.read("sums")[results.done], len(self.rankings)
        shared = sums[:, :_SHARED_SUMS]
        counted = sums[:, _SHARED_SUMS:].reshape(len(sums), n_tests, _COUNTED_SUMS)
        if self.keeps_spread:
            spread = results.read("spread")[results.done].reshape(len(sums), 1 + n_tests, _SPREAD)
            more_shared, more = spread[:, 0], spread[:, 1:]
        else:  # every draw weighs 1, and the greatest values are unknown
            more_shared = np.column_stack([shared[:, 0], np.ones((len(sums), 2))])
            more = counted[:, :, :1] * [1, 0, np.nan]
        whole, tests = _merged(np.hstack([shared, more_shared]), np.dstack([counted, more]))
        weights = Weights(whole.total, whole.squares, whole.heaviest, whole.observed)
        return whole, self.judged(weights), tests

    def _draws_wanted(self, test: str, counted: Counted, weights: Weights, most: int) -> int:
        """Return the draws to have made after the next round, for one test's precision."""
        made = int(self.bounds[-1])
        if counted.tail == 0 and self.computed_bound(test) * most < 1:
            return made  # not even the whole budget would reach the tail
        if counted.tail == 0 and weights.upper_limit(0) <= ALPHA:
            most //= prices.EMPTY_TAIL_PARTS
        tail = weights.tail(counted.tail, counted.tail_squares)
        return next_draws(made, weights, tail.stderr / goal_for(tail.pvalue), most)

    def grow(self, results: Results) -> Self | None:
        made, most = int(self.bounds[-1]), self.most_draws
        if most is None:
            return None
        _, weights, tests = self._read(results)
        if is_outdated(weights, self.source.is_of_earlier_release):
            return None
        needs: dict[str, int] = {}
        for ranking, counted in zip(self.rankings, tests, strict=True):
            if ranking.status == "ok" and ranking.test not in needs:  # later rankings do not count
                needs[ranking.test] = self._draws_wanted(ranking.test, counted, weights, most)
        n_more = max(needs.values(), default=made) - made
        if not n_more:
            return None
        seconds = seconds_each(self.source, self.rankings)
        edges = even_bounds(n_more, drawing_tasks(self.source.way, n_more, seconds, self.tasks))
        return replace(self, bounds=np.append(self.bounds, made + edges[1:]))

    def answers(self, results: Results) -> list[ExactResult]:
        """Return a result for each ranking, from the tasks that are done."""
        shared, weights, tests = self._read(results)
        finished = bool(results.done.all()) and self.grow(results) is None
        if finished and self.source.way == LISTED:
            self.audit(shared.total)
        constant = self.facts.constant or (shared.total / shared.effort if shared.effort else None)
        n_tables = int(np.diff(self.bounds)[results.done].sum())
        answers = []
        for ranking, counted in zip(self.rankings, tests, strict=True):
            test = ranking.test
            if ranking.status != "ok":
                notes = [ranking.reason] if ranking.reason else []
                answers.append(self.test_result(results, test, notes, status=ranking.status))
                continue
            if self.source.way == LISTED:
                values = self._listed(shared.total, counted, n_tables, finished)
            else:
                values = self._drawn(test, weights, counted, n_tables, finished)
            values["statistic"] = ranking.statistic
            if test == "probability":
                values["statistic"] = table_probability(self.problem, constant)
            if test not in self.user_tests or test in self.functions:
                plot = partial(distribution_of, self.problem, test, self.functions)
                values["distribution"] = plot
            answers.append(self.test_result(results, test, **values))
        return answers

    def _listed(
        self, total: float, counted: Counted, n_tables: int, finished: bool
    ) -> dict[str, Any]:
        """Return a result's fields, from `n_tables` listed tables of weight `total`."""
        if not finished:
            interval = self.interval_so_far(total, counted.tail, counted.tail)
            return {"status": "unfinished", "interval": interval}
        sums = Sums(total, counted.tail, counted.tied, counted.n_less)
        least = counted.at_greatest / total if self.keeps_spread else None
        return exact_answer(sums, counted.n_tied == n_tables) | {"least_pvalue": least}

    def _drawn(
        self, test: str, weights: Weights, counted: Counted, n_draws: int, finished: bool
    ) -> dict[str, Any]:
        """Return a result's fields, from the draws made so far."""
        if not n_draws:
            return {"status": "unfinished", "n_draws": 0}
        answer: dict[str, Any] = {"n_draws": n_draws, "n_effective": weights.n_effective}
        if is_outdated(weights, self.source.is_of_earlier_release):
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
        """Return a result's fields where no draw is in the tail, or a few carry all the weight.

        The p-value is the lesser of two upper limits: the draws' and Chernoff's.
        """
        drawn = weights.upper_limit(counted.tail)
        if self.most_draws is None and not (weights.are_dominated or weights.miss_observed):
            # The number of draws was asked for, and with it the p-value of the Monte Carlo test.
            drawn = max(weights.tail(0, 0).pvalue, 1 / (weights.n_effective + 1))
        computed = rounded_up(self.computed_bound(test))
        if computed < drawn:
            pvalue, interval = computed, [0.0, computed]
            notes = [_BEYOND_DRAWS] if computed >= SMALLEST_PVALUE else []
        elif weights.are_dominated:
            pvalue, interval, notes = drawn, None, [DOMINATED]
        else:
            _, high = weights.tail(0, 0).interval
            pvalue, interval, notes = drawn, [0.0, max(drawn, high)], [_NO_DRAW_SO_EXTREME]
        return {"pvalue": pvalue, "is_bound": True, "interval": interval, "notes": notes}


class TallyPlan(_Tally[list[ExactResult]]):
    """A tally whose answer has a result for each of its tests."""

    def reduce(self, results: Results) -> list[ExactResult]:
        return self.answers(results)


class OneTest(_Tally[ExactResult]):
    """A tally whose answer is the result of its only test."""

    @classmethod
    def of(cls, plan: TallyPlan) -> Self:
        return cls(**{item.name: getattr(plan, item.name) for item in fields(plan)})

    def so_far(self, results: Results) -> str | None:
        return self.in_words(self.reduce(results))

    def reduce(self, results: Results) -> ExactResult:
        return self.answers(results)[0]


def seconds_each(source: Source, rankings: list[Ranking]) -> float:
    """The nominal cost of getting one table and scoring it by every ranking."""
    return source.seconds + sum(ranking.seconds for ranking in rankings)
