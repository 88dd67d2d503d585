"""The simplex on patches of rows apart, then on ever larger ones, and last on all rows.

A patch keeps what it sends to each sink, so patches are independent and can use every core. Most
pivots are local, and in a patch their cycles are short and their nodes are in the cache.
"""

from collections import Counter

import numpy as np

from rms_ot._arrays import Floats, Ints
from rms_ot._problem import Workshop
from rms_ot.flow.arcs import Flow, Graph, group_by
from rms_ot.flow.forest import as_forest
from rms_ot.flow.simplex import Simplex
from rms_ot.runtime.jit import kernel
from rms_ot.runtime.parallel import run_all

_FIRST_PATCH, _GROWTH = 4096, 16  # in rows
_FEWEST_PATCHES = 3
_ROWS_FOR_EACH_SPARED = 64  # a patch's last pivots would be undone at its border


class PatchedSimplex:
    """Improves a feasible flow on a local graph that has its arcs. ``anchors`` guesses ``u``."""

    def __init__(self, flow: Flow, anchors: Floats, sinks: int, workshop: Workshop) -> None:
        self._flow, self._anchors, self._sinks = flow, anchors.copy(), sinks
        self._workshop, self._is_started = workshop, False

    def optimise(self, graph: Graph, tolerance: float, spared: int) -> None:
        if not self._is_started:
            size, self._is_started = _FIRST_PATCH, True
            while size * _FEWEST_PATCHES < len(self._anchors):
                self._flow = self._improve_patches(graph, size, tolerance)
                size *= _GROWTH
            flow, cost = as_forest(graph, self._flow, self._sinks)
            self._whole = Simplex(
                flow, cost, self._anchors, self._sinks, True, self._workshop.counts
            )
            del self._flow, self._anchors, flow, cost
        self._whole.optimise(graph, tolerance, spared)

    def potentials(self) -> tuple[Floats, Floats]:
        return self._whole.potentials()

    def flow(self) -> Flow:
        return self._whole.flow()

    def _improve_patches(self, graph: Graph, size: int, tolerance: float) -> Flow:
        count = len(self._anchors)
        starts, order = group_by(self._flow.rows // size, -(-count // size))

        def improve(patch: int) -> tuple[Flow, int]:
            low, arcs = patch * size, order[starts[patch] : starts[patch + 1]]
            rows, cols, amount = (column[arcs] for column in self._flow)
            anchors, counts = self._anchors[low : low + size], Counter[str]()
            sinks, cols = np.unique(cols, return_inverse=True)
            part = _subgraph(graph, low, low + len(anchors), sinks)
            own = Flow(rows - np.int32(low), cols.astype(np.int32), amount)
            simplex = Simplex(*as_forest(part, own, len(sinks)), anchors, len(sinks), True, counts)
            simplex.optimise(part, tolerance, size // _ROWS_FOR_EACH_SPARED)
            (rows, cols, amount), (u, _) = simplex.flow(), simplex.potentials()
            anchors[:] = u + np.median(anchors - u)
            return Flow(rows + np.int32(low), sinks[cols], amount), counts["pivots"]

        results = run_all(improve, range(len(starts) - 1), self._workshop.threads)
        flows, pivots = zip(*results, strict=True)
        self._workshop.counts["pivots"] += sum(pivots)
        return Flow(*map(np.concatenate, zip(*flows, strict=True)))


def _subgraph(graph: Graph, low: int, high: int, sinks: Ints) -> Graph:
    """The arcs from a range of rows to some sinks, which are in ascending order, renumbered."""
    room = graph.starts[high] - graph.starts[low]
    part = Graph(
        np.zeros(high - low + 1, np.int32),
        np.empty(room, np.int32),
        np.empty(room, np.int32),
        np.empty(room),
    )
    number = np.zeros(sinks[-1] - sinks[0] + 1, np.int32)
    number[sinks - sinks[0]] = np.arange(1, len(sinks) + 1)
    count = _copy_arcs(graph, low, sinks[0], number, part)
    return Graph(part.starts, part.rows[:count], part.cols[:count], part.cost[:count])


@kernel
def _copy_arcs(graph: Graph, low: int, first_sink: int, number: Ints, part: Graph) -> int:
    count = 0
    for row in range(len(part.starts) - 1):
        for arc in range(graph.starts[low + row], graph.starts[low + row + 1]):
            place = np.uint64(graph.cols[arc] - first_sink)
            if place < np.uint64(len(number)) and number[place]:
                part.rows[count], part.cols[count] = row, number[place] - 1
                part.cost[count] = graph.cost[arc]
                count += 1
        part.starts[row + 1] = count
    return count
