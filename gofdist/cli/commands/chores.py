"""The commands that prepare for work: `examples` and `compile`."""

import json
import logging
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import chain, count
from pathlib import Path

import click

from gofdist.cli.options import json_option
from gofdist.errors import RunFailed
from gofdist.formatting import plural


@click.command("examples")
@click.argument("folder", default="gofdist-examples", type=click.Path(path_type=Path))
@json_option
def examples_command(folder: Path, as_json: bool) -> None:
    """Write the example data, their credit and the job files to FOLDER.

    FOLDER is gofdist-examples unless you name another. No file is overwritten.
    """
    from gofdist.data.files.datasets import write_examples

    written, differing = write_examples(folder)
    warnings = [
        f"{folder / name} is not the example of that name, and was left as it is."
        for name in differing
    ]
    for warning in warnings:
        click.echo(f"Warning: {warning}", err=True)
    if as_json:
        click.echo(json.dumps({"folder": str(folder), "written": written, "warnings": warnings}))
        return
    click.echo(f"Wrote {len(written)} {plural('file', len(written))} to {folder.absolute()}.")
    click.echo("CREDITS.md gives the source of each data set. In that folder, try:\n")
    click.echo('    gofdist exact tolazamide.csv "diseased/animals ~ gender + species + dose"')


@click.command("compile")
def compile_command() -> None:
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
