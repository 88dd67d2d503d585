"""Projecting augmenting paths from a root's associated graph to the points (section 6.8.3).

A depth-first *walk* follows admissible edges backwards from the free points of A that the search
reached. In a root's graph it keeps to the search's forest, and it calls Sync on each cell as it
enters. It returns a maximal set of disjoint paths, where the paper takes one.

A class's *roster* lists its points of A. The walk crosses a class from a point of B to any point on
the roster, which stands for the paper's one local edge or three.
"""

from typing import NamedTuple

import numpy as np

from rms_ot._arrays import Ints
from rms_ot.quadtree.records import Records, integer_record
from rms_ot.quadtree.structure.active_tree import ActiveTrees
from rms_ot.quadtree.structure.forest import catch_up, in_forest
from rms_ot.quadtree.structure.graph import (
    FREE_A,
    FREE_B,
    Graph,
    class_node,
    is_class,
    is_point,
    is_point_of_b,
)
from rms_ot.quadtree.structure.sync import sync
from rms_ot.runtime.jit import inline_step, kernel, signed

# A node's state in the walk. ``cursor`` is the next edge or roster entry to try, if ``visit`` is
# the current search. ``closed`` is the last search that has used the node or given it up.
_MARK = integer_record("visit cursor closed")
_NONE = -1


class Walk(NamedTuple):
    """The workspace of the projection."""

    marks: Records
    trail: Ints  # the nodes from a free point of A back to where the walk stands
    paths: Ints


def new_walk(graph: Graph) -> Walk:
    """A walk that has been nowhere."""
    count = len(graph.nodes)
    trail, paths = np.empty(count, np.int64), np.empty(graph.first_class, np.int64)
    return Walk(np.zeros(count, _MARK), trail, paths)


@inline_step
def _update_dual(graph: Graph, trees: ActiveTrees, node: int, search: int, clock: int) -> None:
    """Bring a node's dual up to date. For a point, Sync those of its cells not yet synced."""
    depth = 0
    while is_point(graph, node) and trees.group_of[depth, node] >= 0:
        cell = signed(trees.groups[trees.group_of[depth, node]].cell)
        if trees.cells[cell].synced != search:
            trees.cells[cell].synced = search
            sync(graph, trees, cell, clock)
        depth += 1
    catch_up(graph.nodes[node], clock)


@inline_step
def _is_open(graph: Graph, walk: Walk, node: int, search: int) -> bool:
    """Whether the walk may enter a node: it is not closed, nor in a root but outside the forest."""
    if graph.heads[node].in_root and not in_forest(graph.nodes[node]):
        return False
    return walk.marks[node].closed != search


@inline_step
def _next_tail(graph: Graph, walk: Walk, node: int, search: int) -> int:
    """The next open node with an edge to this one, if there is any.

    A point of B is entered from its class, and a class from its roster.
    """
    if is_point_of_b(graph, node):
        its_class = class_node(graph, graph.nodes[node].kind)
        return its_class if _is_open(graph, walk, its_class, search) else _NONE
    mark, head, on_roster = walk.marks[node], graph.heads[node], is_class(graph, node)
    if mark.visit != search:
        mark.visit = search
        mark.cursor = graph.rosters[node].next if on_roster else head.first_edge
    while mark.cursor != (node if on_roster else head.stop_edge):
        graph.tally[0].relaxations += 1
        tail = mark.cursor if on_roster else graph.edges_in[mark.cursor].node
        if _is_open(graph, walk, tail, search):
            return tail
        mark.cursor = graph.rosters[tail].next if on_roster else mark.cursor + 1
    return _NONE


@inline_step
def _is_admissible(graph: Graph, walk: Walk, tail: int, head: int) -> bool:
    """Whether the edge at the cursor of ``head`` has no slack. Local edges never have any."""
    if is_point_of_b(graph, head) or is_class(graph, head):
        return True
    cost = graph.edges_in[walk.marks[head].cursor].cost
    return graph.nodes[tail].dual - graph.nodes[head].dual == cost


@inline_step
def _walk_back(
    graph: Graph, trees: ActiveTrees, walk: Walk, free_a: int, search: int, clock: int
) -> int:
    """Lay the trail from a free point of A to one of B. Return its length, or 0 on failure."""
    length, tail = 0, free_a
    while True:
        if tail == _NONE:
            length -= 1
        else:
            _update_dual(graph, trees, tail, search, clock)
            if length == 0 or _is_admissible(graph, walk, tail, walk.trail[length - 1]):
                walk.marks[tail].closed, walk.trail[length] = search, tail
                length += 1
            else:
                walk.marks[walk.trail[length - 1]].cursor += 1
        if length == 0 or graph.nodes[walk.trail[length - 1]].kind == FREE_B:
            return length
        tail = _next_tail(graph, walk, walk.trail[length - 1], search)


@inline_step
def _points_around(graph: Graph, trees: ActiveTrees, vertex: int) -> tuple[int, int]:
    """The range of a point alone, or of the group that a cluster is in."""
    if is_point(graph, vertex):
        return vertex, vertex + 1
    group = trees.groups[graph.family[vertex].group]
    return signed(group.start), signed(group.stop)


@inline_step
def _write_path(graph: Graph, walk: Walk, length: int, written: int) -> int:
    for position in range(length):
        node = walk.trail[position]
        if is_point(graph, node):
            walk.paths[written] = node
            written += 1
        else:
            walk.marks[node].closed = 0  # only points are used up
    return written


@kernel
def project_paths(
    graph: Graph, trees: ActiveTrees, walk: Walk, free_a: Ints, search: int, clock: int
) -> int:
    """Write disjoint, admissible and compact augmenting paths; return how many points they have.

    They end in the vertices ``free_a``. ``walk.paths`` gets the two ends, A first, of each
    non-local edge.
    """
    written = 0
    for index in range(len(free_a)):
        start, stop = _points_around(graph, trees, free_a[index])
        for point in range(start, stop):
            if graph.nodes[point].kind == FREE_A:
                length = _walk_back(graph, trees, walk, point, search, clock)
                written = _write_path(graph, walk, length, written)
    return written
