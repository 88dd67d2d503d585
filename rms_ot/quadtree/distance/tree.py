"""The randomly shifted quadtree and its subcells (sections 3.2 and 3.2.1).

Points 0 to n - 1 are A and points n to 2n - 1 are B, each colour in Morton order. A *box* is the
points of one colour in one quadtree square, so it is a range of points. Lengths are counted in
sides of the finest square: the paper's level i is level ``i + constants.sublevels`` here.
"""

from typing import NamedTuple

import numpy as np

from rms_ot._arrays import Ints
from rms_ot.quadtree.constants import Constants
from rms_ot.quadtree.records import Records, integer_record, runs
from rms_ot.runtime.jit import inline_step, kernel

# A box has a lower left corner, a side of 2 ** level, a range of points and a range of children.
BOX = integer_record("x y level start stop first_child stop_child")
ROOT_A, ROOT_B = 0, 1
LEVELS = 64  # phases go on above the root


class Quadtree(NamedTuple):
    """The non-empty boxes, parents first, and the rules that cut them into subcells and pairs."""

    boxes: Records
    log_mu: Ints  # per level: the level of its smallest subcells
    grading: float
    separation: float


class Points(NamedTuple):
    """The shifted points of A and then of B, in the quadtree's order."""

    xy: Ints
    code: Ints  # Morton code: ``code >> 2 * level`` names the cell at that level
    origin: Ints  # index in the multiset it came from


def shifted_quadtree(
    a: Ints, b: Ints, constants: Constants, rng: np.random.Generator
) -> tuple[Quadtree, Points]:
    """Build the quadtree of side 2 Delta over lattice points moved by a random shift."""
    n = len(a)
    lattice = np.vstack([a, b])
    log_delta = int(lattice.max()).bit_length()
    xy = (lattice + rng.integers(1 << log_delta, size=2)) << constants.sublevels
    height = log_delta + 1 + constants.sublevels
    code = np.zeros(2 * n, np.int64)
    for bit in range(height):
        code |= (xy[:, 0] >> bit & 1) << 2 * bit | (xy[:, 1] >> bit & 1) << 2 * bit + 1
    coloured = code | (np.arange(2 * n) >= n).astype(np.int64) << 2 * height
    order = np.argsort(coloured, kind="stable")
    points = Points(xy[order], code[order], order % n)

    level = np.arange(LEVELS)
    log_mu = (level - constants.sublevels) // 2 + constants.subcell_exponent + constants.sublevels
    log_mu = np.maximum(0, np.minimum(log_mu, level - 1))
    boxes = _boxes(points.xy, coloured[order], height)
    return Quadtree(boxes, log_mu, float(constants.grading), float(constants.separation)), points


def _boxes(xy: Ints, coloured_code: Ints, height: int) -> Records:
    layers: list[Records] = []
    count = 0
    for level in range(height, -1, -1):
        start, stop = runs(coloured_code >> 2 * level)
        layer = np.zeros(len(start), BOX)
        layer["x"], layer["y"] = (xy[start] >> level << level).T
        layer["level"], layer["start"], layer["stop"] = level, start, stop
        if layers:
            parents = layers[-1]
            parents["first_child"] = count + np.searchsorted(start, parents["start"])
            parents["stop_child"] = count + np.searchsorted(start, parents["stop"])
        layers.append(layer)
        count += len(layer)
    return np.concatenate(layers)


@inline_step
def is_subcell(tree: Quadtree, x: int, y: int, level: int, cell_level: int) -> bool:
    """Whether the square with corner (x, y) is small enough to be a subcell of its cell."""
    if level <= tree.log_mu[cell_level]:
        return True
    side, child_side = 1 << level, 1 << (cell_level - 1)
    x, y = x & (child_side - 1), y & (child_side - 1)
    margin = min(min(x, y), child_side - side - max(x, y))
    return side <= tree.grading * margin


@kernel
def find_subcells(tree: Quadtree, xy: Ints, cell_level: int, levels: Ints) -> None:
    """Write the level of each point's subcell in the exponential grid of its cell."""
    for point in range(len(xy)):
        x, y, level = xy[point, 0], xy[point, 1], cell_level - 1
        while not is_subcell(tree, x >> level << level, y >> level << level, level, cell_level):
            level -= 1
        levels[point] = level
