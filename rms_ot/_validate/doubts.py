"""Warnings for input that can be solved, but is likely not what the caller meant."""

import sys
from typing import Any

from rms_ot.runtime.warn import warn_caller

_MOST_AXES = 3  # of the clouds that people store with one row an axis


def looks_transposed(first: tuple[int, ...], second: tuple[int, ...]) -> bool:
    """Whether two shapes read better as one row an axis."""
    return first[0] == second[0] <= _MOST_AXES < max(first[1], second[1])


def warn_of_labels(x: Any, y: Any, a: Any, b: Any, names: tuple[str, str]) -> None:
    """Warn if the labels of clouds and weights would pair them otherwise than their positions."""
    _warn_if_columns_differ(x, y, names)
    warn_if_rows_differ(a, x, 0, ("a", names[0]))
    warn_if_rows_differ(b, y, 0, ("b", names[1]))


def _warn_if_columns_differ(x: Any, y: Any, names: tuple[str, str]) -> None:
    if not (hasattr(x, "columns") and hasattr(y, "columns")):
        return
    first, second = list(x.columns), list(y.columns)
    if first != second and set(first) == set(second):
        warn_caller(
            f"{names[0]} and {names[1]} have the same columns in different orders, and are paired "
            f"by position; to pair them by name, pass {names[1]}[{names[0]}.columns]"
        )


def warn_if_rows_differ(weights: Any, table: Any, axis: int, names: tuple[str, str]) -> None:
    """Warn of a pandas Series that has the labels of a table's axis in a different order."""
    pandas = sys.modules.get("pandas")
    if pandas is None or not isinstance(weights, pandas.Series):
        return
    if not isinstance(table, pandas.Series | pandas.DataFrame):
        return
    own, other = weights.index, table.axes[axis]
    if not own.equals(other) and set(own) == set(other):
        warn_caller(
            f"{names[0]} and {names[1]} have the same labels in different orders, and are paired "
            f"by position; to pair them by label, reindex {names[0]}"
        )
