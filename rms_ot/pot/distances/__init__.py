"""Full matrices of distances, for each array library.

POT expands a squared distance into norms and an inner product, which cancel for points that are
close beside their distance from the origin. Here few coordinates are subtracted directly. Many are
centred before the product, and entries that still cancel are computed again.
"""

from collections.abc import Callable, Iterable
from typing import Any

CANCELLED = 2.0**-10  # a squared distance under this share of the two squared norms lost digits
CENTRE_SAMPLE = 255  # points, whose median is the centre


def safe_power(base: Any, exponent: float, where: Callable[..., Any]) -> Any:
    """``base ** exponent``, with a derivative of 0 at 0, where it might be infinite."""
    if exponent == 1:
        return base
    is_zero = base == 0
    return where(is_zero, 0.0, where(is_zero, 1.0, base) ** exponent)


def summed_over_axes(axes: Iterable[tuple[Any, Any]], is_cityblock: bool) -> Any:
    """Summed absolute or squared differences, from a column of x and a row of y for each axis."""
    total = None
    for column, row in axes:
        term = abs(column - row) if is_cityblock else (column - row) ** 2
        total = term if total is None else total + term
    return total
