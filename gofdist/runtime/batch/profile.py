"""A cluster profile: the batch system, the driver's resources and the workers'."""

import datetime
import re
import sys
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, Self

from gofdist.errors import InputError
from gofdist.validate import byte_size, known_keys, names, one_of, whole_number

SYSTEMS = ("slurm", "pbs", "sge", "lsf", "htcondor")

# These may stand at the top, for every job, or in [driver] or [workers].
_SHARED = ("queue", "account", "directives", "skip_directives", "prologue")
_SIZES = ("cores", "memory", "walltime")
_TOP = ("system", "python", "interface", "driver", "workers", *_SHARED)

_CLOCK = re.compile(r"(?:(\d{1,4})-)?(\d{1,5}):([0-5]\d):([0-5]\d)")
_AMOUNT = re.compile(r"(\d{1,7}(?:\.\d{1,6})?) ?(s|min|h|d)")
_UNITS = {"s": 1, "min": 60, "h": 3600, "d": 86_400}
# Batch systems differ in how a directive is quoted, so a name in one must need no quoting.
_WORD = re.compile(r"\w[\w.,:@+/-]*", re.ASCII)


def _seconds(name: str, value: object) -> int:
    """A length of time in seconds, from "[days-]hh:mm:ss", or a number and its unit."""
    text = value.isoformat() if isinstance(value, datetime.time) else str(value).strip()
    seconds = 0
    if clock := _CLOCK.fullmatch(text):
        parts = (int(part or 0) for part in clock.groups())
        seconds = sum(n * unit for n, unit in zip(parts, (86_400, 3600, 60, 1), strict=True))
    elif amount := _AMOUNT.fullmatch(text):
        seconds = round(float(amount[1]) * _UNITS[amount[2]])
    if not seconds:
        raise InputError(
            f"{name} must be a time such as '12:00:00', '2-00:00:00', '12h' or '30min',"
            f" not {value!r}."
        )
    return seconds


def _word(name: str, value: object) -> str | None:
    """Check an optional name that will stand unquoted in a directive."""
    if value is not None and not (isinstance(value, str) and _WORD.fullmatch(value)):
        raise InputError(
            f"{name} must be text made of letters, digits and . , : @ + / - _, not {value!r}."
        )
    return value


def _lines(name: str, value: object) -> tuple[str, ...]:
    """The lines that are not blank, of one text or a list of them."""
    lines = [line for text in names(name, value) for line in text.splitlines() if line.strip()]
    if any("\0" in line for line in lines):
        raise InputError(f"{name} holds a null character. Remove it.")
    return tuple(lines)


def _table(name: str, value: object, known: Collection[str]) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{name} must be a table, written [{name}].")
    known_keys(f"{name} key", value, known)
    return value


@dataclass(frozen=True)
class Resources:
    """What one batch job asks for."""

    cores: int
    memory: int  # bytes
    walltime: int  # seconds
    queue: str | None
    account: str | None
    directives: tuple[str, ...]
    skip_directives: tuple[str, ...]
    prologue: tuple[str, ...]

    @classmethod
    def from_keys(cls, role: str, table: Mapping[str, Any], top: Mapping[str, Any]) -> Self:
        """Read a role's `table`. Its names replace those at the `top`; its lines follow theirs."""

        def lines(key: str) -> tuple[str, ...]:
            return _lines(key, top.get(key)) + _lines(f"{role}.{key}", table.get(key))

        cores = whole_number(f"{role}.cores", table.get("cores", 1), most=4096)
        memory = byte_size(f"{role}.memory", table.get("memory", f"{2 * cores + 2}GB"))
        if memory < 100_000_000:
            raise InputError(f"{role}.memory is under 100 MB. Give it with its unit, as in '4GB'.")
        return cls(
            cores=cores,
            memory=memory,
            walltime=_seconds(f"{role}.walltime", table.get("walltime", "4h")),
            queue=_word("queue", table.get("queue", top.get("queue"))),
            account=_word("account", table.get("account", top.get("account"))),
            directives=lines("directives"),
            skip_directives=lines("skip_directives"),
            prologue=lines("prologue"),
        )


@dataclass(frozen=True)
class Profile:
    system: str
    python: str
    interface: str | None
    driver: Resources
    margin: int  # the driver hands over this many seconds before its time limit
    workers: Resources | None  # with none, a submitted driver computes on its own cores
    jobs: int  # the most worker jobs at a time
    wait: int  # the longest time without any worker, in seconds
    keys: Mapping[str, Any]  # JSON values from which `from_keys` makes this profile again

    @classmethod
    def from_keys(cls, keys: Mapping[str, Any]) -> Self:
        _table("profile", keys, _TOP)
        if "system" not in keys:
            raise InputError(f"The profile needs a `system`: one of {', '.join(SYSTEMS)}.")
        driver = _table("driver", keys.get("driver", {}), (*_SIZES, "margin", *_SHARED))
        workers = _table("workers", keys.get("workers", {}), ("jobs", *_SIZES, "wait", *_SHARED))
        resources = Resources.from_keys("driver", driver, keys)
        usual_margin = f"{max(1, min(300, resources.walltime // 4))}s"
        margin = _seconds("driver.margin", driver.get("margin", usual_margin))
        if margin >= resources.walltime:
            raise InputError("driver.margin must be shorter than driver.walltime.")
        python = keys.get("python", sys.executable)
        if not isinstance(python, str) or not python:
            raise InputError(f"python must be the path of an interpreter, not {python!r}.")
        return cls(
            system=one_of("system", keys["system"], SYSTEMS),
            python=python,
            interface=_word("interface", keys.get("interface")),
            driver=resources,
            margin=margin,
            workers=Resources.from_keys("workers", workers, keys) if "workers" in keys else None,
            jobs=whole_number("workers.jobs", workers.get("jobs", 1), most=10_000),
            wait=_seconds("workers.wait", workers.get("wait", "2h")),
            keys=_plain({**keys, "python": python}),
        )


def _plain(value: Any) -> Any:
    """Keys from TOML as JSON values: a time of day becomes text."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    return value.isoformat() if isinstance(value, datetime.time) else value
