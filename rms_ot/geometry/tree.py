"""An eight-way tree that bounds ``|q - y|**2 - v(y)`` from below over each node's points.

A node has a frame: its centroid ``c`` and principal axes. With ``d`` a point's coordinates in that
frame and ``p`` the query's,

    |q - y|**2 - v = |q - c|**2 - 2 p.d + lift,    lift = |y - c|**2 - v.

The node keeps a bowl, ``floor + sum(slope * d + curve * d**2)``, fitted to ``lift`` and lowered
until it lies under every point. The minimum over the node's box then has a closed form, axis by
axis. The slope keeps the bound tight when mass moves far, and the frame when the cloud is thin.

Storage is by groups of eight siblings, one to a lane, so that one pass tests them all. Group 0 is
the top. Node ``8 * g + lane`` has its children in group ``child[8 * g + lane]``, or, when that is
``~leaf``, holds the eight points from ``8 * leaf``.
"""

import math
from typing import NamedTuple

import numpy as np

from rms_ot._arrays import Axes, Floats, Ints, axes_of
from rms_ot.runtime.jit import inline_step, kernel, step
from rms_ot.runtime.lanes import (
    WIDTH,
    Lanes,
    greater,
    least,
    lesser,
    load,
    spread,
    store,
    total,
)
from rms_ot.runtime.parallel import checkpoint
from rms_ot.runtime.sums import ROUNDING

# A group's fields: the floor, then these for each axis. DIRECTION takes one per coordinate.
CENTRE, LOW, HIGH, SLOPE, CURVE, FOCUS, DIRECTION = range(7)
_SLICE = 1 << 22  # points passed over in one kernel call


class Tree(NamedTuple):
    """The tree of a cloud in k-d order. ``fit`` must be called before a search."""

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


def build(points: Floats) -> Tree:
    """Build the tree of points that are in k-d order."""
    count, dimension = points.shape
    leaf_count = -(-count // WIDTH)
    group_count = sum(-(-nodes // WIDTH) for _, nodes, _ in _tiers(leaf_count))
    fields = 1 + dimension * (DIRECTION + dimension)
    tree = Tree(
        axes_of(points),
        count,
        np.empty((leaf_count, dimension + 1, WIDTH)),
        np.zeros(group_count * fields * WIDTH),
        np.zeros(group_count * WIDTH, np.int32),
    )
    tree.groups.reshape(group_count, fields, WIDTH)[:, 0] = np.inf  # unused lanes are never entered
    _pack(points, tree.leaves, 0)
    scratch = np.empty((2, dimension, dimension))
    for first, nodes, span in _tiers(leaf_count):
        for start, stop in _slices(nodes, span):
            _frame_nodes(tree, first, start, stop, span, scratch)
        below = -(-(first + nodes) // WIDTH)
        tree.child[first : first + nodes] = (
            ~np.arange(nodes) if span == 1 else range(below, below + nodes)
        )
    return tree


def fit(tree: Tree, potential: Floats) -> None:
    """Give the points a potential, and fit every node's bowl to it."""
    _pack(potential.reshape(-1, 1), tree.leaves, len(tree.axes))
    size = 2 * len(tree.axes) + 2
    scratch = np.empty((size + 1, size, WIDTH))
    for first, nodes, span in _tiers(len(tree.leaves)):
        for start, stop in _slices(nodes, span):
            _fit_nodes(tree, first, start, stop, span, scratch)


def _tiers(leaf_count: int) -> list[tuple[int, int, int]]:
    """From the top: each tier's first node, its number of nodes, and the leaves under each."""
    span = 1
    while span * WIDTH < leaf_count:
        span *= WIDTH
    tiers, first = [], 0
    while span:
        nodes = -(-leaf_count // span)
        tiers.append((first, nodes, span))
        first += -(-nodes // WIDTH) * WIDTH
        span //= WIDTH
    return tiers


def _slices(nodes: int, span: int) -> list[tuple[int, int]]:
    checkpoint()
    stride = max(1, _SLICE // (span * WIDTH))
    return [(start, min(start + stride, nodes)) for start in range(0, nodes, stride)]


@kernel
def _pack(values: Floats, leaves: Floats, first_row: int) -> None:
    for slot in range(len(leaves) * WIDTH):
        for column in range(values.shape[1]):
            value = values[min(slot, len(values) - 1), column]
            leaves[slot >> 3, first_row + column, slot & 7] = value


@inline_step
def _slot(tree: Tree, node: int, axis: int, name: int) -> np.uint64:
    return np.uint64(field(tree.axes, node >> 3, axis, name) + (node & 7))


@inline_step
def _offset(tree: Tree, node: int, leaf: int, axis: int) -> Lanes:
    return leaf_row(tree, leaf, axis) - tree.groups[_slot(tree, node, axis, CENTRE)]


@inline_step
def _in_frame(tree: Tree, node: int, leaf: int, axis: int) -> Lanes:
    along = spread(0.0)
    for k in range(len(tree.axes)):
        along += _offset(tree, node, leaf, k) * tree.groups[_slot(tree, node, axis, DIRECTION + k)]
    return along


@inline_step
def _lift(tree: Tree, node: int, leaf: int) -> Lanes:
    lift = 0.0 - leaf_row(tree, leaf, len(tree.axes))
    for axis in range(len(tree.axes)):
        offset = _offset(tree, node, leaf, axis)
        lift += offset * offset
    return lift


@kernel
def _frame_nodes(tree: Tree, first: int, start: int, stop: int, span: int, scratch: Floats) -> None:
    """Set the centre, axes and box of some nodes of one tier."""
    groups, dimension = tree.groups, len(tree.axes)
    scatter, directions = scratch[0], scratch[1]
    for index in range(start, stop):
        node = first + index
        low, high = index * span, min((index + 1) * span, len(tree.leaves))
        for axis in range(dimension):
            sums = spread(0.0)
            for leaf in range(low, high):
                sums += leaf_row(tree, leaf, axis)
            groups[_slot(tree, node, axis, CENTRE)] = total(sums) / (WIDTH * (high - low))
            for other in range(axis + 1):
                sums = spread(0.0)
                for leaf in range(low, high):
                    sums += _offset(tree, node, leaf, axis) * _offset(tree, node, leaf, other)
                scatter[axis, other] = scatter[other, axis] = total(sums)
        _diagonalise(scatter, directions)
        for axis in range(dimension):
            for k in range(dimension):
                groups[_slot(tree, node, axis, DIRECTION + k)] = directions[axis, k]
            lowest, highest = spread(math.inf), spread(-math.inf)
            for leaf in range(low, high):
                along = _in_frame(tree, node, leaf, axis)
                lowest, highest = lesser(lowest, along), greater(highest, along)
            groups[_slot(tree, node, axis, LOW)] = least(lowest)
            groups[_slot(tree, node, axis, HIGH)] = -least(0.0 - highest)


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


@kernel
def _fit_nodes(tree: Tree, first: int, start: int, stop: int, span: int, scratch: Floats) -> None:
    """Fit the bowls of some nodes of one tier. Any finite slopes and curves would be valid."""
    groups, terms = tree.groups, 2 * len(tree.axes) + 1
    equations = scratch[:, :, 0]
    for index in range(start, stop):
        node = first + index
        low, high = index * span, min((index + 1) * span, len(tree.leaves))
        _gather_equations(tree, node, low, high, scratch)
        _solve_equations(equations, terms)
        for axis in range(len(tree.axes)):
            per_width = _per_width(tree, node, axis)
            curve = max(equations[terms, 1 + len(tree.axes) + axis], 0.0) * per_width * per_width
            groups[_slot(tree, node, axis, SLOPE)] = equations[terms, 1 + axis] * per_width
            groups[_slot(tree, node, axis, CURVE)] = curve
            groups[_slot(tree, node, axis, FOCUS)] = 0.5 / max(curve, 1e-200)
        _lower_floor(tree, node, low, high)


@inline_step
def _per_width(tree: Tree, node: int, axis: int) -> float:
    width = tree.groups[_slot(tree, node, axis, HIGH)] - tree.groups[_slot(tree, node, axis, LOW)]
    return 1.0 / width if width > 1e-100 else 0.0


@inline_step
def _gather_equations(tree: Tree, node: int, low: int, high: int, sums: Floats) -> None:
    """The lower triangle of the Gram matrix of ``(1, d, d**2, lift)``, into ``sums[:, :, 0]``.

    The last row of ``sums`` holds one leaf's terms meanwhile.
    """
    dimension = len(tree.axes)
    size = 2 * dimension + 2
    terms = sums[size]
    for row in range(size):
        for column in range(row + 1):
            store(sums, WIDTH * (size * row + column), spread(0.0))
    reference = least(_lift(tree, node, low))
    for leaf in range(low, high):
        store(terms, 0, spread(1.0))
        for axis in range(dimension):
            along = _in_frame(tree, node, leaf, axis) * _per_width(tree, node, axis)
            store(terms, WIDTH * (1 + axis), along)
            store(terms, WIDTH * (1 + dimension + axis), along * along)
        store(terms, WIDTH * (size - 1), _lift(tree, node, leaf) - reference)
        for row in range(size):
            for column in range(row + 1):
                place = WIDTH * (size * row + column)
                product = load(terms, WIDTH * row) * load(terms, WIDTH * column)
                store(sums, place, load(sums, place) + product)
    for row in range(size):
        for column in range(row + 1):
            sums[row, column, 0] = total(load(sums, WIDTH * (size * row + column)))


@step
def _solve_equations(gram: Floats, terms: int) -> None:
    """Least squares by elimination; row ``terms`` becomes the coefficients.

    A term that the earlier ones all but explain gets 0.
    """
    for pivot in range(terms):
        inverse = 1.0 / gram[pivot, pivot] if gram[pivot, pivot] > 1e-4 else 0.0
        for row in range(terms, pivot, -1):
            factor = gram[row, pivot] * inverse
            for column in range(pivot + 1, row + 1):
                gram[row, column] -= factor * gram[column, pivot]
            gram[row, pivot] = factor
    for pivot in range(terms - 1, 0, -1):
        for column in range(pivot):
            gram[terms, column] -= gram[terms, pivot] * gram[pivot, column]


@inline_step
def _lower_floor(tree: Tree, node: int, low: int, high: int) -> None:
    """Lower the bowl until it is under every point, with room for rounding."""
    groups = tree.groups
    floor = spread(math.inf)
    for leaf in range(low, high):
        rest = _lift(tree, node, leaf)
        for axis in range(len(tree.axes)):
            along = _in_frame(tree, node, leaf, axis)
            slope, curve = (
                groups[_slot(tree, node, axis, SLOPE)],
                groups[_slot(tree, node, axis, CURVE)],
            )
            rest -= along * (along * curve + slope)
        floor = lesser(floor, rest)
    size = abs(least(floor))
    for axis in range(len(tree.axes)):
        reach = max(
            abs(groups[_slot(tree, node, axis, LOW)]), abs(groups[_slot(tree, node, axis, HIGH)])
        )
        slope, curve = (
            groups[_slot(tree, node, axis, SLOPE)],
            groups[_slot(tree, node, axis, CURVE)],
        )
        size += reach * (abs(slope) + reach * (curve + 2.0))
    groups[_slot(tree, node, 0, -1)] = least(floor) - ROUNDING * size
