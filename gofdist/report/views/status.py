"""A stored run's progress, above the page of its result so far."""

from dataclasses import replace

from gofdist.formatting import duration
from gofdist.jobs.runs import RunStatus
from gofdist.report.page import Page
from gofdist.report.views import page_of

_RESUME = "The command that started it resumes it, and so does `gofdist run STORE`."


def page(status: RunStatus) -> Page:
    tasks = f"{status.tasks_done:,} of {status.tasks_total:,}"
    facts = [("State", status.state), ("Tasks done", tasks)]
    if status.state != "done" and status.seconds_left:
        facts.append(("Time left", f"about {duration(status.seconds_left)} at the last pace"))
    if status.batch_job:
        facts.append(("Batch job", f"{status.batch_job} ({status.batch_state})"))
    if status.batch_reason:
        facts.append(("The queue says", status.batch_reason))
    if status.core_hours >= 0.01:
        facts.append(("Core-hours", f"{status.core_hours:,.2f}"))
    events = status.workers_lost, status.tasks_retried, status.handovers
    if any(events) or status.batch_job:
        labels = "Workers lost", "Tasks retried", "Handovers"
        facts += [(label, f"{count:,}") for label, count in zip(labels, events, strict=True)]
    answer = {
        "running": "The run is under way.",
        "held": "The driver's job is held, and will not start until it is released.",
        "unknown": "Cannot tell whether the run goes on: the batch system does not answer.",
        "stopped": f"The run has stopped. {_RESUME}",
        "failed": f"The run failed. {status.error}",
        "done": "The run is done.",
    }[status.state]
    if status.state == "running" and status.batch_state in ("waiting", "unlisted"):
        answer = "The driver's job waits in the queue."
    inner = page_of(status.result)
    lead = "Result" if status.state == "done" else "So far"
    return replace(inner, answer=answer, facts=[*facts, (lead, inner.answer), *inner.facts])
