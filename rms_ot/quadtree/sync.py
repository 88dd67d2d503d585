"""The Sync procedure (section 6.7): hand the duals of a cell's clusters down to their parts."""

from rms_ot._arrays import Ints
from rms_ot._jit import kernel, step
from rms_ot.quadtree.active_tree import ActiveTrees
from rms_ot.quadtree.dijkstra import dijkstra, push, raise_duals
from rms_ot.quadtree.graph import INTERNAL, Graph


@step
def sync(graph: Graph, trees: ActiveTrees, index: int) -> None:
    """Make (T1) and (T2) hold in a cell whose parent is synced, keeping (C1) and (C2).

    One search serves all entry clusters: a part starts below zero by as much as it must rise.
    Free and boundary clusters of A have no edge out in the cell, so their parts can be set.
    """
    nodes, family, cell = graph.nodes, graph.family, trees.cells[index]
    size = 0 * index
    for position in range(cell.first_group, cell.stop_group):
        group = trees.groups[trees.groups_by_cell[position]]
        first = graph.first_cluster + group.slot
        for cluster in range(first, first + group.clusters):
            dual, part = nodes[cluster].dual, family[cluster].first_part + 0
            while part >= 0:
                if nodes[part].dual < dual:
                    if family[cluster].is_entry:
                        size = push(nodes, graph.heap, size, part, nodes[part].dual - dual)
                    elif nodes[cluster].kind != INTERNAL:
                        nodes[part].dual = dual
                part = family[part].next_part
    count, radius = dijkstra(graph, size, 0 * size, size < 0)
    raise_duals(graph, count, radius)
    graph.tally[0].sync_calls += 1


@kernel
def sync_cells(graph: Graph, trees: ActiveTrees, cells: Ints) -> None:
    """Sync cells in the order given, parents first."""
    for position in range(len(cells)):
        sync(graph, trees, cells[position])
