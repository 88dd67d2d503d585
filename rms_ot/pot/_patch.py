"""``patch_pot`` and ``unpatch_pot``.

Every exact, dense solve in POT ends in one of two compiled functions, which one module looks up
at each call. Replacing them there reaches all callers, whatever they imported before, and leaves
POT's own checks, types and gradients alone.
"""

import functools
import importlib
import inspect
import threading
from collections.abc import Callable
from types import ModuleType
from typing import Any, Self

import numpy as np

from rms_ot.pot import _stand_ins
from rms_ot.runtime.warn import warn_caller

_HOME = "ot.lp._network_simplex"
_STAND_INS: dict[str, Callable[..., Any]] = {
    "emd_c": _stand_ins.emd_c,
    "emd_c_lazy": _stand_ins.emd_c_lazy,
}

_lock = threading.Lock()
_originals: dict[str, Callable[..., Any]] = {}  # empty unless POT is patched


class _Patch:
    """On leaving a ``with`` block, puts POT back as ``patch_pot`` found it."""

    def __init__(self, is_new: bool) -> None:
        self._is_new = is_new

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._is_new:
            unpatch_pot()


def patch_pot() -> _Patch:
    """Make POT, and all that is built on it, solve exact problems with our engine.

    It acts at once and on the whole process, before or after ``import ot``. Patching twice is
    harmless. As a context manager, it undoes itself. Input that we refuse is left to POT.

    Warns:
        UserWarning: This POT's internals are not the expected ones, so it is left alone.

    Example:
        >>> import ot
        >>> with patch_pot():
        ...     ot.emd2([], [], [[1.0, 3.0], [4.0, 2.0]])
        1.5
    """
    import ot

    with _lock:
        home = _recognised_home() if not _originals else None
        if home is not None:
            for name, stand_in in _STAND_INS.items():
                _originals[name] = getattr(home, name)
                setattr(home, name, functools.partial(stand_in, _originals[name]))
        is_patched = bool(_originals)
    if not is_patched:
        warn_caller(
            f"rms_ot does not recognise the internals of POT {ot.__version__}, and has not patched "
            "it; POT's own solvers will run. rms_ot.emd2 and the rest work as usual"
        )
    return _Patch(is_new=home is not None)


def unpatch_pot() -> None:
    """Give POT its own solvers back. If it is not patched, do nothing.

    Example:
        >>> _ = patch_pot()
        >>> unpatch_pot()
    """
    with _lock:
        while _originals:
            setattr(importlib.import_module(_HOME), *_originals.popitem())


def _recognised_home() -> ModuleType | None:
    """POT's module, if its two functions take and return what the stand-ins do."""
    try:
        home = importlib.import_module(_HOME)
        functions = {name: getattr(home, name) for name in _STAND_INS}
        has_parameters = all(_takes_same(functions[name], _STAND_INS[name]) for name in functions)
        return home if has_parameters and _answers_as_expected(**functions) else None
    except Exception:  # another POT may fail in any way
        return None


def _takes_same(original: Callable[..., Any], stand_in: Callable[..., Any]) -> bool:
    """A wrapper that passes on whatever it gets, as a profiler's does, is taken on trust."""
    theirs = inspect.signature(original).parameters
    is_wrapper = any(parameter.kind is parameter.VAR_POSITIONAL for parameter in theirs.values())
    return is_wrapper or list(theirs) == list(inspect.signature(stand_in).parameters)[1:]


def _answers_as_expected(emd_c: Callable[..., Any], emd_c_lazy: Callable[..., Any]) -> bool:
    """Try both on one point that is sent to two, at the costs 1 and 9."""
    a, b, x, y = np.ones(1), np.full(2, 0.5), np.zeros((1, 1)), np.array([[1.0], [3.0]])
    plan, *dense = emd_c(a, b, np.array([[1.0, 9.0]]), 100, 1, None, None)
    rows, cols, mass, *lazy = emd_c_lazy(a, b, x, y, "sqeuclidean", 100, None, None)
    return (
        np.array_equal(plan, [b])
        and sorted(zip(rows, cols, mass, strict=True)) == [(0, 0, 0.5), (0, 1, 0.5)]
        and all(
            (cost, len(u), len(v), code) == (5.0, 1, 2, _stand_ins.OPTIMAL)
            for cost, u, v, code in (dense, lazy)
        )
    )
