"""The candidate arcs of one level: the sparse graph that the solvers work on."""

from typing import NamedTuple

import numpy as np

from rms_ot._arrays import Floats, Ints
from rms_ot._jit import inline_step, kernel
from rms_ot._parallel import checkpoint
from rms_ot.multiscale.levels import group_by

# Potentials are good to this share of their size, so smaller reduced costs mean nothing.
NOISE = 2.0**-48


class Pairs(NamedTuple):
    """Arcs in any order, perhaps with repeats."""

    rows: Ints
    cols: Ints


class Graph(NamedTuple):
    """Distinct arcs, by row. Rows are in k-d order, so neighbouring arcs are near in space."""

    starts: Ints  # row ``i`` has the arcs from ``starts[i]`` to ``starts[i + 1]``
    rows: Ints
    cols: Ints
    cost: Floats


@inline_step
def is_violated(reduced: float, u: float, v: float, tolerance: float) -> bool:
    """Whether a reduced cost is negative by more than the tolerance and rounding."""
    return reduced < -tolerance - NOISE * (abs(u) + abs(v))


def join(*parts: Pairs) -> Pairs:
    """All the arcs of the parts."""
    return Pairs(*(np.concatenate(column, dtype=np.int32) for column in zip(*parts, strict=True)))


def found_pairs(queries: Ints, index: Ints) -> Pairs:
    """The arcs from each query to the points that a search found for it."""
    found = index >= 0
    return Pairs(np.repeat(queries, index.shape[1])[found.ravel()], index[found])


def sort_pairs(pairs: Pairs, shape: tuple[int, int]) -> tuple[Ints, Ints, Ints]:
    """The ``starts``, ``rows`` and ``cols`` of the graph of these arcs."""
    checkpoint()
    starts, order = group_by(pairs.rows, shape[0])
    rows = np.empty_like(order)
    count = _drop_repeats(starts, order, pairs.cols, rows, np.full(shape[1], -1, np.int32))
    return starts, rows[:count], order[:count].copy()


@kernel
def _drop_repeats(starts: Ints, order: Ints, cols: Ints, rows: Ints, last_row: Ints) -> int:
    """Overwrite ``order`` with each row's distinct columns, and ``starts`` to match."""
    count = low = 0
    for row in range(len(starts) - 1):
        for place in range(np.uint64(low), np.uint64(starts[row + 1])):
            col = np.uint64(cols[np.uint64(order[place])])
            rows[np.uint64(count)], order[np.uint64(count)] = row, col
            count += last_row[col] != row
            last_row[col] = row
        low, starts[row + 1] = starts[row + 1], count
    return count
