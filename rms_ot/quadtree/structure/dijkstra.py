"""Dijkstra's algorithm on slacks, for Construct and Sync.

No edge leaves an associated graph, so a search stays in the graph of its sources.
"""

from rms_ot.quadtree.structure.graph import Graph
from rms_ot.quadtree.structure.radix_heap import advance, any_due, current_key, push, take
from rms_ot.runtime.jit import inline_step, signed, step


@inline_step
def add_source(graph: Graph, node: int, distance: int, radius: int) -> None:
    """Queue a source if it is within ``radius``."""
    if distance <= radius:
        graph.nodes[node].distance = distance
        push(graph.heap, node, distance)


@inline_step
def _settle_nearest(graph: Graph, radius: int, count: int) -> int:
    """Add the nodes at the current distance to the ``count`` in ``graph.settled``, and scan them.

    Nodes reached without slack skip the heap. Returns the new count.
    """
    nodes, settled, distance = graph.nodes, graph.settled, current_key(graph.heap)
    edges, scanned, relaxations = graph.edges, count, 0
    while any_due(graph.heap):
        settled[count] = nearest = take(graph.heap)
        count += nodes[nearest].distance == distance
    while scanned < count:
        node, classmate = settled[scanned], graph.rings[settled[scanned]].next
        scanned += 1
        if nodes[classmate].distance > distance:
            nodes[classmate].distance, settled[count] = distance, classmate
            count += 1
        relaxations += 1 + nodes[node].stop_edge - nodes[node].first_edge
        offset = distance - nodes[node].dual
        for index in range(nodes[node].first_edge, nodes[node].stop_edge):
            other = edges[index].node
            through = offset + edges[index].cost + nodes[other].dual
            if through >= min(nodes[other].distance, radius + 1):
                continue
            nodes[other].distance = through
            if through == distance:
                settled[count] = other
                count += 1
            else:
                push(graph.heap, other, through)
    graph.tally[0].relaxations += relaxations
    return count


@step
def dijkstra(graph: Graph, radius: int) -> int:
    """List in ``graph.settled`` the nodes within ``radius`` of the sources; return their count.

    The caller sets the distances back to UNREACHED.
    """
    count = signed(0)
    while advance(graph.heap):
        count = _settle_nearest(graph, radius, count)
    return count
