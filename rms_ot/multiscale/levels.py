"""A cloud at every scale, and pouring a plan from one scale to the next."""

from typing import NamedTuple

import numpy as np

from rms_ot._arrays import Floats, Ints
from rms_ot.flow.arcs import Flow, group_by
from rms_ot.runtime.jit import kernel, step
from rms_ot.runtime.parallel import checkpoint


class Cloud(NamedTuple):
    """A cloud at one scale, in k-d order. Point ``i`` stands for ``2i`` and ``2i + 1`` below."""

    points: Floats
    mass: Ints  # positive integers
    variance: float  # mean squared distance from the finest points to those that stand for them


class Ladder(NamedTuple):
    """Both clouds' pyramids. The level at a depth has at most ``2**depth`` points a side."""

    xs: list[Cloud]
    ys: list[Cloud]

    @property
    def finest(self) -> int:
        """The depth of the points themselves."""
        return max(len(self.xs), len(self.ys)) - 1

    def at(self, depth: int) -> tuple[Cloud, Cloud]:
        """The two clouds of a level."""
        x, y = (clouds[max(0, len(clouds) - 1 - depth)] for clouds in self)
        return x, y

    def pour(self, flow: Flow, start: int, stop: int) -> Flow:
        """Refine a flow from one depth to another, one side at a time."""
        for depth in range(start, stop):
            (x, y), (fine_x, fine_y) = self.at(depth), self.at(depth + 1)
            if fine_x is not x:
                flow = _split_side(flow, fine_x, y.points)
            if fine_y is not y:
                flow = _split_side(flow.transposed(), fine_y, fine_x.points).transposed()
        return flow


def pyramid(points: Floats, mass: Ints) -> list[Cloud]:
    """The cloud at every height of its k-d tree, from the points up to a single centroid."""
    clouds = [Cloud(points, mass, 0.0)]
    while len(mass) > 1:
        checkpoint()
        fine = clouds[-1]
        size = (len(mass) + 1) // 2
        points, mass = np.empty((size, points.shape[1])), np.empty(size, np.int64)
        variance = fine.variance + _merge_pairs(fine.points, fine.mass, points, mass)
        clouds.append(Cloud(points, mass, variance))
    return clouds


@kernel
def _merge_pairs(fine_points: Floats, fine_mass: Ints, points: Floats, mass: Ints) -> float:
    """Fill in the centroids of sibling pairs; return the variance that this hides."""
    scatter = whole = 0.0
    for parent in range(len(mass)):
        first, second = 2 * parent, min(2 * parent + 1, len(fine_mass) - 1)
        mass[parent] = fine_mass[first] + (fine_mass[second] if second > first else 0)
        share = 1.0 - fine_mass[first] / mass[parent]
        for axis in range(points.shape[1]):
            offset = fine_points[second, axis] - fine_points[first, axis]
            points[parent, axis] = fine_points[first, axis] + share * offset
            scatter += fine_mass[first] * share * offset * offset
        whole += mass[parent]
    return scatter / whole


def _split_side(flow: Flow, fine: Cloud, targets: Floats) -> Flow:
    """Share each row's arcs between its two children in ``fine``, as cheaply as possible.

    Splitting a node cuts at most one of its arcs in two, so a forest stays a forest.
    """
    checkpoint()
    count, parents = len(flow.rows), (len(fine.mass) + 1) // 2
    room = count + parents
    result = Flow(np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room, np.int64))
    starts, arcs = group_by(flow.rows, parents)
    count = _split_rows(flow, starts, arcs, np.empty(count), fine, targets, result)
    return Flow(*(column[:count] for column in result))


@kernel
def _split_rows(
    flow: Flow, starts: Ints, arcs: Ints, keys: Floats, fine: Cloud, targets: Floats, result: Flow
) -> int:
    count = 0
    for parent in range(len(starts) - 1):
        child, sibling = 2 * parent, min(2 * parent + 1, len(fine.mass) - 1)
        low, high = starts[parent], starts[parent + 1]
        # The first child takes the targets that lie furthest its way.
        for place in range(low, high):
            keys[place] = 0.0
            for axis in range(targets.shape[1]):
                apart = fine.points[sibling, axis] - fine.points[child, axis]
                keys[place] += apart * targets[flow.cols[arcs[place]], axis]
        _shell_sort(keys, arcs, low, high)
        wanted = fine.mass[child]
        for place in range(low, high):
            left = flow.amount[arcs[place]]
            while left:
                if wanted == 0:
                    child, wanted = sibling, fine.mass[sibling]
                poured = min(left, wanted)
                result.rows[count], result.cols[count] = child, flow.cols[arcs[place]]
                result.amount[count] = poured
                count, left, wanted = count + 1, left - poured, wanted - poured
    return count


@step
def _shell_sort(keys: Floats, items: Ints, low: int, high: int) -> None:
    """Sort a range in place. Most ranges have two or three items, which this does not slow."""
    gap = high - low
    while gap > 1:
        gap = max(1, gap * 4 // 9) | 1
        for start in range(low + gap, high):
            key, item, place = keys[start], items[start], start
            while place - gap >= low and keys[place - gap] > key:
                keys[place], items[place] = keys[place - gap], items[place - gap]
                place -= gap
            keys[place], items[place] = key, item
