"""``dist`` and ``unif``."""

from typing import Any

import numpy as np

from rms_ot.pot._inputs import backend_of, read_clouds
from rms_ot.pot._lazy import Contents, Recipe
from rms_ot.pot._lazy_array import LazyArray
from rms_ot.pot._untraced import untraced


def unif(n: int, type_as: Any = None) -> Any:
    """``n`` equal weights with total 1, of the back end, dtype and device of ``type_as``."""
    if type_as is None:
        return np.ones(n) / n
    import ot

    return ot.unif(n, type_as)


@untraced
def dist(
    x1: Any,
    x2: Any = None,
    metric: Any = "sqeuclidean",
    p: float = 2,
    w: Any = None,
    backend: str = "auto",
    nx: Any = None,
    use_tensor: bool = False,
) -> Any:
    """The (n, m) matrix of distances between two clouds, as ``ot.dist`` gives.

    Squared Euclidean distances in 1 to 3 dimensions are lazy: the solvers work from the points,
    also after ``.T``, ``.max()`` and scaling by a number. Any other use builds the matrix, or
    raises MemoryError if it cannot fit. Everything else is computed by POT.
    """
    x, y = x1, x1 if x2 is None else x2
    kind = backend_of(x, y)
    if kind is not None:
        x, y = read_clouds(kind, x, y, ("x1", "x2"))
    if kind is None or metric != "sqeuclidean" or backend == "scipy" or not 1 <= x.shape[1] <= 3:
        import ot

        return ot.dist(x, None if x2 is None else y, metric, p, w, backend, nx, use_tensor)
    if kind == "torch":
        from rms_ot.pot._lazy_tensor import lazy_distances

        return lazy_distances(x, y)
    dtype = np.promote_types(x.dtype, y.dtype)
    dtype = dtype if dtype.kind == "f" else np.dtype(np.int64)
    return LazyArray(Contents(Recipe(x.copy(), y.copy(), dtype)))
