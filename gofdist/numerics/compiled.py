"""The decorators that declare a kernel, and the one home of numba's options."""

import gc
import logging
import time
from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.registry import CPUDispatcher

from gofdist.numerics import ahead, signatures
from gofdist.numerics.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

# No fastmath: it would let the compiler reorder the sums that decide tails and ties.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_SHOW_EVERY_SECONDS = 3.0


class _Kernel(CPUDispatcher):
    """A compiled function, as Python calls it.

    Other kernels call its twin, which needs no code to unpack Python's objects, and so compiles
    sooner.
    """

    _cache: Any
    _options: dict[str, Any]

    @cached_property
    def _numba_type_(self) -> Any:
        """The twin's type. numba asks for it when it meets this kernel within another."""
        options = self._options | {"no_cpython_wrapper": True}
        twin = _dispatcher(CPUDispatcher, self.py_func, options)
        # Or each whole-number constant passed from another kernel would compile a copy of its own.
        resolve = twin.get_call_template
        twin.get_call_template = lambda types, named: resolve(
            tuple(map(numba.types.unliteral, types)), named
        )
        self._twin = twin  # its type keeps only a weak reference
        return twin._numba_type_


def _dispatcher(kind: type, function: Any, options: dict[str, Any]) -> Any:
    """A numba dispatcher of the class `kind`, with a `KernelCache` if any folder can hold one."""
    dispatcher = kind(function, targetoptions={**options, "nopython": True})
    dispatcher._options = options
    try:
        dispatcher._cache = KernelCache(function, options)
    except RuntimeError:
        logging.getLogger("gofdist").debug("No folder can hold the compiled code.")
    return dispatcher


def kernel(function: Function, **options: Any) -> Function:
    """Compile on first use, release the GIL, and cache on disk where that is possible."""
    return cast(Function, _dispatcher(_Kernel, function, _OPTIONS | options))


def borrowing(function: Function) -> Function:
    """A kernel that neither makes nor returns an array, and so need not count references."""
    return kernel(function, _nrt=False)


def can_cache() -> bool:
    """Whether there is a folder in which the package's compiled code can be kept."""
    return isinstance(cast(Any, kernel(can_cache))._cache, KernelCache)


def inlined(function: Function) -> Function:
    """A small helper that is pasted into the kernels that call it."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


class _Compiling(event.Listener):
    """Explains the pause of a first run, and has other processes share the work."""

    depth = 0  # of the compilations under way
    kind: str | None = None  # of the job in hand, until help has been called for it
    _began: float | None = None
    _count = 0  # of the kernels begun
    _show_at = 0.0
    _was_collecting = False

    def on_start(self, event: Any) -> None:
        self.depth += 1
        started = event.data["dispatcher"]
        if self.depth > 1 or not isinstance(started, _Kernel):
            return
        self._was_collecting = gc.isenabled()
        gc.disable()  # the compiler makes millions of objects, and little garbage
        self._show()
        if self.kind and isinstance(started._cache, KernelCache):
            entries, self.kind = signatures.listed().get(self.kind, []), None
            current = signatures.entry_of(started, event.data["args"])
            if current in entries:
                ahead.help_with(entries[entries.index(current) + 1 :])

    def on_end(self, event: Any) -> None:
        self.depth -= 1
        if not self.depth and self._was_collecting:
            self._was_collecting = False
            gc.enable()

    def _show(self) -> None:
        now, logger = time.monotonic(), logging.getLogger("gofdist")
        if self._began is None:
            self._began, self._show_at = now, now + _SHOW_EVERY_SECONDS
            logger.info("Compiling for this machine; later runs skip this.")
        elif now > self._show_at:
            self._show_at = now + _SHOW_EVERY_SECONDS
            logger.info("Still compiling, at part %d.", self._count + 1, extra={"passing": True})
        self._count += 1


compiling = _Compiling()
event.register("numba:compile", compiling)
