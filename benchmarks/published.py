"""Runs the published studies in jobs/, and sets our rates beside the printed ones.

python benchmarks/published.py STORES [JOB ...] [--write]

The stores go in the folder STORES, so a second run resumes. --write puts the tables into
docs/published-studies.md, below its heading "Our rates".
"""

import csv
import itertools
import math
import sys
from pathlib import Path

import gofdist

ROOT = Path(__file__).parent.parent
HEADING = "## Our rates\n"
LIU = ["C", "H", "Deviance", "Pearson", "Osius-Rojek", "Stukel", "Partition", "Partition, 3"]
HOSMER = ["Pearson", "Squares", "C", "H", "Uniform", "Cubic", "Monotone", "Quadratic", "Stukel"]
STARRED = ["H*", "H*, discr.", "C*", "C*, discr."]
NORMAL = ["H", "H, discr."]
# Each job's columns, and the replicates behind its printed rates.
JOBS = {f"liu_{number}": (LIU, 1000) for number in (1, 2, 3, 4)}
JOBS |= {
    f"hosmer_1997_{name}": (HOSMER, 500) for name in ("null", "quadratic", "interaction", "link")
}
JOBS |= {"hosmer_lemeshow_1980_a": (["H, known", *NORMAL, *STARRED], 500)}
JOBS |= {f"hosmer_lemeshow_1980_{name}": (NORMAL + STARRED, 500) for name in ("b", "power")}


def printed_rates(job):
    lines = Path(__file__).with_name("published_rates.csv").read_text().splitlines()
    records = csv.DictReader(line for line in lines if not line.startswith("#"))
    return [record for record in records if record["job"] == job]


def label(scenario):
    return ", ".join(
        value if name == "name" else f"{name} = {value}" for name, value in scenario.items()
    )


def is_far(row, printed, replicates):
    """Beyond three standard errors of the difference, from the pooled rate."""
    pooled = (row.rate * row.valid + printed * replicates) / (row.valid + replicates)
    stderr = math.sqrt(pooled * (1 - pooled) * (1 / row.valid + 1 / replicates))
    return abs(row.rate - printed) > 3 * stderr


def markdown(title, headers, lines):
    rows = [headers, ["---", *["---:"] * (len(headers) - 1)], *lines]
    return "\n".join([f"### {title}", "", *(f"| {' | '.join(row)} |" for row in rows), ""])


def compared(job, result):
    """The job's tables, and for each printed cell whether it is far from ours."""
    (columns, replicates), tables, verdicts = JOBS[job], [], []
    for table, records in itertools.groupby(printed_rates(job), lambda record: record["table"]):
        lines = []
        for record in records:
            wanted = dict(pair.split("=") for pair in record["scenario"].split(";"))
            rows = [
                row
                for row in result.rows
                if row.alpha == float(record["alpha"])
                and {name: str(value) for name, value in row.scenario.items()} == wanted
            ]
            cells = []
            for row, printed in zip(rows, record["rates"].split(), strict=True):
                cells.append(f"{100 * row.rate:.1f}")
                if printed != "-":
                    verdicts.append(is_far(row, float(printed) / 100, replicates))
                    cells[-1] = "{0}{1} ({2}){0}".format("**" * verdicts[-1], cells[-1], printed)
            level = "" if record["alpha"] == "0.05" else ", at 10%"
            lines.append([label(rows[0].scenario) + level, *cells])
        tables.append(
            markdown(f"`{job}.toml`: Table {table}", ["Scenario", *columns[: len(cells)]], lines)
        )
    if not tables:
        rows = (row for row in result.rows if row.alpha == 0.05)
        lines = [
            [name, *(f"{100 * row.rate:.1f}" for row in group)]
            for name, group in itertools.groupby(rows, lambda row: label(row.scenario))
        ]
        tables.append(markdown(f"`{job}.toml`", ["Scenario", *columns], lines))
    return tables, verdicts


def main(stores, *words):
    jobs, tables, verdicts = [word for word in words if word != "--write"] or list(JOBS), [], {}
    for job in jobs:
        result = gofdist.run(ROOT / "jobs" / f"{job}.toml", store=Path(stores, f"{job}.zarr"))
        own, verdicts[job] = compared(job, result)
        tables += own
    if liu := [far for job in verdicts if job.startswith("liu") for far in verdicts[job]]:
        verdicts["Liu, in all (floor 90%)"] = liu
    lines = [
        [name, str(len(far)), str(sum(far)), f"{1 - sum(far) / len(far):.1%}"]
        for name, far in verdicts.items()
        if far
    ]
    headers = ["Job", "Printed cells", "Beyond 3 standard errors", "Within"]
    text = "\n".join([markdown("Agreement", headers, lines), *tables])
    print(text)
    if "--write" in words:
        page = ROOT / "docs" / "published-studies.md"
        page.write_text(f"{page.read_text().partition(HEADING)[0]}{HEADING}\n{text}")


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) > 1 else sys.exit(__doc__)
