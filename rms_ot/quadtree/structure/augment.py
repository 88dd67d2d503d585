"""Augment (section 6.8.4), as far as the calls of Construct: flip the paths of one search."""

from typing import NamedTuple

import numpy as np

from rms_ot._arrays import Ints
from rms_ot.quadtree.distance.tree import Quadtree
from rms_ot.quadtree.distance.wspd import PAIR, penalty, representative_pair
from rms_ot.quadtree.records import Records
from rms_ot.quadtree.structure.active_tree import ActiveTrees
from rms_ot.quadtree.structure.forest import Forest, detach, detach_subtrees
from rms_ot.quadtree.structure.graph import FREE_B, Graph, class_node
from rms_ot.quadtree.structure.matching import Matching, enrol, find_class, flip
from rms_ot.runtime.jit import inline_step, kernel, signed


class Changes(NamedTuple):
    """Room for what an augmentation lists."""

    pairs: Records  # the representative pair of each edge of the paths
    affected: Ints  # the cells that hold a point of the paths, children first


def room_for_changes(n: int, trees: ActiveTrees) -> Changes:
    """Enough for paths through all the points."""
    return Changes(np.empty(n, PAIR), np.empty(len(trees.cells), np.int64))


@inline_step
def _list_affected(trees: ActiveTrees, paths: Ints, affected: Ints) -> int:
    count = 0
    for depth in range(len(trees.group_of) - 1, -1, -1):
        for position in range(len(paths)):
            group = trees.group_of[depth, paths[position]]
            if group >= 0 and not trees.cells[trees.groups[group].cell].is_affected:
                affected[count] = cell = trees.groups[group].cell
                trees.cells[cell].is_affected = True
                count += 1
    for position in range(count):
        trees.cells[affected[position]].is_affected = False
    return count


@inline_step
def _detach_clusters(
    graph: Graph, trees: ActiveTrees, forest: Forest, piece: Records, detached: int
) -> int:
    for position in range(piece.first_group, piece.stop_group):
        group = trees.groups[trees.groups_by_cell[position]]
        first = graph.first_cluster + group.slot
        for cluster in range(first, first + group.clusters):
            detached = detach(graph.nodes, forest, cluster, detached)
    return detached


@kernel
def flip_paths(
    tree: Quadtree,
    trees: ActiveTrees,
    graph: Graph,
    forest: Forest,
    matching: Matching,
    changes: Changes,
    paths: Ints,
) -> tuple[int, int, int, float]:
    """Flip the paths, once the forest has lost all that this changes.

    Returns the number of paths, of affected cells and of nodes detached, which ``forest.queue``
    lists; and the sum of the paths' penalties.
    """
    nodes, state = graph.nodes, forest.state[0]
    flipped, detached, penalties = 0, signed(0), 0.0
    for index in range(len(paths) // 2):
        a, b, pair = paths[2 * index], paths[2 * index + 1], changes.pairs[index]
        pair.a, pair.b, pair.level, pair.cost = representative_pair(tree, a, b)
        flipped += nodes[b].kind == FREE_B
        penalties += penalty(tree, signed(pair.level))
        detached = detach(nodes, forest, b, detach(nodes, forest, a, detached))
        joined = find_class(matching, pair)
        if joined >= 0:
            detached = detach(nodes, forest, class_node(graph, joined), detached)
    affected = _list_affected(trees, paths, changes.affected)
    for position in range(affected):
        cell = trees.cells[changes.affected[position]]
        if cell.depth == 0:
            detached = _detach_clusters(graph, trees, forest, cell, detached)
    for position in range(state.free_a):  # the next search must reach the unmatched ones anew
        detached = detach(nodes, forest, forest.free_a[position], detached)
    state.free_a = 0
    detached = detach_subtrees(graph, forest, detached)

    flip(matching, graph, paths, changes.pairs)
    enrol(graph, matching.classes, trees.leaf_level, paths)
    return flipped, affected, detached, penalties
