"""Projecting augmenting paths from a root's associated graph to the points (section 6.8.3).

A walk follows admissible edges backwards from the free points of A that the search reached. In a
root's graph it keeps to the search's forest, and it syncs each cell as it enters. It returns a
maximal set of disjoint paths, where the paper takes one.
"""

from typing import NamedTuple

import numpy as np

from rms_ot._arrays import Ints
from rms_ot.quadtree.active_tree import ActiveTrees
from rms_ot.quadtree.graph import FREE_B, UNREACHED, Bridges, Graph, adjacency
from rms_ot.quadtree.records import Records, integer_record, spans
from rms_ot.quadtree.search import catch_up
from rms_ot.quadtree.sync import sync
from rms_ot.runtime.jit import inline_step, kernel, signed

# A node's edges in, and its state in the walk. ``cursor`` is the next edge or roster entry to try,
# if ``visit`` is the current search. ``closed`` is the last search that has used it or given it up.
STOP = integer_record("first_edge stop_edge in_root visit cursor closed")


class Walk(NamedTuple):
    """The residual graph on points, reversed, and the workspace of the projection."""

    stops: Records
    edges: Records
    rosters: Records  # per class, a ring of its points of A
    trail: Ints
    paths: Ints


def reversed_residual_graph(
    graph: Graph, trees: ActiveTrees, bridges: Bridges, rosters: Records
) -> Walk:
    """Reverse the bridge edges, and join the groups straight to their points."""
    n, groups = len(trees.leaf_level) // 2, trees.groups
    points = spans(groups["start"], groups["stop"])
    group = np.repeat(graph.first_group + np.arange(len(groups)), groups["stop"] - groups["start"])
    stops = np.zeros(len(graph.nodes), STOP)
    edges = adjacency(
        np.concatenate([np.where(points < n, points, group), bridges.head]),
        np.concatenate([np.where(points < n, group, points), bridges.tail]),
        np.concatenate([np.zeros(len(points), np.int64), bridges.cost]),
        stops,
        room=0,
    )
    in_root, first_box = stops["in_root"], graph.first_group + len(groups)
    in_root[: 2 * n] = trees.group_of[0] < 0
    in_root[graph.first_group : first_box] = trees.cells["depth"][groups["cell"]] == 0
    in_root[first_box:] = in_root[bridges.members[bridges.first_member]]
    return Walk(stops, edges, rosters, np.empty(len(stops), np.int64), np.empty(2 * n, np.int64))


@inline_step
def _sync_down_to(graph: Graph, trees: ActiveTrees, point: int, search: int, clock: int) -> None:
    """Bring a point's dual up to date: sync those of its cells that this search has not."""
    depth = 0
    while trees.group_of[depth, point] >= 0:
        cell = signed(trees.groups[trees.group_of[depth, point]].cell)
        if trees.cells[cell].synced != search:
            trees.cells[cell].synced = search
            sync(graph, trees, cell, clock)
        depth += 1


@inline_step
def _candidate(graph: Graph, walk: Walk, node: int, search: int) -> int:
    """The next node, not closed and not missed by the search, with an edge to this one; or -1.

    A point of B is entered from its class, and a class from its points of A.
    """
    n, stop = len(walk.paths) // 2, walk.stops[node]
    is_class = 2 * n <= node < 3 * n
    if n <= node < 2 * n:
        shared = 2 * n + graph.nodes[node].kind
        return -1 if walk.stops[shared].closed == search else shared
    if stop.visit != search:
        stop.visit = search
        stop.cursor = walk.rosters[node].next if is_class else stop.first_edge
    while stop.cursor != (node if is_class else stop.stop_edge):
        graph.tally[0].relaxations += 1
        tail = stop.cursor if is_class else walk.edges[stop.cursor].node
        missed = walk.stops[tail].in_root != 0 and graph.nodes[tail].distance == UNREACHED
        if walk.stops[tail].closed != search and not missed:
            return tail
        stop.cursor = walk.rosters[tail].next if is_class else stop.cursor + 1
    return -1


@inline_step
def _is_admissible(graph: Graph, walk: Walk, tail: int, head: int) -> bool:
    """Whether the edge at the cursor of ``head`` has no slack. Local edges never have any."""
    n = len(walk.paths) // 2
    if n <= head < 3 * n:
        return True
    cost = walk.edges[walk.stops[head].cursor].cost
    return graph.nodes[tail].dual - graph.nodes[head].dual == cost


@kernel
def project_paths(
    graph: Graph, trees: ActiveTrees, walk: Walk, sinks: Ints, search: int, clock: int
) -> tuple[int, int]:
    """Find disjoint admissible paths to the sinks; return the points written and the paths found.

    ``walk.paths`` gets the two ends, A first, of each non-local edge. Between two such edges a path
    crosses one class, by one local edge or three, so it is compact; the class hides which.
    """
    nodes, stops, trail, n = graph.nodes, walk.stops, walk.trail, len(walk.paths) // 2
    written = paths = 0
    for index in range(len(sinks)):
        depth, tail = 0, sinks[index]
        while True:
            if 0 <= tail < 2 * n:
                _sync_down_to(graph, trees, tail, search, clock)
            if tail >= 0:
                catch_up(nodes[tail], clock)
            if tail < 0:
                depth -= 1
            elif depth == 0 or _is_admissible(graph, walk, tail, trail[depth - 1]):
                stops[tail].closed, trail[depth] = search, tail
                depth += 1
            else:
                stops[trail[depth - 1]].cursor += 1
            if depth == 0 or nodes[trail[depth - 1]].kind == FREE_B:
                break
            tail = _candidate(graph, walk, trail[depth - 1], search)
        paths += depth > 0
        for position in range(depth):
            if trail[position] < 2 * n:
                walk.paths[written] = trail[position]
                written += 1
            else:
                stops[trail[position]].closed = 0  # only points are used up
    return written, paths
