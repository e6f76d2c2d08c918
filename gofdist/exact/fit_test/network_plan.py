"""`--method network`: Tang's recursion, meeting in the middle. A task is a range of meetings."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.data.patterns import Patterns
from gofdist.exact.fit_test.base_lists import Base
from gofdist.exact.fit_test.first_look import LONG_SECONDS, FirstLook
from gofdist.exact.fit_test.join import STRAND_BYTES, Share, join, workspace
from gofdist.exact.fit_test.meetings import EarlyCut, meetings_between
from gofdist.exact.fit_test.survey import Survey, SurveyedPlan
from gofdist.exact.fit_test.workload import MERGE_SECONDS, choose_bases
from gofdist.exact.network.sorted_lists import END, Lists, Paths
from gofdist.exact.plans.base import EnumerationPlan
from gofdist.exact.plans.sums import Sums, column_sums
from gofdist.exact.tables.budget import BEYOND_REACH, task_count
from gofdist.exact.tables.scores import Range
from gofdist.runtime.plan import Layout

_NODES_AT_ONCE = 65_536


@dataclass(frozen=True, eq=False)
class JoinTasks:
    paths: Paths
    lists: tuple[Lists, Lists]
    cut: Ints
    early: EarlyCut | None
    ties: Range
    bounds: Ints
    depth: int
    most_strands: int

    def __call__(self, task: int) -> dict[str, Floats]:
        (first, begun), (last, ended) = self.bounds[task : task + 2].tolist()
        if first == last:
            pieces = [(first, first + 1, begun, ended)]
        else:
            whole = range(first + (begun > 0), last, _NODES_AT_ONCE)
            pieces = [(first, first + 1, begun, END)] * (begun > 0)
            pieces += [(start, min(last, start + whole.step), 0, END) for start in whole]
            pieces += [(last, last + 1, 0, ended)] * (ended > 0)
        work = workspace(self.most_strands, self.depth)
        rows = []
        for start, stop, low, high in pieces:
            places = meetings_between(self.paths, self.cut, self.ties.high, self.early, start, stop)
            for meetings, settled in places:
                sums = join(self.paths, self.lists, meetings, self.ties, Share(low, high), work)
                rows.append([sums[name].sum() for name in Sums._fields])
                if high == END:
                    rows.append(list(Sums(settled, settled, 0.0, 0.0)))
        return {"sums": np.array(column_sums(np.array(rows)))}


@dataclass(eq=False)
class NetworkPlan(SurveyedPlan, EnumerationPlan):
    method = "network"

    depths: list[int]  # of the base lists
    most_strands: int
    bounds: Ints
    task_costs: Floats
    level: int | None = None  # of the early cut, if there is one

    @classmethod
    def make(
        cls,
        survey: Survey,
        tasks: int | None,
        most_seconds: float = BEYOND_REACH,
        look: FirstLook | None = None,
    ) -> Self:
        """A plan that takes over `most_seconds` is good only for its estimate of the time."""

        def foresee(seconds: float) -> None:
            if look is not None and seconds > LONG_SECONDS:
                look.before_searching(survey)

        scored, spare = survey.scored, survey.allowance.memory - survey.allowance.kept_bytes
        bases, workload = choose_bases(survey, foresee)
        most_strands = int(min(2 * workload.strands.max() + 256, max(16, spare / 4 / STRAND_BYTES)))
        node_costs = workload.costs(most_strands)
        seconds = float(node_costs.sum())
        n_tasks = task_count(seconds, tasks) if seconds <= most_seconds else 1
        facts = survey.facts()
        if look is not None:
            look.keep_in(facts)
        facts.setup_seconds += sum(base.merged for base in bases) * MERGE_SECONDS
        facts.memory_bytes = max(
            facts.memory_bytes,
            sum(part.nbytes for part in (*scored.paths.arcs, *scored.paths[1:]))
            + sum(base.lists.entries.nbytes for base in bases)
            + most_strands * STRAND_BYTES,
        )
        bounds, costs = workload.split(node_costs, n_tasks)
        depths, early = [base.depth for base in bases], workload.early
        fields = survey.problem, facts, survey.route, depths, most_strands, bounds, costs
        plan = cls(*fields, early.level if early else None, built=scored)
        plan.bases, plan.early = bases, early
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
