"""`--method network`: Tang's recursion, meeting in the middle. A task is a range of meetings."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.data.patterns import Patterns
from gofdist.exact.fit_test.base_lists import Base
from gofdist.exact.fit_test.first_look import FirstLook
from gofdist.exact.fit_test.join import STRAND_BYTES, Share, join, workspace
from gofdist.exact.fit_test.meetings import EarlyCut, meetings_between
from gofdist.exact.fit_test.survey import Survey, SurveyedPlan
from gofdist.exact.fit_test.workload import choose_bases
from gofdist.exact.network.sorted_lists import END, Lists, Paths
from gofdist.exact.plans.base import EnumerationPlan
from gofdist.exact.plans.sums import SUMS, Sums, column_sums
from gofdist.exact.tables.budget import task_count
from gofdist.exact.tables.scores import Range
from gofdist.prices import enumeration as prices
from gofdist.runtime.plan import Layout

_NODES_AT_ONCE = 65_536


@dataclass(frozen=True, eq=False)
class JoinTasks:
    """What a worker needs to sum the tables of any task."""

    paths: Paths
    lists: tuple[Lists, Lists]
    cut: Ints
    early: EarlyCut | None
    ties: Range
    bounds: Ints
    depth: int  # that no walk from a meeting to a list exceeds
    most_strands: int

    def __call__(self, task: int) -> dict[str, Floats]:
        work = workspace(self.most_strands, self.depth)
        rows = []
        for start, stop, share in self._pieces(task):
            places = meetings_between(self.paths, self.cut, self.ties.high, self.early, start, stop)
            for meetings, settled in places:
                sums = np.zeros(len(meetings.floors), SUMS)
                join(self.paths, *self.lists, meetings, self.ties, share, work, sums)
                rows.append([sums[name].sum() for name in Sums._fields])
                if share.ended == END:
                    rows.append(list(Sums(constant=settled, tail=settled, tied=0.0, n_less=0.0)))
        return {"sums": np.array(column_sums(np.array(rows)))}

    def _pieces(self, task: int) -> Iterator[tuple[int, int, Share]]:
        """The task's ranges of places. It may share its first and last meeting with others."""
        (first, begun), (last, ended) = self.bounds[task : task + 2].tolist()
        if first == last:
            yield first, first + 1, Share(begun, ended)
            return
        if begun > 0:
            yield first, first + 1, Share(begun, END)
            first += 1
        for start in range(first, last, _NODES_AT_ONCE):
            yield start, min(last, start + _NODES_AT_ONCE), Share(0, END)
        if ended > 0:
            yield last, last + 1, Share(0, ended)


@dataclass(eq=False)
class NetworkPlan(SurveyedPlan, EnumerationPlan):
    method = "network"

    depths: list[int]  # of the base lists
    most_strands: int  # that a task holds at once, for each side
    bounds: Ints  # (tasks + 1) x 2: each task's first place, and its least left value there
    task_costs: Floats
    level: int | None = None  # of the early cut, if there is one

    @classmethod
    def make(
        cls, survey: Survey, tasks: int | None, most_seconds: float, look: FirstLook | None = None
    ) -> Self:
        """Make the base lists, count the work at each meeting, and split it into tasks.

        A plan that takes over `most_seconds` is good only for its estimate of the time.
        """
        scored, spare = survey.scored, survey.allowance.memory - survey.allowance.kept_bytes
        foresee = partial(look.before_searching, survey) if look else None
        bases, workload = choose_bases(survey, foresee)
        most_strands = int(min(2 * workload.strands.max() + 256, max(16, spare / 4 / STRAND_BYTES)))
        node_costs = workload.costs(most_strands)
        seconds = float(node_costs.sum())
        n_tasks = task_count(seconds, tasks) if seconds <= most_seconds else 1
        facts = survey.facts()
        if look:
            look.keep_in(facts)
        facts.setup_seconds += sum(base.merged for base in bases) * prices.MERGE_SECONDS
        held = scored.paths.n_bytes + sum(base.lists.entries.nbytes for base in bases)
        facts.memory_bytes = max(facts.memory_bytes, held + most_strands * STRAND_BYTES)
        bounds, costs = workload.split(node_costs, n_tasks)
        plan = cls(
            problem=survey.problem,
            facts=facts,
            route=survey.route,
            depths=[base.depth for base in bases],
            most_strands=most_strands,
            bounds=bounds,
            task_costs=costs,
            level=workload.early.level if workload.early else None,
            built=scored,
        )
        plan.bases, plan.early = bases, workload.early
        return plan

    @classmethod
    def restore(cls, patterns: Patterns, layout: Layout) -> Self:
        return cls(
            **cls.stored_fields(patterns, layout),
            depths=layout.settings["depths"],
            most_strands=layout.settings["most_runs"],
            bounds=layout.arrays["bounds"],
            task_costs=layout.arrays["costs"],
            level=layout.settings.get("level"),
        )

    def layout(self) -> Layout:
        settings = {"depths": self.depths, "most_runs": self.most_strands, "level": self.level}
        return self.layout_with(self.method, settings, bounds=self.bounds, costs=self.costs)

    @property
    def costs(self) -> Floats:
        return self.task_costs

    @cached_property
    def bases(self) -> list[Base]:
        """The left and the right base lists, which a restored plan makes again."""
        ends = (Base.at_end(self.scored, side) for side in range(2))
        return [end.deepened(self.scored, np.inf, self.depths[end.side]) for end in ends]

    @cached_property
    def early(self) -> EarlyCut | None:
        return None if self.level is None else EarlyCut.at(self.scored, self.level)

    def task_function(self) -> JoinTasks:
        scored, (left, right) = self.scored, self.bases
        return JoinTasks(
            paths=scored.paths,
            lists=(left.lists, right.lists),
            cut=scored.network.cut,
            early=self.early,
            ties=scored.scores.ties,
            bounds=self.bounds,
            depth=self.problem.space.size,
            most_strands=self.most_strands,
        )
