"""Telling array back ends apart, and checking arguments the way a POT user expects."""

import math
import sys
from typing import Any

import numpy as np

from rms_ot._arrays import Floats, is_tensor

# POT accepts totals this far apart. So do we, unless that is a visible share of the total.
_POT_SLACK = 1.5e-6
_VISIBLE_SHARE = 0.01


class WeightError(AssertionError, ValueError):
    """Weights do not fit. POT raises AssertionError for this, and ``solve`` ValueError."""


def backend_of(*values: Any) -> str | None:
    """Return "numpy" or "torch" for dense arrays of one kind, and None for what only POT takes."""
    found = None
    for value in values:
        if isinstance(value, np.ndarray):
            backend = "numpy"
        elif value is None or isinstance(value, (list, tuple)):
            continue
        elif is_tensor(value) and value.layout == sys.modules["torch"].strided:
            backend = "torch"
        else:
            return None
        if found not in (None, backend):
            raise ValueError("NumPy arrays and torch tensors are mixed; convert all to one kind")
        found = backend
    return found or "numpy"


def to_numpy(value: Any) -> np.ndarray:
    """View as an array where possible. Half-precision tensors are widened to float32."""
    if type(value) is not np.ndarray and is_tensor(value):
        if value.is_floating_point() and value.element_size() < 4:
            value = value.detach().float()
        value = value.numpy(force=True)
    array = np.asarray(value)
    if array.dtype.kind not in "biuf":
        raise ValueError(f"expected real numbers, got an array of dtype {array.dtype}")
    return array


def to_floats(value: Any) -> Floats:
    """View as a float64 array where possible."""
    return to_numpy(value).astype(np.float64, copy=False)


def is_given(weights: Any) -> bool:
    """None and an empty sequence both stand for uniform weights."""
    return weights is not None and len(weights) > 0


def read_clouds(backend: str, x: Any, y: Any, names: tuple[str, str]) -> tuple[Any, Any]:
    """Return two arrays, or two tensors, of points with the same number of coordinates."""
    if backend == "numpy":
        x, y = to_numpy(x), to_numpy(y)
    elif not (is_tensor(x) and is_tensor(y)):
        raise ValueError(f"{names[0]} and {names[1]} must be tensors if any argument is")
    if x.ndim != 2 or y.ndim != 2 or x.shape[1] != y.shape[1]:
        raise ValueError(
            f"{names[0]} and {names[1]} must have shapes (n, d) and (m, d), "
            f"got {tuple(x.shape)} and {tuple(y.shape)}"
        )
    return x, y


def check_finite(name: str, table: np.ndarray) -> None:
    """Raise for the first entry of a 2-D array that is NaN or infinite."""
    finite = np.isfinite(table)
    if not finite.all():
        row, column = divmod(int(finite.argmin()), table.shape[1])
        raise ValueError(
            f"{name} must be finite, but row {row}, column {column} is {table[row, column]}"
        ) from None


def _read_weights(name: str, weights: Any, count: int) -> tuple[Floats, float]:
    if not is_given(weights):
        return np.full(count, 1.0 / count), 1.0
    values = to_floats(weights)
    if values.shape != (count,):
        raise WeightError(
            f"Dimension mismatch: {name} must have shape ({count},), got {values.shape}"
        )
    total = float(np.add.reduce(values))
    if not (np.minimum.reduce(values) >= 0.0 and 0.0 < total < math.inf):
        bad = np.flatnonzero(~(np.isfinite(values) & (values >= 0.0)))
        if len(bad):
            raise WeightError(
                f"{name} must be finite and non-negative, but row {bad[0]} is {values[bad[0]]}"
            )
        raise WeightError(f"{name} must have a positive, finite total mass, got {total}")
    return values, total


def _rounding(weights: Any, total: float) -> float:
    """How far normalising in the weights' own precision can move their total."""
    info: Any = np.finfo(np.float64)
    if is_tensor(weights) and weights.is_floating_point():
        info = sys.modules["torch"].finfo(weights.dtype)
    elif isinstance(weights, np.ndarray) and weights.dtype.kind == "f":
        info = np.finfo(weights.dtype)
    # Sums of half-precision numbers are accumulated in single precision.
    roundings = 1.0 if info.bits <= 16 else 40.0
    underflow = len(weights) * float(info.tiny) / 2 if is_given(weights) else 0.0
    return float(info.eps) * (roundings * total + underflow)


def balanced_weights(
    a: Any, b: Any, shape: tuple[int, ...], check_marginals: bool
) -> tuple[Floats | None, Floats | None]:
    """Validate the weights and rescale ``b`` to the total of ``a``. Two Nones mean uniform."""
    if 0 in shape:
        raise ValueError(f"both sides need at least one point, got {shape[0]} and {shape[1]}")
    if not (is_given(a) or is_given(b)):
        return None, None
    supply, total = _read_weights("a", a, shape[0])
    demand, other = (
        (supply, total) if b is a and shape[0] == shape[1] else _read_weights("b", b, shape[1])
    )
    if total == other:
        return supply, demand
    difference = abs(total - other)
    if (
        check_marginals
        and difference >= min(_POT_SLACK, _VISIBLE_SHARE * total)
        and difference > _rounding(a, total) + _rounding(b, other)
    ):
        raise WeightError(
            f"a and b vector must have the same sum, got {total!r} and {other!r}; "
            "normalise them, or pass check_marginals=False to rescale b"
        )
    return supply, demand / other * total
