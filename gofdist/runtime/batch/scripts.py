"""The text of batch jobs. dask-jobqueue writes the directives.

No path goes into a directive, where every system has its own quoting and its own special
characters. Jobs are submitted from the folder that takes their logs, and paths stand only in
the shell's part of a script, quoted.
"""

import shlex
from pathlib import Path
from typing import Any

import dask
import yaml

from gofdist.errors import InputError
from gofdist.runtime.batch.profile import Profile, Resources
from gofdist.runtime.batch.queue import job_name
from gofdist.runtime.batch.systems import BATCH_SYSTEMS, Script, jobqueue

TICKET = "GOFDIST_TICKET"


def _quoted(*words: object) -> str:
    texts = [str(word) for word in words]
    for text in texts:
        # Grid Engine reads directives from any line, even within quotes.
        if any(character in text for character in "\n\r\0"):
            raise InputError(f"A path in a batch script cannot hold a line break: {text!r}.")
    return shlex.join(texts)


def _python(profile: Profile, module: str, *words: object) -> str:
    # -P keeps the folder that the job starts in off its path.
    return _quoted(profile.python, "-P", "-m", module, *words)


def _jobqueue_job(system: str, name: str, resources: Resources) -> Any:
    """The dask-jobqueue job for these resources, of which only the directives are used."""
    hours, seconds = divmod(resources.walltime, 3600)
    options: dict[str, Any] = {
        "name": name,
        "job_name": name,
        "cores": resources.cores,
        "processes": 1,
        "memory": resources.memory,
        "log_directory": "." if system in ("lsf", "htcondor") else None,
        "job_directives_skip": [] if system == "htcondor" else resources.skip_directives,
    }
    if system == "htcondor":
        options |= {"disk": "100MB", "job_extra_directives": {}}
    else:
        options |= {
            "queue": resources.queue,
            "account" if system in ("slurm", "pbs") else "project": resources.account,
            "walltime": f"{hours:02d}:{seconds // 60:02d}:{seconds % 60:02d}",
            "job_extra_directives": resources.directives,
        }
    if system == "sge":  # it would expand a $ in the name of the folder, so the script logs itself
        options["job_directives_skip"] = ["-cwd", *resources.skip_directives]
        options["job_extra_directives"] = ["-S /bin/bash", "-o /dev/null", *resources.directives]
    if system == "lsf":
        minutes = -(-resources.walltime // 60)  # rounded up
        options["walltime"] = f"{minutes // 60}:{minutes % 60:02d}"
    # A user's own jobqueue.yaml is for their other work. Here the profile decides.
    defaults = yaml.safe_load(Path(jobqueue().__file__).with_name("jobqueue.yaml").read_text())
    with dask.config.set(defaults):
        return BATCH_SYSTEMS[system].job_class(**options)


def _condor_description(job: Any, name: str, resources: Resources) -> str:
    """HTCondor's submit description for the script `name`, with the walltime as a removal rule."""
    running_too_long = f"time() - EnteredCurrentStatus > {resources.walltime}"
    settings = job.job_header_dict | {
        "should_transfer_files": "NO",
        "periodic_remove": f"JobStatus == 2 && {running_too_long}",
    }
    if resources.account:
        settings["accounting_group"] = resources.account
    lines = [f"{key} = {value}" for key, value in settings.items()]
    lines = [line for line in lines if not any(skip in line for skip in resources.skip_directives)]
    command = ["Executable = /bin/bash", f'Arguments = "{name} $(ClusterId)"', "Queue"]
    return "\n".join([*lines, *resources.directives, *command, ""])


def _script(system: str, title: str, name: str, resources: Resources, body: list[str]) -> Script:
    """A job's script: directives, and then `body`. `title` names the job, and `name` its file."""
    job = _jobqueue_job(system, title, resources)
    if system == "htcondor":
        shell = "\n".join(["#!/bin/bash", *body, ""])
        return Script(name, shell, _condor_description(job, name, resources))
    return Script(name, "\n".join(["#!/bin/bash", job.job_header, "", *body, ""]))


def worker_script(profile: Profile, address: str, session: Path) -> Script:
    """One Dask worker, named after its job. `session` is the private folder with the keys."""
    assert profile.workers is not None
    words = [address, "--keys", session, "--threads", profile.workers.cores]
    if profile.interface:
        words += ["--interface", profile.interface]
    start = _python(profile, "gofdist.runtime.batch.worker_job", *words)
    body = [
        _setting_the_id(profile),
        f'exec >>{_quoted(session.parent)}/"worker-$GOFDIST_JOB.log" 2>&1',
        *_noting_the_end(f'{_quoted(session)}/"ended-$GOFDIST_JOB"'),
        *profile.workers.prologue,
        f'{start} --name "$GOFDIST_JOB"',
    ]
    title = job_name(profile.system, "worker", session.parent)
    return _script(profile.system, title, f"{session.name}/worker.sh", profile.workers, body)


def _setting_the_id(profile: Profile) -> str:
    """The shell line that sets GOFDIST_JOB to the job's id, less any ".server"."""
    return f'GOFDIST_JOB="${{{BATCH_SYSTEMS[profile.system].id_variable}%%.*}}"'


def _noting_the_end(marker: str) -> list[str]:
    """Shell lines that leave a marker file when the job ends, perhaps before it is ever listed."""
    return [f"ended={marker}", 'rm -f "$ended"', "trap 'touch \"$ended\" 2>/dev/null' EXIT"]


def driver_script(profile: Profile, store: Path, log: Path, ticket: str = "XXXXXXXX") -> Script:
    """The job that runs `gofdist drive`. It works only while `ticket` is the store's newest."""
    body = [
        f"exec >>{_quoted(log)} 2>&1",
        _setting_the_id(profile),
        f'echo "$GOFDIST_JOB" >{_quoted(log.with_name(f"started-{ticket}"))}',
        *_noting_the_end(_quoted(log.with_name(f"ended-{ticket}"))),
        *profile.driver.prologue,
        f"export {TICKET}={ticket}",
        # With exec, Python itself gets the signal of a cancelled job, and the time to save.
        f'exec {_python(profile, "gofdist", "drive", store)} "$SECONDS"',
    ]
    title = job_name(profile.system, "driver", log.parent)
    return _script(profile.system, title, "driver.sh", profile.driver, body)
