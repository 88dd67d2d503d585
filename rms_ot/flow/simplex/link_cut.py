"""The flows of a spanning tree, in a form where a pivot takes O(log n) however long its cycle.

This is Sleator and Tarjan's link-cut tree. The spanning tree's nodes and edges are all *vertices*,
and are split into *preferred paths* that run down from the root's side. Each path is a splay tree,
top end to the left. The ``parent`` of a splay tree's root is the vertex that its path hangs from.

An edge points from its source to its sink, and so up or down. Flow sent up a path adds to the
upward edges and takes from the others. Sending, and turning a path over, are handed down lazily.
"""

from typing import Any, NamedTuple

import numpy as np

from rms_ot._arrays import Ints
from rms_ot.flow.simplex.basis import Basis
from rms_ot.runtime.jit import inline_step, kernel, signed, step

_VERTEX = np.dtype(
    [
        ("left", "u4"),
        ("right", "u4"),
        ("parent", "u4"),
        ("heading", "i2"),  # 1 for an upward edge, -1 for a downward one, and 0 for a node
        ("owes_reversal", "i2"),  # to its children, before ``owes_flow``
        ("owes_flow", "i8"),
        ("flow", "i8"),
        ("least_up", "i8"),  # the least flow on an upward edge, here or beneath in the splay tree
        ("least_down", "i8"),
    ]
)
_NONE = np.uint64(0)  # a vertex that stands for no vertex. Writes to it do no harm
_UNBOUNDED = np.iinfo(np.int64).max


class LinkCutTree(NamedTuple):
    """Node ``k`` is vertex ``2k + 1``, and edge ``k`` is vertex ``2k + 2``."""

    vertices: Any  # _VERTEX
    trail: Ints  # scratch


class Swap(NamedTuple):
    """What a pivot did. The entering arc took the number of the edge that left."""

    edge: int
    was_upward: bool  # whether the subtree that moved had a source at its top
    is_upward: bool  # whether it has one now


def link_cut_tree(basis: Basis) -> LinkCutTree:
    """The basis, with each vertex a path of its own."""
    count = 2 * len(basis.nodes)
    tree = LinkCutTree(np.empty(count, _VERTEX), np.empty(count, np.uint32))
    _hang_vertices(basis, tree.vertices)
    return tree


@kernel
def _hang_vertices(basis: Basis, vertices: Any) -> None:
    for index in range(len(vertices)):
        vertex, node = vertices[index], (index - 1) >> 1
        vertex.left = vertex.right = vertex.heading = vertex.flow = 0
        vertex.owes_reversal = vertex.owes_flow = 0
        vertex.least_up = vertex.least_down = _UNBOUNDED
        vertex.parent = index + 1 if 0 < index < len(vertices) - 1 else 0
        if index and not index & 1:
            vertex.parent = 2 * basis.nodes[node].parent + 1
            vertex.heading, vertex.flow = 1 if node < basis.sources else -1, basis.flow[node]
            _pull_up(vertices, np.uint64(index))


@step
def swap_edge(tree: LinkCutTree, source: int, sink: int) -> Swap:
    """Send flow round the cycle that an arc closes, and put the arc in place of an emptied edge.

    Among tied edges, the last in the cycle's direction from its top must leave, to keep the tree
    strongly feasible.
    """
    vertices = tree.vertices
    source_vertex, sink_vertex = np.uint64(2 * source + 1), np.uint64(2 * sink + 1)
    _expose(tree, source_vertex)
    top, source_side = _expose(tree, sink_vertex)
    sink_side = np.uint64(vertices[top].right)
    source_room, sink_room = vertices[source_side].least_up, vertices[sink_side].least_down
    amount, is_upward = min(source_room, sink_room), source_room < sink_room
    _send(vertices, source_side, -amount)
    _send(vertices, sink_side, amount)
    if is_upward:
        leaving = _lowest_empty_upward(vertices, source_side)
    else:
        vertices[top].right = source_side
        leaving = _highest_empty_downward(vertices, sink_side)
    _pull_up(vertices, top)
    _splay(vertices, leaving)
    edge = vertices[leaving]
    swap = Swap(signed(leaving) // 2 - 1, edge.heading > 0, is_upward)
    vertices[np.uint64(edge.left)].parent = top
    _reverse(vertices, np.uint64(edge.right))
    edge.left, edge.parent = 0, sink_vertex if is_upward else source_vertex
    edge.heading, edge.flow = 1 if is_upward else -1, amount
    _pull_up(vertices, leaving)
    return swap


@inline_step
def _lowest_empty_upward(vertices: Any, index: np.uint64) -> np.uint64:
    while True:
        _push_down(vertices, index)
        vertex = vertices[index]
        if vertices[np.uint64(vertex.right)].least_up == 0:
            index = np.uint64(vertex.right)
        elif vertex.heading > 0 and vertex.flow == 0:
            return index
        else:
            index = np.uint64(vertex.left)


@inline_step
def _highest_empty_downward(vertices: Any, index: np.uint64) -> np.uint64:
    while True:
        _push_down(vertices, index)
        vertex = vertices[index]
        if vertices[np.uint64(vertex.left)].least_down == 0:
            index = np.uint64(vertex.left)
        elif vertex.heading < 0 and vertex.flow == 0:
            return index
        else:
            index = np.uint64(vertex.right)


@step
def _expose(tree: LinkCutTree, index: np.uint64) -> tuple[np.uint64, np.uint64]:
    """Make one path from the root to a vertex.

    Returns the vertex at which it leaves the root's old path, and the rest of that path.
    """
    vertices, below, displaced = tree.vertices, _NONE, _NONE
    while index != _NONE:
        _push_down_to(tree, index)
        _splay(vertices, index)
        displaced, vertices[index].right = np.uint64(vertices[index].right), below
        _pull_up(vertices, index)
        below, index = index, np.uint64(vertices[index].parent)
    return below, displaced


@inline_step
def _is_child(vertices: Any, index: np.uint64) -> bool:
    parent = vertices[np.uint64(vertices[index].parent)]
    return bool((parent.left == index) | (parent.right == index))


@inline_step
def _push_down_to(tree: LinkCutTree, index: np.uint64) -> None:
    """Clear the debts of a vertex and of all above it in its splay tree."""
    vertices, depth = tree.vertices, 0
    while _is_child(vertices, index):
        tree.trail[np.uint64(depth)] = index
        index, depth = np.uint64(vertices[index].parent), depth + 1
    _push_down(vertices, index)
    for place in range(depth - 1, -1, -1):
        _push_down(vertices, np.uint64(tree.trail[np.uint64(place)]))


@inline_step
def _splay(vertices: Any, index: np.uint64) -> None:
    """Splay a vertex to its tree's root, leaving its own minima stale. No debts lie between."""
    while _is_child(vertices, index):
        parent = np.uint64(vertices[index].parent)
        if _is_child(vertices, parent):
            grandparent = vertices[np.uint64(vertices[parent].parent)]
            is_straight = (grandparent.left == parent) == (vertices[parent].left == index)
            _rotate(vertices, parent if is_straight else index)
        _rotate(vertices, index)


@inline_step
def _rotate(vertices: Any, index: np.uint64) -> None:
    """Lift a vertex over its parent, and mend the parent's minima."""
    vertex = vertices[index]
    lowered = np.uint64(vertex.parent)
    parent = vertices[lowered]
    above = vertices[np.uint64(parent.parent)]
    above.left = index if above.left == lowered else above.left
    above.right = index if above.right == lowered else above.right
    if parent.left == index:
        moved, parent.left, vertex.right = vertex.right, vertex.right, lowered
    else:
        moved, parent.right, vertex.left = vertex.left, vertex.left, lowered
    vertices[np.uint64(moved)].parent = lowered
    vertex.parent, parent.parent = parent.parent, index
    _pull_up(vertices, lowered)


@inline_step
def _pull_up(vertices: Any, index: np.uint64) -> None:
    vertex = vertices[index]
    left, right = vertices[np.uint64(vertex.left)], vertices[np.uint64(vertex.right)]
    up = vertex.flow if vertex.heading > 0 else _UNBOUNDED
    down = vertex.flow if vertex.heading < 0 else _UNBOUNDED
    vertex.least_up = min(up, min(left.least_up, right.least_up))
    vertex.least_down = min(down, min(left.least_down, right.least_down))


@inline_step
def _push_down(vertices: Any, index: np.uint64) -> None:
    vertex = vertices[index]
    left, right, amount = np.uint64(vertex.left), np.uint64(vertex.right), vertex.owes_flow
    if vertex.owes_reversal:
        _reverse(vertices, left)
        _reverse(vertices, right)
    if amount:
        _send(vertices, left, amount)
        _send(vertices, right, amount)
    vertex.owes_reversal = vertex.owes_flow = 0


@inline_step
def _send(vertices: Any, index: np.uint64, amount: int) -> None:
    """Send flow up the part of a path that a splay subtree holds."""
    vertex = vertices[index]
    vertex.flow += vertex.heading * amount
    vertex.owes_flow += amount
    vertex.least_up += 0 if vertex.least_up == _UNBOUNDED else amount
    vertex.least_down -= 0 if vertex.least_down == _UNBOUNDED else amount


@inline_step
def _reverse(vertices: Any, index: np.uint64) -> None:
    """Turn over the part of a path that a splay subtree holds."""
    vertex = vertices[index]
    vertex.left, vertex.right = vertex.right, vertex.left
    vertex.least_up, vertex.least_down = vertex.least_down, vertex.least_up
    vertex.heading, vertex.owes_flow = -vertex.heading, -vertex.owes_flow
    vertex.owes_reversal ^= 1
