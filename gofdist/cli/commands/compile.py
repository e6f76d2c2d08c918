"""The command `gofdist compile`."""

import logging
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import chain, count

import click

from gofdist.errors import RunFailed


@click.command("compile")
def command() -> None:
    """Compile everything now, for this type of processor, so that no later command waits."""
    from gofdist.numerics import ahead, signatures
    from gofdist.numerics.compiled import can_cache

    if not can_cache():
        raise RunFailed("No folder can hold the compiled code. Set NUMBA_CACHE_DIR to one.")
    entries = list(dict.fromkeys(chain.from_iterable(signatures.listed().values())))
    n_processes, finished = ahead.usable_cores(), count(1)

    def share(first: int) -> int:
        """Compile one process's share of the entries, and return its exit status."""
        process = ahead.start(entries[first::n_processes])
        for _ in process.stdout or ():
            if (done := next(finished)) % 20 == 0 or sys.stderr.isatty():
                text = f"{done} of {len(entries)} parts compiled."
                logging.getLogger("gofdist").info(text, extra={"passing": True})
        return process.wait()

    threads = ThreadPoolExecutor(n_processes)
    if any(list(threads.map(share, range(n_processes)))):
        raise RunFailed("Compiling failed. Run an analysis, to see the error.")
    click.echo("Everything is compiled for this type of processor.")
