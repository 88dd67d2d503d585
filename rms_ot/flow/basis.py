"""The simplex basis: a spanning tree over the sources, the sinks and a root.

Sources come first, then sinks, then the root. Every arc runs from a source, so a node's arc to
its parent points up if the node is a source and down if it is a sink. Potentials are ``u`` at
sources and ``-v`` at sinks.

Each connected part of the flow hangs from the root by an *anchor*: an arc from one of its sources
whose cost is that source's guessed potential. No arc leaves the root, so anchors never carry flow,
and there is no big-M. Only upward arcs are ever empty. The tree is thus strongly feasible, and
the simplex cannot cycle.
"""

from typing import Any, NamedTuple

import numpy as np

from rms_ot._arrays import Floats, Ints
from rms_ot.flow.arcs import Flow, group_by
from rms_ot.flow.tour import Tour, put, reset
from rms_ot.runtime.jit import inline_step, kernel, signed
from rms_ot.runtime.sums import two_sum

NODE = np.dtype([("parent", "i4"), ("size", "i4")])


class Basis(NamedTuple):
    """Each node but the root owns the edge to its parent."""

    sources: int
    nodes: Any  # NODE: the parent and the subtree's size, which are all that a climb reads
    flow: Ints  # by node: the flow on its edge
    edge: Ints  # by node: its edge's number
    cost: Floats  # by edge number


@inline_step
def element_of(basis: Basis, edge: int, from_source: bool) -> int:
    """The tour element that crosses an edge from its source end, or towards it."""
    return len(basis.nodes) + 2 * edge + (0 if from_source else 1)


def plant(flow: Flow, cost: Floats, anchors: Floats, sinks: int) -> Basis:
    """The basis that carries ``flow``, whose arcs have these costs."""
    count = len(anchors) + sinks
    basis = Basis(
        len(anchors),
        np.empty(count + 1, NODE),
        np.zeros(count, np.int64),
        np.empty(count, np.int32),
        np.empty(count),
    )
    grow_from(basis, flow, cost, anchors, np.zeros(count, np.int32), np.zeros(count, np.int32))
    return basis


@kernel
def grow_from(
    basis: Basis, flow: Flow, cost: Floats, anchors: Floats, degree: Ints, xor: Ints
) -> None:
    """Peel leaves off the forest. The XOR of a leaf's remaining arcs is its one arc."""
    nodes, root = basis.nodes, len(degree)
    for node in range(root):
        nodes[node].parent, nodes[node].size, basis.edge[node] = root, 1, node
    nodes[root].parent, nodes[root].size = root, root + 1
    for source in range(basis.sources):
        basis.cost[source] = anchors[source]
    largest = 0
    for arc in range(len(cost)):
        largest = arc if flow.amount[arc] > flow.amount[largest] else largest
        for node in (signed(flow.rows[arc]), basis.sources + flow.cols[arc]):
            degree[node] += 1
            xor[node] ^= arc
    # Never peel the source of the largest flow: anchored at a far, light point instead, its
    # whole part would get huge potentials.
    degree[flow.rows[largest]] += 2
    for leaf in range(root):
        while degree[leaf] == 1:
            arc = xor[leaf]
            parent = flow.rows[arc] + basis.sources + flow.cols[arc] - leaf
            if leaf >= basis.sources or degree[parent] > 1:  # the last node must be a source
                nodes[leaf].parent, basis.flow[leaf] = parent, flow.amount[arc]
                nodes[parent].size += nodes[leaf].size
                basis.cost[leaf] = cost[arc]
                degree[leaf], degree[parent] = 0, degree[parent] - 1
                xor[parent] ^= arc
            leaf = parent


def flow_of(basis: Basis) -> Flow:
    """The arcs that carry mass."""
    child = np.flatnonzero(basis.flow).astype(np.int32)
    parent = basis.nodes["parent"][child]
    sinks = np.maximum(child, parent) - np.int32(basis.sources)
    return Flow(np.minimum(child, parent), sinks, basis.flow[child])


def lay_tour(basis: Basis, tour: Tour) -> None:
    """Build the tour afresh, with potentials free of gathered rounding in ``tour.local``."""
    count = len(basis.nodes)
    _, by_size = group_by(np.ascontiguousarray(basis.nodes["size"]), count + 1)
    _lay_tour(basis, tour, by_size, np.empty(count, np.int32), np.zeros(count))


@kernel
def _lay_tour(basis: Basis, tour: Tour, by_size: Ints, cursor: Ints, residue: Floats) -> None:
    """Top down. A subtree takes three places a node: the way down, the node, and the way up."""
    root = len(basis.nodes) - 1
    reset(tour, 3 * root + 1)
    put(tour, root, 0)
    cursor[root], tour.local[root] = 1, 0.0
    for rank in range(root - 1, -1, -1):
        node = by_size[rank]
        parent, edge, is_source = basis.nodes[node].parent, basis.edge[node], node < basis.sources
        start = cursor[parent]
        cursor[parent] += 3 * basis.nodes[node].size
        cursor[node] = start + 2
        put(tour, element_of(basis, edge, not is_source), start)
        put(tour, node, start + 1)
        put(tour, element_of(basis, edge, is_source), cursor[parent] - 1)
        # Sums are carried in two floats, so that error does not grow along deep paths.
        high, low = two_sum(tour.local[parent], basis.cost[edge] * (1.0 if is_source else -1.0))
        tour.local[node], residue[node] = two_sum(high, low + residue[parent])
