"""Handing POT the calls that are not exact transport over dense costs."""

import functools
import inspect
import sys
from collections.abc import Callable, Iterator, Mapping
from types import ModuleType
from typing import Any

import numpy as np

from rms_ot._validate import real_array


def pots_own(name: str) -> Callable[..., Any]:
    """POT's function of this name, even if ours has been put in its place."""
    for module in _modules():
        function: Any = vars(module).get(name)
        function = inspect.unwrap(function, stop=_is_pots)
        if _is_pots(function):
            return function
    if any(name in vars(module) for module in _modules()):
        raise RuntimeError(f"this call needs POT's own {name}, which has been replaced everywhere")
    raise _needs_newer_pot(f"ot.utils.{name}")


def _is_pots(function: Any) -> bool:
    return getattr(function, "__globals__", {}).get("__name__", "").startswith("ot.")


def _modules() -> Iterator[ModuleType]:
    import ot

    yield ot
    yield from [module for name, module in sys.modules.copy().items() if name[:3] == "ot."]


@functools.cache
def parameters_of(function: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    """Its parameters, by name and in order."""
    return inspect.signature(function).parameters


def ask_pot(drop_in: Callable[..., Any], **arguments: Any) -> Any:
    """Call the function of POT's that ``drop_in`` stands for.

    An argument that an older POT lacks is left out, if it has its default.
    """
    function = pots_own(drop_in.__name__)
    for name in arguments.keys() - parameters_of(function).keys():
        value, default = arguments.pop(name), parameters_of(drop_in)[name].default
        if type(value) is not type(default) or value != default:
            raise _needs_newer_pot(f"the argument {name} of ot.{drop_in.__name__}")
    return function(**arguments)


def _needs_newer_pot(feature: str) -> NotImplementedError:
    import ot

    return NotImplementedError(
        f"this call needs {feature}, which POT {ot.__version__} lacks; upgrade POT to 0.9.7"
    )


def for_pot(value: Any, name: str) -> Any:
    """Convert what POT refuses or misreads: pandas objects and masked arrays."""
    is_pandas = type(value).__module__.partition(".")[0] == "pandas"
    return real_array(value, name) if is_pandas or isinstance(value, np.ma.MaskedArray) else value


def solve_sparse(name: str, a: Any, b: Any, M: Any, *options: Any) -> Any:
    """The result of POT's ``emd`` or ``emd2``, with its logs marked as POT's."""
    from ot.lp import emd_wrap

    a, b = _weights(a, "a"), _weights(b, "b")
    if not hasattr(emd_wrap, "emd_c_sparse"):
        raise _needs_newer_pot("a solver for sparse matrices")
    result = pots_own(name)(a, b, M, *options)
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
