"""The input transformation (sections 3.1 and 7): from real points to a small integer lattice."""

import math

import numpy as np

from rms_ot._arrays import Floats, Ints
from rms_ot._problem import Plan, Problem
from rms_ot.quadtree.constants import Constants

# (A1) With coordinates below this, costs and duals fit in 64 bits and Morton codes in 60.
MAX_EXTENT = 2**28


def zero_cost_matching(a: Floats, b: Floats) -> Ints | None:
    """The matching of cost zero if the multisets are equal, which no scaling could handle."""
    a_order, b_order = np.lexsort(a.T), np.lexsort(b.T)
    if not np.array_equal(a[a_order], b[b_order]):
        return None
    partner = np.empty(len(a), np.int64)
    partner[a_order] = b_order
    return partner


def estimate_edge_length(problem: Problem, plan: Plan) -> float:
    """The estimate of the optimum: the root mean square edge length of a near-optimal plan."""
    offsets = problem.x[plan.rows] - problem.y[plan.cols]
    longest = float(np.abs(offsets).max())
    if longest == 0.0:
        return 1.0
    squares = np.square(offsets / longest).sum(axis=1)
    return longest * math.sqrt(np.average(squares, weights=plan.mass))


def transform(a: Floats, b: Floats, edge_length: float, constants: Constants) -> tuple[Ints, Ints]:
    """Map both multisets to the lattice so that (A1) to (A4) hold."""
    n = len(a)
    unit = math.sqrt(constants.mean_cost)
    extent = (MAX_EXTENT >> constants.sublevels) - 2
    # One edge across a gap this wide would cost 16 times the whole optimum.
    widest_gap = 4 * unit * math.sqrt(n)
    if extent < widest_gap:
        raise ValueError(
            "the quadtree's lattice is too fine for 64-bit costs; raise eps or use the default "
            'method="multiscale"'
        )
    axes = [
        _scale_axis(axis, edge_length, unit, widest_gap, extent) for axis in np.vstack([a, b]).T
    ]
    scaled = np.column_stack(axes) + 1
    return _round_to_parity(scaled[:n], 0), _round_to_parity(scaled[n:], 1)


def _scale_axis(
    values: Floats, edge_length: float, unit: float, widest_gap: float, extent: int
) -> Floats:
    """(A1, A3) Scale ``edge_length`` to ``unit``, and narrow the gaps that no good edge crosses."""
    order = np.argsort(values)
    with np.errstate(over="ignore"):
        gaps = np.minimum(np.diff(values[order]) / edge_length * unit, widest_gap)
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
