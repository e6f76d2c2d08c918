"""The disk cache of compiled code. A file is named for everything that went into its code.

numba's own cache has an index that points to numbered files. A failed write, or a race between two
types of processor, can leave an entry pointing at the wrong code. Here there is no index, and no
name is ever used for two things.
"""

import hashlib
import logging
import pickle
import sys
import uuid
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, config, serialize
from numba.core.runtime import rtsys

_TOOLS = sys.version, numba.__version__, llvmlite.__version__, np.__version__
_SETTINGS = [getattr(config, name) for name in ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE")]
_CHECK_BYTES = 32


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


@cache
def fingerprint(function: FunctionType) -> str:
    """A digest of a function's code, and of the constants and callees that numba compiles into it.

    It reads the loaded objects and not their files, which may have changed since they were loaded.
    """
    names = sorted(set(_names(function.__code__)))
    used = {name: function.__globals__[name] for name in names if name in function.__globals__}
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    values = [function.__code__, function.__defaults__, *enclosed, *used.values()]
    return _digest(list(used), [_described(value, names) for value in values])


def _names(code: CodeType) -> Iterator[str]:
    """The global and attribute names that the code uses, its nested functions included."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _described(value: Any, names: list[str]) -> Any:
    """A stand-in for `value` whose repr is the same in every process, and changes when it does.

    `names` are those that the code may look up in a module.
    """
    if isinstance(value, CodeType):
        constants = _described(value.co_consts, names)
        return value.co_code, value.co_names, value.co_varnames, value.co_argcount, constants
    if isinstance(value, ModuleType):
        members = vars(value)
        if members.get("__name__", "").partition(".")[0] in ("numpy", "numba", "llvmlite", "math"):
            return value.__name__
        used = (name for name in names if not isinstance(members.get(name, value), ModuleType))
        return [(name, _described(members[name], names)) for name in used]
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, value.tobytes()
    if isinstance(value, tuple):
        return _described(type(value), names), [_described(item, names) for item in value]
    if isinstance(value, frozenset):
        return sorted(map(repr, value))
    if isinstance(value, FunctionType):
        return fingerprint(value)
    if isinstance(value, numba.types.Type) and type(value).__module__.startswith("gofdist"):
        parts = vars(type(value)).values()
        return str(value), [fingerprint(part) for part in parts if isinstance(part, FunctionType)]
    if isinstance(value, type):
        defaults = getattr(value, "_field_defaults", None)
        return value.__module__, value.__qualname__, getattr(value, "_fields", None), defaults
    source = getattr(value, "py_func", None) or getattr(value, "_defn", None)
    return repr(value) if source is None else fingerprint(source)  # a kernel or an intrinsic


def _type_described(kind: Any) -> Any:
    """An argument's type, with the fields of any named tuple, which numba's name leaves out."""
    if isinstance(kind, numba.types.BaseTuple) and hasattr(kind, "types"):
        members = [_type_described(member) for member in kind.types]
        return _described(getattr(kind, "instance_class", tuple), []), members
    return str(kind)


class KernelCache(caching.FunctionCache):
    """One kernel's files. A damaged one, or a full disk, costs a compilation and never the run.

    A file is named KERNEL-SOURCE-VARIANT.nbc, and starts with the SHA-256 of the rest of it.
    """

    def __init__(self, function: Any, options: Mapping[str, Any]) -> None:
        super().__init__(function)
        self._options = options
        name = function.__code__.co_name.strip("<>")  # as in <lambda>
        self._kernel = f"{function.__module__.rpartition('.')[2]}.{name}"

    @cached_property
    def _stem(self) -> str:
        return f"{self._kernel}-{_digest(fingerprint(self._py_func))}"

    def _path(self, sig: Any, codegen: Any) -> Path:
        types = [_type_described(kind) for kind in getattr(sig, "args", sig)]
        variant = _digest(types, codegen.magic_tuple(), self._options, _TOOLS, _SETTINGS)
        return Path(self.cache_path, f"{self._stem}-{variant}.nbc")

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)  # and not all of numba's compiler, which takes 0.3 s
        with suppress(Exception):
            saved = self._path(sig, target_context.codegen()).read_bytes()
            check, code = saved[:_CHECK_BYTES], saved[_CHECK_BYTES:]
            if hashlib.sha256(code).digest() == check:
                return self._impl.rebuild(target_context, pickle.loads(code))
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        draft = Path(self.cache_path, f"{uuid.uuid4().hex}.tmp")
        try:
            if self._impl.check_cachable(data):
                self._impl.locator.ensure_cache_path()
                code = serialize.dumps(self._impl.reduce(data))
                draft.write_bytes(hashlib.sha256(code).digest() + code)
                draft.replace(self._path(sig, data.codegen))
                for other in draft.parent.glob(f"{self._kernel}-*.nbc"):
                    if not other.name.startswith(self._stem):  # of an earlier source
                        other.unlink(missing_ok=True)
        except Exception as error:
            logging.getLogger("gofdist").debug("The compiled code was not cached: %s", error)
            with suppress(OSError):
                draft.unlink()
