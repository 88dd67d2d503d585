"""The Sync procedure (section 6.7): hand the duals of a cell's clusters down to their parts."""

from rms_ot._arrays import Ints
from rms_ot.quadtree.structure.active_tree import ActiveTrees
from rms_ot.quadtree.structure.dijkstra import add_source, dijkstra
from rms_ot.quadtree.structure.forest import catch_up
from rms_ot.quadtree.structure.graph import INTERNAL, UNREACHED, Graph
from rms_ot.runtime.jit import kernel, signed, step

_NO_RISE = UNREACHED // 2  # distances count from far below this, so that none is negative


@step
def sync(graph: Graph, trees: ActiveTrees, index: int, clock: int) -> None:
    """Make (T1) and (T2) hold in a cell whose parent is synced, keeping (C1) and (C2).

    One search serves all entry clusters: a part starts below _NO_RISE by its own rise.
    Free and boundary clusters of A have no edge out in the cell, so their parts can be set.
    """
    nodes, family, cell = graph.nodes, graph.family, trees.cells[index]
    for position in range(cell.first_group, cell.stop_group):
        group = trees.groups[trees.groups_by_cell[position]]
        first = graph.first_cluster + group.slot
        for cluster in range(first, first + group.clusters):
            catch_up(nodes[cluster], clock)
            dual, part = nodes[cluster].dual, signed(family[cluster].first_part)
            while part >= 0:
                if nodes[part].dual < dual:
                    if family[cluster].is_entry:
                        add_source(graph, part, _NO_RISE + nodes[part].dual - dual, _NO_RISE)
                    elif nodes[cluster].kind != INTERNAL:
                        nodes[part].dual = dual
                part = family[part].next_part
    for position in range(dijkstra(graph, _NO_RISE)):
        node = nodes[graph.settled[position]]
        node.dual, node.distance = node.dual + _NO_RISE - node.distance, UNREACHED
    graph.tally[0].sync_calls += 1


@kernel
def sync_cells(graph: Graph, trees: ActiveTrees, cells: Ints, clock: int) -> None:
    """Sync cells in the order given, parents first."""
    for position in range(len(cells)):
        sync(graph, trees, cells[position], clock)
