"""The network simplex on a level's candidate arcs: the solver for any weights."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from rms_ot._arrays import Floats, Ints
from rms_ot.flow import agenda as agendas
from rms_ot.flow import tour as tours
from rms_ot.flow.agenda import Agenda, next_entering, revisit, swept
from rms_ot.flow.arcs import NOISE, Flow, Graph
from rms_ot.flow.basis import Basis, element_of, flow_of, lay_tour, plant
from rms_ot.flow.exchange import Exchange, exchange
from rms_ot.flow.tour import Tour, cut, has_room, link, shift, tidy
from rms_ot.runtime.jit import inline_step, kernel, signed, step
from rms_ot.runtime.parallel import checkpoint

_WORK_PER_SLICE = 100_000_000  # in arcs read, or the like, for one kernel call


class _Rule(NamedTuple):
    """When to pivot, and when to stop."""

    tolerance: float
    spared: int  # a sweep that needs fewer pivots than this is the last
    patience: int  # arcs to read before a pivot, for each node of a usual cycle


class Simplex:
    """Improves a feasible flow. ``anchors`` is a guess at the sources' potentials.

    Where arcs join only near neighbours, the graph is local, and the first violation found is the
    one to mend. Elsewhere cycles are long, and it pays to look for a better one.
    """

    def __init__(
        self,
        flow: Flow,
        cost: Floats,
        anchors: Floats,
        sinks: int,
        is_local: bool,
        counts: Counter[str],
    ) -> None:
        self._patience = 0 if is_local else 3
        self._basis = plant(flow, cost, anchors, sinks)
        self._tour = tours.allocate(len(self._basis.nodes))
        self._counts = counts
        lay_tour(self._basis, self._tour)

    def optimise(self, graph: Graph, tolerance: float, spared: int) -> None:
        """Pivot until fresh potentials violate no arc, or a sweep needs only ``spared`` pivots."""
        paths = np.empty((2, len(self._basis.nodes)), np.int32)
        agenda = agendas.allocate(self._basis.sources)
        rule = _Rule(tolerance, spared, self._patience)
        while True:
            checkpoint()
            pivots, is_done = _pivot_slice(self._basis, self._tour, graph, paths, agenda, rule)
            if pivots:
                self._counts["pivots"] += pivots
                lay_tour(self._basis, self._tour)
            if pivots == 0 or (is_done and spared):
                return

    def potentials(self) -> tuple[Floats, Floats]:
        sources, local = self._basis.sources, self._tour.local
        return local[:sources].copy(), -local[sources:-2]

    def flow(self) -> Flow:
        return flow_of(self._basis)


@kernel
def _pivot_slice(
    basis: Basis, tour: Tour, graph: Graph, paths: Ints, agenda: Agenda, rule: _Rule
) -> tuple[int, bool]:
    """Pivot for a bounded time; return the number of pivots, and whether they sufficed."""
    pivots = work = 0
    sweep_end, quota = swept(agenda) + len(agenda.stack), rule.spared
    usual_gain = usual_cycle = 0.0  # running means; the first, of what the sweep finds
    drift = 0.0  # offsets are only as exact as the largest shift added to them
    while work < _WORK_PER_SLICE:
        before, least_read = swept(agenda), int(rule.patience * usual_cycle)
        worthwhile = usual_gain * (1.0 if rule.patience else 0.25)
        arc, reduced, read = next_entering(
            agenda, tour, graph, rule.tolerance + drift, worthwhile, least_read
        )
        if arc < 0 or (swept(agenda) >= sweep_end and pivots < quota):
            return pivots, True
        if swept(agenda) >= sweep_end:
            sweep_end, quota = swept(agenda) + len(agenda.stack), pivots + rule.spared
        if swept(agenda) > before:
            usual_gain += (-reduced - usual_gain) / 8
        cycle = _pivot(basis, tour, graph, paths, agenda, arc, reduced)
        usual_cycle += (cycle - usual_cycle) / 8
        drift = max(drift, -4.0 * NOISE * reduced)
        pivots, work = pivots + 1, work + read + 4 * cycle + (1 << tour.bits)
    return pivots, False


@inline_step
def _pivot(
    basis: Basis, tour: Tour, graph: Graph, paths: Ints, agenda: Agenda, arc: int, reduced: float
) -> int:
    """Bring an arc into the basis; return the length of its cycle."""
    source, sink = signed(graph.rows[arc]), basis.sources + graph.cols[arc]
    done = exchange(basis, paths, source, sink, graph.cost[arc])
    _move_in_tour(basis, tour, done, source, sink, reduced)
    revisit(agenda, source)
    for beside in (done.stem, done.shrunk[:2]):
        for k in range(len(beside)):
            if beside[k] < basis.sources:
                revisit(agenda, beside[k])
    return len(done.stem) + len(done.shrunk) + len(done.grown)


@step
def _move_in_tour(
    basis: Basis, tour: Tour, done: Exchange, source: int, sink: int, reduced: float
) -> None:
    """Move the subtree's stretch of the tour, and shift its potentials or all the others."""
    if not has_room(tour):
        tidy(tour)
    edge, size = basis.edge[done.stem[0]], basis.nodes[done.stem[0]].size
    forward, backward = element_of(basis, edge, True), element_of(basis, edge, False)
    down, up = (backward, forward) if done.stem[-1] < basis.sources else (forward, backward)
    inner, outer = cut(tour, down, up)
    if 2 * size <= len(basis.nodes):
        shift(tour, inner, done.sign * reduced)
    else:
        shift(tour, outer, -done.sign * reduced)
    link(tour, source, sink, forward, backward)
