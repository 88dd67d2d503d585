"""Ordering a cloud into cells that are long in the directions to which the cost is blind.

Under a plain distance, two points on one ray of the transport can swap partners at no cost. What
tells points apart is their place *across* the rays. Cells that are thin that way make good coarse
levels, and a search meets few of them.
"""

from typing import NamedTuple

import numpy as np

from rms_ot._arrays import Axes, Floats, Ints, axes_of
from rms_ot.geometry.kdorder import select
from rms_ot.runtime.jit import inline_step, kernel
from rms_ot.runtime.parallel import checkpoint


class Rays(NamedTuple):
    """Roughly where each point's mass goes, and how much an offset from there matters."""

    moves: Floats  # (n, d)
    along: float  # the weight of an offset along a move, where one across it has weight 1
    doubt: float  # the squared error of a move


def ray_order(points: Floats, rays: Rays) -> Ints:
    """The points' indices, in an order in which every aligned run of 2**k is a cell."""
    count, dimension = points.shape
    order, keys = np.arange(count, dtype=np.int32), np.empty((count, 1))
    scratch = np.empty((3, dimension, dimension))
    for height in range((count - 1).bit_length(), 1, -1):
        checkpoint()
        _halve_cells(points, rays, axes_of(points), order, keys, scratch, height)
    return order


@kernel
def _halve_cells(
    points: Floats, rays: Rays, axes: Axes, order: Ints, keys: Floats, scratch: Floats, height: int
) -> None:
    scatter, metric, vectors = scratch[0], scratch[1], scratch[2]
    for low in range(0, len(order), 1 << height):
        middle, high = low + (1 << (height - 1)), min(low + (1 << height), len(order))
        if middle < high:
            _measure_cell(points, rays, axes, order[low:high], scatter, metric)
            _widest_direction(axes, scatter, metric, vectors[0], vectors[1])
            for place in range(low, high):
                key = 0.0
                for axis in range(len(axes)):
                    key += vectors[0, axis] * (points[order[place], axis] - points[0, axis])
                keys[place, 0] = key
            select(keys, order, (0,), 0, low, middle, high)


@inline_step
def _measure_cell(
    points: Floats, rays: Rays, axes: Axes, members: Ints, scatter: Floats, metric: Floats
) -> None:
    """The scatter of at most about 128 members, and the metric in which offsets matter to them."""
    sample, first, lengths = members[:: (len(members) >> 7) | 1], members[0], 0.0
    for one in range(len(axes)):
        for other in range(one + 1):
            products = moves = one_sum = other_sum = 0.0
            for point in sample:
                left = points[point, one] - points[first, one]
                right = points[point, other] - points[first, other]
                products, one_sum, other_sum = (
                    products + left * right,
                    one_sum + left,
                    other_sum + right,
                )
                moves += rays.moves[point, one] * rays.moves[point, other]
            scatter[one, other] = scatter[other, one] = products - one_sum * other_sum / len(sample)
            metric[one, other] = metric[other, one] = (rays.along - 1.0) * moves
            lengths += moves if one == other else 0.0
    for axis in range(len(axes)):
        metric[axis, axis] += lengths + rays.doubt * len(sample)


@inline_step
def _widest_direction(
    axes: Axes, scatter: Floats, metric: Floats, direction: Floats, spare: Floats
) -> None:
    """Power iteration for the linear key that best parts the cell, as the metric sees it."""
    for axis in range(len(axes)):
        spare[axis] = 1.0 + 0.618 * axis
    for _ in range(4):
        _apply(axes, metric, spare, direction)
        _apply(axes, scatter, direction, spare)
    _apply(axes, metric, spare, direction)


@inline_step
def _apply(axes: Axes, matrix: Floats, vector: Floats, result: Floats) -> None:
    """The product, scaled to a length near 1."""
    size = 1e-300
    for row in range(len(axes)):
        entry = 0.0
        for col in range(len(axes)):
            entry += matrix[row, col] * vector[col]
        result[row], size = entry, max(size, abs(entry))
    for row in range(len(axes)):
        result[row] *= 1.0 / size
