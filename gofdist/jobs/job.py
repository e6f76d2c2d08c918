"""A job, and what each kind of job provides."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Any, Protocol, cast

from gofdist.data.patterns import Patterns
from gofdist.result import Result
from gofdist.runtime.plan import Layout, Plan
from gofdist.validate import one_of

KINDS = ("exact", "fisher", "coefficients", "residuals", "check", "study")


@dataclass(frozen=True, eq=False)
class Job:
    """All that decides an answer. A store keeps it, and refuses a job that differs."""

    kind: str
    settings: Mapping[str, Any]  # checked JSON values with defaults filled in, keyed as the flags
    patterns: Patterns | None = None
    # Users' own functions, by the names that `settings` gives them. A store cannot keep these.
    functions: Mapping[str, Any] = field(default_factory=dict)
    inputs: tuple[str, ...] = ()  # the files that it was read from; they decide nothing


class Kind(Protocol):
    """The module `gofdist.jobs.<kind>`. It may also have:

    - `GROWABLE`: the settings that may be raised to extend a stored run;
    - `FREE`: those that change only its summary, and so may be edited;
    - `as_stored(settings, stored)`, which reads a default as the release of a store read it;
    - `forecast(job)`, if its plan has no `forecast(kind)` of its own.
    """

    def from_file(self, keys: dict[str, Any], folder: Path) -> Job:
        """The job of a job file's keys, less `kind` and those that say where it runs."""

    def make_plan(self, job: Job) -> Plan[Result]: ...

    def restore_plan(self, job: Job, layout: Layout) -> Plan[Result]:
        """The plan that a store holds. It is cheap until its task function is asked for."""


def kind_named(name: object) -> Kind:
    return cast(Kind, import_module(f"gofdist.jobs.{one_of('kind', name, KINDS)}"))


def timed_plan(job: Job) -> tuple[Plan[Result], float]:
    """A new plan for a job, and the seconds that it took to make."""
    kind = kind_named(job.kind)
    started = time.perf_counter()
    return kind.make_plan(job), time.perf_counter() - started


def forecast(job: Job) -> Result:
    """What `gofdist plan` prints."""
    kind: Any = kind_named(job.kind)
    if hasattr(kind, "forecast"):
        return kind.forecast(job)
    return kind.make_plan(job).forecast(job.kind)
