"""An ordered cloud at every scale."""

from typing import NamedTuple

import numpy as np

from rms_ot._arrays import Floats, Ints
from rms_ot.runtime.jit import kernel
from rms_ot.runtime.parallel import checkpoint


class Cloud(NamedTuple):
    """An ordered cloud at one scale. Point ``i`` stands for ``2i`` and ``2i + 1`` below."""

    points: Floats  # with no coordinates for the rows or columns of a matrix
    mass: Ints  # positive integers
    variance: float  # mean squared distance from the finest points to those that stand for them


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
