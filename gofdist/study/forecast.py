"""Times a pilot, to say what a study will take."""

import math
import time

import numpy as np

from gofdist.checks import status
from gofdist.prices import study as prices
from gofdist.study.block import Block, batch_rows
from gofdist.study.plan import StudyPlan
from gofdist.study.result import StudyForecast
from gofdist.study.solve import NARROWING_ROUNDS, NARROWING_SHARE, Sized, SolvePlan

_PILOT_SCENARIOS = 24
_BYTES_PER_RESULT = 15.5  # two floats and two codes, which hardly compress
_BYTES_PER_ESTIMATE = 8.0
_FEWEST_PILOT = 10  # replicates at each size, from which to guess a solution


def _block(plan: StudyPlan, index: int, count: int) -> Block:
    truths = plan.inspection.truths
    return Block(plan.study[index], 0, count, truths=None if truths is None else truths[index])


def _projected(plan: SolvePlan) -> SolvePlan:
    """With its later rounds, where a pilot puts the answer; or if that is slow, at the high end."""
    study, solve = plan.study, plan.study.settings["solve"]
    guesses = dict.fromkeys(range(study.n_unsized), solve["n"][1])
    count = min(int(prices.PILOT_SECONDS / plan.inspection.seconds.sum()), 200)
    at = study.settings["tests"].index(solve["test"])
    for index, (number, n) in enumerate(study.points if count >= _FEWEST_PILOT else ()):
        rate = np.mean(_block(plan, index, count).compute()["pvalue"][:, at] <= solve["alpha"])
        if rate >= solve["power"]:
            guesses[number] = min(guesses[number], n)
    sizes = {number: [n] for number, n in guesses.items()}
    return plan.with_more(plan.spread(sizes, NARROWING_ROUNDS * NARROWING_SHARE + 1))


def forecast_study(plan: StudyPlan) -> StudyForecast:
    """Time a few replicates of some scenarios, and scale that to the study by counted work."""
    from dask.system import CPU_COUNT  # slow to import, and only `plan` needs it

    if isinstance(plan, SolvePlan):
        plan = _projected(plan)
    study, nominal = plan.study, plan.inspection.seconds
    # Spread over the range of costs. The other scenarios are scaled from their counted work.
    places = np.unique(np.linspace(0, len(study) - 1, _PILOT_SCENARIOS).astype(int))
    chosen = np.argsort(nominal, kind="stable")[places].tolist()
    _block(plan, chosen[0], 1).compute()  # so that compiling is not timed
    timed, failed = [], []
    allowed = prices.PILOT_SECONDS / len(chosen)
    for index in chosen:
        count = int(np.clip(allowed / nominal[index], 1, plan.replicates))
        started = time.perf_counter()
        statuses = _block(plan, index, count).compute()["status"]
        timed.append((time.perf_counter() - started) / count)
        failed.append((statuses != status.OK).mean())
    scenarios, first, stop = plan.blocks.T
    core_seconds = float(nominal[scenarios] @ (stop - first) * sum(timed) / nominal[chosen].sum())

    n_tests, cores = len(study.settings["tests"]), min(CPU_COUNT, plan.n_tasks)
    n_results = int((stop - first).sum()) * n_tests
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
    replicates = study.settings["replicates"]
    per_result = _BYTES_PER_RESULT + (0 if plan.inspection.truths is None else _BYTES_PER_ESTIMATE)
    largest = study[chosen[-1]]
    batch_bytes = 8 * batch_rows(largest) * (20 + 8 * len(largest.formula.terms))
    return StudyForecast(
        kind="study",
        n_scenarios=study.n_unsized if isinstance(study, Sized) else len(study),
        n_tests=n_tests,
        replicates=replicates,
        n_tasks=plan.n_tasks,
        memory_bytes=batch_bytes + 18 * int((stop - first).max()) * n_tests,
        disk_bytes=int((2 if plan.levels else per_result) * math.prod(output.shape)),
        n_files=n_chunks + plan.n_tasks // 1024 + 2 * len(plan.coordinates()) + 20,
        core_seconds=core_seconds,
        cores=cores,
        most_cores=max(1, int(most_cores[limit])),
        limit=limit,
        hours=core_seconds / cores / 3600,
        precision=[
            {"rate": rate, "stderr": math.sqrt(rate * (1 - rate) / replicates)}
            for rate in dict.fromkeys([*study.settings["alpha"], 0.5])
        ],
        pilot_failed=float(np.mean(failed)),
        n_searched=int((stop - first).sum()) if isinstance(plan, SolvePlan) else None,
        warnings=list(plan.warnings),
    )
