"""From a problem to its certified solution, and the short way for small assignments."""

from collections import Counter

import numpy as np

from rms_ot._arrays import Floats, Ints
from rms_ot._problem import Plan, Problem, Settings, Solution
from rms_ot.flow import dense, dense_costs
from rms_ot.flow.arcs import Flow
from rms_ot.flow.masses import as_plan, integer_masses
from rms_ot.geometry.certificate import TIE_SHARE, conclude, plan_cost
from rms_ot.geometry.search import c_transform
from rms_ot.multiscale.descent import Descent
from rms_ot.multiscale.levels import Ladder
from rms_ot.multiscale.prepare import prepare
from rms_ot.multiscale.pricing import EXACT_PRECISION
from rms_ot.runtime.sums import accurate_dot

_STATS = (
    "levels",
    "level_points",
    "pricing_rounds",
    "early_proofs",
    "arcs",
    "searches",
    "pivots",
    "augmentations",
    "visits",
)


def solve(problem: Problem, settings: Settings) -> Solution:
    """A plan within ``1 + settings.eps`` of the optimum, and its certificate."""
    if is_small_assignment(problem):
        costs = dense_costs.of_points(problem.x, problem.y)
        if solution := solve_dense(problem, costs, settings.eps):
            return solution
    a, b = integer_masses(problem)
    flow, u, v, counts = solve_integer(problem, a, b, settings)
    plan = as_plan(problem, flow, a, b)
    cost = plan_cost(problem, plan)
    slack = TIE_SHARE * cost / problem.a.sum()
    _extend(problem.x, u, problem.y, v, slack, settings.threads)
    _extend(problem.y, v, problem.x, u, slack, settings.threads)
    return Solution(plan, conclude(problem, cost, u, v), as_stats(counts))


def solve_integer(
    problem: Problem, a: Ints, b: Ints, settings: Settings
) -> tuple[Flow, Floats, Floats, Counter[str]]:
    """A flow between integer masses, and potentials that are minus infinity at massless points."""
    x, y = prepare(problem, a, b, settings.threads)
    # Pricing asks a question for each row, so the larger cloud should be the rows.
    flip = len(x.clouds[0].mass) < len(y.clouds[0].mass)
    descent = Descent(Ladder(y.clouds, x.clouds) if flip else Ladder(x.clouds, y.clouds), settings)
    flow, _, u, v = descent.run()
    if flip:
        flow, u, v = flow.transposed(), v, u
    flow = y.restore_rows(x.restore_rows(flow, a).transposed(), b).transposed()
    return flow, x.restore_potential(u, len(a)), y.restore_potential(v, len(b)), descent.counts


def as_stats(counts: dict[str, int]) -> dict[str, object]:
    """The work counts, with every key present."""
    return {key: counts.get(key, 0) for key in _STATS}


def is_small_assignment(problem: Problem) -> bool:
    """Whether ``solve_dense`` applies."""
    return problem.is_assignment and len(problem.a) <= dense.SIZE_LIMIT


def solve_dense(problem: Problem, costs: dense_costs.DenseCosts, eps: float) -> Solution | None:
    """Solve over all pairs; None if rounding or negative costs leave the gap unproven."""
    count = len(problem.a)
    for guess in (True, False):
        mate, paid, u, v = dense.assign(costs, guess)
        cost = accurate_dot(problem.a, paid)
        certificate = conclude(problem, cost, u, v)
        if certificate.proves(max(eps, EXACT_PRECISION)) and (
            cost > 0.0 or costs.matrix.min() >= 0.0
        ):
            plan = Plan(np.arange(count, dtype=np.int32), mate, problem.a.copy())
            counts = {"levels": 1, "level_points": 2 * count, "augmentations": count}
            return Solution(plan, certificate, as_stats(counts))
    return None


def _extend(
    points: Floats, potential: Floats, others: Floats, theirs: Floats, slack: float, threads: int
) -> None:
    """Give the massless points the largest potentials that are feasible."""
    missing = np.isinf(potential)
    if missing.any():
        known = np.isfinite(theirs)
        potential[missing] = c_transform(
            points[missing], others[known], theirs[known], threads, slack
        )
