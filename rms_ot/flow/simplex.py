"""The network simplex on a level's candidate arcs: the solver for any weights."""

from collections import Counter

import numpy as np

from rms_ot._arrays import Floats, Ints
from rms_ot.flow import tour as tours
from rms_ot.flow.arcs import NOISE, Flow, Graph, is_violated
from rms_ot.flow.basis import Basis, element_of, flow_of, lay_tour, plant
from rms_ot.flow.exchange import exchange
from rms_ot.flow.tour import Tour, cut, has_room, link, potential, shift, tidy
from rms_ot.runtime.jit import inline_step, kernel, signed, step
from rms_ot.runtime.parallel import checkpoint

_WORK_PER_SLICE = 80_000_000  # in arcs scanned, or the like, for one kernel call
_FIRST_BLOCK, _LARGEST_BLOCK = 2, 32  # in rows


class Simplex:
    """Improves a feasible flow. ``anchors`` is a guess at the sources' potentials."""

    def __init__(
        self, flow: Flow, cost: Floats, anchors: Floats, sinks: int, counts: Counter[str]
    ) -> None:
        self._basis = plant(flow, cost, anchors, sinks)
        self._tour = tours.allocate(len(self._basis.nodes))
        self._counts = counts
        lay_tour(self._basis, self._tour)

    def optimise(self, graph: Graph, tolerance: float) -> None:
        """Pivot until freshly computed potentials violate no arc of the graph."""
        paths = np.empty((2, len(self._basis.nodes)), np.int32)
        cursor = 0
        while True:
            checkpoint()
            pivots, cursor = _pivot_slice(self._basis, self._tour, graph, paths, tolerance, cursor)
            if pivots == 0:
                return
            self._counts["pivots"] += pivots
            lay_tour(self._basis, self._tour)

    def potentials(self) -> tuple[Floats, Floats]:
        sources, local = self._basis.sources, self._tour.local
        return local[:sources].copy(), -local[sources:-2]

    def flow(self) -> Flow:
        return flow_of(self._basis)


@kernel
def _pivot_slice(
    basis: Basis, tour: Tour, graph: Graph, paths: Ints, tolerance: float, cursor: int
) -> tuple[int, int]:
    """Pivot for a bounded time; return the number of pivots, and where to scan next."""
    pivots = work = 0
    drift = 0.0  # offsets are only as exact as the largest shift added to them
    while work < _WORK_PER_SLICE:
        if not has_room(tour):
            tidy(tour)
        arc, reduced, cursor, scanned = _find_entering(
            tour, graph, basis.sources, cursor, tolerance + drift
        )
        if arc < 0:
            break
        source, sink = signed(graph.rows[arc]), basis.sources + graph.cols[arc]
        cycle = _pivot(basis, tour, paths, source, sink, graph.cost[arc], reduced)
        drift = max(drift, -4.0 * NOISE * reduced)
        pivots += 1
        work += scanned + 6 * cycle + (1 << tour.bits)
    return pivots, cursor


@inline_step
def _find_entering(
    tour: Tour, graph: Graph, sources: int, cursor: int, tolerance: float
) -> tuple[int, float, int, int]:
    """The most violated arc of the first block of rows that has one, or -1 after a full turn.

    Small blocks favour short cycles. They grow while nothing is found.
    """
    entering, lowest, scanned, block = -1, -tolerance, 0, _FIRST_BLOCK
    while entering < 0 and scanned < len(graph.cost):
        stop = min(cursor + block, sources)
        for row in range(np.uint64(cursor), np.uint64(stop)):
            u, first = potential(tour, row), np.uint64(graph.starts[row])
            for arc in range(first, np.uint64(graph.starts[row + np.uint64(1)])):
                minus_v = potential(tour, sources + graph.cols[arc])
                reduced = graph.cost[arc] + minus_v - u
                if reduced < lowest and is_violated(reduced, u, minus_v, tolerance):
                    entering, lowest = signed(arc), reduced
        scanned += graph.starts[stop] - graph.starts[cursor]
        block = min(block + 1, _LARGEST_BLOCK)
        cursor = stop if stop < sources else 0
    return entering, lowest, cursor, scanned


@step
def _pivot(
    basis: Basis, tour: Tour, paths: Ints, source: int, sink: int, cost: float, reduced: float
) -> int:
    """Bring an arc into the basis; return the length of its cycle."""
    done = exchange(basis, paths, source, sink, cost)
    edge, size = basis.edge[done.stem[0]], basis.nodes[done.stem[0]].size
    forward, backward = element_of(basis, edge, True), element_of(basis, edge, False)
    down, up = (backward, forward) if done.stem[-1] < basis.sources else (forward, backward)
    inner, outer = cut(tour, down, up)
    if 2 * size <= len(basis.nodes):
        shift(tour, inner, done.sign * reduced)
    else:
        shift(tour, outer, -done.sign * reduced)
    link(tour, source, sink, forward, backward)
    return len(done.stem) + len(done.shrunk) + len(done.grown)
