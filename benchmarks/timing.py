"""What the benchmarks share."""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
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


def run_command(*words, **environment):
    """The seconds, the peak megabytes and the JSON of one command."""
    started = time.perf_counter()
    words = [sys.executable, "-m", "gofdist", *words, "--json"]
    process = subprocess.Popen(words, stdout=subprocess.PIPE, env=os.environ | environment)
    printed = json.load(process.stdout)
    _, process.returncode, usage = os.wait4(process.pid, 0)
    return time.perf_counter() - started, usage.ru_maxrss / 1e3, printed


_TIMER = """
import logging, sys, time, gofdist
logging.disable(logging.WARNING)
for line in sys.stdin:
    started = time.perf_counter()
    eval(line)
    print(time.perf_counter() - started, flush=True)
"""


@contextmanager
def timer_of(commit):
    """Gives the seconds of a Python expression, in a process that runs one commit's source.

    None stands for the working tree. Each is a fresh copy, so that all are installed alike.
    """
    with tempfile.TemporaryDirectory() as folder:
        root = Path(__file__).parent.parent
        pack = f"git archive {commit} gofdist" if commit else "tar c --exclude __pycache__ gofdist"
        subprocess.run(f"{pack} | tar x -C {folder}", shell=True, cwd=root, check=True)
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        with subprocess.Popen([sys.executable, "-c", _TIMER], cwd=folder, **pipes) as process:

            def seconds(expression):
                print(expression, file=process.stdin, flush=True)
                return float(process.stdout.readline())

            yield seconds


def turn_about(timed, repeats):
    """The least seconds of each (timer, expression), after a call that compiles."""
    rounds = [[timer(expression) for timer, expression in timed] for _ in range(1 + repeats)]
    return [min(times) for times in zip(*rounds[1:], strict=True)]


def run_parts(*parts, on_request=()):
    """Those that the command line names, or else all of `parts`."""
    known = {part.__name__: part for part in (*parts, *on_request)}
    for part in [known[name] for name in sys.argv[1:]] or parts:
        part()
