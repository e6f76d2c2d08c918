"""`gofdist examples`: the example data and job files, for a user with no checkout."""

import json
from pathlib import Path

import click

from gofdist.cli.options import json_option
from gofdist.data.files.datasets import write_examples
from gofdist.formatting import plural


@click.command("examples")
@click.argument("folder", default="gofdist-examples", type=click.Path(path_type=Path))
@json_option
def command(folder: Path, as_json: bool) -> None:
    """Write the example data, their credit and the job files to FOLDER.

    FOLDER is gofdist-examples unless you name another. No file is overwritten.
    """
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
