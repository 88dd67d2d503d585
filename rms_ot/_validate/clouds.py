"""Two clouds and their weights."""

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike, NDArray

from rms_ot._problem import Problem
from rms_ot._validate.arrays import as_floats, real_array, require_finite
from rms_ot._validate.doubts import looks_transposed, warn_of_labels
from rms_ot._validate.weights import Weights, clean_weights
from rms_ot.runtime.limits import require_room
from rms_ot.runtime.warn import warn_caller


def clean_problem(
    x: ArrayLike,
    y: ArrayLike,
    a: ArrayLike | None,
    b: ArrayLike | None,
    eps: float,
    names: tuple[str, str] = ("x", "y"),
    weigh: Callable[[Any, Any, int, int], Weights] = clean_weights,
) -> Problem:
    """Check and convert the arguments of ``solve``.

    An adapter gives the ``names`` by which its caller knows the clouds, and may wrap
    ``clean_weights`` as ``weigh``.
    """
    first, second = _shaped_points(x, names[0]), _shaped_points(y, names[1])
    (n, dimension), (m, other) = first.shape, second.shape
    is_doubtful = looks_transposed(first.shape, second.shape)
    if dimension != other:
        advice = (
            "transpose both, to one row a point" if is_doubtful else "give both the same number"
        )
        raise ValueError(
            f"{names[0]} has {dimension} coordinates and {names[1]} has {other}; {advice}"
        )
    require_room(n + m, eps, dimension)
    first, second = as_floats(first, names[0]), as_floats(second, names[1])
    require_finite(first, names[0])
    require_finite(second, names[1])
    problem = Problem(first, second, *weigh(a, b, n, m))

    if is_doubtful and a is None and b is None:  # weights would have told how many points there are
        warn_caller(
            f"{names[0]} and {names[1]} have shape {first.shape} and look transposed: each is read "
            f"as {n} point(s) with {dimension} coordinates. Pass {names[0]}.T and "
            f"{names[1]}.T, or give weights to confirm this reading"
        )
    warn_of_labels(x, y, a, b, names)
    return problem


def _shaped_points(values: ArrayLike, name: str) -> NDArray[Any]:
    points = real_array(values, name)
    if points.ndim == 1:
        points = points[:, None]
    if points.ndim != 2:
        raise ValueError(f"{name} has shape {points.shape}; give one row a point, as (n, d)")
    if len(points) == 0:
        raise ValueError(f"{name} is empty; give at least one point")
    if points.shape[1] == 0:
        raise ValueError(f"{name} has shape {points.shape}; give each point at least 1 coordinate")
    return points
