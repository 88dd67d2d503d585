"""POT's conventions for arguments, as a thin layer over our own validation."""

from typing import Any

from rms_ot._validate import Weights, clean_weights, real_points, warn_if_transposed, warn_of_labels
from rms_ot._validate.doubts import looks_transposed, transposing
from rms_ot.pot._libraries import NUMPY, SPARSE, Library

CLOUD_NAMES = "X_a", "X_b"

# POT accepts totals this far apart. So do we, unless that is a visible share of the total.
_POT_SLACK = 1.5e-6
_VISIBLE_SHARE = 0.01


class WeightError(AssertionError, ValueError):
    """Weights do not fit. POT raises AssertionError for this, and ``solve`` ValueError."""


def given(weights: Any) -> Any:
    """The weights, or None for the empty sequence that also stands for uniform ones."""
    try:
        return weights if weights is not None and len(weights) else None
    except TypeError:  # a single number, which validation refuses by name
        return weights


def pot_weights(check_marginals: bool, a: Any, b: Any, n: int, m: int) -> Weights:
    """``clean_weights`` with POT's tolerance and error type."""
    try:
        return clean_weights(a, b, n, m, _pot_accepts if check_marginals else lambda *totals: True)
    except ValueError as error:
        raise WeightError(str(error)) from None


def _pot_accepts(a_total: float, b_total: float) -> bool:
    return abs(a_total - b_total) < min(_POT_SLACK, _VISIBLE_SHARE * a_total)


def read_clouds(
    library: Library,
    x: Any,
    y: Any,
    names: tuple[str, str],
    a: Any = None,
    b: Any = None,
    confirm: str | None = "give weights",
) -> tuple[Any, Any]:
    """Two tables of points, as the library's own arrays. The values are checked when solved.

    Clouds that look transposed get a warning, unless there is no way to ``confirm`` their reading.
    """
    if library is SPARSE:
        raise ValueError(f"{names[0]}, {names[1]} and the weights must be dense")
    first = _table(library, x, names[0], a)
    second = first if y is x and b is a else _table(library, y, names[1], b)
    if len(first.shape) != 2 or len(second.shape) != 2 or first.shape[1] != second.shape[1]:
        advice = ""
        if max(len(first.shape), len(second.shape)) > 2:
            advice = "; pass one cloud at a time, or give a batch to rms_ot.torch.Wasserstein"
        elif looks_transposed(first.shape, second.shape):
            advice = f"; pass {transposing(x, y, names)}"
        raise ValueError(
            f"{names[0]} and {names[1]} must have shapes (n, d) and (m, d), one row a point, "
            f"got {tuple(first.shape)} and {tuple(second.shape)}{advice}"
        )
    warn_of_labels(x, y, a, b, names)
    if confirm and given(a) is None and given(b) is None:
        warn_if_transposed(x, y, names, confirm, (tuple(first.shape), tuple(second.shape)))
    return first, second


def _table(library: Library, points: Any, name: str, weights: Any) -> Any:
    if library is NUMPY:
        table = points.to_frame() if hasattr(points, "to_frame") else points
        return real_points(table, name, weights)
    if not library.owns(points):
        raise ValueError(f"{name} must be a {library.name} array, as another argument is")
    if "complex" in str(points.dtype):
        raise ValueError(f"{name} must hold real numbers, not {points.dtype}")
    return points
