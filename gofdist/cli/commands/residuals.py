"""The command `gofdist residuals`."""

from typing import Any

import click

from gofdist.cli.data_options import data_options
from gofdist.cli.options import conditional_options, output_options
from gofdist.cli.output import emit


@click.command("residuals")
@data_options()
@conditional_options
@output_options
def command(as_json: bool, report: str | None, **arguments: Any) -> None:
    """Give each pattern's exact distribution under MODEL, and test for an outlier."""
    from gofdist.jobs.residuals import exact_residuals

    emit(exact_residuals(**arguments), as_json, report)
