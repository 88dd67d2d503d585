"""Handing the matrix to an executor, in tiles that carry only their own clouds."""

import itertools
import math
import numbers
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from operator import length_hint
from typing import Any

from rms_ot._many.inputs import Cloud
from rms_ot._many.pairs import Proof, pair_name, proof_of, solve_pair

Outcome = tuple[int, int, Proof]  # an entry of the matrix, after its row and column

_TASK_BYTES = 8 << 20  # of clouds in one task, unless a single pair is larger
_PENDING_BYTES = 2 << 30  # of clouds handed to an executor and not yet solved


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

    def __call__(self) -> list[Outcome]:
        return [
            (i, j, proof_of(solve_pair(self.rows[i], self.columns[j], self.options)))
            for i, j in self.pairs
        ]

    def __str__(self) -> str:
        i, j = self.pairs[0]
        others = f" and {len(self.pairs) - 1} more" if len(self.pairs) > 1 else ""
        return pair_name(self.rows[i], self.columns[j]) + others


def as_executor(executor: Any) -> Executor | None:
    """What the caller gave as an executor, or a ``TypeError``."""
    if hasattr(executor, "get_executor"):  # Dask's client, whose own futures are of another kind
        return executor.get_executor(pure=False)  # which spares it from hashing the clouds
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise TypeError(
            f"executor must be a concurrent.futures executor or Dask's Client, not {executor!r}"
        )
    return executor


def run_on_executor(
    executor: Executor,
    rows: Sequence[Cloud],
    columns: Sequence[Cloud],
    is_symmetric: bool,
    options: dict[str, Any],
    record: Callable[[int, int, Proof], None],
) -> None:
    """Solve every pair, with a bounded number of tiles pending at a time."""
    side, most_pending = _tile_sizes(rows, columns)
    _run_on(executor, _tiles(rows, columns, is_symmetric, options, side), most_pending, record)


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
    shape = getattr(points, "shape", None)
    if shape is None:
        first = points[0] if isinstance(points, list | tuple) and points else ()
        shape = length_hint(points), length_hint(first)
    if not all(isinstance(length, numbers.Integral) for length in shape):
        return _TASK_BYTES  # a lazy array, filtered, does not know its length
    return 8 * math.prod(shape[:1]) * (1 + max([1, *shape[1:]]))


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


def _solve_tile(tile: _Tile) -> list[Outcome] | Exception:
    """Return a pair's failure, so that whatever a future raises is the executor's own."""
    try:
        return tile()
    except Exception as error:
        return error


def _run_on(
    executor: Executor,
    tiles: Iterator[_Tile],
    most_pending: int,
    record: Callable[[int, int, Proof], None],
) -> None:
    pending: dict[Future[list[Outcome] | Exception], _Tile] = {}
    try:
        while True:
            for tile in itertools.islice(tiles, most_pending - len(pending)):
                pending[executor.submit(_solve_tile, tile)] = tile
            if not pending:
                return
            # The timeout lets Ctrl-C through on Windows, and notices futures cancelled elsewhere.
            wait(pending, timeout=0.25, return_when=FIRST_COMPLETED)
            for future in [future for future in pending if future.done()]:
                for outcome in _outcomes(future, pending.pop(future)):
                    record(*outcome)
    finally:
        for future in pending:
            future.cancel()


def _outcomes(future: Future[list[Outcome] | Exception], tile: _Tile) -> list[Outcome]:
    try:
        outcomes = future.result()
    except Exception as error:
        raise RuntimeError(f"the executor failed on {tile}: {error!r}") from error
    if isinstance(outcomes, Exception):
        raise outcomes
    return outcomes
