"""The command `gofdist report`."""

import logging

import click

from gofdist.cli.options import alpha_option, json_option
from gofdist.cli.output import emit, require_safe, write_file
from gofdist.errors import InputError
from gofdist.report.files import has_known_ending


@click.command("report")
@click.argument("store")
@click.option("--output", metavar="FILE", help="Also write .html, .csv, .json or a picture.")
@alpha_option
@json_option
def command(store: str, output: str | None, alpha: tuple[float, ...], as_json: bool) -> None:
    """Show the result in a store, or write it to a file."""
    from gofdist.jobs.runs import open_run

    require_safe(output, (), {"store": store})
    if output is not None and not has_known_ending(output):
        raise InputError("--output must end in .html or .csv, or in .json, .txt, .png or .pdf.")
    result = open_run(store, alpha=alpha or None).result
    if output is not None:
        write_file(result, output)
    emit(result, as_json)
    if output is not None:
        logging.getLogger("gofdist").info("Wrote %s.", output)
