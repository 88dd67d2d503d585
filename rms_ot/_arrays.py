"""Array type aliases."""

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
