"""An eight-way tree over a cloud, whose nodes can bound ``cost(q, y) - v(y)`` from below.

A node has a frame (its centroid and principal axes), a box in that frame, and a minorant that
``minorants.fit`` puts under its points' values. The frame keeps a thin cloud's boxes tight.

Storage is by groups of eight siblings, one to a lane, so that one pass tests them all. Group 0 is
the top. Node ``8 * g + lane`` has its children in group ``child[8 * g + lane]``, or, when that is
``~leaf``, holds the eight points from ``8 * leaf``.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from rms_ot._arrays import Axes, Floats, Ints, axes_of
from rms_ot.geometry.ground import pack
from rms_ot.runtime.jit import inline_step, kernel, signed, step
from rms_ot.runtime.parallel import run_all
from rms_ot.runtime.simd import (
    WIDTH,
    Lanes,
    greater,
    least,
    lesser,
    load,
    padded,
    spread,
    total,
)

# A group's fields: the floor, then these for each axis. DIRECTION takes one per coordinate.
# A plane has no curve, so there CURVE holds the offset that tangents aim at, and FOCUS the distance
# at which they touch.
CENTRE, LOW, HIGH, SLOPE, CURVE, FOCUS, DIRECTION = range(7)
_THIN = 0.99  # the squared correlation from which even an upright frame turns to fit
_LEAVES_PER_BATCH = 1 << 11  # passed over in one kernel call, or a 32nd of a larger tree's
_MOST_REMEMBERED = 1 << 13  # leaves


class Tree(NamedTuple):
    """The tree of a cloud in k-d order. ``minorants.fit`` must be called before a search."""

    axes: Axes
    size: int
    leaves: Floats  # (leaf, coordinates then potential, lane); the last point pads the last leaf
    groups: Floats  # flat (group, field, lane)
    child: Ints


@inline_step
def field(axes: Axes, group: int, axis: int, name: int) -> int:
    """Where a field's eight lanes start. The floor is at ``axis=0, name=-1``."""
    per_axis = DIRECTION + len(axes)
    return WIDTH * (group * (1 + len(axes) * per_axis) + 1 + axis * per_axis + name)


@inline_step
def leaf_row(tree: Tree, leaf: int, row: int) -> Lanes:
    """One coordinate of a leaf's points, or, at ``row == len(axes)``, their potentials."""
    return load(tree.leaves, WIDTH * (leaf * (len(tree.axes) + 1) + row))


def build(points: Floats, is_upright: bool = False, threads: int = 1) -> Tree:
    """Build the tree of points that are in order. Upright frames mostly keep the axes."""
    count, dimension = points.shape
    leaf_count = -(-count // WIDTH)
    child, batches = layout(leaf_count)
    fields = 1 + dimension * (DIRECTION + dimension)
    groups = np.zeros((len(child) // WIDTH, fields, WIDTH))
    groups[:, 0] = np.inf  # unused lanes are never entered
    leaves = np.empty((leaf_count, dimension + 1, WIDTH))
    tree = Tree(axes_of(points), count, leaves, groups.reshape(-1), child)
    pack(points, tree.leaves, 0)
    scratch = (2, dimension, dimension)
    run_all(
        lambda nodes: _frame_nodes(tree, nodes, is_upright, np.empty(scratch)), batches, threads
    )
    return tree


def layout(leaf_count: int) -> tuple[Ints, list[Ints]]:
    """The ``child`` of each node, and all nodes in short batches.

    A batch's rows hold a node and its range of leaves. Only small layouts are remembered.
    """
    return (_lay_out if leaf_count <= _MOST_REMEMBERED else _lay_out.__wrapped__)(leaf_count)


@functools.lru_cache(maxsize=32)
def _lay_out(leaf_count: int) -> tuple[Ints, list[Ints]]:
    span = 1
    while span * WIDTH < leaf_count:
        span *= WIDTH
    children, tiers, first = [], [], 0
    while span:
        index = np.arange(-(-leaf_count // span), dtype=np.int32)
        following = first + padded(len(index))
        children.append(
            np.resize(~index if span == 1 else following // WIDTH + index, following - first)
        )
        low = index * span
        tiers.append(np.column_stack([first + index, low, np.minimum(low + span, leaf_count)]))
        first, span = following, span // WIDTH
    nodes = np.concatenate(tiers)
    batch = np.cumsum(nodes[:, 2] - nodes[:, 1]) // max(_LEAVES_PER_BATCH, leaf_count >> 5)
    return np.concatenate(children), np.split(nodes, np.flatnonzero(np.diff(batch)) + 1)


@inline_step
def slot(tree: Tree, node: int, axis: int, name: int) -> np.uint64:
    """Where one node's field is."""
    return np.uint64(field(tree.axes, node >> 3, axis, name) + (node & 7))


@inline_step
def offset_of(tree: Tree, node: int, leaf: int, axis: int) -> Lanes:
    """One coordinate of a leaf's points, from a node's centre."""
    return leaf_row(tree, leaf, axis) - tree.groups[slot(tree, node, axis, CENTRE)]


@inline_step
def in_frame(tree: Tree, node: int, leaf: int, axis: int) -> Lanes:
    """A leaf's points along one axis of a node's frame."""
    along = spread(0.0)
    for k in range(len(tree.axes)):
        along += offset_of(tree, node, leaf, k) * tree.groups[slot(tree, node, axis, DIRECTION + k)]
    return along


@kernel
def _frame_nodes(tree: Tree, nodes: Ints, is_upright: bool, scratch: Floats) -> None:
    """Set the centre, axes and box of a batch of nodes."""
    groups, dimension = tree.groups, len(tree.axes)
    scatter, directions = scratch[0], scratch[1]
    for index in range(len(nodes)):
        node, low, high = signed(nodes[index, 0]), signed(nodes[index, 1]), signed(nodes[index, 2])
        for axis in range(dimension):
            sums = spread(0.0)
            for leaf in range(low, high):
                sums += leaf_row(tree, leaf, axis)
            groups[slot(tree, node, axis, CENTRE)] = total(sums) / (WIDTH * (high - low))
            for other in range(axis + 1):
                sums = spread(0.0)
                for leaf in range(low, high):
                    sums += offset_of(tree, node, leaf, axis) * offset_of(tree, node, leaf, other)
                scatter[axis, other] = scatter[other, axis] = total(sums)
        for axis in range(dimension if is_upright else 0):
            for other in range(axis):
                if scatter[axis, other] ** 2 < _THIN * scatter[axis, axis] * scatter[other, other]:
                    scatter[axis, other] = scatter[other, axis] = 0.0
        _diagonalise(scatter, directions)
        for axis in range(dimension):
            for k in range(dimension):
                groups[slot(tree, node, axis, DIRECTION + k)] = directions[axis, k]
            lowest, highest = spread(math.inf), spread(-math.inf)
            for leaf in range(low, high):
                along = in_frame(tree, node, leaf, axis)
                lowest, highest = lesser(lowest, along), greater(highest, along)
            groups[slot(tree, node, axis, LOW)] = least(lowest)
            groups[slot(tree, node, axis, HIGH)] = -least(0.0 - highest)


@step
def _diagonalise(matrix: Floats, directions: Floats) -> None:
    """Jacobi rotations. Converged or not, the rows of ``directions`` are orthonormal."""
    size = len(matrix)
    for p in range(size):
        for q in range(size):
            directions[p, q] = p == q
    for _ in range(1 if size == 2 else 3):
        for p in range(size):
            for q in range(p):
                if abs(matrix[p, q]) <= 1e-15 * (matrix[p, p] + matrix[q, q]):
                    continue
                ratio = (matrix[q, q] - matrix[p, p]) / (2.0 * matrix[p, q])
                tangent = math.copysign(1.0, ratio) / (abs(ratio) + math.sqrt(ratio * ratio + 1.0))
                cosine = 1.0 / math.sqrt(tangent * tangent + 1.0)
                _rotate_rows(matrix, p, q, cosine, tangent * cosine)
                _rotate_rows(matrix.T, p, q, cosine, tangent * cosine)
                _rotate_rows(directions, p, q, cosine, tangent * cosine)


@step
def _rotate_rows(matrix: Floats, p: int, q: int, cosine: float, sine: float) -> None:
    for k in range(len(matrix)):
        left, right = matrix[p, k], matrix[q, k]
        matrix[p, k], matrix[q, k] = cosine * left - sine * right, sine * left + cosine * right
