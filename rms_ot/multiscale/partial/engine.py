"""From two clouds and what to move, to a plan and feasible potentials."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from rms_ot._arrays import Floats, Ints
from rms_ot._problem import Certificate, Problem, Settings, Solution, Workshop
from rms_ot.costs.points import MOST_SEARCHED, c_transform, point_costs
from rms_ot.costs.protocol import Costs
from rms_ot.costs.sweep import SWEPT_STRIDE
from rms_ot.flow.arcs import Flow
from rms_ot.geometry.certificate import plan_cost
from rms_ot.geometry.pyramid import Cloud
from rms_ot.multiscale.descent import Descent
from rms_ot.multiscale.levels import Hierarchy
from rms_ot.multiscale.partial.masses import Masses, as_plan, units_to_move, whole_masses
from rms_ot.multiscale.partial.spares import Spares, split_off_spare_row, with_spares
from rms_ot.multiscale.prepare import Side, prepare
from rms_ot.multiscale.stats import as_stats
from rms_ot.runtime.blas import single_threaded_blas
from rms_ot.runtime.parallel import one_crew

_SPARE = np.iinfo(np.int32).max


class PartialSolution(NamedTuple):
    """The solution's cost is the plan's alone, and its bound is still to be drawn."""

    solution: Solution
    unmoved: float  # under a penalty, on both sides together
    is_matching: bool  # whether every point is moved whole or not at all


def solve(
    problem: Problem, settings: Settings, mass: float | None, penalty: float | None
) -> PartialSolution:
    """Move ``mass``, or else as much as is worth it under ``penalty``."""
    is_whole = not mass or mass >= max(problem.a.max(), problem.b.max()) * (1.0 - 2.0**-48)
    if mass:  # no point can use more, and a small mass stays large beside the unit
        problem = problem._replace(a=np.minimum(problem.a, mass), b=np.minimum(problem.b, mass))
    masses, workshop = whole_masses(problem.a, problem.b), Workshop(settings.threads, Counter())
    if problem.x.shape[1] == 1:  # sorting does not solve this problem, so the line lies in a plane
        x, y = (np.column_stack([cloud, np.zeros_like(cloud)]) for cloud in problem[:2])
        problem = problem._replace(x=x, y=y)
    if mass == 0.0 or penalty == 0.0:
        flow, u, v = Flow.with_room(0), np.zeros(len(masses.a)), np.zeros(len(masses.b))
    else:
        spares = _spares(problem, masses, mass, penalty)
        with single_threaded_blas(), one_crew():
            flow, u, v = _descend(problem, masses, spares, settings, workshop)
            if (rows := np.isinf(u)).any():
                u[rows] = c_transform(problem.x[rows], problem.y, v, problem.ground, workshop)
            if (cols := np.isinf(v)).any():
                v[cols] = c_transform(problem.y[cols], problem.x, u, problem.ground, workshop)
    plan = as_plan(problem, flow, masses)
    certificate = Certificate(plan_cost(problem, plan), 0.0, u, v)
    unmoved = int(masses.a.sum()) + int(masses.b.sum()) - 2 * int(flow.amount.sum())
    whole = masses.a.max()
    is_whole &= all(np.isin(values, (0, whole)).all() for values in (*masses[:2], flow.amount))
    solution = Solution(plan, certificate, as_stats(workshop.counts))
    return PartialSolution(solution, unmoved * masses.unit, bool(is_whole))


def _spares(problem: Problem, masses: Masses, mass: float | None, penalty: float | None) -> Spares:
    a, b, farthest = int(masses.a.sum()), int(masses.b.sum()), _farthest(problem)
    if penalty is not None and 2.0 * penalty < farthest:
        return Spares(b, a, penalty, 0.0)
    # A penalty that no pair's cost reaches moves all, and would only drown the costs in rounding.
    moved = masses.most if mass is None else units_to_move(mass, masses)
    # Flow between the spares would move more than is asked, so any positive cost bars it.
    return Spares(b - moved, a - moved, 0.0, farthest or 1.0)


def _farthest(problem: Problem) -> float:
    """A cost that no pair exceeds."""
    x, y, (p, metric) = problem.x, problem.y, problem.ground
    reach = np.maximum(x.max(axis=0) - y.min(axis=0), y.max(axis=0) - x.min(axis=0))
    return float(reach.sum() if metric == "cityblock" else np.square(reach).sum() ** 0.5) ** p


def _descend(
    problem: Problem, masses: Masses, spares: Spares, settings: Settings, workshop: Workshop
) -> tuple[Flow, Floats, Floats]:
    def form(rows: Cloud, cols: Cloud) -> Costs:
        return point_costs(rows.points, cols.points, problem.ground, workshop)

    a, b, _ = masses
    sides = prepare(problem._replace(is_assignment=False), a, b, settings.threads)
    flip = len(sides[0].clouds[0].mass) < len(sides[1].clouds[0].mass)
    sides, spares = (sides[::-1], spares.transposed()) if flip else (sides, spares)
    stride = 1 if problem.x.shape[1] <= MOST_SEARCHED else SWEPT_STRIDE
    levels = with_spares(Hierarchy(sides[0].clouds, sides[1].clouds, form, stride), spares)
    flow, _, u, v = Descent(levels, problem.ground.p, settings, workshop.counts, False).run()
    x, y = sides
    if flip:
        x, y, flow, u, v = y, x, flow.transposed(), v, u
    flow = _restore(y, _restore(x, flow, a).transposed(), b).transposed()
    flow = flow.where((flow.rows != _SPARE) & (flow.cols != _SPARE))
    u, v = u[: len(x.clouds[0].mass)], v[: len(y.clouds[0].mass)]
    return flow, x.restore_potential(u, len(a)), y.restore_potential(v, len(b))


def _restore(side: Side, flow: Flow, mass: Ints) -> Flow:
    points, spare = split_off_spare_row(flow, len(side.clouds[0].mass))
    spare.rows[:] = _SPARE
    return Flow(*map(np.concatenate, zip(side.restore_rows(points, mass), spare, strict=True)))
