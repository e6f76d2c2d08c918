"""What the benchmarks of the conditional methods share."""

import json
import time
from pathlib import Path

import gofdist

RECORDS = json.loads((Path(__file__).parent.parent / "tests/reference/exact.json").read_text())


def record_of(name):
    return next(record for record in RECORDS if record["data"] == name)


def exact_call(record, **options):
    """A call of `exact_test` on a frame, and so without the reading of a file."""
    data, by = gofdist.load_dataset(record["data"]), record.get("by")
    return lambda: gofdist.exact_test(data, record["model"], by=by, test=record["test"], **options)


def least_time(call, repeats):
    """The least seconds of several calls, and the last one's value."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        value = call()
        times.append(time.perf_counter() - started)
    return min(times), value
