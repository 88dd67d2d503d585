"""A continuous map from RGB to RGB, held at the nodes of a lattice."""

from typing import NamedTuple

import numpy as np

from rms_ot._arrays import Floats
from rms_ot.runtime.jit import inline_step, kernel


class Lattice(NamedTuple):
    """Values at evenly spaced nodes, interpolated within tetrahedra as video editors do."""

    table: Floats  # (nodes, nodes, nodes, 3), indexed by red, green and blue
    origin: Floats  # (3,), the colour of the first node
    step: Floats  # (3,), between nodes
    slope: Floats  # (3, 3): beyond the nodes, row i is the change for each unit of channel i
    low: Floats  # (3,); results are clipped to [low, high]
    high: Floats

    def __call__(self, rgb: Floats) -> Floats:
        """Map (n, 3) colours."""
        mapped = np.empty(rgb.shape)
        _interpolate(self, np.ascontiguousarray(rgb), mapped)
        return mapped

    def is_plain(self) -> bool:
        """Whether the table alone says everything, as in ``plain_lattice(table)``."""
        return all(map(np.array_equal, self[1:], plain_lattice(self.table)[1:]))


def plain_lattice(table: Floats) -> Lattice:
    """The lattice whose nodes span the unit cube, given their values in row-major order."""
    nodes = round((table.size / 3) ** (1 / 3))
    table = np.ascontiguousarray(table).reshape(nodes, nodes, nodes, 3)
    step = np.full(3, 1 / (nodes - 1))
    return Lattice(table, np.zeros(3), step, np.zeros((3, 3)), np.zeros(3), np.ones(3))


def node_indices(nodes: int) -> Floats:
    """The (red, green, blue) index of every node, in row-major order."""
    return np.ascontiguousarray(np.indices((nodes,) * 3).reshape(3, -1).T, np.float64)


@inline_step
def _locate(lattice: Lattice, value: float, axis: int) -> tuple[int, float, float]:
    """The node below a value, the share of a step past it, and the value's excess over the ends."""
    last = len(lattice.table) - 1
    position = (value - lattice.origin[axis]) / lattice.step[axis]
    inside = min(max(position, 0.0), last)
    node = min(int(inside), last - 1)
    return node, inside - node, (position - inside) * lattice.step[axis]


@kernel
def _interpolate(lattice: Lattice, rgb: Floats, mapped: Floats) -> None:
    table, slope = lattice.table, lattice.slope
    for pixel in range(len(rgb)):
        i, r, beyond_r = _locate(lattice, rgb[pixel, 0], 0)
        j, g, beyond_g = _locate(lattice, rgb[pixel, 1], 1)
        k, b, beyond_b = _locate(lattice, rgb[pixel, 2], 2)
        # The tetrahedron's corners lie on the path across the cell that takes the axes in order
        # of falling share. An axis's rank is its place in that order.
        rank_r, rank_g, rank_b = (g > r) + (b > r), (r >= g) + (b > g), (r >= b) + (g >= b)
        most, least = max(r, g, b), min(r, g, b)
        middle = r + g + b - most - least
        for channel in range(3):
            start = table[i, j, k, channel]
            second = table[i + (rank_r < 1), j + (rank_g < 1), k + (rank_b < 1), channel]
            third = table[i + (rank_r < 2), j + (rank_g < 2), k + (rank_b < 2), channel]
            end = table[i + 1, j + 1, k + 1, channel]
            value = start + most * (second - start) + middle * (third - second)
            value += least * (end - third) + beyond_r * slope[0, channel]
            value += beyond_g * slope[1, channel] + beyond_b * slope[2, channel]
            mapped[pixel, channel] = min(max(value, lattice.low[channel]), lattice.high[channel])
