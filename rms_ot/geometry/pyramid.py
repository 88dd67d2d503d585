"""An ordered cloud at every scale."""

from typing import NamedTuple

import numpy as np

from rms_ot._arrays import Floats, Ints
from rms_ot.runtime.jit import inline_step, kernel


class Cloud(NamedTuple):
    """An ordered cloud at one scale. Point ``i`` stands for ``2i`` and ``2i + 1`` below."""

    points: Floats  # with no coordinates for the rows or columns of a matrix
    mass: Ints  # positive integers
    variance: float  # mean squared distance from the finest points to those that stand for them


def pyramid(points: Floats, mass: Ints) -> list[Cloud]:
    """The cloud at every height of its k-d tree, from the points up to a single centroid."""
    ends, size = [0], len(mass)
    while size > 1:
        size = (size + 1) // 2
        ends.append(ends[-1] + size)
    all_points, all_mass = np.empty((ends[-1], points.shape[1])), np.empty(ends[-1], np.int64)
    variances = np.zeros(len(ends))
    _merge_all(points, mass, all_points, all_mass, variances)
    return [Cloud(points, mass, 0.0)] + [
        Cloud(all_points[start:end], all_mass[start:end], variance)
        for start, end, variance in zip(ends, ends[1:], variances[1:].tolist(), strict=False)
    ]


@kernel
def _merge_all(
    points: Floats, mass: Ints, all_points: Floats, all_mass: Ints, variances: Floats
) -> None:
    """Fill in each height after the one below."""
    for height in range(1, len(variances)):
        size = (len(mass) + 1) // 2
        hidden = _merge_pairs(points, mass, all_points[:size], all_mass[:size])
        variances[height] = variances[height - 1] + hidden
        points, mass = all_points[:size], all_mass[:size]
        all_points, all_mass = all_points[size:], all_mass[size:]


@inline_step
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
