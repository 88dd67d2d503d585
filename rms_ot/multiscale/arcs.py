"""The candidate arcs of one level: the sparse graph that the solvers work on."""

from typing import NamedTuple

import numpy as np

from rms_ot._arrays import Floats, Ints
from rms_ot._jit import inline_step, kernel
from rms_ot._parallel import checkpoint

# Potentials are good to this share of their size, so smaller reduced costs mean nothing.
NOISE = 2.0**-48


class Pairs(NamedTuple):
    """Arcs in any order, perhaps with repeats."""

    rows: Ints
    cols: Ints

    def transposed(self) -> "Pairs":
        return Pairs(self.cols, self.rows)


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
    rows, cols = queries.repeat(index.shape[1]), index.ravel()
    found = cols >= 0
    return Pairs(rows, cols) if found.all() else Pairs(rows[found], cols[found])


def sort_pairs(parts: list[Pairs], shape: tuple[int, int]) -> tuple[Ints, Ints, Ints]:
    """The ``starts``, ``rows`` and ``cols`` of the graph of these arcs. Empties ``parts``."""
    starts = np.zeros(shape[0] + 2, np.int32)
    for part in parts:
        checkpoint()
        _count_rows(part.rows, starts[2:])
    np.cumsum(starts, out=starts)
    cols = np.empty(starts[-1], np.int32)
    while parts:
        checkpoint()
        _deal(*parts.pop(), starts[1:], cols)
    starts = starts[:-1]
    count = _drop_repeats(starts, cols, np.full(shape[1], -1, np.int32))
    return starts, np.arange(shape[0], dtype=np.int32).repeat(np.diff(starts)), cols[:count].copy()


@kernel
def _count_rows(rows: Ints, counts: Ints) -> None:
    for arc in range(len(rows)):
        counts[np.uint64(rows[arc])] += 1


@kernel
def _deal(rows: Ints, cols: Ints, cursors: Ints, dealt: Ints) -> None:
    """Write each column at its row's cursor, and advance the cursor."""
    for arc in range(len(rows)):
        row = np.uint64(rows[arc])
        dealt[np.uint64(cursors[row])] = cols[arc]
        cursors[row] += 1


@kernel
def _drop_repeats(starts: Ints, cols: Ints, last_row: Ints) -> int:
    """Keep each row's distinct columns, in place, and move ``starts`` to match."""
    count = low = 0
    for row in range(len(starts) - 1):
        for place in range(np.uint64(low), np.uint64(starts[row + 1])):
            col = np.uint64(cols[place])
            cols[np.uint64(count)] = col
            count += last_row[col] != row
            last_row[col] = row
        low, starts[row + 1] = starts[row + 1], count
    return count
