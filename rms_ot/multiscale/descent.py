"""The level loop: solve the clouds' centroids, coarse to fine, each level starting the next."""

import math
from collections import Counter

import numpy as np

from rms_ot._arrays import Floats, Ints
from rms_ot._limits import require_memory
from rms_ot._problem import Settings
from rms_ot.geometry.certificate import TIE_SHARE, accurate_dot, squared_distances
from rms_ot.geometry.search import least_values
from rms_ot.geometry.tree import build
from rms_ot.multiscale.arcs import Pairs, join
from rms_ot.multiscale.dense import assign
from rms_ot.multiscale.levels import Cloud, Flow, split_rows
from rms_ot.multiscale.masses import north_west_corner
from rms_ot.multiscale.matching import Matcher
from rms_ot.multiscale.point_costs import PointCosts
from rms_ot.multiscale.pricing import (
    EXACT_PRECISION,
    Outcome,
    Solver,
    graph_of,
    mean_over,
    sharpen,
    solve_level,
    tolerance_for,
)
from rms_ot.multiscale.simplex import Simplex

_COARSEST_MATCHING_BITS = 8  # the first level has at most 2**bits points a side
_COARSEST_SIMPLEX_BITS = 6
_BYTES_PER_LEVEL_POINT = 350
_COARSE_PRECISION = 1e-5


class Descent:
    """One solve. ``xs`` and ``ys`` are the clouds' pyramids, finest first."""

    def __init__(self, xs: list[Cloud], ys: list[Cloud], settings: Settings) -> None:
        self.counts: Counter[str] = Counter()
        self._xs, self._ys, self._settings = xs, ys, settings
        self._finest = max(len(xs), len(ys)) - 1
        masses = (xs[0].mass, ys[0].mass)
        self._is_matching = all((mass == masses[0][0]).all() for mass in masses)
        self._gap_per_blur = 0.5  # a hopeful guess, corrected by each failed proof

    def run(self) -> Outcome:
        """A flow between the finest points, with feasible potentials that prove it good enough."""
        bits = _COARSEST_MATCHING_BITS if self._is_matching else _COARSEST_SIMPLEX_BITS
        outcome = None
        for depth in range(min(bits, self._finest), self._finest + 1):
            outcome = (
                self._solve_coarsest(depth) if outcome is None else self._refine(outcome, depth)
            )
            self.counts["levels"] += 1
            self.counts["level_points"] = len(outcome.u) + len(outcome.v)
            self._settings.report(2.0 ** (depth - self._finest))
            if depth < self._finest and (proven := self._try_to_stop(outcome, depth)):
                return proven
        assert outcome is not None
        return outcome

    def _clouds(self, depth: int) -> tuple[Cloud, Cloud]:
        """The level with at most ``2**depth`` points a side."""
        return self._xs[max(0, len(self._xs) - 1 - depth)], self._ys[
            max(0, len(self._ys) - 1 - depth)
        ]

    def _costs(self, depth: int) -> PointCosts:
        x, y = self._clouds(depth)
        require_memory(_BYTES_PER_LEVEL_POINT * (len(x.mass) + len(y.mass)), "reaching this eps")
        return PointCosts(x.points, y.points, self._settings.threads, self.counts)

    def _solve_coarsest(self, depth: int) -> Outcome:
        (x, y), costs = self._clouds(depth), self._costs(depth)
        if self._is_matching:
            mate, u, v = assign(x.points, y.points)
            flow = _matching_flow(mate)
            outcome = Outcome(flow, mean_over(flow, costs.of(flow.rows, flow.cols)), u, v)
            return self._sharpen(outcome, costs, depth)
        flow = north_west_corner(x.mass, y.mass)
        rows, cols = np.indices(costs.shape, np.int32).reshape(2, -1)
        solver = self._simplex(costs, flow, np.zeros(len(x.mass)))
        return self._solve(solver, costs, [Pairs(rows, cols)], tolerance_for(costs, flow), depth)

    def _refine(self, coarse: Outcome, depth: int) -> Outcome:
        costs = self._costs(depth)
        if self._is_matching:
            flow = _matching_flow(_match_children(coarse.flow, costs.shape[0]))
        else:
            flow = self._pour(coarse.flow, depth - 1, depth)
        tolerance = tolerance_for(costs, flow)
        if tolerance == 0.0 and not costs.of(flow.rows, flow.cols).any():
            return Outcome(flow, 0.0, np.zeros(costs.shape[0]), np.zeros(costs.shape[1]))
        v = self._carry_down(coarse, depth - 1, costs.y, tolerance)
        u, v, *parts = costs.candidates(v, tolerance)
        parts.append(Pairs(flow.rows, flow.cols))
        solver = Matcher(v, self.counts) if self._is_matching else self._simplex(costs, flow, u)
        return self._solve(solver, costs, parts, tolerance, depth)

    def _simplex(self, costs: PointCosts, flow: Flow, anchors: Floats) -> Simplex:
        return Simplex(flow, costs.of(flow.rows, flow.cols), anchors, costs.shape[1], self.counts)

    def _solve(
        self, solver: Solver, costs: PointCosts, parts: list[Pairs], tolerance: float, depth: int
    ) -> Outcome:
        enough = self._is_proven if depth == self._finest else _is_nearly_optimal
        graph = graph_of(costs, join(*parts))
        parts.clear()
        outcome = solve_level(solver, costs, graph, tolerance, enough, self.counts)
        return self._sharpen(outcome, costs, depth)

    def _sharpen(self, outcome: Outcome, costs: PointCosts, depth: int) -> Outcome:
        if outcome.cost == 0.0:
            return outcome._replace(u=np.zeros_like(outcome.u), v=np.zeros_like(outcome.v))
        if depth < self._finest:
            return sharpen(outcome, costs, _COARSE_PRECISION, _is_nearly_optimal, self.counts)
        precision = max(EXACT_PRECISION, 0.01 * self._settings.eps)
        return sharpen(outcome, costs, precision, self._is_proven, self.counts)

    def _carry_down(self, coarse: Outcome, depth: int, sinks: Floats, slack: float) -> Floats:
        """Potentials for finer sinks: the c-transform of a level's, centred to stay small."""
        tree = build(self._clouds(depth)[0].points)
        centre = np.median(coarse.v[:: 1 + len(coarse.v) // 64])
        return least_values(tree, coarse.u + centre, sinks, slack, self._settings.threads)

    def _pour(self, flow: Flow, start: int, stop: int) -> Flow:
        """Refine a flow from one depth to another, one side at a time."""
        for depth in range(start, stop):
            (x, y), (fine_x, fine_y) = self._clouds(depth), self._clouds(depth + 1)
            if fine_x is not x:
                flow = split_rows(flow, fine_x, y.points)
            if fine_y is not y:
                flow = split_rows(flow.transposed(), fine_y, fine_x.points).transposed()
        return flow

    def _dual(self, u: Floats, v: Floats) -> float:
        a, b = self._xs[0].mass, self._ys[0].mass
        return (accurate_dot(a, u) + accurate_dot(b, v)) / float(a.sum())

    def _is_proven(self, outcome: Outcome, violated: int = 0) -> bool:
        eps = 0.999 * self._settings.eps - 1e-10  # room for the way back to the caller's weights
        return eps > 0.0 and outcome.cost <= (1.0 + eps) * self._dual(outcome.u, outcome.v)

    def _try_to_stop(self, coarse: Outcome, depth: int) -> Outcome | None:
        """Pour a level down to the points and bound the optimum, if that is likely to suffice."""
        x, y = self._clouds(depth)
        hidden = x.variance + y.variance
        # The gap grows with the size of the cells that the level cannot see into.
        blur = 2.0 * math.sqrt(x.variance * y.variance) or hidden
        if self._gap_per_blur * blur >= self._settings.eps * (coarse.cost + hidden):
            return None
        self.counts["early_proofs"] += 1
        flow = self._pour(self._true_flow(coarse, depth), depth, self._finest)
        x, y = self._clouds(self._finest)
        cost = mean_over(flow, squared_distances(x.points, y.points, flow.rows, flow.cols))
        slack = TIE_SHARE * cost
        v = self._carry_down(coarse, depth, y.points, slack)
        u = least_values(build(y.points), v, x.points, slack, self._settings.threads)
        outcome = Outcome(flow, cost, u, v)
        if cost == 0.0 or self._is_proven(outcome):
            return outcome
        self._gap_per_blur = (cost - self._dual(u, v)) / blur
        return None

    def _true_flow(self, outcome: Outcome, depth: int) -> Flow:
        """A level's flow in its true masses. The matcher counts the last, partial cell as full."""
        if not self._is_matching:
            return outcome.flow
        mass, mate = self._clouds(depth)[0].mass, _mates(outcome.flow)
        rows, last = np.arange(len(mate), dtype=np.int32), len(mate) - 1
        amount = np.full(len(mate), mass[0])
        amount[last] = amount[mate.argmax()] = mass[last]
        if mate[last] == last or mass[last] == mass[0]:
            return Flow(rows, mate, amount)
        extra = Flow(np.int32([mate.argmax()]), mate[last:], mass[:1] - mass[last])
        return Flow(*map(np.concatenate, zip((rows, mate, amount), extra, strict=True)))


def _is_nearly_optimal(outcome: Outcome, violated: int) -> bool:
    """A coarse level only guides the next, so a few violated arcs can stay."""
    return violated * 32 < len(outcome.u) + len(outcome.v)


def _matching_flow(mate: Ints) -> Flow:
    return Flow(np.arange(len(mate), dtype=np.int32), mate, np.ones(len(mate), np.int64))


def _mates(flow: Flow) -> Ints:
    mate = np.empty(len(flow.rows), np.int32)
    mate[flow.rows] = flow.cols
    return mate


def _match_children(coarse: Flow, count: int) -> Ints:
    """A perfect matching of the next level, from one of this level."""
    parents = _mates(coarse)
    mate = np.column_stack([2 * parents, 2 * parents + 1]).ravel()
    mate[mate == count] = mate[-1]  # with an odd count, the last cells have one child each
    return mate[:count]
