"""The associated graphs of a round, stored together (sections 6.2 to 6.5).

The paper's *vertices* are points, in a sparse cell's graph, and the clusters of its children, in a
full cell's. Three more kinds of node let a few edges stand for many *bridge edges*:

- A *group* is the points of one colour in one subcell, and a *box* one side of a WSPD pair. A
  non-local edge runs from a vertex of B to its group and its box, across the pair to a box of A,
  and down to a vertex. Only the step across the pair has a cost: d_Q plus the penalty.
- Local edges have no slack, so a *class* and its vertices are joined in a ring of zero slack.

Nodes are numbered by kind: points of A, points of B, classes, clusters, groups, boxes.

``dual`` is always the magnitude |y|, and an edge's slack is ``cost - dual[tail] + dual[head]``.
Compressed feasibility is that no slack is negative (C1), and that no part of an exit cluster has
a greater dual than the cluster (C2).
"""

from typing import NamedTuple

import numpy as np

from rms_ot._arrays import Ints
from rms_ot.quadtree.records import Records, integer_record, spans
from rms_ot.quadtree.structure.radix_heap import RadixHeap
from rms_ot.runtime.jit import inline_step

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
    ],
    align=True,
)
# A node's range of edges in. In a root's graph that is only the candidates, and the others follow.
HEAD = np.dtype(
    [("safe_lag", "i8")]
    + [(name, "i4") for name in ("first_edge", "stop_edge", "stop_all", "in_root")]
)
# The cluster hierarchy. Node 0 is a point of A, so 0 serves as "no cluster"; a list of parts,
# which may hold that point, ends at -1.
FAMILY = integer_record("cluster first_part next_part group is_entry")
EDGE = np.dtype([("node", "i4"), ("cost", "i8")])  # ``node`` is the far end, ``cost`` the net-cost
TALLY = integer_record("edges relaxations sync_calls", "i8")


class Graph(NamedTuple):
    """Nodes and edges, Dijkstra's workspace, and where each kind of node starts."""

    nodes: Records
    family: Records
    rings: Records
    rosters: Records  # for each class, a ring of all its points of A
    edges: Records  # bridges; then from ``first_constructed`` to ``tally[0].edges``, Construct's
    heads: Records
    edges_in: Records  # the bridges reversed, with the groups joined straight to their points
    heap: RadixHeap
    settled: Ints
    tally: Records
    first_b: int
    first_class: int
    first_cluster: int
    first_group: int
    first_box: int
    first_constructed: int


@inline_step
def is_point(graph: Graph, node: int) -> bool:
    return node < graph.first_class


@inline_step
def is_point_of_a(graph: Graph, node: int) -> bool:
    return node < graph.first_b


@inline_step
def is_point_of_b(graph: Graph, node: int) -> bool:
    return graph.first_b <= node < graph.first_class


@inline_step
def is_class(graph: Graph, node: int) -> bool:
    return graph.first_class <= node < graph.first_cluster


@inline_step
def is_cluster(graph: Graph, node: int) -> bool:
    return graph.first_cluster <= node < graph.first_group


@inline_step
def is_group(graph: Graph, node: int) -> bool:
    return graph.first_group <= node < graph.first_box


@inline_step
def class_node(graph: Graph, kind: int) -> int:
    """The node of a class. It has the dual of the class's points of B."""
    return graph.first_class + kind


def with_room(graph: Graph, room: int) -> Graph:
    """Drop the edges that Construct has replaced, and leave room for at least ``room`` more."""
    nodes, kept = graph.nodes, graph.first_constructed
    moved = np.flatnonzero(nodes["stop_edge"] > kept)
    start, stop = nodes["first_edge"][moved], nodes["stop_edge"][moved]
    live = spans(start, stop)
    edges = np.empty(3 * (kept + len(live)) + room, EDGE)
    edges[:kept].view(np.int32)[:] = graph.edges[:kept].view(np.int32)  # records copy slowly
    for name in ("node", "cost"):
        edges[name][kept : kept + len(live)] = graph.edges[name][live]
    nodes["stop_edge"][moved] = new_stop = kept + np.cumsum(stop - start)
    nodes["first_edge"][moved] = new_stop - (stop - start)
    graph.tally["edges"] = kept + len(live)
    return graph._replace(edges=edges)
