"""Results as text, JSON and CSV."""

import csv
import decimal
import io
import itertools
import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rms_ot._arrays import Floats
from rms_ot._many import Bounds, as_distances
from rms_ot._problem import SQUARED, Ground
from rms_ot._result import Transport

_DIGITS = 10

# No spreadsheet takes such a name for a formula, a number, a date or a truth value.
_PLAIN_NAME = re.compile(r"(\.{0,2}[/\\]|[^\W\d])[^;\t\r\n]*\.[^\W\d]\w*")


def as_text(result: Transport, unit: str, ground: Ground = SQUARED) -> str:
    """One distance with its proof."""
    costs, cost_name = (max(result.lower_bound, 0.0), result.cost), _cost_name(ground)
    lines = {
        distance_name(ground): f"{result.distance:.{_DIGITS}g} {unit}".rstrip(),
        cost_name: f"{result.cost:.{_DIGITS}g}",
        "proven interval": f"{_interval(*as_distances(costs, ground.p))} for the distance",
        "": f"{_interval(*costs)} for the {cost_name} (gap {result.gap:.2g})",
    }
    width = max(map(len, lines))
    return "\n".join(f"{name:{width}}  {value}" for name, value in lines.items())


def distance_name(ground: Ground) -> str:
    """As in "distance (W2)" or "distance (W1, cityblock)"."""
    metric = "" if ground.metric == SQUARED.metric else f", {ground.metric}"
    return f"distance (W{ground.p:.{_DIGITS}g}{metric})"


def as_json(
    result: Transport | Bounds, context: Mapping[str, Any], ground: Ground = SQUARED
) -> str:
    """Numbers, or matrices of them. JSON has no infinity, so an unbounded gap is null."""
    record = {
        "distance": as_distances(result.cost, ground.p).tolist(),
        "cost": np.asarray(result.cost).tolist(),
        "lower_bound": np.asarray(result.lower_bound).tolist(),
        "distance_lower_bound": as_distances(result.lower_bound, ground.p).tolist(),
        "gap": np.ma.masked_invalid(result.gap).tolist(),
    }
    return json.dumps({**record, **context, **ground._asdict()}, allow_nan=False)


def pairs_as_text(bounds: Bounds, names: Sequence[str], ground: Ground) -> str:
    """A table of every pair with its proof."""
    title = "distance" if ground == SQUARED else distance_name(ground)
    rows = [("first", "second", title, _cost_name(ground), "proven interval of the distance")]
    lows, highs = as_distances(bounds.lower_bound, ground.p), as_distances(bounds.cost, ground.p)
    for i, j in itertools.combinations(range(len(names)), 2):
        distance, cost = (f"{matrix[i, j]:.{_DIGITS}g}" for matrix in (highs, bounds.cost))
        rows.append((names[i], names[j], distance, cost, _interval(lows[i, j], highs[i, j])))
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


def _cost_name(ground: Ground) -> str:
    return "squared cost" if ground.p == 2 else "cost"


def _interval(low: float, high: float) -> str:
    """Rounded outwards, so that the printed interval is proven too."""
    ends = (
        decimal.Context(_DIGITS, rounding).create_decimal(float(value))
        for value, rounding in ((low, decimal.ROUND_FLOOR), (high, decimal.ROUND_CEILING))
    )
    return "[" + ", ".join(f"{float(end):.{_DIGITS}g}" for end in ends) + "]"
