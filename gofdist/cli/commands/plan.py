"""The command `gofdist plan`."""

import click

from gofdist.cli.options import json_option
from gofdist.cli.output import emit


@click.command("plan")
@click.argument("job", metavar="JOB.toml")
@json_option
def command(job: str, as_json: bool) -> None:
    """Give a job's size, tasks, memory and time, without running it."""
    from gofdist.jobs.files import read_job
    from gofdist.jobs.job import kind_named

    file = read_job(job)
    emit(kind_named(file.job.kind).forecast(file.job), as_json or file.json)
