"""Dijkstra's algorithm on slacks: the one search under Construct, Sync and HungarianSearch.

No edge leaves an associated graph, so a search stays in the graph of its sources.
"""

from rms_ot._jit import inline_step, step
from rms_ot.quadtree.graph import FREE_A, UNREACHED, Graph
from rms_ot.quadtree.records import Records


@inline_step
def push(nodes: Records, heap: Records, size: int, node: int, distance: int) -> int:
    """Queue a node at a shorter distance than it had, and return the heap's new size."""
    nodes[node].distance = distance
    slot = size
    while slot > 0 and heap[(slot - 1) >> 1].cost > distance:
        parent = (slot - 1) >> 1
        heap[slot].node, heap[slot].cost = heap[parent].node, heap[parent].cost
        slot = parent
    heap[slot].node, heap[slot].cost = node, distance
    return size + 1


@inline_step
def _drop_nearest(heap: Records, size: int) -> int:
    size -= 1
    node, distance = heap[size].node, heap[size].cost
    slot, child = 0, 1
    while child < size:
        child += heap[child + 1].cost < heap[child].cost
        if heap[child].cost >= distance:
            break
        heap[slot].node, heap[slot].cost = heap[child].node, heap[child].cost
        slot, child = child, 2 * child + 1
    heap[slot].node, heap[slot].cost = node, distance
    return size


@step
def dijkstra(graph: Graph, size: int, radius: int, stop_at_free: bool) -> tuple[int, int]:
    """Settle all within ``radius`` of the ``size`` queued sources; return their count and radius.

    With ``stop_at_free`` the radius shrinks to the distance of the nearest free vertex of A.
    Nodes reached without slack skip the heap. The caller clears the settled nodes' distances.
    """
    nodes, edges, heap, settled = graph.nodes, graph.edges, graph.heap, graph.settled
    count = scanned = relaxations = 0
    while size > 0 and heap[0].cost <= radius:
        nearest, distance = heap[0].node, heap[0].cost
        size = _drop_nearest(heap, size)
        if nodes[nearest].distance == distance:
            settled[count] = nearest
            count += 1
        while scanned < count:
            tail = nodes[settled[scanned]]
            classmate = graph.rings[settled[scanned]].next
            scanned += 1
            if nodes[classmate].distance > distance:
                nodes[classmate].distance = distance
                settled[count] = classmate
                count += 1
            relaxations += 1 + tail.stop_edge - tail.first_edge
            offset = distance - tail.dual
            for index in range(tail.first_edge, tail.stop_edge):
                node = edges[index].node + 0
                through = offset + edges[index].cost + nodes[node].dual
                if through > radius or through >= nodes[node].distance:
                    continue
                if stop_at_free and nodes[node].kind == FREE_A:
                    radius = through
                if through == distance:
                    nodes[node].distance = distance
                    settled[count] = node
                    count += 1
                else:
                    size = push(nodes, heap, size, node, through)
    for slot in range(size):
        if nodes[heap[slot].node].distance > radius:
            nodes[heap[slot].node].distance = UNREACHED
    graph.tally[0].relaxations += relaxations
    return count, radius


@inline_step
def raise_duals(graph: Graph, count: int, radius: int) -> None:
    """The Hungarian dual adjustment: each settled node gains what it lies short of ``radius``."""
    for index in range(count):
        node = graph.nodes[graph.settled[index]]
        node.dual += radius - node.distance
        node.distance = UNREACHED
