"""The command `gofdist run`."""

from typing import Any

import click

from gofdist.cli.options import output_options, run_options
from gofdist.cli.output import emit, require_safe


@click.command("run")
@click.argument("job", metavar="JOB.toml")
@run_options
@output_options
def command(job: str, as_json: bool, report: str | None, **where: Any) -> None:
    """Run a job file into a store, by default JOB.zarr in the current folder.

    The same command again resumes. A store can stand for JOB.toml, since it holds its job and data.
    """
    from gofdist.jobs.files import read_job
    from gofdist.jobs.runs import run_file

    file = read_job(job)
    if report is None and file.report is not None:
        report = str(file.report)
    require_safe(report, file.job.inputs, where | {"store": where["store"] or file.store})
    emit(run_file(file, **where), as_json or file.json, report)
