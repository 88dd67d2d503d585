"""From whatever the caller passed to a clean problem, or an error that says what to change."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rms_ot._arrays import Floats, detached
from rms_ot._problem import Problem
from rms_ot.runtime.limits import require_room

_LEAST_TOTAL_TOLERANCE = 1e-6  # float32 rounding, which float64 copies of float32 weights keep


def clean_problem(
    x: ArrayLike, y: ArrayLike, a: ArrayLike | None, b: ArrayLike | None, eps: float
) -> Problem:
    """Check and convert the arguments of ``solve``."""
    x, y = _shaped_points(x, "x"), _shaped_points(y, "y")
    if x.shape[1] != y.shape[1]:
        raise ValueError(
            f"x has {x.shape[1]} coordinates and y has {y.shape[1]}; give both the same number"
        )
    require_room(len(x) + len(y), eps)
    x, y = _finite(x, "x"), _finite(y, "y")
    return Problem(x, y, *clean_weights(a, b, len(x), len(y)))


def clean_weights(
    a: ArrayLike | None, b: ArrayLike | None, n: int, m: int
) -> tuple[Floats, Floats, bool]:
    """Weights with equal totals, and whether they make an assignment problem."""
    if a is None and b is None:
        return _uniform(n), _uniform(m), n == m
    (a, a_rounding), (b, b_rounding) = _weights(a, "a", n), _weights(b, "b", m)
    a_uniform, b_uniform = _is_uniform(a, "a"), _is_uniform(b, "b")
    b = _with_total_of(a, b, max(a_rounding, b_rounding))
    return (a, a, True) if n == m and a_uniform and b_uniform else (a, b, False)


def _numbers(values: Any, name: str) -> NDArray[Any]:
    if type(values) is not np.ndarray:
        if np.ma.is_masked(values):
            raise ValueError(f"{name} has masked entries; remove or fill them")
        values = detached(values)
        try:
            values = np.asarray(values)
        except (TypeError, ValueError) as error:
            raise ValueError(f"{name} is not a rectangular array of numbers: {error}") from None
    if values.dtype.kind == "O":
        try:
            return values.astype(np.float64)
        except (TypeError, ValueError, OverflowError) as error:
            raise ValueError(f"{name} must hold real numbers: {error}") from None
    if values.dtype.kind not in "fiub":
        raise ValueError(f"{name} must hold real numbers, not {values.dtype}")
    return values


def _shaped_points(values: ArrayLike, name: str) -> NDArray[Any]:
    points = _numbers(values, name)
    if points.ndim == 1:
        points = points[:, None]
    if points.ndim != 2:
        raise ValueError(f"{name} has shape {points.shape}; give one row a point, as (n, d)")
    if len(points) == 0:
        raise ValueError(f"{name} is empty; give at least one point")
    if points.shape[1] == 0:
        raise ValueError(f"{name} has shape {points.shape}; give each point at least 1 coordinate")
    return points


def _finite(values: NDArray[Any], name: str) -> Floats:
    """As float64, in the one layout that the kernels are compiled for."""
    if values.dtype.kind in "iu" and max(int(values.max()), -int(values.min())) > 2**53:
        raise ValueError(
            f"{name} has integers beyond 2**53, which float64 would round; "
            "subtract an offset, or convert to float yourself"
        )
    flags = values.flags
    if not (values.dtype == np.float64 and flags.c_contiguous and flags.behaved):
        values = np.array(values, np.float64, order="C")
    finite = np.isfinite(values)
    if not finite.all():
        row = np.argwhere(~finite)[0, 0]
        raise ValueError(f"{name} has a NaN or infinite value in row {row}: {values[row]}")
    return values


def _uniform(count: int) -> Floats:
    return np.full(count, 1.0 / count)


def _weights(values: ArrayLike | None, name: str, count: int) -> tuple[Floats, float]:
    """The weights, and how far rounding in their own type may have moved their total."""
    if values is None:
        return _uniform(count), 0.0
    weights = _numbers(values, name)
    if weights.shape != (count,):
        raise ValueError(
            f"{name} has shape {weights.shape}; give one weight a point, as ({count},)"
        )
    rounding = 0.0
    if getattr(getattr(values, "dtype", None), "itemsize", 8) < 8:
        rounding = _rounding_of(weights, str(getattr(values, "dtype", "")))
    return _finite(weights, name), rounding


def _rounding_of(weights: NDArray[Any], type_name: str) -> float:
    if weights.dtype.kind != "f":
        return 0.0
    if "bfloat16" in type_name:
        return 2.0**-6
    limits = np.finfo(weights.dtype)
    # Half precision holds weights near 1/n as subnormals, with a fixed absolute error.
    underflow = len(weights) * float(limits.smallest_subnormal)
    total = float(weights.sum(dtype=np.float64))
    share = 2 * float(limits.eps) if limits.bits == 16 else 1e-5
    return share + (underflow / total if total > 0 else 0.0)


def _is_uniform(weights: Floats, name: str) -> bool:
    """Also checks that the weights are a mass."""
    lightest, heaviest = weights.min(), weights.max()
    if lightest < 0:
        row = int(np.argmax(weights < 0))
        raise ValueError(f"{name} has a negative weight in row {row}: {weights[row]}")
    if heaviest == 0:
        raise ValueError(f"{name} has no mass: every row's weight is zero")
    if not 1e-250 < heaviest < 1e250:
        raise ValueError(f"{name}'s largest weight is {heaviest:g}; rescale it towards 1")
    return bool(lightest == heaviest)


def _with_total_of(a: Floats, b: Floats, rounding: float) -> Floats:
    """``b`` rescaled to the total of ``a``, if they differ by rounding alone."""
    a_total, b_total = float(a.sum()), float(b.sum())
    if not math.isclose(a_total, b_total, rel_tol=max(rounding, _LEAST_TOTAL_TOLERANCE)):
        raise ValueError(
            f"a totals {a_total:.9g} and b totals {b_total:.9g}; divide each by its total, "
            "or rescale one to the other"
        )
    # Sums in different orders differ in their last bits, and then the weights are best left alone.
    return b if math.isclose(a_total, b_total, rel_tol=2.0**-50) else b * (a_total / b_total)
