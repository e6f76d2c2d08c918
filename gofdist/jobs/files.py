"""Reads job files and cluster profiles, which are both TOML."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from gofdist.data.files.toml import read_toml
from gofdist.errors import InputError, prefixed
from gofdist.jobs.job import KINDS, Job, kind_named
from gofdist.runtime.batch.profile import Profile
from gofdist.runtime.venue import MOST_THREADS
from gofdist.validate import true_or_false, whole_number

_REPORT_ENDINGS = (".html", ".htm", ".csv", ".json", ".png", ".svg", ".pdf")


@dataclass(frozen=True)
class JobFile:
    """A job, and the keys of its file that do not change its answer."""

    job: Job
    store: Path
    workers: int | None = None
    dashboard: bool = False
    json: bool = False
    report: Path | None = None


def _path(name: str, value: object) -> Path:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value) or "\0" in str(value):
        raise InputError(f"{name} must be a path, not {value!r}.")
    return Path(os.path.expanduser(value))


def read_profile(profile: object) -> Profile:
    path = _path("cluster", profile)
    keys = read_toml(path)
    with prefixed(f"{path}:"):
        return Profile.from_keys(keys)


def read_job(job: object) -> JobFile:
    """The job of a job file, or the job that a store holds."""
    path = _path("job", job)
    if path.is_dir():
        from gofdist.jobs.stored import stored_job
        from gofdist.runtime.store.manifest import read_manifest

        return JobFile(stored_job(read_manifest(path)), store=path)
    keys = read_toml(path)
    with prefixed(f"{path}:"):
        return _from_keys(keys, path)


def _from_keys(written: dict[str, Any], path: Path) -> JobFile:
    keys = {key.replace("-", "_"): value for key, value in written.items()}
    if len(keys) < len(written):
        raise InputError("A key is given twice, once with '-' and once with '_'. Keep one.")
    if "kind" not in keys:
        raise InputError(
            f'A job needs a kind, as in kind = "exact". Choose from: {", ".join(KINDS)}.'
        )
    # A profile holds shell commands and a scheduler can send code, and a job file must run neither.
    for key in ("scheduler", "cluster"):
        if key in keys:
            raise InputError(f"A job file cannot choose the {key}. Give --{key} to the command.")
    kind = kind_named(keys.pop("kind"))
    store, report = (
        path.parent / _path(key, keys.pop(key)) if key in keys else None
        for key in ("store", "report")
    )
    # A job file may come from anyone, so it must not be able to replace just any file.
    if report is not None and report.suffix.lower() not in _REPORT_ENDINGS:
        raise InputError(
            f"report must name an .html file, or one of {', '.join(_REPORT_ENDINGS[2:])}, "
            f"not {report.name!r}."
        )
    if (workers := keys.pop("workers", None)) is not None:
        workers = whole_number("workers", workers, most=MOST_THREADS)
    dashboard, json = (true_or_false(key, keys.pop(key, False)) for key in ("dashboard", "json"))
    job = kind.from_file(keys, path.parent)
    job = replace(job, inputs=(*job.inputs, str(path.absolute())))
    store = store or Path(f"{path.stem}.zarr")
    return JobFile(job, store, workers=workers, dashboard=dashboard, json=json, report=report)
