"""The dual adjustments of HungarianSearch (section 6.8.3), on the graphs of the roots.

The search keeps its *forest* from one augmentation to the next: the nodes that admissible edges
reach from the free vertices of B. Their duals all rise with a ``clock``, so a node in the forest
stores in ``distance`` the time at which its ``dual`` was right. It waits in a heap for the time
at which one of its edges out of the forest runs out of slack. Augment fells only the subtrees
below what it changes. A class's ring is in the forest, or out of it, as a whole.
"""

from typing import NamedTuple

import numpy as np

from rms_ot._arrays import Ints
from rms_ot.quadtree.active_tree import ActiveTrees
from rms_ot.quadtree.graph import FREE_A, FREE_B, UNREACHED, Graph
from rms_ot.quadtree.heap import ENTRY, drop_first, push
from rms_ot.quadtree.records import Records, integer_record
from rms_ot.runtime.jit import inline_step, kernel, signed

_STATE = integer_record("clock waiting sinks replantings", "i8")
_WORK_PER_SLICE = 1 << 22


class Forest(NamedTuple):
    """The state of the search."""

    parent: Ints
    heap: Records  # of ``state[0].waiting`` nodes
    queue: Ints
    sinks: Ints  # the ``state[0].sinks`` free vertices of A in the forest
    state: Records


def empty_forest(graph: Graph) -> Forest:
    """A forest with no trees, at time 0."""
    parent, queue, sinks = np.empty((3, len(graph.nodes)), np.int64)
    return Forest(parent, np.empty(len(graph.nodes) + 1, ENTRY), queue, sinks, np.zeros(1, _STATE))


@inline_step
def catch_up(node: Records, clock: int) -> None:
    """Bring a node's dual up to date, if it is in the forest."""
    if node.distance != UNREACHED:
        node.dual += clock - node.distance
        node.distance = clock


@inline_step
def _wake(nodes: Records, forest: Forest, node: int, time: int) -> None:
    forest.state[0].waiting = push(nodes, forest.heap, forest.state[0].waiting, node, time)


@inline_step
def _attach(nodes: Records, forest: Forest, node: int, parent: int, count: int) -> int:
    state = forest.state[0]
    nodes[node].distance, forest.parent[node], forest.queue[count] = state.clock, parent, node
    if nodes[node].kind == FREE_A:
        forest.sinks[state.sinks] = node
        state.sinks += 1
    return count + 1


@kernel
def grow(graph: Graph, forest: Forest, horizon: int) -> bool:
    """Run the clock until the forest holds a free vertex of A, but not past ``horizon``.

    Returns false if the slice ended first.
    """
    nodes, edges, state, tally = graph.nodes, graph.edges, forest.state[0], graph.tally[0]
    limit = tally.relaxations + _WORK_PER_SLICE
    while state.waiting > 0 and forest.heap[1].key <= (state.clock if state.sinks else horizon):
        if tally.relaxations > limit:
            return False
        state.clock = forest.heap[1].key
        scanned = count = 0
        while state.waiting > 0 and forest.heap[1].key == state.clock:
            forest.queue[count] = forest.heap[1].node
            count += nodes[forest.heap[1].node].distance != UNREACHED
            state.waiting = drop_first(nodes, forest.heap, state.waiting)
        while scanned < count:
            node = forest.queue[scanned]
            tail, classmate = nodes[node], signed(graph.rings[node].next)
            scanned += 1
            if nodes[classmate].distance == UNREACHED:
                count = _attach(nodes, forest, classmate, node, count)
            catch_up(tail, state.clock)
            least_slack = UNREACHED
            for index in range(tail.first_edge, tail.stop_edge):
                head = signed(edges[index].node)
                if nodes[head].distance == UNREACHED:
                    slack = edges[index].cost - tail.dual + nodes[head].dual
                    if slack == 0:
                        count = _attach(nodes, forest, head, node, count)
                    else:
                        least_slack = min(least_slack, slack)
            tally.relaxations += 1 + tail.stop_edge - tail.first_edge
            if least_slack <= horizon - state.clock:
                _wake(nodes, forest, node, state.clock + least_slack)
    if state.sinks == 0:
        state.clock = horizon
    return True


@inline_step
def _detach(nodes: Records, forest: Forest, node: int, count: int) -> int:
    if nodes[node].distance == UNREACHED:
        return count
    catch_up(nodes[node], forest.state[0].clock)
    nodes[node].distance, forest.queue[count] = UNREACHED, node
    return count + 1


@kernel
def fell(graph: Graph, forest: Forest, changed: Ints) -> int:
    """Take these nodes and all below them out of the forest; list them in ``forest.queue``."""
    nodes, edges = graph.nodes, graph.edges
    scanned = count = signed(0)
    for index in range(len(changed)):
        count = _detach(nodes, forest, changed[index], count)
    while scanned < count:
        node = forest.queue[scanned]
        scanned += 1
        count = _detach(nodes, forest, signed(graph.rings[node].next), count)
        for index in range(nodes[node].first_edge, nodes[node].stop_edge):
            if forest.parent[edges[index].node] == node:
                count = _detach(nodes, forest, signed(edges[index].node), count)
        graph.tally[0].relaxations += 1 + nodes[node].stop_edge - nodes[node].first_edge
    return count


@inline_step
def _stir(nodes: Records, forest: Forest, node: int) -> None:
    """Have a node scanned now if it is in the forest, and plant it first if it is a source."""
    clock = forest.state[0].clock
    if nodes[node].kind == FREE_B and nodes[node].distance == UNREACHED:
        nodes[node].distance, forest.parent[node] = clock, node
    if nodes[node].distance != UNREACHED:
        _wake(nodes, forest, node, clock)


@inline_step
def _stir_piece(graph: Graph, trees: ActiveTrees, forest: Forest, piece: Records) -> None:
    if piece.replanted == forest.state[0].replantings:
        return
    piece.replanted = forest.state[0].replantings
    for position in range(piece.first_group, piece.stop_group):
        index = trees.groups_by_cell[position]
        _stir(graph.nodes, forest, graph.first_group + index)
        first = graph.first_cluster + trees.groups[index].slot
        for cluster in range(first, first + trees.groups[index].clusters):
            _stir(graph.nodes, forest, cluster)


@inline_step
def _piece_of_tails(graph: Graph, trees: ActiveTrees, node: int) -> int:
    """For a cluster or a group of B, the piece where all edges into it start; else -1."""
    if graph.first_cluster <= node < graph.first_group:
        return trees.groups[graph.family[node].group].cell
    if 0 <= node - graph.first_group < len(trees.groups):
        group = trees.groups[node - graph.first_group]
        if 2 * group.start >= len(trees.leaf_level):
            return group.cell
    return -1


@kernel
def replant(
    graph: Graph, trees: ActiveTrees, forest: Forest, heads: Records, edges_in: Records, bare: Ints
) -> None:
    """Plant the sources among the ``bare`` nodes, and wake the tails of edges into the rest.

    ``heads`` gives each node's range of ``edges_in``, which are the bridge edges reversed.
    """
    nodes = graph.nodes
    forest.state[0].replantings += 1
    for position in range(len(bare)):
        node = bare[position]
        piece = _piece_of_tails(graph, trees, node)
        if piece >= 0:
            _stir_piece(graph, trees, forest, trees.cells[piece])
            continue
        _stir(nodes, forest, node)
        for index in range(heads[node].first_edge, heads[node].stop_edge):
            edge = edges_in[index]
            tail = nodes[edge.node]
            if tail.distance != UNREACHED:
                slack = edge.cost - tail.dual + nodes[node].dual  # when the tail's dual was right
                _wake(nodes, forest, signed(edge.node), tail.distance + slack)
        graph.tally[0].relaxations += heads[node].stop_edge - heads[node].first_edge
