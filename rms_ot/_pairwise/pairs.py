"""Solving one pair of clouds, and naming it if that fails."""

from collections.abc import Mapping
from concurrent.futures import CancelledError
from typing import Any, NamedTuple

from rms_ot._result import AccuracyWarning
from rms_ot._solve import solve


class Cloud(NamedTuple):
    """One input, with the name that messages give it."""

    points: Any
    weights: Any
    name: str


class Outcome(NamedTuple):
    """One entry of the matrix."""

    row: int
    column: int
    bounds: tuple[float, float, float]  # cost, lower bound and gap


def pair_name(first: Cloud, second: Cloud) -> str:
    """A pair as messages name it."""
    return f"pair ({first.name}, {second.name})"


def solve_pair(
    row: int, column: int, first: Cloud, second: Cloud, options: Mapping[str, Any]
) -> Outcome:
    """Solve one entry. A failure keeps its kind, and gains the pair's name."""
    try:
        result = solve(first.points, second.points, first.weights, second.weights, **options)
    except CancelledError:
        raise
    except Exception as error:
        kinds = (ValueError, TypeError, MemoryError, AccuracyWarning, UserWarning)
        kind = next((kind for kind in kinds if isinstance(error, kind)), RuntimeError)
        raise kind(f"{pair_name(first, second)} as (x, y): {error}") from error
    return Outcome(row, column, (result.cost, result.lower_bound, result.gap))
