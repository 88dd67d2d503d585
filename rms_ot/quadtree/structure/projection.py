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
from rms_ot.quadtree.phases.active_tree import ActiveTrees
from rms_ot.quadtree.records import Records, integer_record, spans
from rms_ot.quadtree.rings import lone_rings
from rms_ot.quadtree.structure.bridges import Bridges, adjacency, member_links
from rms_ot.quadtree.structure.graph import (
    FREE_B,
    UNREACHED,
    Graph,
    class_node,
    is_class,
    is_point,
    is_point_of_b,
)
from rms_ot.quadtree.structure.search import catch_up
from rms_ot.quadtree.structure.sync import sync
from rms_ot.runtime.jit import inline_step, kernel, signed

# A node's range of edges in, whether it is in a root's graph, and its state in the walk. ``cursor``
# is the next edge or roster entry to try, if ``visit`` is the current search. ``closed`` is the
# last search that has used the node or given it up.
HEAD = integer_record("first_edge stop_edge in_root visit cursor closed")
_NONE = -1


class Walk(NamedTuple):
    """The residual graph on points, reversed, and the workspace of the projection."""

    heads: Records
    edges_in: Records
    rosters: Records  # rings
    trail: Ints  # the nodes from a free point of A back to where the walk stands
    paths: Ints


def reversed_residual_graph(graph: Graph, trees: ActiveTrees, bridges: Bridges) -> Walk:
    """Reverse the bridge edges, and join the groups straight to their points."""
    groups, heads = trees.groups, np.zeros(len(graph.nodes), HEAD)
    points = spans(groups["start"], groups["stop"])
    group = np.repeat(
        np.arange(graph.first_group, graph.first_box), groups["stop"] - groups["start"]
    )
    links = [member_links(points, group, points < graph.first_b), *bridges.links]
    in_root = heads["in_root"]
    in_root[: graph.first_class] = trees.group_of[0] < 0
    in_root[graph.first_group : graph.first_box] = trees.cells["depth"][groups["cell"]] == 0
    in_root[graph.first_box :] = in_root[bridges.members[bridges.first_member]]
    return Walk(
        heads=heads,
        edges_in=adjacency(links, heads, backwards=True),
        rosters=lone_rings(graph.first_cluster),
        trail=np.empty(len(heads), np.int64),
        paths=np.empty(graph.first_class, np.int64),
    )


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
    if walk.heads[node].in_root and graph.nodes[node].distance == UNREACHED:
        return False
    return walk.heads[node].closed != search


@inline_step
def _next_tail(graph: Graph, walk: Walk, node: int, search: int) -> int:
    """The next open node with an edge to this one, if there is any.

    A point of B is entered from its class, and a class from its roster.
    """
    if is_point_of_b(graph, node):
        its_class = class_node(graph, graph.nodes[node].kind)
        return its_class if _is_open(graph, walk, its_class, search) else _NONE
    head, on_roster = walk.heads[node], is_class(graph, node)
    if head.visit != search:
        head.visit = search
        head.cursor = walk.rosters[node].next if on_roster else head.first_edge
    while head.cursor != (node if on_roster else head.stop_edge):
        graph.tally[0].relaxations += 1
        tail = head.cursor if on_roster else walk.edges_in[head.cursor].node
        if _is_open(graph, walk, tail, search):
            return tail
        head.cursor = walk.rosters[tail].next if on_roster else head.cursor + 1
    return _NONE


@inline_step
def _is_admissible(graph: Graph, walk: Walk, tail: int, head: int) -> bool:
    """Whether the edge at the cursor of ``head`` has no slack. Local edges never have any."""
    if is_point_of_b(graph, head) or is_class(graph, head):
        return True
    cost = walk.edges_in[walk.heads[head].cursor].cost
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
                walk.heads[tail].closed, walk.trail[length] = search, tail
                length += 1
            else:
                walk.heads[walk.trail[length - 1]].cursor += 1
        if length == 0 or graph.nodes[walk.trail[length - 1]].kind == FREE_B:
            return length
        tail = _next_tail(graph, walk, walk.trail[length - 1], search)


@kernel
def project_paths(
    graph: Graph, trees: ActiveTrees, walk: Walk, free_a: Ints, search: int, clock: int
) -> int:
    """Write disjoint, admissible and compact augmenting paths; return how many points they have.

    ``walk.paths`` gets the two ends, A first, of each non-local edge.
    """
    written = 0
    for index in range(len(free_a)):
        for position in range(_walk_back(graph, trees, walk, free_a[index], search, clock)):
            node = walk.trail[position]
            if is_point(graph, node):
                walk.paths[written] = node
                written += 1
            else:
                walk.heads[node].closed = 0  # only points are used up
    return written
