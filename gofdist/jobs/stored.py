"""A job in a store: how it is kept there, and whether another job may resume it."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from gofdist.conventions import PRIVATE
from gofdist.data.patterns import Patterns
from gofdist.errors import InputError
from gofdist.jobs.job import Job, kind_named, timed_plan
from gofdist.result import Result
from gofdist.runtime.plan import Plan
from gofdist.runtime.store.disk import read_json, write_json, writing_to
from gofdist.runtime.store.inputs import Arrays, digests
from gofdist.runtime.store.manifest import Manifest, find_manifest
from gofdist.runtime.store.writer import StoreWriter, locked

_ABSENT = object()


def _to_stored(job: Job) -> tuple[dict[str, Any], Arrays]:
    """The job as JSON, and its data as arrays."""
    values, arrays = (None, {}) if job.patterns is None else job.patterns.to_stored()
    record = {"kind": job.kind, "settings": dict(job.settings), "patterns": values}
    return json.loads(json.dumps(record)), arrays


def stored_job(manifest: Manifest) -> Job:
    values = manifest.job["patterns"]
    patterns = None if values is None else Patterns.from_stored(values, manifest.data())
    return Job(
        manifest.job["kind"],
        manifest.job["settings"],
        patterns,
        inputs=remembered_inputs(manifest.path),
    )


def remembered_inputs(store: Path) -> tuple[str, ...]:
    """The files that a store's job was read from, so that no report replaces one."""
    names = read_json(store / PRIVATE / "inputs.json").get("files", [])
    return tuple(os.path.normpath(os.path.join(os.path.realpath(store), name)) for name in names)


def remember_inputs(store: Path, inputs: tuple[str, ...]) -> None:
    """Relative to the store, since the two are often moved together."""
    files = {*remembered_inputs(store), *(os.path.realpath(name) for name in inputs if name != "-")}
    with writing_to(store):
        names = sorted(os.path.relpath(name, os.path.realpath(store)) for name in files)
        write_json(store / PRIVATE / "inputs.json", {"files": names})


def _differences(name: str, old: Any, new: Any) -> Iterator[str]:
    """Each field that differs, by its dotted name."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            inner = f"{name}.{key}" if name else key
            yield from _differences(inner, old.get(key, _ABSENT), new.get(key, _ABSENT))
    elif old != new:
        texts = ["not set" if value in (_ABSENT, None) else repr(value) for value in (old, new)]
        if texts[0] != texts[1]:
            too_long = max(map(len, texts)) > 100
            yield f"{name} differs" if too_long else f"{name} was {texts[0]} and is now {texts[1]}"


def _data_differences(manifest: Manifest, values: Any, arrays: Arrays) -> Iterator[str]:
    """How a job's patterns, as `to_stored` gives them, differ from the store's."""
    old, new = manifest.job["patterns"] or {}, values or {}
    if old.get("model", "").replace(" ", "") != new.get("model", "").replace(" ", ""):
        yield from _differences("model", old.get("model"), new.get("model"))
        return
    labelled_alike = all(old.get(key) == new.get(key) for key in ("columns", "covariates"))
    # Counts that are split over rows another way make the same patterns, and so the same job.
    rows = dict.fromkeys(["given_rows", "origin"])
    ours, theirs = (side | rows for side in (digests(arrays), manifest.attributes["data"]))
    if not labelled_alike or ours != theirs:
        yield from _differences("event", old.get("event"), new.get("event"))
        yield "the data differ"


def _allowed_edits(job: Job, old: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the new settings that a stored run of this kind may take on."""

    def raised(key: str) -> bool:
        numbers = all(isinstance(side.get(key), int | float) for side in (old, new))
        return numbers and new[key] > old[key]

    kind = kind_named(job.kind)
    keys = [*filter(raised, getattr(kind, "GROWABLE", ())), *getattr(kind, "FREE", ())]
    return {key: new[key] for key in keys if key in new}


def resumed(job: Job, manifest: Manifest) -> Job:
    """The stored job with the edits that its kind allows. Any other difference is refused."""
    record, arrays = _to_stored(job)
    settings = manifest.job["settings"]
    found = list(_differences("kind", manifest.job["kind"], job.kind))
    if not found:
        # The stored settings are the ones to keep: the order of their keys may number the tasks.
        given = record["settings"]
        if (as_stored := getattr(kind_named(job.kind), "as_stored", None)) is not None:
            given = as_stored(given, settings)
        settings = settings | _allowed_edits(job, settings, given)
        found = list(_differences("", settings, given))
        found += _data_differences(manifest, record["patterns"], arrays)
    if found:
        listed = "; ".join(list(dict.fromkeys(found))[:5])
        raise InputError(
            f"The store {manifest.path} holds a different job: {listed}."
            " Undo the change to resume it, or choose another --store."
        )
    if job.patterns is not None:  # the draws to come must have the probes of those that are stored
        by = tuple(manifest.job["patterns"].get("by", ()))
        job = replace(job, patterns=replace(job.patterns, by=by))
    return replace(job, settings=settings)


@contextmanager
def opened(job: Job, path: Path) -> Iterator[tuple[Plan[Result], StoreWriter]]:
    """Hold the job's store, new or resumed, with the plan that it follows."""
    # A new job is planned first, so that one which is refused leaves no folder behind.
    planned = None if find_manifest(path) else timed_plan(job)
    with locked(path) as lock:
        if manifest := find_manifest(path):
            job = resumed(job, manifest)
            plan, seconds = kind_named(job.kind).restore_plan(job, manifest.layout()), 0.0
        else:
            plan, seconds = planned or timed_plan(job)
        record, data = _to_stored(job)
        store = StoreWriter(path, lock, record, data, plan)
        store.seconds += seconds
        remember_inputs(path, job.inputs)
        yield plan, store
