"""Array type aliases, and telling tensors from arrays without importing torch."""

import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.signedinteger[Any]]
Bools = NDArray[np.bool_]

# A tuple's length is part of its type, so a kernel given the axes has its loops over them unrolled.
Axes = tuple[int, ...]


def axes_of(points: Floats) -> Axes:
    """``(0, 1)`` for points in the plane, and so on."""
    return tuple(range(points.shape[1]))


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """A view that cannot be written to."""
    view = array.view()
    view.flags.writeable = False
    return view


def is_tensor(value: Any) -> bool:
    """Whether this is a torch tensor. It cannot be, until torch has been imported."""
    return isinstance(value, getattr(sys.modules.get("torch"), "Tensor", ()))


def detached(value: Any) -> Any:
    """A tensor as an array, with bfloat16 widened to float32; anything else as it is."""
    if not is_tensor(value):
        return value
    tensor = value.detach().cpu()
    return (tensor.float() if tensor.dtype == sys.modules["torch"].bfloat16 else tensor).numpy()
