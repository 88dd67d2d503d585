"""Shortest augmenting paths on a level's candidate arcs: the solver for equal masses.

A matching makes half the simplex's basis empty, and most of its pivots move nothing. Searching
from good potentials does the same job several times sooner.

Most searches are short. So the sources are first matched in small regions, then in larger ones,
and last all together. Regions stay in the cache, and can use every core.
"""

from typing import Any

import numpy as np

from rms_ot._arrays import Floats, Ints
from rms_ot._problem import Workshop
from rms_ot.flow import paths
from rms_ot.flow.arcs import Flow, Graph, group_by, is_violated, scattered
from rms_ot.flow.paths import FOREIGN, FREE, SINK, augment
from rms_ot.runtime.jit import kernel
from rms_ot.runtime.parallel import run_all

_FIRST_REGION, _GROWTH = 2048, 4  # in sources
_FEWEST_REGIONS = 2


class Matcher:
    """Builds a perfect matching. ``v`` is a guess at the sinks' potentials.

    On a local graph, a ``rough`` matching says which sinks belong with which sources.
    """

    def __init__(self, v: Floats, workshop: Workshop, rough: Flow | None = None) -> None:
        self._sinks = np.zeros(len(v), SINK)
        self._sinks["v"], self._sinks["distance"], self._sinks["owner"] = v, np.inf, FREE
        self._mate = np.full(len(v), FREE, np.int32)
        self._threads, self._counts = workshop
        self._rough = rough

    def start_from(self, flow: Flow, cost: Floats) -> None:
        """Take over a partial matching, whose arcs have these costs."""
        self._mate[flow.rows] = flow.cols
        self._sinks["owner"][flow.cols], self._sinks["cost"][flow.cols] = flow.rows, cost

    def optimise(self, graph: Graph, tolerance: float, spared: int) -> None:
        """Match every source, violating no arc. The graph must hold a perfect matching."""
        size, rough, self._rough = _FIRST_REGION, self._rough, None
        while rough is not None and size * _FEWEST_REGIONS <= len(self._mate):
            self._match_regions(graph, rough, size, tolerance)
            size *= _GROWTH
        self._augment(graph, np.flatnonzero(self._mate == FREE).astype(np.int32), tolerance)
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
        suitor = np.full(count, FREE, np.int32)
        _find_suitors(graph, self._sinks, self._mate, tolerance, suitor, np.zeros(count))
        free = suitor[suitor != FREE]
        self._sinks["owner"][self._mate[free]] = FREE
        self._mate[free] = FREE
        return free

    def _augment(self, graph: Graph, free: Ints, tolerance: float) -> None:
        # In spatial order, each search would push a growing shortfall ahead of the next.
        free, scratch = scattered(free), paths.allocate(graph)
        self._counts["augmentations"] += len(free)
        self._counts["visits"] += augment(graph, self._sinks, self._mate, free, scratch, tolerance)

    def _match_regions(self, graph: Graph, rough: Flow, size: int, tolerance: float) -> None:
        """Match the sources whose searches stay within their own run of ``size``.

        A region sees the others' sinks as they were. Potentials only fall, so it errs on the safe
        side, and the result does not depend on which region goes first.
        """
        count, owners = len(self._mate), self._sinks["owner"].copy()
        owners[rough.cols] = np.where(owners[rough.cols] == FREE, rough.rows, owners[rough.cols])
        starts, members = group_by(owners // size, -(-count // size))
        outside, spare = self._sinks.copy(), list[tuple[Any, paths.Scratch]]()
        outside["owner"] = FOREIGN

        def match(region: int) -> tuple[int, int]:
            try:
                view, scratch = spare.pop()
            except IndexError:
                view, scratch = outside.copy(), paths.allocate(graph)
            own, mates = (
                members[starts[region] : starts[region + 1]],
                self._mate[region * size :][:size],
            )
            free = scattered(
                np.flatnonzero(mates == FREE).astype(np.int32) + np.int32(region * size)
            )
            _copy_sinks(self._sinks, view, own)
            visits = augment(graph, view, self._mate, free, scratch, tolerance)
            _copy_sinks(view, self._sinks, own)
            _copy_sinks(outside, view, own)
            spare.append((view, scratch))
            return len(free), visits

        searches, visits = np.sum(run_all(match, range(len(starts) - 1), self._threads), axis=0)
        self._counts.update(augmentations=int(searches), visits=int(visits))


@kernel
def _copy_sinks(source: Any, target: Any, chosen: Ints) -> None:
    for sink in chosen:
        target[sink] = source[sink]


@kernel
def _find_suitors(
    graph: Graph, sinks: Any, mate: Ints, tolerance: float, suitor: Ints, worst: Floats
) -> None:
    for source in range(len(mate)):
        own = sinks[np.uint64(mate[source])]
        u = own.cost - own.v
        lowest, wanted = -tolerance, FREE
        for arc in range(np.uint64(graph.starts[source]), np.uint64(graph.starts[source + 1])):
            v = sinks[np.uint64(graph.cols[arc])].v
            reduced = graph.cost[arc] - v - u
            if reduced < lowest and is_violated(reduced, u, v, tolerance):
                lowest, wanted = reduced, graph.cols[arc]
        if wanted != FREE and lowest < worst[wanted]:
            worst[wanted], suitor[wanted] = lowest, source
