"""How kernels are compiled and cached.

``kernel`` marks a function that Python calls, and ``step`` one that only compiled code calls.
Neither may allocate: without Numba's runtime there is no reference counting in the hot loops,
and compiling is quicker.
"""

import contextlib
import functools
import os
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import types
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])

# An int64 from a 32-bit field, or of a ``np.uint64`` index (which skips the test for negatives).
signed = cast(Callable[[Any], int], np.int64)

_OPTIONS = {
    "_nrt": False,
    "nogil": True,
    "error_model": "numpy",
    "fastmath": False,
    "no_cfunc_wrapper": True,
}


@functools.cache
def _announce_compilation() -> None:
    if sys.stderr is not None and sys.stderr.isatty():
        print("rms_ot: compiling for first use; later runs start at once", file=sys.stderr)


@functools.cache
def _source_stamps(module_name: str) -> frozenset[tuple[str, float, int]]:
    """Identify the source of a module and of all it imports from this package."""
    module = sys.modules[module_name]
    status = os.stat(module.__file__ or "")
    stamps = {(module_name, status.st_mtime, status.st_size)}
    for value in list(vars(module).values()):
        origin = getattr(value, "__module__", None)
        if isinstance(origin, str) and origin != module_name and origin.startswith("rms_ot."):
            stamps |= _source_stamps(origin)
    return frozenset(stamps)


class _KernelCache(FunctionCache):
    """Numba's disk cache, made to notice edits in other files and to survive I/O errors."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file._source_stamp = (
            sorted(_source_stamps(function.__module__)),
            numba.config.BOUNDSCHECK,
        )

    def load_overload(self, signature: Any, context: Any) -> Any:
        compiled = None
        with contextlib.suppress(OSError):
            compiled = super().load_overload(signature, context)
        if compiled is None:
            _announce_compilation()
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(signature, compiled)


def kernel(function: Function) -> Function:
    """Compile lazily, release the GIL and cache on disk. The function must not allocate."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    # With nowhere to write, Numba raises RuntimeError; the kernel then compiles in each process.
    with contextlib.suppress(RuntimeError, OSError):
        dispatcher._cache = _KernelCache(function)
    return cast(Function, dispatcher)


def step(function: Function) -> Function:
    """Compile a part of a kernel. It must not allocate, and Python must never call it."""
    return _part(function, forceinline=False)


def inline_step(function: Function) -> Function:
    """Like ``step``, for a small hot part that must be inlined into its callers."""
    return _part(function, forceinline=True)


def _part(function: Function, forceinline: bool) -> Function:
    options = {"no_cpython_wrapper": True, "forceinline": forceinline}
    dispatcher = numba.njit(**_OPTIONS, **options)(function)
    # Left alone, Numba compiles a step again for every constant and integer width it is given.
    resolve = dispatcher.get_call_template
    dispatcher.get_call_template = lambda given, named: resolve(tuple(map(_widened, given)), named)
    return cast(Function, dispatcher)


def _widened(argument: Any) -> Any:
    if isinstance(argument, types.IntegerLiteral | types.BooleanLiteral):
        argument = types.unliteral(argument)
    return types.int64 if argument == types.int32 else argument
