"""The kernels that each kind of job calls, with their arguments' types, as plain JSON.

They let other processes compile ahead. An entry that is out of date costs time and nothing else.
`python tests/numerics/test_ahead.py` writes the list again.
"""

import json
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import numba
import numpy as np

types: Any = numba.types  # its own annotations are incomplete

FILE = Path(__file__).with_suffix(".json")


@cache
def listed() -> dict[str, list[str]]:
    """By kind of job, in the order of their first calls; but the largest is last, for a helper."""
    return json.loads(FILE.read_text())


def entry_of(kernel: Any, arguments: tuple[Any, ...]) -> str:
    names = kernel.py_func.__module__, kernel.py_func.__code__.co_name
    return json.dumps([*names, *map(_plain, arguments)], separators=(",", ":")).replace('"', "'")


def compile_entry(entry: str) -> None:
    module, name, *arguments = json.loads(entry.replace("'", '"'))
    getattr(import_module(module), name).compile(tuple(map(_typed, arguments)))


def _plain(kind: Any) -> Any:
    if isinstance(kind, types.Array):
        items = numba.np.numpy_support.as_dtype(kind.dtype)
        return [
            "array",
            items.descr if items.names else items.name,
            kind.ndim,
            kind.layout,
            not kind.mutable,
        ]
    if isinstance(kind, types.BaseNamedTuple):
        named = kind.instance_class
        return ["named", named.__module__, named.__name__, *map(_plain, kind.types)]
    if isinstance(kind, types.BaseTuple):
        return ["tuple", *map(_plain, kind.types)]
    return str(kind)


def _typed(plain: Any) -> Any:
    if isinstance(plain, str):
        return getattr(types, {"bool": "boolean"}.get(plain, plain))
    form, *parts = plain
    if form == "array":
        items = np.dtype(parts[0] if isinstance(parts[0], str) else list(map(tuple, parts[0])))
        return types.Array(numba.from_dtype(items), *parts[1:3], readonly=parts[3])
    named = getattr(import_module(parts[0]), parts[1]) if form == "named" else None
    return types.BaseTuple.from_types(list(map(_typed, parts[2 if named else 0 :])), named)
