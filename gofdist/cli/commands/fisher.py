"""The command `gofdist fisher`."""

from typing import Any

import click

from gofdist.cli.data_options import data_options
from gofdist.cli.options import output_options, search_options
from gofdist.cli.output import emit
from gofdist.data.options import MODEL_KEYS


@click.command("fisher")
@data_options(without=MODEL_KEYS, has_model=False)
@click.argument("names", nargs=-1, metavar="[ROWS COLUMNS]")
@click.option("--rows", metavar="COLUMN", help="With a row for each subject: what makes the rows.")
@click.option("--columns", metavar="COLUMN", help="And what makes the columns.")
@click.option(
    "--labels",
    metavar="both|rows|columns|none",
    default="auto",
    help="What has labels in a cross-table, where that cannot be told.",
)
@click.option(
    "--test",
    metavar="probability|deviance|pearson",
    default="probability",
    help="[default: probability, which is Fisher's test]",
)
@search_options
@output_options
def command(
    data: str, names: tuple[str, ...], as_json: bool, report: str | None, **flags: Any
) -> None:
    """Test independence in TABLE exactly: a cross-table, or two columns of a file."""
    from gofdist.jobs.fisher import fisher_test

    if len(names) == 2:
        flags["rows"], flags["columns"] = names
    elif names:
        raise click.UsageError("After TABLE, name two columns or none.")
    emit(fisher_test(data, **flags), as_json, report)
