"""The page of `plan`, for the conditional methods."""

from gofdist.checks.battery.context import DEFAULT_DRAWS
from gofdist.exact.plans.result import Forecast
from gofdist.formatting import count, duration, memory
from gofdist.report.page import Page
from gofdist.report.views.exact import data_facts


def page(forecast: Forecast) -> Page:
    facts = data_facts(forecast.model, None, forecast.n_subjects, forecast.n_patterns)
    tables = "not counted" if forecast.n_tables is None else count(forecast.n_tables)
    facts += [("Method", forecast.method), ("Tables", tables)]
    if forecast.n_draws is not None:
        facts.append(("Draws", count(forecast.n_draws)))
    tasks, size = count(forecast.n_tasks), memory(forecast.memory_bytes)
    refits_in_rounds = forecast.method == "bootstrap" and (forecast.n_draws or 0) > DEFAULT_DRAWS
    if refits_in_rounds or forecast.method in ("bracket", "sample", "weighted"):
        tasks += " in the first round"
    if forecast.method == "bracket":
        size += " in the first round"
    time = duration(forecast.core_seconds)
    facts += [("Tasks", tasks), ("Memory per task", size), ("Time on one core", f"about {time}")]
    for cores in (8, 100, 1000):
        seconds = forecast.core_seconds / cores
        if cores <= forecast.n_tasks and seconds > 10:
            facts.append((f"Time on {cores:,} cores", f"about {duration(seconds)}"))
    answer = f"About {time} of core time, by counted work."
    return Page(f"Plan of the {forecast.kind} job", answer, facts)
