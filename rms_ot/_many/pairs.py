"""Solving pairs of clouds: sharing out the threads, counting progress, and naming a failure."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from typing import Any, NamedTuple

import numpy as np

from rms_ot._arrays import Floats
from rms_ot._many.inputs import Cloud
from rms_ot._progress import counting_bar
from rms_ot._result import AccuracyWarning, Transport
from rms_ot._solve import solve
from rms_ot.runtime.limits import core_count
from rms_ot.runtime.parallel import Item, Value, run_all

Options = Mapping[str, Any]  # every keyword of ``solve``


class Bounds(NamedTuple):
    """What the solves proved: ``lower_bound <= optimum <= cost``, entry by entry."""

    cost: Floats
    lower_bound: Floats
    gap: Floats


Proof = tuple[float, float, float]  # one entry of ``Bounds``


def proof_of(result: Transport) -> Proof:
    """All that is kept of a solve."""
    return result.cost, result.lower_bound, result.gap


def as_distances(costs: Any, p: float) -> Any:
    """The p-th roots of costs or bounds. A bound that rounding made negative gives 0."""
    costs = np.maximum(costs, 0.0)
    return np.sqrt(costs) if p == 2 else costs ** (1 / float(p))


def pair_name(first: Cloud, second: Cloud) -> str:
    """A pair as messages name it."""
    return f"pair ({first.name}, {second.name})"


@contextlib.contextmanager
def blaming(first: Cloud, second: Cloud) -> Iterator[None]:
    """A failure inside keeps its kind, and gains the pair's name."""
    try:
        yield
    except CancelledError:
        raise
    except Exception as error:
        kinds = (ValueError, TypeError, MemoryError, AccuracyWarning, UserWarning)
        kind = next((kind for kind in kinds if isinstance(error, kind)), RuntimeError)
        raise kind(f"{pair_name(first, second)} as (x, y): {error}") from error


def solve_pair(first: Cloud, second: Cloud, options: Options) -> Transport:
    """``solve``, with the pair's name on a failure."""
    with blaming(first, second):
        return solve(first.points, second.points, first.weights, second.weights, **options)


def share_threads(
    task: Callable[[Item, Options], Value], items: Sequence[Item], options: Options, unit: str
) -> list[Value]:
    """Map ``task(item, options)``. Threads go to items first, which scales better than a solve."""
    threads = options["threads"] or core_count()
    each = {**options, "threads": max(1, threads // max(1, len(items))), "progress": False}
    with counting_bar(len(items), unit, options["progress"]) as count:

        def counted(item: Item) -> Value:
            value = task(item, each)
            count()
            return value

        return run_all(counted, items, threads)
