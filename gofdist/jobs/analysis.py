"""What the jobs that analyse one data set share: their data, and their job files' keys."""

from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

from gofdist import validate
from gofdist.conventions import LOGIT
from gofdist.data.files.datasets import files_behind
from gofdist.data.files.reader import locate
from gofdist.data.options import KEYS as DATA_KEYS
from gofdist.data.options import DataOptions
from gofdist.data.patterns import Patterns
from gofdist.data.prepare import prepare
from gofdist.errors import InputError, unknown_name
from gofdist.exact.plans.options import ExactOptions
from gofdist.jobs.execute import execute, placement_keywords
from gofdist.jobs.job import Job

METHOD_KEYS = ("method", "budget", "draws", "seed", "memory")  # of every conditional analysis
_POOLING = ("by", "weights", "event", "decimals", "strata")


def reading_keywords(arguments: dict[str, Any]) -> dict[str, Any]:
    """Take from a public function's arguments those that say how its data are read and pooled."""
    named = [key for key in DATA_KEYS if key in arguments]
    return arguments.pop("reading") | {key: arguments.pop(key) for key in named}


def run_analysis(make_job: Callable[..., Job], arguments: Mapping[str, Any]) -> Any:
    """Run a public function, given its `locals()`.

    `make_job(data, model, reading, options)` gets as `options` the arguments that neither read the
    data nor say where the job runs.
    """
    options = dict(arguments)
    data, model = options.pop("data"), options.pop("model")
    reading, placement = reading_keywords(options), placement_keywords(options)
    return execute(make_job(data, model, reading, options), **placement)


def analysis_job(
    kind: str,
    data: Any,
    model: str | None,
    reading: Mapping[str, Any],
    settings: Mapping[str, Any],
    functions: Mapping[str, Any] | None = None,
) -> Job:
    """Read the data, and make the job of one analysis of them.

    `reading` holds the data's options as they were given, and `settings` the analysis's, checked.
    """
    for key in reading:
        if key not in DATA_KEYS:
            raise unknown_name("option", key, [*settings, *DATA_KEYS])
    options = DataOptions.from_keys(reading)
    if kind != "exact":
        options.require_binomial(f"`gofdist {kind}`")
    # How a file was read shows in its patterns, so a file saved another way still resumes.
    pooling = {key: value for key, value in options.settings().items() if key in _POOLING}
    patterns = prepare(data, model, options, traced=kind == "check")
    if kind != "check":
        patterns.require_exact(f"`gofdist {kind}`")
    # Earlier stores lack these keys.
    if patterns.link != LOGIT:
        pooling["link_function"] = patterns.link
    if patterns.clustered_by is not None:
        pooling["clustered_by"] = patterns.clustered_by
    elif patterns.clusters is not None:
        pooling["overdispersed"] = True
    return Job(
        kind=kind,
        settings={**settings, **pooling},
        patterns=patterns,
        functions=functions or {},
        inputs=files_behind(data),
    )


def file_arguments(
    keys: Mapping[str, Any], folder: Path, known: Collection[str]
) -> tuple[str, str, dict[str, Any], dict[str, Any]]:
    """Split a job file's keys into data, model, options of the data, and those of the analysis.

    `known` are the analysis's keys. A relative path to the data starts from `folder`.
    """
    validate.known_keys("key", keys, ["data", "model", *known, *DATA_KEYS])
    for key, example in (("data", "trial.csv"), ("model", "events/trials ~ dose")):
        if not isinstance(keys.get(key), str):
            raise InputError(f'The job needs a line such as {key} = "{example}".')
    reading = {key: keys[key] for key in keys if key in DATA_KEYS}
    options = {key: keys[key] for key in keys if key in known}
    return locate(keys["data"], folder), keys["model"], reading, options


def method_settings(
    options: Mapping[str, Any],
    known: Collection[str] = METHOD_KEYS,
    methods: Collection[str] = ("auto", "network", "sample", "weighted"),
) -> dict[str, Any]:
    """Those of the conditional methods' options that are `known`, checked and with defaults."""
    if options.get("method") is not None:
        validate.one_of("method", options["method"], methods)
    checked = ExactOptions.from_keys({key: options[key] for key in options if key in known})
    return {key: value for key, value in vars(checked).items() if key in known}


def patterns_of(job: Job) -> Patterns:
    """The data of an analysis. Only a study can be without them."""
    assert job.patterns is not None
    return job.patterns
