"""Dijkstra's algorithm on slacks, for Construct, Sync and looking ahead.

No edge leaves an associated graph, so a search stays in the graph of its sources.
"""

from rms_ot.quadtree.records import Records
from rms_ot.quadtree.structure.buckets import advance, any_due, current_key, push, take
from rms_ot.quadtree.structure.graph import Graph
from rms_ot.quadtree.structure.prefetch import fetch_ahead
from rms_ot.runtime.jit import inline_step, signed, step

FORWARDS, BACKWARDS = 1, -1


@inline_step
def add_source(graph: Graph, node: int, distance: int, radius: int) -> None:
    """Queue a source if it is within ``radius``."""
    if distance <= radius:
        graph.nodes[node].distance = distance
        push(graph.buckets, node, distance)


@inline_step
def settle_nearest(
    graph: Graph, ranges: Records, edges: Records, way: int, radius: int, count: int
) -> int:
    """Add the nodes at the current distance to the ``count`` in ``graph.settled``, and scan them.

    ``ranges`` gives each node's ``edges``, which are to be followed this ``way``. Nodes reached
    without slack skip the buckets. Returns the new count.
    """
    nodes, settled, distance = graph.nodes, graph.settled, current_key(graph.buckets)
    scanned, relaxations = count, 0
    while any_due(graph.buckets):
        settled[count] = nearest = take(graph.buckets)
        count += nodes[nearest].distance == distance
    while scanned < count:
        fetch_ahead(graph, ranges, edges, settled, scanned, count)
        node, classmate = settled[scanned], graph.rings[settled[scanned]].next
        scanned += 1
        if nodes[classmate].distance > distance:
            nodes[classmate].distance, settled[count] = distance, classmate
            count += 1
        relaxations += 1 + ranges[node].stop_edge - ranges[node].first_edge
        offset = distance - way * nodes[node].dual
        for index in range(ranges[node].first_edge, ranges[node].stop_edge):
            other = edges[index].node
            through = offset + edges[index].cost + way * nodes[other].dual
            if through >= min(nodes[other].distance, radius + 1):
                continue
            nodes[other].distance = through
            if through == distance:
                settled[count] = other
                count += 1
            else:
                push(graph.buckets, other, through)
    graph.tally[0].relaxations += relaxations
    return count


@step
def dijkstra(graph: Graph, radius: int) -> int:
    """List in ``graph.settled`` the nodes within ``radius`` of the sources; return their count.

    The caller sets the distances back to UNREACHED.
    """
    count = signed(0)
    while advance(graph.buckets):
        count = settle_nearest(graph, graph.nodes, graph.edges, FORWARDS, radius, count)
    return count
