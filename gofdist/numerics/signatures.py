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
    """The entries of each kind of job, in the order of their first calls.

    The largest kernel is moved to the end, where a helping process starts.
    """
    return json.loads(FILE.read_text())


def entry_of(kernel: Any, arguments: tuple[Any, ...]) -> str:
    """A kernel's module, name and argument types, as a JSON list in single quotes."""
    names = kernel.py_func.__module__, kernel.py_func.__code__.co_name
    return json.dumps([*names, *map(_plain, arguments)], separators=(",", ":")).replace('"', "'")


def compile_entry(entry: str) -> None:
    """Compile the kernel that `entry_of` described, or load it from the cache."""
    module, name, *arguments = json.loads(entry.replace("'", '"'))
    getattr(import_module(module), name).compile(tuple(map(_typed, arguments)))


def _plain(kind: Any) -> Any:
    """A numba type as JSON: a name, or a list that starts with "array", "named" or "tuple"."""
    if isinstance(kind, types.Array):
        items = numba.np.numpy_support.as_dtype(kind.dtype)
        dtype = items.descr if items.names else items.name
        return ["array", dtype, kind.ndim, kind.layout, not kind.mutable]
    if isinstance(kind, types.BaseNamedTuple):
        named = kind.instance_class
        return ["named", named.__module__, named.__name__, *map(_plain, kind.types)]
    if isinstance(kind, types.BaseTuple):
        return ["tuple", *map(_plain, kind.types)]
    return str(kind)


def _typed(plain: Any) -> Any:
    """The inverse of `_plain`."""
    if isinstance(plain, str):
        return getattr(types, "boolean" if plain == "bool" else plain)
    form, *parts = plain
    if form == "array":
        dtype, ndim, layout, readonly = parts
        items = np.dtype(dtype if isinstance(dtype, str) else list(map(tuple, dtype)))
        return types.Array(numba.from_dtype(items), ndim, layout, readonly=readonly)
    named = None
    if form == "named":
        module, name, *parts = parts
        named = getattr(import_module(module), name)
    return types.BaseTuple.from_types(list(map(_typed, parts)), named)
