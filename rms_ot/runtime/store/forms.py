"""The *form* of a kernel's arguments: all that its machine code assumes about them."""

from collections.abc import Callable, Iterator
from types import NoneType
from typing import Any, NamedTuple

import numpy as np

# Takes the tuple of arguments. Returns NotImplemented, having done nothing, unless they fit.
Entry = Callable[[tuple[Any, ...]], Any]

# A scalar has exactly Python's type, or derives from its partner here.
SCALARS: dict[type, type] = {
    bool: np.bool_,
    int: np.integer,
    float: np.floating,
    NoneType: NoneType,
}


class Array(NamedTuple):
    """An aligned array in C order. It may be read-only: kernels never write to inputs."""

    dtype: np.dtype[Any]
    ndim: int


class Group(NamedTuple):
    """A tuple or a named tuple."""

    kind: type
    parts: tuple["Form", ...]


Form = type | Array | Group


def form_of(value: Any, kernel: str) -> Form:
    """The form of an argument or of a tuple of them, or a ``TypeError`` if it has none."""
    if isinstance(value, tuple):
        return Group(type(value), tuple(form_of(part, kernel) for part in value))
    if isinstance(value, np.ndarray):
        dtype, flags = value.dtype, value.flags
        if dtype.kind not in "biufV" or dtype.hasobject or not dtype.isnative:
            raise TypeError(f"{kernel} cannot take an array of {dtype}")
        if not (flags.c_contiguous and flags.aligned):
            raise TypeError(f"{kernel} takes only aligned arrays in C order")
        return Array(dtype, value.ndim)
    for python_type, numpy_type in SCALARS.items():
        if type(value) is python_type or isinstance(value, numpy_type):
            return python_type
    raise TypeError(f"{kernel} cannot take a {type(value).__name__}")


def spelled(form: Form) -> Any:
    """A form as JSON's kinds of value, the same in every process and under every NumPy."""
    if isinstance(form, Array):
        if form.dtype.names is None:
            return f"{form.dtype.name}[{form.ndim}]"
        return {"record": form.dtype.descr, "ndim": form.ndim}
    if isinstance(form, Group):
        parts = [spelled(part) for part in form.parts]
        return parts if form.kind is tuple else {class_name(form.kind): parts}
    return form.__name__


def class_name(kind: type) -> str:
    """Where a class is found."""
    return f"{kind.__module__}.{kind.__qualname__}"


def landmarks(form: Form) -> Iterator[Any]:
    """The classes and dtypes that an entry compares its arguments with, in the order it does."""
    if isinstance(form, Array):
        yield from (np.ndarray, form.dtype)
    elif isinstance(form, Group):
        yield form.kind
        for part in form.parts:
            yield from landmarks(part)
    else:
        yield from (form, SCALARS[form])
