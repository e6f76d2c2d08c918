"""Times a pilot, to say what a study will take."""

import math
import time

import numpy as np

from gofdist.checks import status
from gofdist.prices import study as prices
from gofdist.study.block import Block, batch_rows
from gofdist.study.plan import StudyPlan
from gofdist.study.result import StudyForecast

_PILOT_SCENARIOS = 24
_BYTES_PER_RESULT = 15.5  # two floats and two codes, which hardly compress


def forecast_study(plan: StudyPlan) -> StudyForecast:
    """Time a few replicates of some scenarios, and scale that to the study by counted work."""
    from dask.system import CPU_COUNT  # slow to import, and only `plan` needs it

    study, nominal = plan.study, plan.inspection.seconds
    # Spread over the range of costs. The other scenarios are scaled from their counted work.
    places = np.unique(np.linspace(0, len(study) - 1, _PILOT_SCENARIOS).astype(int))
    chosen = np.argsort(nominal, kind="stable")[places].tolist()
    Block(study[chosen[0]], 0, 1).compute()  # so that compiling is not timed
    timed, failed = [], []
    allowed = prices.PILOT_SECONDS / len(chosen)
    for index in chosen:
        count = int(np.clip(allowed / nominal[index], 1, plan.replicates))
        started = time.perf_counter()
        statuses = Block(study[index], 0, count).compute()["status"]
        timed.append((time.perf_counter() - started) / count)
        failed.append((statuses != status.OK).mean())
    core_seconds = float(plan.replicates * nominal.sum() * sum(timed) / nominal[chosen].sum())

    n_tests, cores = len(study.settings["tests"]), min(CPU_COUNT, plan.n_tasks)
    _, first, stop = plan.blocks.T
    n_results = plan.replicates * len(study) * n_tests
    packed = float((stop - first)[list(plan.whole_chunks())].sum()) * n_tests
    storing = packed / prices.PACKED_PER_SECOND + (n_results - packed) / prices.RESULTS_PER_SECOND
    most_cores = {  # that each limit would keep busy
        "tasks": float(plan.n_tasks),
        "driver": core_seconds * prices.TASKS_PER_SECOND / plan.n_tasks,
        "store": math.inf if plan.levels else core_seconds / storing,
    }
    limit = min(most_cores, key=most_cores.__getitem__)

    output = next(iter(plan.outputs().values()))  # all have one shape
    sides = zip(output.shape, output.chunks, strict=True)
    n_chunks = len(plan.outputs()) * math.prod(-(-size // chunk) for size, chunk in sides)
    largest = study[chosen[-1]]
    batch_bytes = 8 * batch_rows(largest) * (20 + 8 * len(largest.formula.terms))
    return StudyForecast(
        kind="study",
        n_scenarios=len(study),
        n_tests=n_tests,
        replicates=plan.replicates,
        n_tasks=plan.n_tasks,
        memory_bytes=batch_bytes + 18 * int((stop - first).max()) * n_tests,
        disk_bytes=int((2 if plan.levels else _BYTES_PER_RESULT) * math.prod(output.shape)),
        n_files=n_chunks + plan.n_tasks // 1024 + 2 * len(plan.coordinates()) + 20,
        core_seconds=core_seconds,
        cores=cores,
        most_cores=max(1, int(most_cores[limit])),
        limit=limit,
        hours=core_seconds / cores / 3600,
        precision=[
            {"rate": rate, "stderr": math.sqrt(rate * (1 - rate) / plan.replicates)}
            for rate in dict.fromkeys([*study.settings["alpha"], 0.5])
        ],
        pilot_failed=float(np.mean(failed)),
        warnings=list(plan.warnings),
    )
