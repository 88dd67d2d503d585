"""Results as text, JSON and CSV."""

import csv
import decimal
import io
import itertools
import json
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rms_ot._arrays import Floats
from rms_ot._pairwise import Bounds
from rms_ot._result import Transport

_DIGITS = 10

# No spreadsheet takes such a name for a formula, a number, a date or a truth value.
_PLAIN_NAME = re.compile(r"(\.{0,2}[/\\]|[^\W\d])[^;\t\r\n]*\.[^\W\d]\w*")


def as_text(result: Transport, unit: str) -> str:
    """One distance with its proof."""
    low, high = max(result.lower_bound, 0.0), result.cost
    return "\n".join(
        [
            f"distance (W2)    {result.distance:.{_DIGITS}g} {unit}".rstrip(),
            f"squared cost     {result.cost:.{_DIGITS}g}",
            f"proven interval  {_interval(math.sqrt(low), math.sqrt(high))} for the distance",
            f"                 {_interval(low, high)} for the squared cost (gap {result.gap:.2g})",
        ]
    )


def as_json(result: Transport | Bounds, context: Mapping[str, Any]) -> str:
    """Numbers, or matrices of them. JSON has no infinity, so an unbounded gap is null."""
    record = {
        "distance": np.sqrt(result.cost).tolist(),
        "cost": np.asarray(result.cost).tolist(),
        "lower_bound": np.asarray(result.lower_bound).tolist(),
        "distance_lower_bound": np.sqrt(np.maximum(result.lower_bound, 0.0)).tolist(),
        "gap": np.ma.masked_invalid(result.gap).tolist(),
    }
    return json.dumps({**record, **context}, allow_nan=False)


def pairs_as_text(bounds: Bounds, names: Sequence[str]) -> str:
    """A table of every pair with its proof."""
    rows = [("first", "second", "distance", "squared cost", "proven interval of the distance")]
    for i, j in itertools.combinations(range(len(names)), 2):
        low, cost = max(bounds.lower_bound[i, j], 0.0), bounds.cost[i, j]
        distance, squared = (f"{value:.{_DIGITS}g}" for value in (math.sqrt(cost), cost))
        interval = _interval(math.sqrt(low), math.sqrt(cost))
        rows.append((names[i], names[j], distance, squared, interval))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def matrix_as_csv(distances: Floats, names: Sequence[str]) -> str:
    """The matrix, with the file names along its top and left."""
    labels = [name if _PLAIN_NAME.fullmatch(name) else "'" + name for name in names]
    # Opened with another delimiter, a name is split whatever its quotes: guard each part.
    labels = [re.sub(r"(?<=[,;\t\r\n])(?=[\s\"]*[=+@-])", "'", label) for label in labels]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(["distance", *labels])
    writer.writerows([label, *row] for label, row in zip(labels, distances.tolist(), strict=True))
    return text.getvalue()


def _interval(low: float, high: float) -> str:
    """Rounded outwards, so that the printed interval is proven too."""
    ends = (
        decimal.Context(_DIGITS, rounding).create_decimal(float(value))
        for value, rounding in ((low, decimal.ROUND_FLOOR), (high, decimal.ROUND_CEILING))
    )
    return "[" + ", ".join(f"{float(end):.{_DIGITS}g}" for end in ends) + "]"
