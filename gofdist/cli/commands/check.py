"""The command `gofdist check`."""

from typing import Any

import click

from gofdist.cli.data_options import data_options
from gofdist.cli.options import conditional_options, output_options
from gofdist.cli.output import emit


@click.command("check")
@data_options()
@click.option(
    "--test",
    metavar="NAME",
    multiple=True,
    help='A test, such as "hosmer_lemeshow_c(groups=8)", or all. '
    "[default: overall, and a few more]",
)
@click.option(
    "--external", is_flag=True, help="Fit nothing: MODEL is 'y ~ risk', for risks from elsewhere."
)
@click.option("--conditional", is_flag=True, help="Add p-values that hold in small samples.")
@click.option("--link", is_flag=True, help="Check the link: Stukel's tests by tail, conditionally.")
@click.option("--bootstrap", is_flag=True, help="Add p-values calibrated on refitted draws.")
@conditional_options
@output_options
def command(as_json: bool, report: str | None, **arguments: Any) -> None:
    """Fit MODEL to DATA, test its fit, and say what to change."""
    from gofdist.jobs.check import check

    emit(check(**arguments), as_json, report)
