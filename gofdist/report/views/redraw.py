"""The page of a data set that was drawn again."""

from gofdist.report.page import Page, Table
from gofdist.report.views.study import scenario_label
from gofdist.study.result import Replicate

_MOST_ROWS = 10


def page(result: Replicate) -> Page:
    columns = [values.tolist() for values in result.data.values()]
    rows = [
        [f"{value:.6g}" if isinstance(value, float) else str(value) for value in row]
        for row in zip(*(column[:_MOST_ROWS] for column in columns), strict=True)
    ]
    flags = f"--seed {result.seed} --draws {result.draws}"
    flags += "".join(f" --by {column}" for column in result.by)
    facts = [
        ("Scenario", scenario_label(result.scenario)),
        ("Model", result.model),
        ("To check", flags),
    ]
    table = Table(f"The first {len(rows)} rows", list(result.data), rows, text_columns=())
    answer = f"Replicate {result.replicate} has {len(columns[0]):,} rows."
    return Page("A data set of the study", answer, facts, [table])
