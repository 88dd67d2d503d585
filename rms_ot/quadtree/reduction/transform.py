"""The input transformation (sections 3.1 and 7): from real points to a small integer lattice."""

import math
from typing import NamedTuple

import numpy as np

from rms_ot._arrays import Floats, Ints
from rms_ot.quadtree.constants import Constants

# (A1) With coordinates below this, costs and duals fit in 64 bits and Morton codes in 60.
MAX_EXTENT = 2**28


class Lattice(NamedTuple):
    """Both multisets on the lattice, and the way back."""

    a: Ints
    b: Ints
    unit: float  # the true length of one step
    places: Floats  # where the lattice points of A and then of B truly lie


def transform(a: Floats, b: Floats, edge_length: float, constants: Constants) -> Lattice:
    """Map both multisets to the lattice, given an estimate of the optimum's RMS edge length.

    The edge becomes ``sqrt(mean_cost)`` steps long, or as long as 64-bit costs allow.
    """
    n, points = len(a), np.vstack([a, b])
    extent = (MAX_EXTENT >> constants.sublevels) - 2
    steps = min(math.sqrt(constants.mean_cost), extent / (4 * math.sqrt(n)))
    # One edge across a gap this wide would cost 16 times the whole of the estimate.
    widest_gap = 4 * steps * math.sqrt(n)
    axes = [_scale_axis(axis, edge_length, steps, widest_gap, extent) for axis in points.T]
    scaled = np.column_stack(axes) + 1
    rounded = np.vstack([_round_to_parity(scaled[:n], 0), _round_to_parity(scaled[n:], 1)])
    unit = edge_length / steps
    return Lattice(rounded[:n], rounded[n:], unit, points + (rounded - scaled) * unit)


def _scale_axis(
    values: Floats, edge_length: float, steps: float, widest_gap: float, extent: int
) -> Floats:
    """(A1, A3) Scale ``edge_length`` to ``steps``, and narrow gaps that no good edge crosses."""
    order = np.argsort(values)
    with np.errstate(over="ignore"):
        gaps = np.minimum(np.diff(values[order]) / edge_length * steps, widest_gap)
    while gaps.sum() > extent:
        gaps = np.minimum(gaps, gaps.max() / 2)
    scaled = np.zeros(len(values))
    scaled[order[1:]] = np.cumsum(gaps)
    return scaled


def _round_to_parity(points: Floats, parity: int) -> Ints:
    """(A2, A4) The nearest lattice points whose coordinates sum to ``parity`` modulo 2.

    They form a square lattice along the diagonals, and no point moves by more than 1.
    """
    x, y = points[:, 0] - parity, points[:, 1]
    along, across = np.rint((x + y) / 2), np.rint((x - y) / 2)
    return np.column_stack([along + across + parity, along - across]).astype(np.int64)
