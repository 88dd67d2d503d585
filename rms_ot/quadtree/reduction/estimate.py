"""The estimate of the optimum (section 7), and how many parcels it calls for."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rms_ot._arrays import Ints
from rms_ot._problem import Certificate, Plan, Problem
from rms_ot.quadtree.reduction.centring import Centred
from rms_ot.quadtree.reduction.parcels import MAX_PARCELS, Parcels, flow_in_order, one_parcel

_FEWEST_PARCELS = 1024  # fewer would save little time
_LEAST_COST = 1e-300  # the squares of real moves may underflow


@dataclass
class Bounds:
    """What is known of the optimum without the shift, for a total mass of 1."""

    shift_cost: float
    lower: float
    upper: float = math.inf

    def allow(self, parcels: Parcels, spread: float) -> bool:
        """Whether the parcels spread at most this times a low guess at the whole optimum."""
        return parcels.spread <= spread * (self.shift_cost + max(self.lower, self.upper / 4))

    def for_lattice(self, eps: float, share: float = 1) -> tuple[float, float]:
        """The cost that sets the lattice's scale (A3), and the error allowed in relation to it.

        That is this ``share`` of the upper bound, or more. The shift loosens eps, since it adds to
        the optimum and not to the error.
        """
        cost = max(share * self.upper, self.lower, eps * self.shift_cost / 2, _LEAST_COST)
        return cost, min(1.0, eps * (1 + self.shift_cost / max(cost, self.upper)))

    def tighten(self, certificate: Certificate, mass: float) -> None:
        """Take in what a try has proved."""
        self.lower = max(self.lower, certificate.lower_bound / mass - self.shift_cost)
        self.upper = min(self.upper, certificate.cost / mass - self.shift_cost)


def first_bounds(centred: Centred, whole: Parcels) -> Bounds:
    """The optimum is at least the sum of the optima of the projections on the two axes."""
    problem, lower = centred.moved, 0.0
    for axis in range(2):
        rows, cols, mass = whole.poured_along(problem, axis)
        lower += np.sum(mass * np.square(problem.x[rows, axis] - problem.y[cols, axis]))
    return Bounds(centred.shift_cost, float(lower / problem.a.sum()))


def mean_cost_in_order(problem: Problem, of_x: Ints, of_y: Ints) -> float:
    """An upper bound on the mean cost of matching these points of x with as many of y."""
    a, b = np.bincount(of_x, minlength=len(problem.x)), np.bincount(of_y, minlength=len(problem.y))
    rows, cols, units = flow_in_order(problem, a, b)
    costs = np.square(problem.x[rows] - problem.y[cols]).sum(axis=1)
    return float(np.average(costs, weights=units))


def plan_of_no_cost(problem: Problem) -> Plan | None:
    """The plan, if it moves nothing but rounding errors. No scaling could handle that optimum."""
    if (problem.x[problem.a.argmax()] != problem.y).any(axis=1).all():
        return None
    rows, cols, mass = one_parcel(problem).poured_along(problem, 0)
    stays = (problem.x[rows] == problem.y[cols]).all(axis=1)
    if (stays | (mass <= 1e-13 * np.minimum(problem.a[rows], problem.b[cols]))).all():
        return Plan(rows[stays], cols[stays], mass[stays])
    return None


def cut(
    parcels: Parcels, bounds: Bounds, spread: float, most: int, report: Callable[[float], None]
) -> Parcels:
    """Halve the parcels until they have this relative spread, or would be more than ``most``.

    Each halving gives an upper bound on the optimum, which is noted in ``bounds``.
    """
    while True:
        report(math.log1p(parcels.size) / math.log1p(MAX_PARCELS))
        bounds.upper = min(bounds.upper, max(parcels.cost_in_order, _LEAST_COST))
        is_fine = parcels.size >= _FEWEST_PARCELS and bounds.allow(parcels, spread)
        if is_fine or parcels.is_exact or parcels.total >> (parcels.height - 1) > most:
            return parcels
        parcels = parcels.halved()
