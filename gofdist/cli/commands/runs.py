"""The commands that run a job file, or follow, stop or read its store."""

import logging
import os
import shlex
from pathlib import Path
from typing import Any

import click

from gofdist.cli.options import alpha_option, json_option, output_options, run_options, store_option
from gofdist.cli.output import emit, require_safe, write_file
from gofdist.errors import InputError
from gofdist.report.files import has_known_ending


@click.command("plan")
@click.argument("job", metavar="JOB.toml")
@json_option
def plan_command(job: str, as_json: bool) -> None:
    """Give a job's size, tasks, memory and time, without running it."""
    from gofdist.jobs.files import read_job
    from gofdist.jobs.job import forecast

    file = read_job(job)
    emit(forecast(file.job), as_json or file.json)


@click.command("run")
@click.argument("job", metavar="JOB.toml")
@run_options
@output_options
def run_command(job: str, as_json: bool, report: str | None, **where: Any) -> None:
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


@click.command("submit")
@click.argument("job", metavar="JOB.toml")
@click.option("--cluster", metavar="PROFILE", required=True, help="The cluster's profile.")
@store_option
@click.option("--dry-run", is_flag=True, help="Check the job and print the scripts, and no more.")
@json_option
def submit_command(job: str, cluster: str, store: str | None, dry_run: bool, as_json: bool) -> None:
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


@click.command("drive", hidden=True)  # what the batch job of `submit` runs
@click.argument("store")
@click.argument("elapsed", type=float)
def drive_command(store: str, elapsed: float) -> None:
    """Work on a submitted STORE, in an allocation that began ELAPSED seconds ago."""
    from gofdist.jobs.submit import drive
    from gofdist.runtime.batch.scripts import TICKET

    emit(drive(Path(store), elapsed, os.environ.get(TICKET)), as_json=False)


@click.command("status")
@click.argument("store")
@alpha_option
@json_option
def status_command(store: str, alpha: tuple[float, ...], as_json: bool) -> None:
    """Show how far a stored run has got, and its result so far. The run may still be going."""
    from gofdist.jobs.runs import open_run

    emit(open_run(store, alpha=alpha or None), as_json)


@click.command("cancel")
@click.argument("store")
def cancel_command(store: str) -> None:
    """Stop the driver of STORE and all its workers, wherever they run. What is done is kept."""
    from gofdist.jobs.submit import cancel
    from gofdist.runtime.store.manifest import store_path

    cancel(store_path(store))
    click.echo("Nothing is at work on this store now. To go on, run or submit it again.")


@click.command("report")
@click.argument("store")
@click.option("--output", metavar="FILE", help="Also write .html, .csv, .json or a picture.")
@alpha_option
@json_option
def report_command(store: str, output: str | None, alpha: tuple[float, ...], as_json: bool) -> None:
    """Show the result in a store, or write it to a file."""
    from gofdist.jobs.runs import open_run

    require_safe(output, (), {"store": store})
    if output is not None and not has_known_ending(output):
        raise InputError("--output must end in .html or .csv, or in .json, .txt, .png or .pdf.")
    result = open_run(store, alpha=alpha or None).result
    if output is not None:
        write_file(result, output)
    emit(result, as_json)
    if output is not None:
        logging.getLogger("gofdist").info("Wrote %s.", output)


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
def redraw_command(
    job: str, scenario: tuple[str, ...], replicate: int, output: str | None, as_json: bool
) -> None:
    """Draw one data set of a study again."""
    from gofdist.jobs.files import read_job
    from gofdist.jobs.study import study_of
    from gofdist.study.inspection import check_form
    from gofdist.study.solve import at_size
    from gofdist.study.summary import redraw

    file = read_job(job)
    if (kind := file.job.kind) != "study":
        raise InputError(f"Only a study has data sets to draw again, and {job} is {kind!r}.")
    require_safe(output, file.job.inputs, {})
    study = study_of(file.job)
    check_form(study)
    chosen = _chosen(scenario)
    drawn = redraw(
        at_size(study, chosen) if "solve" in study.settings else study, chosen, replicate
    )
    if output is not None:
        write_file(drawn, output, "json" if output.lower().endswith(".json") else "csv")
    emit(drawn, as_json)
    if output is not None:
        logging.getLogger("gofdist").info("Wrote %s.", output)
