"""Clouds on nearly the same places, as are two images that differ in a few black pixels.

Ordered apart, their cells would be out of step. That hides the small differences in mass from every
coarse level, and leaves the finest to find them all. So both are given every place, and one unit
of mass more wherever one had none. That is no more than rounding the weights adds.
"""

from typing import NamedTuple

import numpy as np

from rms_ot._arrays import Floats, Ints
from rms_ot._problem import Problem
from rms_ot.flow.arcs import Flow
from rms_ot.flow.masses import MOST_UNITS
from rms_ot.geometry.copies import first_copies

_FEWEST_POINTS = 10_000
_MOST_GROWTH = 1.1  # of the smaller cloud


class SharedPlaces(NamedTuple):
    """A problem whose two sides have the same points."""

    problem: Problem  # its weights are still the caller's
    a: Ints
    b: Ints
    owners: Ints  # (side, place): the caller's point that has mass there, or -1
    units: int  # for each of the caller's

    def restore(self, flow: Flow, u: Floats, v: Floats) -> tuple[Flow, Floats, Floats]:
        """A solution by the caller's points. Those without mass get minus infinity."""
        rows, cols = self.owners[0, flow.rows], self.owners[1, flow.cols]
        is_real = (rows >= 0) & (cols >= 0)
        own_u, own_v = (np.full(len(w) + 1, -np.inf) for w in (self.problem.a, self.problem.b))
        own_u[self.owners[0]], own_v[self.owners[1]] = u, v
        return Flow(rows[is_real], cols[is_real], flow.amount[is_real]), own_u[:-1], own_v[:-1]


def shared_places(problem: Problem, a: Ints, b: Ints, precision: float) -> SharedPlaces | None:
    """None unless that helps, and a unit is under ``precision`` of every point's mass."""
    if problem.is_assignment or min(len(a), len(b)) < _FEWEST_POINTS:
        return None
    rows, cols, units = np.flatnonzero(a), np.flatnonzero(b), MOST_UNITS // int(a.sum())
    most = _MOST_GROWTH * min(len(rows), len(cols))
    if (
        max(len(rows), len(cols)) > most
        or min(a[rows].min(), b[cols].min()) * units * precision < 1
    ):
        return None
    points = np.concatenate([problem.x.take(rows, axis=0), problem.y.take(cols, axis=0)])
    first = first_copies(points)
    is_first = first == np.arange(len(first))
    if (count := np.count_nonzero(is_first)) > most or 2 * count == len(points):
        return None
    place, owners = np.cumsum(is_first)[first] - 1, np.full((2, count), -1, np.int32)
    owners[0, place[: len(rows)]], owners[1, place[len(rows) :]] = rows, cols
    if np.count_nonzero(owners >= 0) < len(points):  # one side has two points at a place
        return None
    points, padding = points[is_first], (owners < 0).any(axis=0)
    a, b = (np.append(m, 0)[own] * units + padding for m, own in zip((a, b), owners, strict=True))
    return SharedPlaces(problem._replace(x=points, y=points), a, b, owners, units)
