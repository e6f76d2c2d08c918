"""The commands of each batch system, and how to read one answer. `queue` weighs the answers."""

import getpass
import os
import re
import shlex
import signal
import subprocess
import threading
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from enum import StrEnum
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from gofdist.errors import RunFailed
from gofdist.runtime.store.disk import replacing

JOB_NAME = "gofdist"
_COMMAND_SECONDS = 120
_PASSING = re.compile(
    r"timed? ?out|try again|temporar"
    r"|(unable|fail\w*|can ?not|can't) (to )?(contact|connect|send|reach|find address)"
    r"|connection (refused|reset|failure)|not responding|communication|commlib|is down|busy"
    r"|standby mode|zero bytes|end of file",
    re.IGNORECASE,
)
# A job submitted from within a Slurm job would inherit that job's cores and memory.
_OF_THIS_JOB = re.compile(r"SLURM_(?!CONF|CLUSTERS|JWT)")


@dataclass(frozen=True)
class Script:
    name: str  # the file, relative to the folder of the logs
    shell: str
    description: str | None = None  # HTCondor keeps its directives in a second file

    @property
    def text(self) -> str:
        if self.description is None:
            return self.shell
        return f"# {self.name}.sub\n{self.description}\n# {self.name}\n{self.shell}"


class State(StrEnum):
    """Of a job. A listing gives the first four; `queue` adds the others."""

    WAITING = "waiting"
    RUNNING = "running"
    HELD = "held"  # it will not start until somebody acts
    GONE = "gone"
    UNLISTED = "unlisted"  # accepted, but the listing has yet to show it
    UNKNOWN = "unknown"  # the system does not answer


class BatchError(RunFailed):
    """A command of the batch system failed. The message holds the system's own."""


class PassingError(BatchError):
    """The system was busy or out of reach. What was asked of it may have been done all the same."""


def _call(words: list[str], folder: Path | None = None, text: str = "") -> str:
    """Run a command in `folder` with `text` as its input, and return what it prints.

    A failure is a PassingError if trying again may help, and otherwise a BatchError.
    """
    environment = {key: value for key, value in os.environ.items() if not _OF_THIS_JOB.match(key)}
    try:
        finished = subprocess.run(
            words,
            input=text,
            cwd=folder,
            env=environment,
            capture_output=True,
            text=True,
            errors="surrogateescape",
            timeout=_COMMAND_SECONDS,
            start_new_session=True,  # Ctrl-C must not lose the id of a job just submitted
        )
    except subprocess.TimeoutExpired:
        raise PassingError(f"`{words[0]}` gave no answer in {_COMMAND_SECONDS} s.") from None
    except OSError as error:
        raise BatchError(
            f"Cannot run `{words[0]}`: {error.strerror}. Work on a node that can submit jobs, and"
            " check `system` in the profile."
        ) from error
    if finished.returncode:
        message = finished.stderr.strip() or finished.stdout.strip() or "(no message)"
        kind = PassingError if _PASSING.search(message) or finished.returncode < 0 else BatchError
        raise kind(f"`{words[0]}` failed with status {finished.returncode}: {message}")
    return finished.stdout


def job_number(text: object) -> str:
    """The digits that a job's id starts with: '12' of '12.server'."""
    return match[1] if (match := re.match(r"\s*(\d+)", str(text))) else ""


_importing = threading.Lock()


@cache
def jobqueue() -> Any:
    """Import dask-jobqueue, without letting it set a signal handler.

    It would take Ctrl-C for itself, and fail outside the main thread.
    """
    real, importer = signal.signal, threading.current_thread()

    def for_others(*arguments: Any) -> Any:
        return None if threading.current_thread() is importer else real(*arguments)

    with _importing:
        signal.signal = for_others  # type: ignore[assignment]
        try:
            return import_module("dask_jobqueue")
        finally:
            signal.signal = real


@dataclass(frozen=True)
class BatchSystem:
    """What differs between batch systems. The patterns are regular expressions."""

    name: str  # in a profile, and of its module in dask-jobqueue
    jobqueue_class: str
    id_variable: str  # what holds a job's id inside its script
    list_command: str  # a line for each job, starting with its id and holding its name
    submitted: str  # finds the new id in what the submit command prints
    # These match a job's line.
    running: str
    held: str
    finished: str = "(?!)"  # it has ended but is still listed
    stuck: str = "(?!)"  # it is held for an error, and not by a person
    empty: str = "(?!)"  # matches the error with which the listing says that there are no jobs
    test_flag: str | None = None  # makes the submit command check a script and no more
    reads_stdin: bool = False  # whether the submit command takes the script there
    lists_folder: bool = False  # whether a job's line ends in the folder that it was sent from
    lag: float = 70.0  # seconds for which the listing may be out of date

    @property
    def job_class(self) -> Any:
        return getattr(getattr(jobqueue(), self.name), self.jobqueue_class)

    def submit(self, script: Script, folder: Path) -> str:
        """Submit from `folder`, which takes the job's log, and return the job's id."""
        name = script.name
        _write(folder / name, script.shell)
        if script.description is not None:
            name += ".sub"
            _write(folder / name, script.description)
        command = shlex.split(self.job_class.submit_command)
        if self.reads_stdin:
            printed = _call(command, folder, script.shell)
        else:
            printed = _call([*command, name], folder)
        if (match := re.search(self.submitted, printed, re.MULTILINE)) is None:
            raise PassingError(
                f"`{command[0]}` gave no job id: {printed.strip() or '(no message)'}"
            )
        return match[1]

    def test(self, script: Script) -> None:
        """Raise if the system would refuse a script, where it can tell beforehand."""
        if self.test_flag:
            command = shlex.split(self.job_class.submit_command)
            with suppress(PassingError):
                _call([*command, self.test_flag], text=script.shell)

    def lines(self, flags: Sequence[str]) -> dict[str, str]:
        """The line of each listed job, by its id."""
        words = [getpass.getuser() if w == "USER" else w for w in shlex.split(self.list_command)]
        try:
            printed = _call([*words, *flags])
        except BatchError as error:
            if re.search(self.empty, str(error)):
                return {}
            raise
        lines = (" ".join(line.split()) for line in printed.splitlines())
        return {number: line for line in lines if (number := job_number(line))}

    def state_of(self, line: str) -> State:
        patterns = {State.GONE: self.finished, State.HELD: self.held, State.RUNNING: self.running}
        for state, pattern in patterns.items():
            if re.search(pattern, line):
                return state
        return State.WAITING

    def cancel(self, ids: Collection[str], flags: Sequence[str]) -> None:
        _call([*shlex.split(self.job_class.cancel_command), *flags, *ids])


def _write(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(os.fsencode(text))


_SYSTEMS = (
    BatchSystem(
        name="slurm",
        jobqueue_class="SLURMJob",
        id_variable="SLURM_JOB_ID",
        list_command="squeue --noheader --all --user USER --format '%A %j %T %R %Z'",
        submitted=r"Submitted batch job (\d+)",
        running=r" (RUNNING|COMPLETING|CONFIGURING)\b",
        held=r" PENDING \((JobHeld|[^)]*held)",
        stuck=r"requeued.held",
        test_flag="--test-only",
        lists_folder=True,
        lag=15.0,
    ),
    BatchSystem(
        name="pbs",
        jobqueue_class="PBSJob",
        id_variable="PBS_JOBID",
        list_command="qstat",
        submitted=r"^(\d+)(?:\.\S+)?$",
        running=r" [RE] \S+$",
        held=r" H \S+$",
        finished=r" [CF] \S+$",
    ),
    BatchSystem(
        name="sge",
        jobqueue_class="SGEJob",
        id_variable="JOB_ID",
        list_command="qstat",
        submitted=r"Your job (\d+)",
        running=r" d?R?[rt] \d\d/",
        held=r" [Eh]\w*qw ",
        stuck=r" E\w*qw ",
    ),
    BatchSystem(
        name="lsf",
        jobqueue_class="LSFJob",
        id_variable="LSB_JOBID",
        list_command="bjobs -w",
        submitted=r"Job <(\d+)>",
        running=r"^\S+ \S+ RUN ",
        held=r"^\S+ \S+ [PU]SUSP ",
        finished=r"^\S+ \S+ (DONE|EXIT) ",
        empty=r"No (unfinished )?job found",
        reads_stdin=True,
    ),
    BatchSystem(
        name="htcondor",
        jobqueue_class="HTCondorJob",
        id_variable="1",  # the script is given its id as an argument
        list_command="condor_q -af ClusterId JobBatchName JobStatus HoldReason",
        submitted=r"submitted to cluster (\d+)",
        running=r"^\d+ \S+ [26]\b",
        held=r"^\d+ \S+ 5\b",
        finished=r"^\d+ \S+ [34]\b",
        stuck=r"^\d+ \S+ 5\b",
    ),
)
BATCH_SYSTEMS = {system.name: system for system in _SYSTEMS}
