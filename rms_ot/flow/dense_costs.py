"""The full cost matrix of a small assignment, with a guess at its potentials."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rms_ot._arrays import Floats
from rms_ot.runtime.jit import kernel, step
from rms_ot.runtime.lanes import WIDTH, load, spread, total


class DenseCosts(NamedTuple):
    """A square matrix, and a guess at its columns' potentials, both padded with zeros to lanes."""

    matrix: Floats
    guess: Floats


def of_points(x: Floats, y: Floats) -> DenseCosts:
    """The squared distances between two clouds of equal size."""
    costs = _padded(len(x))
    _fill_from_points(x, y.T.copy(), *costs)
    return costs


def of_matrix(matrix: NDArray[Any]) -> DenseCosts:
    """A copy of a square matrix."""
    costs = _padded(len(matrix))
    costs.matrix[:, : len(matrix)] = matrix
    _guess_from_matrix(*costs, np.zeros_like(costs.guess))
    return costs


def _padded(count: int) -> DenseCosts:
    width = -(-count // WIDTH) * WIDTH
    return DenseCosts(np.zeros((count, width)), np.zeros(width))


@kernel
def _fill_from_points(x: Floats, y_by_axis: Floats, costs: Floats, v: Floats) -> None:
    """The costs, and the potentials of the map that matches the clouds' means and spreads."""
    count = len(x)
    x_scatter = y_scatter = 0.0
    for axis in range(len(y_by_axis)):
        y, x_mean, y_mean = y_by_axis[axis], 0.0, 0.0
        for source in range(count):
            coordinate = x[source, axis]
            x_mean, y_mean = x_mean + coordinate / count, y_mean + y[source] / count
            for sink in range(count):
                costs[source, sink] += (coordinate - y[sink]) * (coordinate - y[sink])
        for point in range(count):
            x_scatter += (x[point, axis] - x_mean) * (x[point, axis] - x_mean)
            y[point] -= y_mean
            y_scatter += y[point] * y[point]
            v[point] += 2.0 * (y_mean - x_mean) * y[point]
    stretch = math.sqrt(x_scatter / y_scatter) if y_scatter > 1e-30 * x_scatter else 1.0
    for axis in range(len(y_by_axis)):
        for point in range(count):
            v[point] += (1.0 - stretch) * y_by_axis[axis, point] * y_by_axis[axis, point]


@kernel
def _guess_from_matrix(costs: Floats, v: Floats, scatter: Floats) -> None:
    """Fill two zeroed rows, ``v`` with the potentials that would be right for round Gaussians.

    Less its row and column means, the matrix is ``-2 x.y`` for the centred clouds, so each
    column's scatter measures ``|y|**2``.
    """
    count = len(costs)
    for source in range(count):
        for sink in range(count):
            v[sink] += costs[source, sink] * (1.0 / count)
    overall = _mean(v, count)
    for source in range(count):
        level = _mean(costs[source], count) - overall
        for sink in range(count):
            centred = costs[source, sink] - level - v[sink]
            scatter[sink] += centred * centred
    typical = math.sqrt(2.0 * count * _mean(scatter, count))
    for sink in range(count):
        v[sink] -= overall + (scatter[sink] / typical if 0.0 < typical < math.inf else 0.0)


@step
def _mean(values: Floats, count: int) -> float:
    """The mean of the first ``count`` values. The padding must be zero."""
    sums = spread(0.0)
    for start in range(0, count, WIDTH):
        sums += load(values, start)
    return total(sums) / count
