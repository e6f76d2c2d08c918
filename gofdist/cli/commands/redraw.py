"""The command `gofdist redraw`."""

import logging

import click

from gofdist.cli.options import json_option
from gofdist.cli.output import emit, require_safe, write_file
from gofdist.errors import InputError


def _chosen(words: tuple[str, ...]) -> object:
    """The scenario that the words of --scenario name: its number, or its values by name."""
    if not any("=" in word for word in words):
        return _value(words[-1]) if words else {}
    return {name.strip(): _value(value) for name, _, value in (w.partition("=") for w in words)}


def _value(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text.strip()


@click.command("redraw")
@click.argument("job", metavar="JOB_OR_STORE")
@click.option(
    "--scenario",
    metavar="NUMBER|NAME=VALUE",
    multiple=True,
    help="The scenario's number from 0; or, repeated, enough of its values to tell it apart.",
)
@click.option("--replicate", type=int, required=True, metavar="R", help="Its number from 0.")
@click.option("--output", metavar="FILE.csv", help="Write the data set here.")
@json_option
def command(
    job: str, scenario: tuple[str, ...], replicate: int, output: str | None, as_json: bool
) -> None:
    """Draw one data set of a study again."""
    from gofdist.jobs.files import read_job
    from gofdist.jobs.study import study_of
    from gofdist.study.inspection import check_form
    from gofdist.study.summary import redraw

    file = read_job(job)
    if (kind := file.job.kind) != "study":
        raise InputError(f"Only a study has data sets to draw again, and {job} is {kind!r}.")
    require_safe(output, file.job.inputs, {})
    study = study_of(file.job)
    check_form(study)
    drawn = redraw(study, _chosen(scenario), replicate)
    if output is not None:
        write_file(drawn, output, "json" if output.lower().endswith(".json") else "csv")
    emit(drawn, as_json)
    if output is not None:
        logging.getLogger("gofdist").info("Wrote %s.", output)
