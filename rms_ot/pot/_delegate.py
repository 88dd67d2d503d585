"""Handing POT the calls that are not exact transport over dense costs."""

import sys
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import Any

import numpy as np

from rms_ot._validate import real_array


def pots_own(name: str) -> Callable[..., Any]:
    """POT's function of this name, even if the user has put ours in its place."""
    for module in _modules():
        function: Any = vars(module).get(name)
        if getattr(function, "__globals__", {}).get("__name__", "").startswith("ot."):
            return function
    raise RuntimeError(f"this call needs POT's own {name}, which has been replaced everywhere")


def _modules() -> Iterator[ModuleType]:
    import ot

    yield ot
    yield from [module for name, module in sys.modules.copy().items() if name[:3] == "ot."]


def for_pot(value: Any, name: str) -> Any:
    """Convert what POT refuses or misreads: pandas objects and masked arrays."""
    is_pandas = type(value).__module__.partition(".")[0] == "pandas"
    return real_array(value, name) if is_pandas or isinstance(value, np.ma.MaskedArray) else value


def solve_sparse(name: str, a: Any, b: Any, M: Any, *options: Any) -> Any:
    """The result of POT's ``emd`` or ``emd2``, with its logs marked as POT's."""
    result = pots_own(name)(_weights(a, "a"), _weights(b, "b"), M, *options)
    if isinstance(result, list | tuple):
        for part in result:
            log = part[-1] if isinstance(part, list) else part
            if isinstance(log, dict):
                log["solver"] = "pot"
    return result


def _weights(weights: Any, name: str) -> Any:
    """POT takes neither tuples nor two Nones."""
    if weights is None or isinstance(weights, tuple):
        return list(weights or ())
    return for_pot(weights, name)
