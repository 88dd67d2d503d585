"""Solving one level: optimise on the candidates, look for better arcs among all pairs, repeat."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from rms_ot._arrays import Floats, Ints
from rms_ot.costs.protocol import Costs
from rms_ot.flow.arcs import NOISE, Flow, Graph, Pairs, is_violated, sort_pairs
from rms_ot.flow.simplex import Simplex
from rms_ot.runtime.jit import kernel
from rms_ot.runtime.sums import TIE_SHARE, accurate_dot


class Solver(Protocol):
    """Finds the best flow on a sparse graph, and can go on when the graph grows."""

    def optimise(self, graph: Graph, tolerance: float, spared: int) -> None: ...
    def potentials(self) -> tuple[Floats, Floats]: ...
    def flow(self) -> Flow: ...


class Outcome(NamedTuple):
    """A flow, its cost for each unit of mass, and potentials."""

    flow: Flow
    cost: float
    u: Floats
    v: Floats


# Given an outcome with feasible potentials and the number of violated arcs: may the level stop?
GoodEnough = Callable[[Outcome, int], bool]

EXACT_PRECISION = 3e-11  # the share of the cost that rounding may hide in an exact solve
_ROUNDS_BEFORE_WIDENING = 8
_NEIGHBOURS = (-5, -2, -1, 1, 2, 5)


def mean_over(flow: Flow, values: Floats) -> float:
    """The average, by mass, of one value for each arc."""
    return accurate_dot(flow.amount, values) / float(flow.amount.sum())


def mean_size(costs: Costs, flow: Flow) -> float:
    """The average, by mass, of the absolute cost of a flow's arcs."""
    return mean_over(flow, np.abs(costs.of(flow.rows, flow.cols)))


def tolerance_for(costs: Costs, flow: Flow) -> float:
    """The size of reduced cost that is not worth a pivot."""
    return TIE_SHARE * mean_size(costs, flow)


def graph_of(costs: Costs, parts: list[Pairs]) -> Graph:
    """The graph of all the arcs in ``parts``, which is emptied."""
    starts, rows, cols = sort_pairs(parts, costs.shape)
    return Graph(starts, rows, cols, costs.of(rows, cols))


def solve_level(
    solver: Solver,
    costs: Costs,
    parts: list[Pairs],
    tolerance: float,
    good_enough: GoodEnough,
    counts: Counter[str],
) -> Outcome:
    """Add to the arcs in ``parts`` until no pair is violated, or the outcome is good enough.

    The list is emptied, to free its memory.
    """
    rounds = 0
    while True:
        graph = graph_of(costs, parts)
        # A large level is priced before its last few pivots, which new arcs would disturb.
        size = sum(costs.shape)
        solver.optimise(graph, tolerance, size // 512 if rounds == 0 and size > 30_000 else 0)
        flow, (u, v) = solver.flow(), solver.potentials()
        paid = costs.of(flow.rows, flow.cols)
        cost = mean_over(flow, paid)
        tolerance = TIE_SHARE * (mean_over(flow, np.abs(paid)) if costs.is_signed else cost)
        if cost == 0.0 and not costs.is_signed:
            return Outcome(flow, 0.0, np.zeros_like(u), np.zeros_like(v))
        feasible_u, found = costs.price(u, v, tolerance)
        rounds += 1
        counts["pricing_rounds"] += 1
        outcome = Outcome(flow, cost, feasible_u, v)
        violated = _count_violated(*found, costs.of(*found), u, v, tolerance)
        counts["violations"] += violated
        if violated == 0 or good_enough(outcome, violated):
            counts["arcs"] += len(graph.cost)
            return outcome
        parts = [Pairs(graph.rows, graph.cols), found]
        if rounds % _ROUNDS_BEFORE_WIDENING == 0:
            parts += _nearly_tight(costs, v, flow, tolerance)
        del graph


def neighbouring(flow: Flow, shape: tuple[int, int]) -> list[Pairs]:
    """Arcs to the partners of each point's neighbours in the order.

    On thin clouds and among ties, many points choose the same few cheapest arcs. These span the
    gaps that they leave.
    """
    rows, cols, _ = flow
    return [
        pairs
        for step in _NEIGHBOURS
        for pairs in (
            Pairs(np.clip(rows + step, 0, shape[0] - 1), cols),
            Pairs(rows, np.clip(cols + step, 0, shape[1] - 1)),
        )
    ]


def _nearly_tight(costs: Costs, v: Floats, flow: Flow, tolerance: float) -> list[Pairs]:
    return costs.candidates(v, tolerance)[2] + neighbouring(flow, costs.shape)


@kernel
def _count_violated(
    rows: Ints, cols: Ints, cost: Floats, u: Floats, v: Floats, tolerance: float
) -> int:
    """Judged by twice the solvers' margin, so that they are sure to act on what is counted."""
    count = 0
    for arc in range(len(cost)):
        own, theirs = u[rows[arc]], v[cols[arc]]
        count += is_violated(0.5 * (cost[arc] - theirs - own), own, theirs, tolerance)
    return count


def sharpen(
    outcome: Outcome, costs: Costs, precision: float, good_enough: GoodEnough, counts: Counter[str]
) -> Outcome:
    """Solve again if potentials are so large that rounding hides ``precision`` of the cost.

    That happens when clouds nearly coincide, or when balanced parts lie far apart. Anchoring each
    part of the flow at zero gives potentials no larger than feasibility demands.
    """
    worst = np.inf
    while True:
        flow = outcome.flow
        size = mean_size(costs, flow) if costs.is_signed else outcome.cost
        blur = NOISE * mean_over(flow, np.abs(outcome.u[flow.rows]) + np.abs(outcome.v[flow.cols]))
        if blur <= precision * size or blur > worst / 4:
            return outcome
        worst = blur
        outcome = resume(flow, np.zeros(costs.shape[0]), costs, good_enough, counts)


def resume(
    flow: Flow, anchors: Floats, costs: Costs, good_enough: GoodEnough, counts: Counter[str]
) -> Outcome:
    """Solve a level by the simplex from a nearly optimal flow, with new candidates."""
    tolerance = tolerance_for(costs, flow)
    solver = Simplex(
        flow, costs.of(flow.rows, flow.cols), anchors, costs.shape[1], costs.is_local, counts
    )
    parts = _nearly_tight(costs, solver.potentials()[1], flow, tolerance)
    return solve_level(solver, costs, parts, tolerance, good_enough, counts)
