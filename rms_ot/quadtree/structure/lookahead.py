"""Looking ahead: a search from the free points of A that keeps the Hungarian searches narrow.

Left alone, the forest covers all that the free points of B can reach, and each augmentation fells
a large share of it. Yet few of its nodes lie near a shortest augmenting path. So at the start of a
*window* of time, every node rises at once by the least slack of a path from it to a free point of
A, or by the whole window if that is less. No slack becomes negative and no augmenting path changes
its slack, so the same searches follow. But the slack now lies on the edges that leave the free
points of B, which did not rise, and on those that lead astray. This is A* search, with its
estimates held in the duals.

It needs every edge reversed, so it serves only rounds without clusters.
"""

from rms_ot._arrays import Ints
from rms_ot.quadtree.records import Records
from rms_ot.quadtree.structure.buckets import advance
from rms_ot.quadtree.structure.dijkstra import BACKWARDS, add_source, settle_nearest
from rms_ot.quadtree.structure.graph import FREE_A, FREE_B, UNREACHED, Graph, is_point
from rms_ot.quadtree.structure.search import catch_up
from rms_ot.runtime.jit import kernel
from rms_ot.runtime.parallel import checkpoint

_WORK_PER_SLICE = 1 << 22


def look_ahead(
    graph: Graph, heads: Records, edges_in: Records, leaf_level: Ints, clock: int, window: int
) -> None:
    """Clear the forest, and raise the duals in the active cells for the next ``window`` of time."""
    _start_from_free_a(graph, clock, window)
    while not _search_backwards(graph, heads, edges_in, window):
        checkpoint()
    _raise_duals(graph, leaf_level)


@kernel
def _start_from_free_a(graph: Graph, clock: int, window: int) -> None:
    for index in range(len(graph.nodes)):
        node = graph.nodes[index]
        catch_up(node, clock)
        node.distance = window
        if node.kind == FREE_A:
            add_source(graph, index, 0, window)


@kernel
def _search_backwards(graph: Graph, heads: Records, edges_in: Records, window: int) -> bool:
    """Go on with Dijkstra's algorithm. Returns false if the slice ended first."""
    limit = graph.tally[0].relaxations + _WORK_PER_SLICE
    while graph.tally[0].relaxations < limit:
        if not advance(graph.buckets):
            return True
        settle_nearest(graph, heads, edges_in, BACKWARDS, window, 0)
    return False


@kernel
def _raise_duals(graph: Graph, leaf_level: Ints) -> None:
    for index in range(len(graph.nodes)):
        node = graph.nodes[index]
        is_inactive = is_point(graph, index) and leaf_level[index] < 0
        if node.kind != FREE_B and not is_inactive:
            node.dual += node.distance
        node.distance = UNREACHED
