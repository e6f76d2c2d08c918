"""The sample sizes that `[solve]` found, in words and in a table."""

from collections.abc import Mapping
from typing import Any

from gofdist.formatting import count
from gofdist.report.page import Table
from gofdist.study.result import Row, Solution, StudyResult, power_of


def answer(result: StudyResult) -> str:
    solve, solutions = result.solve, result.solutions
    goal = f"{100 * solve['power']:g}% power for {solve['test']} at the level {solve['alpha']:g}"
    if not solutions:
        return f"The search for {goal} is not finished."
    if len(solutions) > 1:
        found = sum(solution.n is not None for solution in solutions)
        return f"The least n with {goal} was found in {found:,} of {len(solutions):,} scenarios."
    (solution,) = solutions
    if solution.n is None:
        return f"The range does not hold the least n with {goal}. {_end(solution, result)}"
    return (
        f"The least n with {goal} is {count(solution.n)} (95% limits {_limits(solution, solve)})."
    )


def _end(solution: Solution, result: StudyResult) -> str:
    low, high = result.solve["n"]
    if solution.outside == "low":
        return f"Its low end, {count(low)}, already has that power: lower it."
    wanted = {**solution.scenario, "n": high}, result.solve["test"]
    row = next(row for row in result.rows if (row.scenario, row.test) == wanted)
    lead = f"Its high end, {count(high)}, falls short, with {power_of(row):.0%}"
    if row.null:
        return f"{lead}: there is no effect to find."
    return (
        f"{lead}: most trials have no p-value." if row.failed > row.valid else f"{lead}: raise it."
    )


def _limits(solution: Solution, solve: Mapping[str, Any]) -> str:
    low, high = solve["n"]
    least = f"{count(low)} or less" if solution.ci_low is None else count(solution.ci_low)
    most = f"over {count(high)}" if solution.ci_high is None else count(solution.ci_high)
    return f"{least} to {most}"


def table(result: StudyResult) -> Table:
    solutions = result.solutions or []
    names = list(dict.fromkeys(name for solution in solutions for name in solution.scenario))
    rows = [
        [
            *(str(solution.scenario.get(name, "")) for name in names),
            count(solution.n),
            _end(solution, result) if solution.outside else _limits(solution, result.solve),
        ]
        for solution in solutions
    ]
    notes = ["Power that rises like a saw, as in an exact test, can dip again past that n."]
    if any(row.failed for row in rows_at_answers(result)):
        notes.append(
            "Here a trial with no p-value counts as not rejecting. The rates leave it out."
        )
    return Table("The least n", [*names, "n", "95% limits"], rows, (len(names) + 1,), notes)


def rows_at_answers(result: StudyResult) -> list[Row]:
    """Of each scenario at its answer, or at the end of the range that is nearest to that."""
    low, high = result.solve["n"]
    labels = [
        {**solution.scenario, "n": solution.n or (low if solution.outside == "low" else high)}
        for solution in result.solutions or []
    ]
    return [row for label in labels for row in result.rows if row.scenario == label]
