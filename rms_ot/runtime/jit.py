"""How kernels are compiled.

``kernel`` marks a function that Python calls, and ``step`` one that only compiled code calls.
Neither may allocate: without Numba's runtime there is no reference counting in the hot loops,
and compiling is quicker.
"""

import contextlib
import functools
from collections.abc import Callable
from typing import Any, NoReturn, TypeVar, cast

import numba
import numpy as np
from numba import types

from rms_ot.runtime.cache import distinguish, keep_on_disk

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


def kernel(function: Function) -> Function:
    """Compile lazily, release the GIL and cache on disk. The function must not allocate."""
    dispatcher = _dispatcher(function)
    keep_on_disk(dispatcher)
    return cast(Function, dispatcher)


def step(function: Function) -> Function:
    """Compile a part of a kernel. It must not allocate, and Python must never call it."""
    return _part(function, forceinline=False)


def inline_step(function: Function) -> Function:
    """Like ``step``, for a small hot part that must be inlined into its callers."""
    return _part(function, forceinline=True)


def _dispatcher(function: Callable[..., Any], **options: bool) -> Any:
    if numba.config.DISABLE_JIT:
        return functools.wraps(function)(lambda *arguments, **keywords: _refuse_to_interpret())
    distinguish(function)
    return numba.njit(**_OPTIONS, **options)(function)


def _refuse_to_interpret() -> NoReturn:
    raise RuntimeError(
        "rms_ot cannot solve while NUMBA_DISABLE_JIT is set: its kernels use vector instructions "
        "that exist only in compiled code. Unset the variable for this run."
    )


def _part(function: Function, forceinline: bool) -> Function:
    dispatcher = _dispatcher(function, no_cpython_wrapper=True, forceinline=forceinline)
    # Left alone, Numba compiles a step again for every constant and integer width it is given.
    with contextlib.suppress(AttributeError):
        resolve = dispatcher.get_call_template
        dispatcher.get_call_template = lambda given, *rest: resolve(_widened(given), *rest)
    return cast(Function, dispatcher)


def _widened(arguments: Any) -> tuple[Any, ...]:
    literals = types.IntegerLiteral | types.BooleanLiteral
    plain = (types.unliteral(kind) if isinstance(kind, literals) else kind for kind in arguments)
    return tuple(types.int64 if kind == types.int32 else kind for kind in plain)
