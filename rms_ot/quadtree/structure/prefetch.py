"""Fetching the next nodes of a search into the cache, since a search mostly waits for memory."""

from rms_ot._arrays import Ints
from rms_ot.quadtree.records import Records
from rms_ot.quadtree.structure.graph import Graph
from rms_ot.runtime.jit import inline_step
from rms_ot.runtime.simd import prefetch

_LEAD = 4  # how many nodes are scanned while a fetch is on its way
_EDGES_PER_LINE = 5


@inline_step
def fetch_ahead(
    graph: Graph, ranges: Records, edges: Records, queue: Ints, scanned: int, queued: int
) -> None:
    """Fetch the records of a later node in the queue, and what those of a nearer one point to."""
    later = queue[min(scanned + 2 * _LEAD, queued - 1)]
    prefetch(graph.nodes, later)
    prefetch(graph.rings, later)
    prefetch(ranges, later)
    nearer = queue[min(scanned + _LEAD, queued - 1)]
    prefetch(graph.nodes, graph.rings[nearer].next)
    for line in range(4):
        prefetch(edges, ranges[nearer].first_edge + line * _EDGES_PER_LINE)
