"""A Q-feasible matching, its classes, and flipping augmenting paths (sections 4 and 5).

A class is the matched edges of one representative pair. Every edge between its points is local,
costs the same and is tight, so the matching is stored as each point's class and nothing more:
any pairing inside the classes is Q-feasible with the same duals.
"""

from typing import NamedTuple

import numpy as np

from rms_ot._arrays import Ints
from rms_ot.quadtree.distance.tree import Quadtree
from rms_ot.quadtree.records import Records, integer_record
from rms_ot.quadtree.rings import join_ring, leave_ring
from rms_ot.quadtree.structure.graph import FREE_A, FREE_B, Graph, class_node, is_point_of_a
from rms_ot.runtime.jit import inline_step, kernel, signed, step

# ``a`` and ``b`` are boxes, ``cost`` is d_Q, and ``size`` counts points.
CLASS = integer_record("a b level cost size next", "i8")
_UNUSED = -1  # the entry of ``first_class`` that starts the list of empty classes


class Matching(NamedTuple):
    """A matching and its duals. While a round runs, its graph holds the current kinds and duals."""

    dual: Ints  # per point: |y|, where y <= 0 on A and y >= 0 on B
    kind: Ints  # per point: its class, FREE_A or FREE_B
    classes: Records
    first_class: Ints  # per box of A: the start of a list through ``next``, which ends at -1


def empty_matching(n: int, tree: Quadtree) -> Matching:
    """No edges and zero duals."""
    classes = np.zeros(n, CLASS)
    classes["next"] = np.arange(n) - 1
    first_class = np.full(len(tree.boxes) + 1, -1)
    first_class[_UNUSED] = n - 1
    return Matching(np.zeros(2 * n, np.int64), np.repeat([FREE_A, FREE_B], n), classes, first_class)


def matched_pairs(matching: Matching) -> tuple[Ints, Ints]:
    """The ends of the matched edges: each class pairs its points in Morton order."""
    matched = np.flatnonzero(matching.kind >= 0)
    a, b = (side[np.argsort(matching.kind[side], kind="stable")] for side in np.split(matched, 2))
    return a, b


@kernel
def enrol(graph: Graph, classes: Records, leaf_level: Ints, points: Ints) -> None:
    """Link matched points to their classes, and give the classes their duals.

    A class's roster lists all its points of A. Its ring has points only within a sparse cell.
    """
    for index in range(len(points)):
        point = points[index]
        kind = graph.nodes[point].kind
        if is_point_of_a(graph, point):
            join_ring(graph.rosters, point, class_node(graph, kind))
        else:
            graph.nodes[class_node(graph, kind)].dual = graph.nodes[point].dual
        if classes[kind].level <= leaf_level[point]:
            join_ring(graph.rings, point, class_node(graph, kind))


@inline_step
def _close_class(matching: Matching, graph: Graph, kind: int) -> None:
    classes, first_class = matching.classes, matching.first_class
    rings, node = graph.rings, class_node(graph, kind)
    while rings[node].next != node:
        leave_ring(rings, signed(rings[node].next))
    before = first_class[classes[kind].a]
    if before == kind:
        first_class[classes[kind].a] = classes[kind].next
    else:
        while classes[before].next != kind:
            before = classes[before].next
        classes[before].next = classes[kind].next
    classes[kind].next, first_class[_UNUSED] = first_class[_UNUSED], kind


@inline_step
def find_class(matching: Matching, pair: Records) -> int:
    """The class of a representative pair, or -1 if it has no matched edge."""
    kind = matching.first_class[pair.a]
    while kind >= 0 and matching.classes[kind].b != pair.b:
        kind = matching.classes[kind].next
    return kind


@inline_step
def _open_class(matching: Matching, pair: Records) -> int:
    kind = matching.first_class[_UNUSED]
    new = matching.classes[kind]
    matching.first_class[_UNUSED] = new.next
    new.next, matching.first_class[pair.a] = matching.first_class[pair.a], kind
    new.a, new.b, new.level, new.cost = pair.a, pair.b, pair.level, pair.cost
    return kind


@step
def flip(matching: Matching, graph: Graph, paths: Ints, pairs: Records) -> None:
    """Match the non-local edges ``paths[2k], paths[2k + 1]``, whose pairs are given.

    An edge that joins a class adopts its duals, and one that opens a class takes the penalty off
    y(a). Either way no y rises, so the matching stays Q-feasible.
    """
    nodes, classes = graph.nodes, matching.classes
    for index in range(len(paths)):
        point = paths[index]
        kind = signed(nodes[point].kind)
        if kind >= 0:
            leave_ring(graph.rings, point)
            leave_ring(graph.rosters, point)
            classes[kind].size -= 1
            if classes[kind].size == 0:
                _close_class(matching, graph, kind)
    for index in range(len(paths) // 2):
        a, b = nodes[paths[2 * index]], nodes[paths[2 * index + 1]]
        kind = find_class(matching, pairs[index])
        if kind < 0:
            kind = _open_class(matching, pairs[index])
            nodes[class_node(graph, kind)].dual = b.dual
        classes[kind].size += 2
        a.kind = b.kind = kind
        b.dual = nodes[class_node(graph, kind)].dual
        a.dual = b.dual - classes[kind].cost
