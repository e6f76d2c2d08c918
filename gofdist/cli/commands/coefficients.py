"""The command `gofdist coefficients`."""

from typing import Any

import click

from gofdist.cli.data_options import data_options
from gofdist.cli.options import conditional_options, output_options
from gofdist.cli.output import emit


@click.command("coefficients")
@data_options()
@click.option(
    "--term",
    metavar="NAME",
    multiple=True,
    help="A term or column. [default: all but the intercept]",
)
@click.option("--joint", is_flag=True, help="Also test those terms together.")
@click.option("--level", type=float, default=0.95, help="Of the limits. [default: 0.95]")
@click.option("--distribution", is_flag=True, help="List each conditional distribution.")
@conditional_options
@output_options
def command(as_json: bool, report: str | None, **arguments: Any) -> None:
    """Estimate and test each term of MODEL exactly, given the others."""
    from gofdist.jobs.coefficients import exact_coefficients

    emit(exact_coefficients(**arguments), as_json, report)
