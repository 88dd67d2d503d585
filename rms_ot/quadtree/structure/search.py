"""The dual adjustments of HungarianSearch (section 6.8.3), on the associated graphs of the roots.

The paper runs Dijkstra's algorithm from the free vertices of B, and then raises each dual by
l - l_v. Here one run of it lasts through many augmentations, which takes some words of our own:

- The *clock* is the paper's l, summed over the searches of a round.
- The *forest* is the shortest-path forest: the nodes that admissible edges reach from the free
  vertices of B. Their duals all rise with the clock, so such a node stores in ``distance`` the
  time at which its ``dual`` was right. A class's ring is in the forest, or out of it, as a whole.
- To *grow* the forest is to go on with Dijkstra's algorithm. A node in it waits for the time at
  which one of its edges out of the forest becomes admissible.
- To *fell* is to take out the subtrees below the nodes that Augment is about to change.
- To *replant* is to queue the nodes from which the forest can grow back over the felled ones.
"""

from typing import NamedTuple

import numpy as np

from rms_ot._arrays import Ints
from rms_ot.quadtree.phases.active_tree import ActiveTrees
from rms_ot.quadtree.records import Records, integer_record
from rms_ot.quadtree.structure.buckets import (
    Buckets,
    advance,
    any_due,
    current_key,
    empty_buckets,
    push,
    take,
)
from rms_ot.quadtree.structure.graph import (
    FREE_A,
    FREE_B,
    UNREACHED,
    Graph,
    is_cluster,
    is_group,
    is_point_of_b,
)
from rms_ot.quadtree.structure.prefetch import fetch_ahead
from rms_ot.runtime.jit import inline_step, kernel, signed

_STATE = integer_record("clock end free_a replantings", "i8")
_WORK_PER_SLICE = 1 << 22


class Forest(NamedTuple):
    """The state of the search."""

    waiting: Buckets  # nodes to scan, each by a time before ``state[0].end``
    queue: Ints
    free_a: Ints  # the ``state[0].free_a`` free vertices of A in the forest
    state: Records


def empty_forest(graph: Graph) -> Forest:
    """A forest with no trees, at time 0."""
    queue, free_a = np.empty((2, len(graph.nodes)), np.int64)
    return Forest(empty_buckets(len(graph.nodes)), queue, free_a, np.zeros(1, _STATE))


@inline_step
def _in_forest(node: Records) -> bool:
    return node.distance != UNREACHED


@inline_step
def catch_up(node: Records, clock: int) -> None:
    """Make the dual adjustments that a node is owed, if it is in the forest."""
    if _in_forest(node):
        node.dual += clock - node.distance
        node.distance = clock


@inline_step
def _scan_at(forest: Forest, node: int, time: int) -> None:
    if time < forest.state[0].end:
        push(forest.waiting, node, time)


@inline_step
def _attach(nodes: Records, forest: Forest, node: int, parent: int, queued: int) -> int:
    state = forest.state[0]
    nodes[node].distance, nodes[node].parent, forest.queue[queued] = state.clock, parent, node
    if nodes[node].kind == FREE_A:
        forest.free_a[state.free_a] = node
        state.free_a += 1
    return queued + 1


@inline_step
def _scan(graph: Graph, forest: Forest, node: int, queued: int) -> int:
    """Attach and queue the heads of a node's admissible edges, and wait for its next such edge."""
    nodes, edges, clock = graph.nodes, graph.edges, forest.state[0].clock
    tail, classmate = nodes[node], signed(graph.rings[node].next)
    if not _in_forest(nodes[classmate]):
        queued = _attach(nodes, forest, classmate, node, queued)
    catch_up(tail, clock)
    least_slack = UNREACHED
    for index in range(tail.first_edge, tail.stop_edge):
        head = signed(edges[index].node)
        slack = edges[index].cost - tail.dual + nodes[head].dual
        slack += UNREACHED & ~nodes[head].distance  # skips a head in the forest, with no branch
        if slack == 0:
            queued = _attach(nodes, forest, head, node, queued)
        else:
            least_slack = min(least_slack, slack)
    graph.tally[0].relaxations += 1 + tail.stop_edge - tail.first_edge
    _scan_at(forest, node, clock + least_slack)
    return queued


@kernel
def grow(graph: Graph, forest: Forest) -> bool:
    """Run the clock until the forest holds a free vertex of A, or else to the end that is set.

    Returns false if the slice ended first.
    """
    state, tally = forest.state[0], graph.tally[0]
    limit = tally.relaxations + _WORK_PER_SLICE
    while state.free_a == 0 and tally.relaxations < limit:
        if not advance(forest.waiting):
            state.clock = state.end
            return True
        state.clock = current_key(forest.waiting)
        scanned = queued = signed(0)
        while any_due(forest.waiting):
            forest.queue[queued] = node = take(forest.waiting)
            queued += _in_forest(graph.nodes[node])
        while scanned < queued:
            fetch_ahead(graph, graph.nodes, graph.edges, forest.queue, scanned, queued)
            queued = _scan(graph, forest, forest.queue[scanned], queued)
            scanned += 1
    return state.free_a > 0


@inline_step
def _detach(nodes: Records, forest: Forest, node: int, felled: int) -> int:
    if not _in_forest(nodes[node]):
        return felled
    catch_up(nodes[node], forest.state[0].clock)
    nodes[node].distance, forest.queue[felled] = UNREACHED, node
    return felled + 1


@kernel
def fell(graph: Graph, forest: Forest, changed: Ints) -> int:
    """Take these nodes and all below them out of the forest; list them in ``forest.queue``."""
    nodes, edges = graph.nodes, graph.edges
    scanned = felled = signed(0)
    for index in range(len(changed)):
        felled = _detach(nodes, forest, changed[index], felled)
    while scanned < felled:
        fetch_ahead(graph, nodes, edges, forest.queue, scanned, felled)
        node = forest.queue[scanned]
        scanned += 1
        felled = _detach(nodes, forest, signed(graph.rings[node].next), felled)
        for index in range(nodes[node].first_edge, nodes[node].stop_edge):
            if nodes[edges[index].node].parent == node:
                felled = _detach(nodes, forest, signed(edges[index].node), felled)
        graph.tally[0].relaxations += 1 + nodes[node].stop_edge - nodes[node].first_edge
    return felled


@inline_step
def _scan_again(nodes: Records, forest: Forest, node: int) -> None:
    """Have a node scanned now if it is in the forest. A free vertex of B first becomes a root."""
    clock = forest.state[0].clock
    if nodes[node].kind == FREE_B and not _in_forest(nodes[node]):
        nodes[node].distance, nodes[node].parent = clock, node
    if _in_forest(nodes[node]):
        _scan_at(forest, node, clock)


@inline_step
def _scan_piece_again(graph: Graph, trees: ActiveTrees, forest: Forest, piece: Records) -> None:
    if piece.replanted == forest.state[0].replantings:
        return
    piece.replanted = forest.state[0].replantings
    for position in range(piece.first_group, piece.stop_group):
        index = trees.groups_by_cell[position]
        _scan_again(graph.nodes, forest, graph.first_group + index)
        first = graph.first_cluster + trees.groups[index].slot
        for cluster in range(first, first + trees.groups[index].clusters):
            _scan_again(graph.nodes, forest, cluster)


@inline_step
def _piece_of_tails(graph: Graph, trees: ActiveTrees, node: int) -> int:
    """For a cluster or a group of B, the piece where all edges into it start; else -1."""
    if is_cluster(graph, node):
        return trees.groups[graph.family[node].group].cell
    if is_group(graph, node):
        group = trees.groups[node - graph.first_group]
        if is_point_of_b(graph, group.start):
            return group.cell
    return -1


@kernel
def replant(
    graph: Graph, trees: ActiveTrees, forest: Forest, heads: Records, edges_in: Records, bare: Ints
) -> None:
    """Root the free vertices of B among the ``bare`` nodes, and queue the edges into the others.

    ``heads`` gives each node's range of ``edges_in``, which are the bridge edges reversed.
    """
    nodes = graph.nodes
    forest.state[0].replantings += 1
    for position in range(len(bare)):
        fetch_ahead(graph, heads, edges_in, bare, position, len(bare))
        node = bare[position]
        piece = _piece_of_tails(graph, trees, node)
        if piece >= 0:
            _scan_piece_again(graph, trees, forest, trees.cells[piece])
            continue
        _scan_again(nodes, forest, node)
        for index in range(heads[node].first_edge, heads[node].stop_edge):
            edge = edges_in[index]
            tail = nodes[edge.node]
            if _in_forest(tail):
                slack = edge.cost - tail.dual + nodes[node].dual  # when the tail's dual was right
                _scan_at(forest, signed(edge.node), tail.distance + slack)
        graph.tally[0].relaxations += heads[node].stop_edge - heads[node].first_edge
