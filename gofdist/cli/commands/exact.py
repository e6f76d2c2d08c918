"""The command `gofdist exact`."""

from typing import Any

import click

from gofdist.cli.data_options import data_options
from gofdist.cli.options import output_options, search_options
from gofdist.cli.output import emit


@click.command("exact")
@data_options(hidden=())
@click.option(
    "--test",
    metavar="NAME",
    default="probability",
    help="probability, overall, or any test of `check`. [default: probability]",
)
@search_options
@output_options
def command(as_json: bool, report: str | None, **arguments: Any) -> None:
    """Test the fit of MODEL to DATA, conditionally on its sufficient statistics."""
    from gofdist.jobs.exact import exact_test

    emit(exact_test(**arguments), as_json, report)
