"""The distance matrix of many clouds, on threads or on any executor."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np

from rms_ot._arrays import Floats, detached
from rms_ot._pairwise.pairs import Cloud, Outcome, pair_name, solve_pair
from rms_ot._pairwise.tiles import as_executor, run_on_executor
from rms_ot._result import AccuracyWarning
from rms_ot._solve import ROUNDING_GAP, check_options, solve
from rms_ot._validate.doubts import (
    looks_transposed,
    warn_if_rows_differ,
    warn_of_labels,
)
from rms_ot.runtime.limits import core_count
from rms_ot.runtime.parallel import run_all
from rms_ot.runtime.warn import warn_caller


class Bounds(NamedTuple):
    """What the solves proved: ``lower_bound <= optimum <= cost``, entry by entry."""

    cost: Floats
    lower_bound: Floats
    gap: Floats


def pairwise(
    clouds: Iterable[Any],
    others: Iterable[Any] | None = None,
    *,
    executor: Any = None,
    **options: Any,
) -> Floats:
    """The matrix of Wasserstein distances between many clouds.

    Args:
        clouds: Each is an array of points or a ``(points, weights)`` pair.
        others: Clouds for the columns. By default ``clouds`` is compared with itself: each
            unordered pair is solved once, and the diagonal is 0.
        executor: Any ``concurrent.futures`` executor, or Dask's ``Client``. It is left running.
            By default the pairs are solved on local threads.
        **options: Those of ``solve``, such as ``p`` and ``metric``. ``progress`` counts pairs.
            ``threads`` is the total, or with an executor the number for each task (default 1).

    Returns:
        The distances, of shape ``(len(clouds), len(others))``.

    Raises:
        ValueError: For bad input. Like every other failure, it names the pair.

    Example:
        >>> pairwise([[0, 1]], [[2, 5], [0, 1]], p=1)
        array([[3., 0.]])
    """
    rows = _named(clouds, "clouds")
    columns = None if others is None else _named(others, "others")
    bounds = solve_pairs(rows, columns, as_executor(executor), options)
    return as_distances(bounds.cost, options.get("p", 2))


def as_distances(costs: Any, p: float) -> Any:
    """The p-th roots of costs or bounds. A bound that rounding made negative gives 0."""
    costs = np.maximum(costs, 0.0)
    return np.sqrt(costs) if p == 2 else costs ** (1 / float(p))


def solve_pairs(
    rows: Sequence[Cloud],
    others: Sequence[Cloud] | None,
    executor: Executor | None,
    options: Mapping[str, Any],
) -> Bounds:
    """Solve every pair, keeping the proofs."""
    from tqdm.auto import tqdm

    settings = _checked_options(options)
    shows_progress = settings.pop("progress")
    is_symmetric = others is None
    columns = rows if others is None else others
    count = math.comb(len(rows), 2) if is_symmetric else len(rows) * len(columns)
    if is_symmetric and len(rows) == 1:  # no pair would look at it, and 0 must not hide bad input
        solve_pair(0, 0, rows[0], rows[0], settings)

    bounds = np.zeros((3, len(rows), len(columns)))
    with tqdm(total=count, unit="pair", leave=False, disable=not shows_progress) as bar:

        def record(outcome: Outcome) -> None:
            bounds[:, outcome.row, outcome.column] = outcome.bounds
            if is_symmetric:
                bounds[:, outcome.column, outcome.row] = outcome.bounds
            if shows_progress:
                with bar.get_lock():
                    bar.update()

        if count and executor is None:
            _run_on_threads(rows, columns, is_symmetric, settings, record)
        elif count and executor is not None:
            settings["threads"] = settings["threads"] or 1
            _warn_of_doubts([*rows, *(others or ())])
            run_on_executor(executor, rows, columns, is_symmetric, settings, record)
            _warn_of_wide_gaps(bounds[2], rows, columns, settings["eps"])
    return Bounds(*bounds)


def _checked_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Every option of ``solve``, checked once so that no pair is blamed for a bad one."""
    defaults = solve.__kwdefaults__ or {}
    for name in options.keys() - defaults.keys():
        raise TypeError(f"pairwise() has no option {name!r}; it takes {', '.join(defaults)}")
    chosen = {**defaults, **options}
    check_options(**{name: value for name, value in chosen.items() if name != "progress"})
    return chosen


def _named(clouds: Iterable[Any], argument: str) -> list[Cloud]:
    if isinstance(clouds, str | Mapping):
        raise TypeError(f"{argument} must be a sequence of clouds, not a {type(clouds).__name__}")
    named = []
    for index, cloud in enumerate(clouds):
        points, weights = cloud if _is_weighted(cloud) else (cloud, None)
        # Arrays pickle without a graph, a device or torch itself.
        named.append(Cloud(detached(points), detached(weights), f"{argument}[{index}]"))
    return named


def _is_weighted(cloud: Any) -> bool:
    """Whether this is ``(points, weights)``, as opposed to two points written as a sequence."""
    if not isinstance(cloud, tuple | list) or len(cloud) != 2:
        return False
    points, weights = cloud
    if weights is None:
        return True
    if isinstance(points, tuple | list):
        return len(points) > 0 and hasattr(points[0], "__len__")
    axes = getattr(points, "ndim", 0)
    return axes > 1 or (axes == 1 and isinstance(cloud, tuple))


def _run_on_threads(
    rows: Sequence[Cloud],
    columns: Sequence[Cloud],
    is_symmetric: bool,
    options: Mapping[str, Any],
    record: Callable[[Outcome], None],
) -> None:
    """Spread the threads over pairs first, which scales better than within one solve."""
    threads = options["threads"] or core_count()
    shape = (len(rows), len(columns))
    i, j = np.triu_indices(len(rows), 1) if is_symmetric else np.indices(shape).reshape(2, -1)
    each = {**options, "threads": max(1, threads // len(i))}
    run_all(
        lambda k: record(solve_pair(i[k], j[k], rows[i[k]], columns[j[k]], each)),
        range(len(i)),
        threads,
    )


def _warn_of_doubts(clouds: Sequence[Cloud]) -> None:
    """Say here what ``solve`` will say of likely misreadings, perhaps only to a worker's log."""
    first = next((cloud for cloud in clouds if hasattr(cloud.points, "columns")), clouds[0])
    for points, weights, name in clouds:
        warn_of_labels(first.points, points, None, None, (first.name, name))
        warn_if_rows_differ(weights, points, 0, (f"the weights of {name}", "its points"))
    shapes = [getattr(cloud.points, "shape", ()) for cloud in clouds if cloud.weights is None]
    if len(shapes) > 1 and all(len(s) == 2 and looks_transposed(shapes[0], s) for s in shapes):
        warn_caller(f"the clouds have shape {shapes[0]} and look transposed; give one row a point")


def _warn_of_wide_gaps(
    gaps: Floats, rows: Sequence[Cloud], columns: Sequence[Cloud], eps: float
) -> None:
    """Repeat here the warning that a worker in another process could give only to its own log."""
    row, column = divmod(int(np.argmax(gaps)), len(columns))
    if gaps[row, column] > max(eps, ROUNDING_GAP):
        name = pair_name(rows[row], columns[column])
        message = f"{name}: float64 could prove a gap of only {gaps[row, column]:.2g}"
        warn_caller(message, AccuracyWarning)
