"""How kernels are compiled: without the GIL, cached on disk, and with notice to the user."""

import logging
import sys
import zlib
from collections.abc import Callable
from types import FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

_log = logging.getLogger("conicrisk")
_REORDERING = {"reassoc", "contract", "nsz"}
_COMMON = {"error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile `function` at its first call. Division follows NumPy: x / 0 is inf."""
    return _jit(function, fastmath=False)


def vector_kernel(function: Function) -> Function:
    """A `kernel` whose sums may be reordered, so that its loops use vector instructions."""
    return _jit(function, fastmath=_REORDERING)


def entry(function: Function) -> Function:
    """A `kernel` that allocates nothing, and so need count no references to arrays.

    Numba would otherwise count them for every array of a tuple, at every call.
    """
    return _jit(function, _nrt=False)


def subroutine(function: Function) -> Function:
    """A `vector_kernel` that only kernels may call, which compiles in a fraction of the time."""
    return _callee(function, fastmath=_REORDERING)


def leaf_routine(function: Function) -> Function:
    """A `subroutine` that allocates nothing and returns no array."""
    return _callee(function, fastmath=_REORDERING, _nrt=False)


def inner(function: Function) -> Function:
    """A `leaf_routine` whose sums keep their order."""
    return _callee(function, _nrt=False)


def inlined(function: Function) -> Function:
    """An `inner` routine that is too short, or called too often, to be worth a call."""
    return _callee(function, _nrt=False, forceinline=True)


def slicing(function: Function) -> Function:
    """An `inner` routine that returns a slice, which Numba allows only if it inlines it itself."""
    return _callee(function, _nrt=False, inline="always")


def _callee(function: Function, **options: Any) -> Function:
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_COMMON, **options)(function))


def _jit(function: Function, **options: Any) -> Function:
    if numba.config.DISABLE_JIT:
        return np.errstate(all="ignore")(function)
    function.__qualname__ += f"_{_cache_key(function)}"  # numba names its cache files after this
    options |= _COMMON | {"nogil": True}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # numba found no folder that it may write to
        _Notice.advice = "No cache can be written here: set NUMBA_CACHE_DIR to keep them."
        return cast(Function, numba.njit(**options)(function))


def _cache_key(function: Callable[..., Any]) -> str:
    """A digest of what the compiled code depends on. Numba itself watches only the kernel's file.

    That leaves its settings, and the kernels, tuple types and constants that the file imports.
    """
    settings = "BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT"
    parts = [repr(getattr(numba.config, name)).encode() for name in settings]
    names = [__name__, function.__module__]
    for name in names:  # which grows as imports are found
        module: Any = sys.modules[name]
        parts.append(module.__loader__.get_data(module.__file__))
        for value in list(vars(module).values()):
            if isinstance(value, int | float | np.generic):
                parts.append(repr(value).encode())
            elif (home := _home(value)).startswith("conicrisk.") and home not in names:
                names.append(home)
    return f"{zlib.crc32(b' '.join(parts)):08x}"


def _home(value: object) -> str:
    """The module that defines something which a kernel could use, or else an empty string."""
    if isinstance(value, ModuleType):
        return value.__name__
    if isinstance(value, FunctionType):  # such as a decorator that sets options
        return value.__module__ if "numba" in value.__globals__ else ""
    is_tuple_type = isinstance(value, type) and issubclass(value, tuple)
    return value.__module__ if is_tuple_type or type(value).__module__.startswith("numba") else ""


class _Notice(event.Listener):  # type: ignore[misc]
    """Says once that kernels are being compiled. Loading them from the cache says nothing."""

    given = False
    advice = "Later runs load them from a cache."

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__
        if not self.given and module.startswith("conicrisk."):
            self.given = True
            _log.warning("Compiling kernels for this machine. %s", self.advice)

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _Notice())
