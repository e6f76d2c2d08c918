"""The command `gofdist partition`."""

from typing import Any

import click

from gofdist.cli.data_options import data_options
from gofdist.cli.options import output_options
from gofdist.cli.output import emit
from gofdist.conventions import ALPHA


def _numbers(context: click.Context, flag: click.Parameter, texts: tuple[str, ...]) -> Any:
    try:
        return [float(word) for text in texts for word in text.split(",")] or None
    except ValueError:
        raise click.BadParameter("Give numbers with commas between, such as 25,75.") from None


@click.command("partition")
@data_options(without=("strata",))
@click.option(
    "--percents",
    metavar="P,P,...",
    multiple=True,
    callback=_numbers,
    help="Cut at these percentiles. [default: 50]",
)
@click.option(
    "--over",
    type=click.Choice(["subjects", "patterns"]),
    help="Take percentiles over subjects, or over distinct values. [default: subjects]",
)
@click.option(
    "--strata", "within", metavar="COLUMN", multiple=True, help="Cut within each of its categories."
)
@click.option("--on", metavar="COLUMN", help="Cut this column in place of the fitted values.")
@click.option(
    "--cuts", metavar="X,X,...", multiple=True, callback=_numbers, help="Cut at these values."
)
@click.option(
    "--only",
    type=click.Choice(["lower", "middle", "upper"]),
    help="Set this part against the rest.",
)
@click.option("--squares", is_flag=True, help="Add the squares of the covariates.")
@click.option("--level", default=0.95, show_default=True, help="Of the fitted counts' limits.")
@click.option("--alpha", default=ALPHA, show_default=True, help="Take a step under this p-value.")
@output_options
def command(within: tuple[str, ...], as_json: bool, report: str | None, **arguments: Any) -> None:
    """Give groups of subjects their own coefficients, to see where MODEL misfits DATA."""
    from gofdist.jobs.partition import partition

    emit(partition(strata=within or None, **arguments), as_json, report)
