"""The command `gofdist status`."""

import click

from gofdist.cli.options import alpha_option, json_option
from gofdist.cli.output import emit


@click.command("status")
@click.argument("store")
@alpha_option
@json_option
def command(store: str, alpha: tuple[float, ...], as_json: bool) -> None:
    """Show how far a stored run has got, and its result so far. The run may still be going."""
    from gofdist.jobs.runs import open_run

    emit(open_run(store, alpha=alpha or None), as_json)
