"""Times a pilot, to say what a study will take."""

import math
import time

import numpy as np

from gofdist.checks import status
from gofdist.study.block import Block, batch_rows
from gofdist.study.plan import StudyPlan
from gofdist.study.result import StudyForecast

_PILOT_SCENARIOS = 24
_PILOT_SECONDS = 1.5
_BYTES_PER_RESULT = 15.5  # two floats and two codes, which hardly compress
# What one driver takes, by benchmarks/driver.py: results that it encodes, and that come encoded.
_TASKS_PER_SECOND, _RESULTS_PER_SECOND, _PACKED_PER_SECOND = 3000, 9e6, 2.5e7


def forecast_study(plan: StudyPlan) -> StudyForecast:
    from dask.system import CPU_COUNT  # slow to import, and only `plan` needs it

    study, nominal = plan.study, plan.inspection.seconds
    # Spread over the range of costs. The other scenarios are scaled from their counted work.
    places = np.unique(np.linspace(0, len(study) - 1, _PILOT_SCENARIOS).astype(int))
    chosen = np.argsort(nominal, kind="stable")[places].tolist()
    Block(study[chosen[0]], 0, 1).compute()  # so that compiling is not timed
    timed, failed = [], []
    for index in chosen:
        count = int(np.clip(_PILOT_SECONDS / len(chosen) / nominal[index], 1, plan.replicates))
        started = time.perf_counter()
        statuses = Block(study[index], 0, count).compute()["status"]
        timed.append((time.perf_counter() - started) / count)
        failed.append((statuses != status.OK).mean())
    core_seconds = float(plan.replicates * nominal.sum() * sum(timed) / nominal[chosen].sum())

    output, cores = next(iter(plan.outputs().values())), min(CPU_COUNT, plan.n_tasks)
    n_results = plan.replicates * len(study) * output.shape[2]
    packed = float(np.diff(plan.blocks[list(plan.whole_chunks()), 1:]).sum()) * output.shape[2]
    storing = packed / _PACKED_PER_SECOND + (n_results - packed) / _RESULTS_PER_SECOND
    limits = {
        "tasks": float(plan.n_tasks),
        "driver": core_seconds * _TASKS_PER_SECOND / plan.n_tasks,
        "store": math.inf if plan.levels else core_seconds / storing,
    }
    limit = min(limits, key=limits.__getitem__)
    n_chunks = math.prod(
        -(-size // chunk) for size, chunk in zip(output.shape, output.chunks, strict=True)
    )
    largest = study[chosen[-1]]
    block = int((plan.blocks[:, 2] - plan.blocks[:, 1]).max())
    return StudyForecast(
        kind="study",
        n_scenarios=len(study),
        n_tests=output.shape[2],
        replicates=plan.replicates,
        n_tasks=plan.n_tasks,
        memory_bytes=8 * batch_rows(largest) * (20 + 8 * len(largest.formula.terms))
        + 18 * block * output.shape[2],
        disk_bytes=int((2 if plan.levels else _BYTES_PER_RESULT) * math.prod(output.shape)),
        n_files=len(plan.outputs()) * n_chunks
        + plan.n_tasks // 1024
        + 2 * len(plan.coordinates())
        + 20,
        core_seconds=core_seconds,
        cores=cores,
        most_cores=max(1, int(limits[limit])),
        limit=limit,
        hours=core_seconds / cores / 3600,
        precision=[
            {"rate": rate, "stderr": math.sqrt(rate * (1 - rate) / plan.replicates)}
            for rate in dict.fromkeys([*study.settings["alpha"], 0.5])
        ],
        pilot_failed=float(np.mean(failed)),
        warnings=list(plan.warnings),
    )
