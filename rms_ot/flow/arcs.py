"""Arcs between rows and columns: as a list, as a flow, and as the graph that solvers work on."""

from typing import NamedTuple

import numpy as np

from rms_ot._arrays import Bools, Floats, Ints
from rms_ot.runtime.jit import inline_step, kernel
from rms_ot.runtime.scatter import GOLDEN

# Potentials are good to this share of their size, so smaller reduced costs mean nothing.
NOISE = 2.0**-48


class Pairs(NamedTuple):
    """Arcs in any order, perhaps with repeats."""

    rows: Ints
    cols: Ints

    def transposed(self) -> "Pairs":
        return Pairs(self.cols, self.rows)


class Flow(NamedTuple):
    """A plan in integer mass. Every amount is positive, and the arcs form a forest."""

    rows: Ints
    cols: Ints
    amount: Ints

    @staticmethod
    def of_matching(mate: Ints) -> "Flow":
        """One unit from each row, in order, to its mate."""
        return Flow(np.arange(len(mate), dtype=np.int32), mate, np.ones(len(mate), np.int64))

    @staticmethod
    def with_room(arcs: int) -> "Flow":
        """Unset arrays for a kernel to write arcs into."""
        return Flow(np.empty(arcs, np.int32), np.empty(arcs, np.int32), np.empty(arcs, np.int64))

    def first(self, count: int) -> "Flow":
        return Flow(self.rows[:count], self.cols[:count], self.amount[:count])

    def where(self, is_kept: Bools) -> "Flow":
        return Flow(self.rows[is_kept], self.cols[is_kept], self.amount[is_kept])

    def transposed(self) -> "Flow":
        return Flow(self.cols, self.rows, self.amount)


class Optimum(NamedTuple):
    """An optimal flow and the cost of each of its arcs, with feasible potentials."""

    flow: Flow
    paid: Floats
    u: Floats
    v: Floats


class Graph(NamedTuple):
    """Distinct arcs, by row. Rows are in k-d order, so neighbouring arcs are near in space."""

    starts: Ints  # row ``i`` has the arcs from ``starts[i]`` to ``starts[i + 1]``
    rows: Ints
    cols: Ints
    cost: Floats

    @staticmethod
    def with_room(rows: int, arcs: int) -> "Graph":
        """Unset arrays for a kernel to write arcs into."""
        ends = np.empty(arcs, np.int32), np.empty(arcs, np.int32)
        return Graph(np.empty(rows + 1, np.int32), *ends, np.empty(arcs))

    def first(self, count: int) -> "Graph":
        return Graph(self.starts, self.rows[:count], self.cols[:count], self.cost[:count])


@inline_step
def arcs_of(graph: Graph, row: int) -> range:
    """A row's arcs."""
    starts = graph.starts
    return range(np.uint64(starts[np.uint64(row)]), np.uint64(starts[np.uint64(row + 1)]))


@inline_step
def arc_between(graph: Graph, row: int, col: int) -> np.uint64:
    """An arc that the graph is known to have."""
    arc = np.uint64(graph.starts[np.uint64(row)])
    while graph.cols[arc] != col:
        arc += np.uint64(1)
    return arc


@inline_step
def is_violated(reduced: float, u: float, v: float, tolerance: float) -> bool:
    """Whether a reduced cost is negative by more than the tolerance and rounding."""
    return reduced < -tolerance - NOISE * (abs(u) + abs(v))


@inline_step
def drift_from(reduced: float) -> float:
    """The rounding that a pivot on an arc of this reduced cost can leave in the potentials."""
    return -4.0 * NOISE * reduced


def join(*parts: Pairs) -> Pairs:
    """All the arcs of the parts."""
    return Pairs(*(np.concatenate(column, dtype=np.int32) for column in zip(*parts, strict=True)))


def join_flows(*parts: Flow) -> Flow:
    """All the arcs of the parts, with their amounts."""
    return Flow(*map(np.concatenate, zip(*parts, strict=True)))


def scattered(items: Ints) -> Ints:
    """The items in a fixed order in which each is far from the last."""
    return items[np.argsort(np.arange(len(items), dtype=np.uint32) * np.uint32(GOLDEN))]


def found_pairs(queries: Ints, index: Ints) -> Pairs:
    """The arcs from each query to the points that a search found for it."""
    rows, cols = np.empty(index.size, np.int32), np.empty(index.size, np.int32)
    count = _list_found(queries, index, rows, cols)
    return Pairs(rows[:count], cols[:count])


@kernel
def _list_found(queries: Ints, index: Ints, rows: Ints, cols: Ints) -> int:
    count = 0
    for query in range(len(queries)):
        for point in index[query]:
            if point >= 0:
                rows[count], cols[count], count = queries[query], point, count + 1
    return count


def group_by(keys: Ints, key_count: int) -> tuple[Ints, Ints]:
    """A counting sort: the positions of key ``k`` are ``order[starts[k] : starts[k + 1]]``."""
    starts, order = np.zeros(key_count + 2, np.int32), np.empty(len(keys), np.int32)
    _group_by(keys, starts, order)
    return starts[:-1], order


@kernel
def _group_by(keys: Ints, starts: Ints, order: Ints) -> None:
    for position in range(len(keys)):
        starts[keys[position] + 2] += 1
    for key in range(2, len(starts)):
        starts[key] += starts[key - 1]
    for position in range(len(keys)):
        order[starts[keys[position] + 1]] = position
        starts[keys[position] + 1] += 1
