"""The distance matrix of many clouds, on threads or on any executor."""

import itertools
import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, wait
from operator import length_hint
from typing import Any, NamedTuple

import numpy as np

from rms_ot._arrays import Floats, detached
from rms_ot._result import AccuracyWarning
from rms_ot._solve import ROUNDING_GAP, check_options, solve
from rms_ot.runtime.limits import core_count
from rms_ot.runtime.parallel import run_all

_TASK_BYTES = 8 << 20  # of clouds in one task, unless a single pair is larger
_PENDING_BYTES = 2 << 30  # of clouds handed to an executor and not yet solved


class Cloud(NamedTuple):
    """One input, with the name that messages give it."""

    points: Any
    weights: Any
    name: str


class Bounds(NamedTuple):
    """What the solves proved: ``lower_bound <= optimum <= cost``, entry by entry."""

    cost: Floats
    lower_bound: Floats
    gap: Floats


class _Outcome(NamedTuple):
    row: int
    column: int
    bounds: tuple[float, float, float]


class _Tile:
    """A block of the matrix with only the clouds it needs. Calling it solves the block.

    It is a plain class because Dask would search the fields of a tuple for its own keys.
    """

    def __init__(
        self,
        rows: dict[int, Cloud],
        columns: dict[int, Cloud],
        is_symmetric: bool,
        options: dict[str, Any],
    ) -> None:
        self.rows, self.columns, self.options = rows, columns, options
        self.pairs = [(i, j) for i in rows for j in columns if i < j or not is_symmetric]

    def __call__(self) -> list[_Outcome]:
        return [
            _solve_pair(i, j, self.rows[i], self.columns[j], self.options) for i, j in self.pairs
        ]

    def __str__(self) -> str:
        i, j = self.pairs[0]
        others = f" and {len(self.pairs) - 1} more" if len(self.pairs) > 1 else ""
        return _pair_name(self.rows[i], self.columns[j]) + others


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
    bounds = solve_pairs(rows, columns, _as_executor(executor), options)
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
        _solve_pair(0, 0, rows[0], rows[0], settings)

    bounds = np.zeros((3, len(rows), len(columns)))
    with tqdm(total=count, unit="pair", leave=False, disable=not shows_progress) as bar:

        def record(outcome: _Outcome) -> None:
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
            side, window = _tile_sizes(rows, columns)
            _run_on(executor, _tiles(rows, columns, is_symmetric, settings, side), window, record)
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


def _as_executor(executor: Any) -> Executor | None:
    if hasattr(executor, "get_executor"):  # Dask's client, whose own futures are of another kind
        return executor.get_executor(pure=False)  # which spares it from hashing the clouds
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise TypeError(
            f"executor must be a concurrent.futures executor or Dask's Client, not {executor!r}"
        )
    return executor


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


def _pair_name(first: Cloud, second: Cloud) -> str:
    return f"pair ({first.name}, {second.name})"


def _solve_pair(
    row: int, column: int, first: Cloud, second: Cloud, options: Mapping[str, Any]
) -> _Outcome:
    try:
        result = solve(first.points, second.points, first.weights, second.weights, **options)
    except CancelledError:
        raise
    except Exception as error:
        kinds = (ValueError, TypeError, MemoryError, AccuracyWarning, UserWarning)
        kind = next((kind for kind in kinds if isinstance(error, kind)), RuntimeError)
        raise kind(f"{_pair_name(first, second)} as (x, y): {error}") from error
    return _Outcome(row, column, (result.cost, result.lower_bound, result.gap))


def _run_on_threads(
    rows: Sequence[Cloud],
    columns: Sequence[Cloud],
    is_symmetric: bool,
    options: Mapping[str, Any],
    record: Callable[[_Outcome], None],
) -> None:
    """Spread the threads over pairs first, which scales better than within one solve."""
    threads = options["threads"] or core_count()
    shape = (len(rows), len(columns))
    i, j = np.triu_indices(len(rows), 1) if is_symmetric else np.indices(shape).reshape(2, -1)
    each = {**options, "threads": max(1, threads // len(i))}
    run_all(
        lambda k: record(_solve_pair(i[k], j[k], rows[i[k]], columns[j[k]], each)),
        range(len(i)),
        threads,
    )


def _tile_sizes(rows: Sequence[Cloud], columns: Sequence[Cloud]) -> tuple[int, int]:
    """The side of a tile, and how many tiles may be pending.

    With k clouds, a side of sqrt(k) makes about k/2 tasks and sends each cloud about sqrt(k) times.
    """
    sizes = [_bytes_of(cloud.points) for cloud in (*rows, *columns)]
    pair_bytes = 2 * max(1, sum(sizes) // len(sizes))
    side = max(1, min(math.isqrt(max(len(rows), len(columns))), _TASK_BYTES // pair_bytes))
    return side, min(max(8, _PENDING_BYTES // (side * pair_bytes)), 4096)


def _bytes_of(points: Any) -> int:
    """The size of a cloud in float64, with weights. Bad input is left for its pair to report."""
    count = length_hint(points)
    first = points[0] if isinstance(points, list | tuple) and count else ()
    return 8 * count * (1 + max([1, length_hint(first), *getattr(points, "shape", ())[1:]]))


def _tiles(
    rows: Sequence[Cloud],
    columns: Sequence[Cloud],
    is_symmetric: bool,
    options: dict[str, Any],
    side: int,
) -> Iterator[_Tile]:
    for top in range(0, len(rows), side):
        for left in range(top if is_symmetric else 0, len(columns), side):
            tile = _Tile(
                dict(enumerate(rows[top : top + side], top)),
                dict(enumerate(columns[left : left + side], left)),
                is_symmetric,
                options,
            )
            if tile.pairs:
                yield tile


def _solve_tile(tile: _Tile) -> list[_Outcome] | Exception:
    """Return a pair's failure, so that whatever a future raises is the executor's own."""
    try:
        return tile()
    except Exception as error:
        return error


def _run_on(
    executor: Executor, tiles: Iterator[_Tile], window: int, record: Callable[[_Outcome], None]
) -> None:
    pending: dict[Future[list[_Outcome] | Exception], _Tile] = {}
    try:
        while True:
            for tile in itertools.islice(tiles, window - len(pending)):
                pending[executor.submit(_solve_tile, tile)] = tile
            if not pending:
                return
            # The timeout lets Ctrl-C through on Windows, and notices futures cancelled elsewhere.
            wait(pending, timeout=0.25, return_when=FIRST_COMPLETED)
            for future in [future for future in pending if future.done()]:
                for outcome in _outcomes(future, pending.pop(future)):
                    record(outcome)
    finally:
        for future in pending:
            future.cancel()


def _outcomes(future: Future[list[_Outcome] | Exception], tile: _Tile) -> list[_Outcome]:
    try:
        outcomes = future.result()
    except Exception as error:
        raise RuntimeError(f"the executor failed on {tile}: {error!r}") from error
    if isinstance(outcomes, Exception):
        raise outcomes
    return outcomes


def _warn_of_wide_gaps(
    gaps: Floats, rows: Sequence[Cloud], columns: Sequence[Cloud], eps: float
) -> None:
    """Repeat here the warning that a worker in another process could give only to its own log."""
    row, column = divmod(int(np.argmax(gaps)), len(columns))
    if gaps[row, column] > max(eps, ROUNDING_GAP):
        name = _pair_name(rows[row], columns[column])
        message = f"{name}: float64 could prove a gap of only {gaps[row, column]:.2g}"
        warnings.warn(message, AccuracyWarning, stacklevel=4)
