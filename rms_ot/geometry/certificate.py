"""The proof that comes with every answer: a plan's cost, and a dual bound beneath it."""

import numpy as np

from rms_ot._arrays import Floats, Ints
from rms_ot._problem import Certificate, Plan, Problem
from rms_ot.geometry.search import c_transform
from rms_ot.runtime.jit import kernel
from rms_ot.runtime.sums import accurate_dot

# Reduced costs smaller than this share of the mean cost count as ties.
TIE_SHARE = 2.0**-43


def certify(problem: Problem, plan: Plan, v: Floats, threads: int) -> Certificate:
    """Bound the optimum from any guess ``v``, made feasible by two c-transforms."""
    cost = plan_cost(problem, plan)
    slack = TIE_SHARE * cost / problem.a.sum()
    u = c_transform(problem.x, problem.y, v, threads, slack)
    return conclude(problem, cost, u, c_transform(problem.y, problem.x, u, threads, slack))


def conclude(problem: Problem, cost: float, u: Floats, v: Floats) -> Certificate:
    """The certificate of a plan's cost and feasible potentials."""
    bound = lower_bound(problem, cost, u, v)
    if bound > 0.0:
        return Certificate(cost, bound, u, v)
    return Certificate(cost, 0.0, np.zeros_like(u), np.zeros_like(v))


def lower_bound(problem: Problem, cost: float, u: Floats, v: Floats) -> float:
    """The dual value of feasible potentials.

    It can pass the cost only by rounding in the plan's marginals. That much is then unproven,
    and is counted as gap.
    """
    dual = accurate_dot(problem.a, u) + accurate_dot(problem.b, v)
    return min(dual, cost - (dual - cost))


def plan_cost(problem: Problem, plan: Plan) -> float:
    """The sum of mass times squared distance."""
    return accurate_dot(plan.mass, squared_distances(problem.x, problem.y, plan.rows, plan.cols))


def squared_distances(x: Floats, y: Floats, rows: Ints, cols: Ints) -> Floats:
    """``|x[rows] - y[cols]|**2``, from differences, so as to be accurate far from the origin."""
    squares = np.empty(len(rows))
    _squared_distances(x, y, rows, cols, squares)
    return squares


@kernel
def _squared_distances(x: Floats, y: Floats, rows: Ints, cols: Ints, squares: Floats) -> None:
    for arc in range(len(rows)):
        row, col, square = np.uint64(rows[arc]), np.uint64(cols[arc]), 0.0
        for axis in range(x.shape[1]):
            offset = x[row, axis] - y[col, axis]
            square += offset * offset
        squares[arc] = square
