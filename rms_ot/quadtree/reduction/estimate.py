"""The estimate of the optimum (section 7), and how many parcels it calls for."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rms_ot._problem import Certificate, Plan, Problem
from rms_ot.quadtree.reduction.parcels import MAX_PARCELS, Parcels

_FEWEST_PARCELS = 1024  # fewer would save little time
_QUICK_PARCELS = 4096
_LEAST_COST = 1e-300  # the squares of real moves may underflow


@dataclass
class Bounds:
    """What is known of the optimum, for a total mass of 1. The upper bound sets the scale (A3)."""

    lower: float
    upper: float = math.inf

    @property
    def guess(self) -> float:
        """A value that is seldom above the optimum, nor far below it."""
        return max(self.lower, self.upper / 4)

    def tighten(self, certificate: Certificate, mass: float) -> None:
        """Take in what a try has proved."""
        self.lower = max(self.lower, certificate.lower_bound / mass)
        self.upper = min(self.upper, certificate.cost / mass)


def first_bounds(problem: Problem, along_axes: list[Plan]) -> Bounds:
    """The optimum is at least the sum of the optima of the projections on the two axes."""
    lower = sum(
        np.sum(mass * np.square(problem.x[rows, axis] - problem.y[cols, axis]))
        for axis, (rows, cols, mass) in enumerate(along_axes)
    )
    return Bounds(float(lower / problem.a.sum()))


def plan_of_no_cost(problem: Problem, in_order: Plan) -> Plan | None:
    """The plan, if it moves nothing but rounding errors. No scaling could handle that optimum."""
    rows, cols, mass = in_order
    stays = (problem.x[rows] == problem.y[cols]).all(axis=1)
    if (stays | (mass <= 1e-13 * np.minimum(problem.a[rows], problem.b[cols]))).all():
        return Plan(rows[stays], cols[stays], mass[stays])
    return None


def cut(
    whole: Parcels, bounds: Bounds, spread: float, report: Callable[[float], None]
) -> tuple[Parcels, Parcels]:
    """The fewest parcels with this relative spread, or else the most allowed; and a quick few.

    Each halving gives an upper bound on the optimum, which is noted in ``bounds``.
    """
    few = parcels = whole
    while True:
        report(math.log1p(parcels.size) / math.log1p(MAX_PARCELS))
        bounds.upper = min(bounds.upper, max(parcels.cost_in_order, _LEAST_COST))
        if parcels.size < _QUICK_PARCELS:
            few = parcels
        is_fine = parcels.size >= _FEWEST_PARCELS and parcels.spread <= spread * bounds.guess
        if is_fine or parcels.is_exact or parcels.total >> (parcels.height - 1) > MAX_PARCELS:
            return parcels, few
        parcels = parcels.halved()
