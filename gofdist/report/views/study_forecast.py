"""The page of `plan` for a study."""

from gofdist.formatting import count, duration, memory, plural
from gofdist.report.page import Page, Table
from gofdist.study.result import StudyForecast

_LIMITS = {
    "tasks": "there are no more tasks",
    "driver": "the driver can hand out tasks no faster",
    "store": 'the driver can store replicates no faster, and keep = "rates" lifts that limit',
}


def page(result: StudyForecast) -> Page:
    replicates = f"{count(result.replicates)} each"
    if result.n_searched is not None:
        replicates = (
            f"about {count(result.n_searched)} in the search for n; {replicates} at its answer"
        )
    facts = [
        ("Scenarios", count(result.n_scenarios)),
        ("Tests", count(result.n_tests)),
        ("Replicates", replicates),
        ("Tasks", count(result.n_tasks)),
        ("Work", f"{duration(result.core_seconds)} on one core, from a timed pilot"),
        ("On a cluster", f"up to about {count(result.most_cores)} cores; {_LIMITS[result.limit]}"),
        ("Memory", f"{memory(result.memory_bytes)} for a task"),
        ("Store", f"{memory(result.disk_bytes)} in about {count(result.n_files)} files"),
        ("Failures", f"{result.pilot_failed:.1%} of the pilot's results had no p-value"),
    ]
    rows = [
        [f"{100 * item['rate']:g}", f"{100 * item['stderr']:.2g}", f"{196 * item['stderr']:.2g}"]
        for item in result.precision
    ]
    headers = ("Rate", "Std. error", "95% margin")
    table = Table("Precision, in per cent", headers, rows, text_columns=())
    cores = f"{result.cores} {plural('core', result.cores)}"
    answer = f"The study will take about {duration(3600 * result.hours)} on this machine's {cores}."
    return Page("Plan of a simulation study", answer, facts, [table])
