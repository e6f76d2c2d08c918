"""Compiles kernels in other processes, which share the disk cache. numba itself uses one core."""

import atexit
import os
import subprocess
import sys
from contextlib import suppress

from gofdist.numerics.signatures import compile_entry

_MOST_PROCESSES = 8


def usable_cores() -> int:
    """How many processes may compile at once."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(count or 1, _MOST_PROCESSES)


def start(entries: list[str]) -> "subprocess.Popen[str]":
    """Start a process that compiles these entries of `signatures` into the disk cache.

    It prints a line as it finishes each, and does not outlive this process.
    """
    root = os.path.dirname(os.path.dirname(os.path.dirname(__file__)))
    script = f"import sys; sys.path.append({root!r}); from {__name__} import main; main()"
    process = subprocess.Popen(
        [sys.executable, "-P", "-c", script, *entries],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
    )
    atexit.register(_end, process)
    return process


def _end(process: "subprocess.Popen[str]") -> None:
    with process:
        process.kill()


def main() -> None:
    """What a process from `start` runs."""
    for entry in sys.argv[1:]:
        compile_entry(entry)
        print(flush=True)  # which also ends this process once nobody listens


def help_with(entries: list[str]) -> None:
    """Have up to three spare cores compile the kernels that this process is about to need.

    They start from the last entries, and this process meets them on its way.
    """
    count = min(3, usable_cores() - 1, len(entries) // 3)
    with suppress(OSError):
        for first in range(count):
            start(entries[::-1][first::count])
