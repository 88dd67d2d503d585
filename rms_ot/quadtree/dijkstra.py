"""Dijkstra's algorithm on slacks inside one cell, for Construct and Sync.

No edge leaves an associated graph, so a search stays in the graph of its sources.
"""

from rms_ot.quadtree.graph import Graph
from rms_ot.quadtree.heap import drop_first, push
from rms_ot.runtime.jit import inline_step, step


@inline_step
def add_source(graph: Graph, size: int, node: int, distance: int, radius: int) -> int:
    """Queue a source if it is within ``radius``, and return the number queued."""
    if distance > radius:
        return size
    graph.nodes[node].distance = distance
    return push(graph.nodes, graph.heap, size, node, distance)


@step
def dijkstra(graph: Graph, size: int, radius: int) -> int:
    """List in ``graph.settled`` the nodes within ``radius`` of the sources; return their count.

    Nodes reached without slack skip the heap. The caller sets the distances back to UNREACHED.
    """
    nodes, edges, heap, settled = graph.nodes, graph.edges, graph.heap, graph.settled
    count = scanned = relaxations = 0
    while size > 0:
        nearest, distance = heap[1].node, heap[1].key
        size = drop_first(nodes, heap, size)
        if nodes[nearest].distance == distance:
            settled[count] = nearest
            count += 1
        while scanned < count:
            tail, classmate = nodes[settled[scanned]], graph.rings[settled[scanned]].next
            scanned += 1
            if nodes[classmate].distance > distance:
                nodes[classmate].distance, settled[count] = distance, classmate
                count += 1
            relaxations += 1 + tail.stop_edge - tail.first_edge
            offset = distance - tail.dual
            for index in range(tail.first_edge, tail.stop_edge):
                head = edges[index].node
                through = offset + edges[index].cost + nodes[head].dual
                if through > radius or through >= nodes[head].distance:
                    continue
                nodes[head].distance = through
                if through == distance:
                    settled[count] = head
                    count += 1
                else:
                    size = push(nodes, heap, size, head, through)
    graph.tally[0].relaxations += relaxations
    return count
