"""The associated graphs of a round, stored together (sections 6.2 to 6.5).

A node is a point, a class, a cluster, a group or a box, numbered in that order. Points are the
vertices of a sparse cell's graph, and the clusters of its children those of a full cell's. The
other nodes stand for many bridge edges at once:

- Non-local edges run from B vertices to their group and boxes, across a pair to a box of A, and
  down to its vertices. Only the step across the pair has a cost: d_Q plus the penalty.
- Local edges have no slack, so a class and its vertices are joined in a ring of zero slack.

``dual`` is always the magnitude |y|, and an edge's slack is ``cost - dual[tail] + dual[head]``.
Compressed feasibility is that no slack is negative (C1), and that no part of an exit cluster has
a greater dual than the cluster (C2).
"""

from typing import NamedTuple

import numpy as np

from rms_ot._arrays import Ints
from rms_ot.quadtree.active_tree import ActiveTrees
from rms_ot.quadtree.records import Records, integer_record, spans
from rms_ot.quadtree.tree import ROOT_A, Quadtree
from rms_ot.runtime.jit import inline_step, kernel
from rms_ot.runtime.parallel import checkpoint

_EDGES_PER_SLICE = 1 << 22

UNREACHED = 2**62
# A vertex's ``kind`` is its class if it is a matched point or a boundary cluster, else one of:
FREE_A, FREE_B, INTERNAL, NO_VERTEX = -1, -2, -3, -4

NODE = np.dtype(
    [
        ("dual", "i8"),
        ("distance", "i8"),  # UNREACHED unless a search holds it
        ("first_edge", "i4"),
        ("stop_edge", "i4"),
        ("kind", "i4"),
        ("slot", "i4"),  # in a heap
    ]
)
# The cluster hierarchy. Node 0 is a point of A, so 0 serves as "no cluster"; a list of parts,
# which may hold that point, ends at -1.
FAMILY = integer_record("cluster first_part next_part group is_entry")
RING = integer_record("next previous")
EDGE = np.dtype([("node", "i4"), ("cost", "i8")])
TALLY = integer_record("edges relaxations sync_calls", "i8")


class Graph(NamedTuple):
    """Nodes and edges, and the workspace of Dijkstra's algorithm."""

    nodes: Records
    family: Records
    rings: Records
    edges: Records  # Construct appends; the first ``tally[0].edges`` are written
    heap: Records
    settled: Ints
    tally: Records
    first_cluster: int
    first_group: int


class Bridges(NamedTuple):
    """The non-local edges of all graphs, and the duals of the box nodes that they add."""

    tail: Ints
    head: Ints
    cost: Ints
    members: Ints  # the points or groups of each box node, one box after another
    first_member: Ints
    is_a: Ints


def bridge_edges(tree: Quadtree, trees: ActiveTrees, pairs: Records, first_group: int) -> Bridges:
    """Give each pair to the graph of the lowest active-tree cell that holds both its boxes.

    A box with one member, be it a point or a group, needs no node of its own.
    """
    boxes, n_boxes = tree.boxes, len(tree.boxes)
    on_points = pairs["level"] <= trees.leaf_level[boxes["start"][pairs["b"]]]
    layer = np.where(on_points, 0, 1 + np.maximum(0, trees.piece_level + 1 - pairs["level"]))
    a_key, b_key = layer * n_boxes + pairs["a"], layer * n_boxes + pairs["b"]
    is_used = np.zeros(len(trees.group_of) * n_boxes, np.bool_)
    is_used[a_key] = is_used[b_key] = True
    keys = np.flatnonzero(is_used)

    layer, box = np.divmod(keys, n_boxes)
    first, last = (
        np.where(layer == 0, point, first_group + trees.group_of[layer - 1, point])
        for point in (boxes["start"][box], boxes["stop"][box] - 1)
    )
    shared = np.flatnonzero(first < last)
    own_nodes = first_group + len(trees.groups) + np.arange(len(shared))
    node_of = np.empty(len(is_used), np.int32)
    node_of[keys] = first
    node_of[keys[shared]] = own_nodes

    size = last[shared] + 1 - first[shared]
    members, owner = spans(first[shared], last[shared] + 1), np.repeat(own_nodes, size)
    is_a = boxes["start"][box[shared]] < boxes[ROOT_A]["stop"]
    down = np.repeat(is_a, size)
    return Bridges(
        tail=np.concatenate([np.where(down, owner, members), node_of[b_key]]),
        head=np.concatenate([np.where(down, members, owner), node_of[a_key]]),
        cost=np.concatenate([np.zeros(len(members), np.int64), pairs["cost"]]),
        members=members,
        first_member=np.cumsum(size) - size,
        is_a=is_a,
    )


@kernel
def _place_edges(source: Ints, target: Ints, cost: Ints, cursor: Ints, edges: Records) -> None:
    for index in range(len(source)):
        edge = edges[cursor[source[index]]]
        edge.node, edge.cost = target[index], cost[index]
        cursor[source[index]] += 1


def adjacency(source: Ints, target: Ints, cost: Ints, nodes: Records, room: int) -> Records:
    """Sort edges by source, with ``room`` to spare, and give the nodes their ranges."""
    degree = np.bincount(source, minlength=len(nodes))
    cursor = np.cumsum(degree) - degree
    nodes["first_edge"] = cursor
    edges = np.empty(len(source) + room, EDGE)
    for start in range(0, len(source), _EDGES_PER_SLICE):
        checkpoint()
        part = slice(start, start + _EDGES_PER_SLICE)
        _place_edges(source[part], target[part], cost[part], cursor, edges)
    nodes["stop_edge"] = cursor
    return edges


def with_room(graph: Graph, room: int) -> Graph:
    """Drop the edges that Construct has replaced, and leave room for at least ``room`` more."""
    nodes = graph.nodes
    degree = nodes["stop_edge"] - nodes["first_edge"]
    live = spans(nodes["first_edge"], nodes["stop_edge"])
    edges = np.empty(3 * len(live) + room, EDGE)
    edges["node"][: len(live)] = graph.edges["node"][live]
    edges["cost"][: len(live)] = graph.edges["cost"][live]
    nodes["stop_edge"] = np.cumsum(degree)
    nodes["first_edge"] = nodes["stop_edge"] - degree
    graph.tally["edges"] = len(live)
    return graph._replace(edges=edges)


def lone_rings(count: int) -> Records:
    """Rings of one node each."""
    return np.repeat(np.arange(count, dtype=np.int32), 2).view(RING)


@inline_step
def join_ring(rings: Records, node: int, member: int) -> None:
    """Put a lone node in the ring of ``member``."""
    following = rings[member].next
    rings[node].next, rings[node].previous = following, member
    rings[member].next = rings[following].previous = node


@inline_step
def leave_ring(rings: Records, node: int) -> None:
    """Take a node out of its ring, if it is in one."""
    following, preceding = rings[node].next, rings[node].previous
    rings[preceding].next, rings[following].previous = following, preceding
    rings[node].next = rings[node].previous = node
