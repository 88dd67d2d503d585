"""Coarse solves that find the rays of the transport, so that cells can be laid along them."""

from collections.abc import Callable

import numpy as np

from rms_ot._arrays import Floats
from rms_ot._problem import Ground
from rms_ot.flow.arcs import Flow
from rms_ot.geometry.pyramid import Cloud
from rms_ot.geometry.rays import Rays
from rms_ot.multiscale.levels import Hierarchy

_DEPTHS = (6, 8, 10, 12)  # each pilot's cells are thinner, and so point more truly
_LEAST_HEIGHT = 4  # of a pilot's cells
_LARGEST_EPS = 1e-3  # a looser proof comes from a coarse level, whatever the cells' shape
_LONGEST_CELL = 20.0  # in widths; cells in single file would make every augmenting path long


def pilot_depths(ground: Ground, eps: float, finest: int) -> list[int]:
    """The depths at which to look for rays: none unless the cost is nearly blind along them."""
    if ground.metric != "euclidean" or ground.p >= 1.25 or eps > _LARGEST_EPS:
        return []
    return [depth for depth in _DEPTHS if depth + _LEAST_HEIGHT <= finest]


def find_rays(
    hierarchy: Hierarchy, depth: int, p: float, solve: Callable[[Hierarchy], Flow]
) -> list[Rays] | None:
    """The rays of the rows and of the columns; None if mass moves too little to have any."""
    x, y = hierarchy.at(depth)
    flow = solve(hierarchy._replace(xs=hierarchy.xs[-1 - depth :], ys=hierarchy.ys[-1 - depth :]))
    moves = y.points[flow.cols] - x.points[flow.rows]
    if np.average(np.square(moves).sum(axis=1), weights=flow.amount) <= 4 * (
        x.variance + y.variance
    ):
        return None
    sides = ((flow, x, hierarchy.xs[0]), (flow.transposed(), y, hierarchy.ys[0]))
    by_point, widths = zip(*(_hand_down(moves, *side) for side in sides), strict=True)
    return [Rays(own, p - 1.0 + _LONGEST_CELL**-2, sum(widths)) for own in by_point]


def _hand_down(moves: Floats, flow: Flow, cells: Cloud, finest: Cloud) -> tuple[Floats, float]:
    """Each point's move, which is its cell's largest arc; and cells' squared width across those."""
    by_cell, order = np.zeros_like(cells.points), np.argsort(flow.amount)
    by_cell[flow.rows[order]] = moves[order]
    count = len(finest.mass)
    height = (count - 1).bit_length() - (len(cells.mass) - 1).bit_length()
    sample = np.arange(0, count, 1 + count // 1024)
    offsets, own = finest.points[sample] - cells.points[sample >> height], by_cell[sample >> height]
    along = np.square((offsets * own).sum(axis=1)) / (np.square(own).sum(axis=1) + 1e-300)
    width = float(np.median(np.square(offsets).sum(axis=1) - along))
    return by_cell.repeat(1 << height, axis=0)[:count], max(width, 0.0)
