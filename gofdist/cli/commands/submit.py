"""The command `gofdist submit`."""

import logging
import shlex

import click

from gofdist.cli.options import json_option, store_option
from gofdist.cli.output import emit


@click.command("submit")
@click.argument("job", metavar="JOB.toml")
@click.option("--cluster", metavar="PROFILE", required=True, help="The cluster's profile.")
@store_option
@click.option("--dry-run", is_flag=True, help="Check the job and print the scripts, and no more.")
@json_option
def command(job: str, cluster: str, store: str | None, dry_run: bool, as_json: bool) -> None:
    """Check a job, then send its driver to a batch system, so that you can log out.

    The driver starts the workers, and near its time limit it saves and submits itself again.
    The store, by default JOB.zarr in the current folder, must be on a disk that the nodes share.
    """
    from gofdist.jobs.files import read_job, read_profile
    from gofdist.jobs.submit import submit
    from gofdist.runtime.store.manifest import store_path

    profile, file = read_profile(cluster), read_job(job)
    path = file.store if store is None else store_path(store)
    sent = submit(file.job, path, profile, dry_run=dry_run)
    if as_json or file.json:
        emit(sent, as_json=True)
        return
    for warning in sent.warnings:
        logging.getLogger("gofdist").warning("%s", warning)
    if dry_run:
        click.echo(f"# ---- The driver's job ----\n{sent.driver_script}")
        if sent.worker_script:
            click.echo(f"# ---- Each worker's job ----\n{sent.worker_script}")
        return
    if sent.job_id is not None:
        click.echo(f"Submitted the driver as job {sent.job_id}.")
        click.echo(f"  Progress:  gofdist status {shlex.quote(sent.store)}")
        click.echo(f"  Log:       tail -f {shlex.quote(sent.log)}")
        click.echo(f"  Cancel:    gofdist cancel {shlex.quote(sent.store)}")
    click.echo(f"  Result:    gofdist report {shlex.quote(sent.store)}")
