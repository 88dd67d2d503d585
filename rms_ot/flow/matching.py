"""Shortest augmenting paths on a level's candidate arcs: the solver for equal masses.

A matching makes half the simplex's basis empty, and most of its pivots move nothing. Searching
from good potentials does the same job several times sooner.

Only sinks store a potential; a matched source's is whatever makes its arc tight.
"""

import math
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from rms_ot._arrays import Floats, Ints
from rms_ot.flow import heap as heaps
from rms_ot.flow.arcs import Flow, Graph, is_violated, scattered
from rms_ot.flow.heap import Heap, drop_least, push
from rms_ot.runtime.jit import inline_step, kernel, signed
from rms_ot.runtime.lanes import first_lane, prefetch
from rms_ot.runtime.parallel import checkpoint

_SINK = np.dtype(
    [("v", "f8"), ("distance", "f8"), ("cost", "f8"), ("owner", "i4"), ("reached_from", "i4")]
)
_FREE = -1
_MASK_BITS = 60
_VISITS_PER_SLICE = 500_000


class _Scratch(NamedTuple):
    """The lists of one search."""

    seen: Ints  # sinks with a finite distance
    level: Ints  # sinks to visit at the present distance; most visits are of this kind
    beyond: Ints  # sinks reached at a greater distance, not yet in the heap
    heap: Heap


class Matcher:
    """Builds a perfect matching. ``v`` is a guess at the sinks' potentials."""

    def __init__(self, v: Floats, counts: Counter[str]) -> None:
        self._sinks = np.zeros(len(v), _SINK)
        self._sinks["v"], self._sinks["distance"], self._sinks["owner"] = v, np.inf, _FREE
        self._mate = np.full(len(v), _FREE, np.int32)
        self._counts = counts

    def start_from(self, flow: Flow, cost: Floats) -> None:
        """Take over a partial matching, whose arcs have these costs."""
        self._mate[flow.rows] = flow.cols
        self._sinks["owner"][flow.cols], self._sinks["cost"][flow.cols] = flow.rows, cost

    def optimise(self, graph: Graph, tolerance: float) -> None:
        """Match every source, violating no arc. The graph must hold a perfect matching."""
        self._augment(graph, np.flatnonzero(self._mate == _FREE).astype(np.int32), tolerance)
        while len(free := self._release_violators(graph, tolerance)):
            self._augment(graph, free, tolerance)
            tolerance *= 1.01  # should rounding alone keep violations alive, this outgrows them

    def potentials(self) -> tuple[Floats, Floats]:
        v = self._sinks["v"].copy()
        return (self._sinks["cost"] - v)[self._mate], v

    def flow(self) -> Flow:
        return Flow.of_matching(self._mate.copy())

    def _release_violators(self, graph: Graph, tolerance: float) -> Ints:
        """Unmatch, for each sink, the source that most prefers it to its own.

        When one cluster's potentials are off, all its sources prefer the same few sinks, and
        moving those few mends the rest.
        """
        count = len(self._mate)
        suitor = np.full(count, _FREE, np.int32)
        _find_suitors(graph, self._sinks, self._mate, tolerance, suitor, np.zeros(count))
        free = suitor[suitor != _FREE]
        self._sinks["owner"][self._mate[free]] = _FREE
        self._mate[free] = _FREE
        return free

    def _augment(self, graph: Graph, free: Ints, tolerance: float) -> None:
        # In spatial order, each search would push a growing shortfall ahead of the next.
        free = scattered(free)
        count, arcs = len(self._mate), len(graph.cost)
        seen, level, beyond = (np.empty(size + 1, np.int32) for size in (count, count, arcs))
        scratch = _Scratch(seen, level, beyond, heaps.allocate(arcs))
        self._counts["augmentations"] += len(free)
        while len(free):
            checkpoint()
            done, visits = _augment_slice(graph, self._sinks, self._mate, free, scratch, tolerance)
            self._counts["visits"] += visits
            free = free[done:]


@kernel
def _find_suitors(
    graph: Graph, sinks: Any, mate: Ints, tolerance: float, suitor: Ints, worst: Floats
) -> None:
    for source in range(len(mate)):
        own = sinks[np.uint64(mate[source])]
        u = own.cost - own.v
        lowest, wanted = -tolerance, _FREE
        for arc in range(np.uint64(graph.starts[source]), np.uint64(graph.starts[source + 1])):
            v = sinks[np.uint64(graph.cols[arc])].v
            reduced = graph.cost[arc] - v - u
            if reduced < lowest and is_violated(reduced, u, v, tolerance):
                lowest, wanted = reduced, graph.cols[arc]
        if wanted != _FREE and lowest < worst[wanted]:
            worst[wanted], suitor[wanted] = lowest, source


@kernel
def _augment_slice(
    graph: Graph, sinks: Any, mate: Ints, free: Ints, scratch: _Scratch, tolerance: float
) -> tuple[int, int]:
    """Match free sources for a bounded time; return how many, and the sinks visited."""
    done = visits = 0
    while done < len(free) and visits < _VISITS_PER_SLICE:
        end, seen, visited = _search(graph, sinks, free[done], scratch, tolerance / 16)
        _tighten(sinks, scratch, seen, visited, sinks[end].distance)
        _flip_path(graph, sinks, mate, end)
        done, visits = done + 1, visits + visited
    return done, visits


@inline_step
def _tighten(sinks: Any, scratch: _Scratch, seen: int, visited: int, length: float) -> None:
    """Move the potentials so that the path just found is tight, and clear the distances."""
    if 2 * visited <= len(sinks):
        for k in range(seen):
            sink = sinks[np.uint64(scratch.seen[k])]
            sink.v -= max(0.0, length - sink.distance)
            sink.distance = math.inf
        return
    # The same up to a constant, with the bulk held still: a path to a far outlier would
    # otherwise add a huge number to nearly every potential.
    typical = sinks[scratch.level[len(sinks) // 2]].distance
    for sink in sinks:
        sink.v += min(length, sink.distance) - typical
        sink.distance = math.inf


@inline_step
def _search(
    graph: Graph, sinks: Any, start: int, scratch: _Scratch, tiny: float
) -> tuple[int, int, int]:
    """Dijkstra to the nearest free sink; return it, and how many sinks were seen and visited.

    Arcs shorter than ``tiny`` count as zero, and so do violated ones that still await repair.
    """
    source, distance, u = start, 0.0, math.inf
    for arc in range(graph.starts[start], graph.starts[start + 1]):
        u = min(u, graph.cost[arc] - sinks[graph.cols[arc]].v)
    seen = visited = queued = beyond = waiting = 0
    while True:
        first, stop = graph.starts[np.uint64(source)], graph.starts[np.uint64(source + 1)]
        while first < stop:
            # Test all arcs, then act on the few that pass: the loads overlap, and none branches.
            better = 0
            for arc in range(first, min(stop, first + _MASK_BITS)):
                offer, known = _offer(graph, sinks, arc, u, distance, tiny)
                better |= signed(offer < known) << (arc - first)
            while better:
                arc, better = first + first_lane(better), better & (better - 1)
                offer, known = _offer(graph, sinks, arc, u, distance, tiny)
                # Every list is written to, and only the right ones advance.
                col = graph.cols[np.uint64(arc)]
                scratch.seen[np.uint64(seen)] = scratch.level[np.uint64(queued)] = col
                scratch.beyond[np.uint64(beyond)] = col
                seen += known == math.inf
                queued += offer == distance
                beyond += offer > distance
                sink = sinks[np.uint64(col)]
                sink.distance, sink.reached_from = offer, source
            first += _MASK_BITS
        if visited == queued:
            col, waiting = _next_nearest(sinks, scratch, distance, beyond, waiting)
            scratch.level[np.uint64(queued)] = col
            distance, queued, beyond = sinks[np.uint64(col)].distance, queued + 1, 0
        col = scratch.level[np.uint64(visited)]
        sink = sinks[np.uint64(col)]
        visited += 1
        if sink.owner == _FREE:
            return col, seen, visited
        if visited + 4 < queued:
            _prefetch_rows(graph, sinks, scratch.level[visited + 2], scratch.level[visited + 4])
        sink.reached_from = ~sink.reached_from  # marks the sink as visited
        source, u = sink.owner, sink.cost - sink.v


@inline_step
def _offer(
    graph: Graph, sinks: Any, arc: int, u: float, distance: float, tiny: float
) -> tuple[float, float]:
    """The distance to an arc's sink by way of the arc, and the best known so far."""
    sink = sinks[np.uint64(graph.cols[np.uint64(arc)])]
    length = graph.cost[np.uint64(arc)] - sink.v - u
    return distance + (0.0 if length <= tiny else length), sink.distance


@inline_step
def _prefetch_rows(graph: Graph, sinks: Any, soon: int, later: int) -> None:
    """Fetch the arcs of one queued sink's owner, and the start of a later one's."""
    prefetch(graph.starts, sinks[np.uint64(later)].owner)
    first = graph.starts[np.uint64(max(0, sinks[np.uint64(soon)].owner))]
    prefetch(graph.cols, first)
    prefetch(graph.cost, first)
    prefetch(graph.cost, first + 6)


@inline_step
def _next_nearest(
    sinks: Any, scratch: _Scratch, distance: float, beyond: int, waiting: int
) -> tuple[int, int]:
    """The nearest sink not yet visited, and the heap's new size."""
    heap = scratch.heap
    for k in range(beyond):
        col = scratch.beyond[k]
        if sinks[np.uint64(col)].distance > distance:
            push(heap, waiting, sinks[np.uint64(col)].distance, col)
            waiting += 1
    while True:
        col = heap.items[0]
        waiting -= 1
        drop_least(heap, waiting)
        if sinks[np.uint64(col)].reached_from >= 0:
            return col, waiting


@inline_step
def _flip_path(graph: Graph, sinks: Any, mate: Ints, col: int) -> None:
    """Give each sink on the path to the source that reached it."""
    while col != _FREE:
        sink = sinks[col]
        source = max(sink.reached_from, ~sink.reached_from)
        arc = graph.starts[source]
        while graph.cols[arc] != col:
            arc += 1
        sink.owner, sink.cost = source, graph.cost[arc]
        mate[source], col = col, mate[source]
