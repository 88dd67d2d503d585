"""Telling which array library a call's arguments belong to."""

import sys
from typing import Any, NamedTuple

import numpy as np

from rms_ot._arrays import is_tensor

_DIFFERENTIATING = ("jax", "keras", "tensorflow")  # reading theirs as plain numbers drops gradients


class Library(NamedTuple):
    """An array library. All but NumPy and torch are *foreign*, and handled through POT's ``nx``."""

    name: str
    nx: Any = None

    def owns(self, value: Any) -> bool:
        """Whether this is one of its arrays, and not a list, a data frame or None."""
        if self.nx is not None:
            return isinstance(value, self.nx.__type__)
        return is_tensor(value) if self is TORCH else isinstance(value, np.ndarray)

    def readable(self, value: Any) -> Any:
        """The value in a form that validation reads."""
        if self.nx is None or not self.owns(value):
            return value
        return self.nx.to_numpy(self.nx.detach(value))


NUMPY, TORCH = Library("numpy"), Library("torch")
SPARSE = Library("sparse")  # of any library: only POT takes these


def library_of(*values: Any) -> Library:
    """The one library of these arguments. Lists and pandas objects go with any."""
    found = None
    for value in values:
        library = NUMPY if isinstance(value, np.ndarray) else _other_library(value)
        if library is SPARSE:
            return SPARSE
        if library is not None and library is not found:
            if found is not None and library != found:
                raise ValueError(
                    f"{found.name} and {library.name} arrays are mixed; convert all to one kind"
                )
            found = library
    return found or NUMPY


def _other_library(value: Any) -> Library | None:
    if value is None or isinstance(value, list | tuple):
        return None
    if is_tensor(value):
        return TORCH if value.layout == sys.modules["torch"].strided else SPARSE
    package = type(value).__module__.partition(".")[0]
    if package == "pandas":
        return None
    if package == "scipy" and hasattr(value, "tocoo"):  # POT 0.9.4 knows only some of these
        return SPARSE
    from ot.backend import get_backend

    try:
        nx = get_backend(value)
    except ValueError:
        if package in _DIFFERENTIATING:
            raise
        return None
    return SPARSE if nx.issparse(value) else Library(nx.__name__, nx)
