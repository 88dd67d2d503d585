"""The level loop: solve the clouds' centroids, coarse to fine, each level starting the next."""

import math
from collections import Counter

import numpy as np

from rms_ot._arrays import Floats
from rms_ot._problem import Settings, Workshop
from rms_ot.costs.protocol import Costs
from rms_ot.flow import dense
from rms_ot.flow.arcs import Flow, Pairs
from rms_ot.flow.matching import Matcher
from rms_ot.flow.patches import PatchedSimplex
from rms_ot.flow.simplex import Simplex
from rms_ot.multiscale.levels import Ladder
from rms_ot.multiscale.lipschitz import cone_potentials
from rms_ot.multiscale.partial_cells import match_children, weigh
from rms_ot.multiscale.pricing import (
    EXACT_PRECISION,
    GoodEnough,
    Outcome,
    Solver,
    mean_over,
    neighbouring,
    sharpen,
    solve_level,
    tolerance_for,
)
from rms_ot.runtime.limits import require_memory
from rms_ot.runtime.sums import TIE_SHARE, accurate_dot

_BYTES_PER_LEVEL_POINT = 350
_COARSE_PRECISION = 1e-5
_REHEARSAL_DEPTHS = 4
_REHEARSAL_DOUBT = 1.25  # a rehearsal misses the outliers, and so understates the gap
_SLACK_SHARE = 0.04
_TIME_FOR_EACH_DEPTH = 2.5  # the factor by which it grows


class Descent:
    """One solve, from the coarsest level to the first that proves ``eps``."""

    def __init__(
        self, ladder: Ladder, p: float, settings: Settings, counts: Counter[str], is_matching: bool
    ) -> None:
        self.counts, self._p, self._is_matching = counts, p, is_matching
        self._ladder, self._settings, self._finest = ladder, settings, ladder.finest
        self._gap_per_blur = 0.3  # a hopeful guess, corrected by each failed proof
        self._is_guided = True  # whether the last level's potentials were a better guess than none
        self._needs_neighbours = False  # whether the cheapest arcs have fallen far short

    def run(self) -> Outcome:
        """A flow between the finest points, with feasible potentials that prove it good enough."""
        stride = self._ladder.stride
        depth = self._finest - stride * max(0, -((dense.DEPTH - self._finest) // stride))
        outcome = self._solve_coarsest(depth)
        while depth < self._finest:
            self._settings.report(_TIME_FOR_EACH_DEPTH ** (depth - self._finest))
            if proven := self._try_to_stop(outcome, depth):
                return proven
            outcome, depth = self._refine(outcome, depth, depth + stride), depth + stride
        if self._is_matching:  # matchings count in units, and a point's mass may be several
            outcome.flow.amount[:] = self._ladder.at(depth)[0].mass
        return outcome

    def _start_level(self, depth: int) -> Costs:
        x, y = self._ladder.at(depth)
        self.counts["levels"] += 1
        self.counts["level_points"] = size = len(x.mass) + len(y.mass)
        require_memory(_BYTES_PER_LEVEL_POINT * size, "reaching this eps")
        return self._ladder.form(x, y)

    def _solve_coarsest(self, depth: int) -> Outcome:
        (x, y), costs = self._ladder.at(depth), self._start_level(depth)
        flow, paid, u, v = dense.solve(
            costs.table(), x.mass, y.mass, self._is_matching, costs.rounding
        )
        return self._sharpen(Outcome(flow, mean_over(flow, paid), u, v), costs, depth)

    def _refine(self, coarse: Outcome, start: int, depth: int) -> Outcome:
        costs, flow = self._start_level(depth), coarse.flow
        if self._is_matching:
            for finer in range(start + 1, depth + 1):
                flow = match_children(flow, len(self._ladder.at(finer)[0].mass))
        else:
            flow = self._ladder.pour(flow, start, depth)
        tolerance = tolerance_for(costs, flow)
        carried = self._carry_down(coarse, start, depth, tolerance)
        u, v, parts = costs.candidates(carried * self._is_guided, tolerance)
        parts.append(Pairs(flow.rows, flow.cols))
        if self._needs_neighbours:
            parts += neighbouring(flow, costs.shape)
        violations = self.counts["violations"]
        solver = self._solver(costs, flow, u, v, tolerance)
        outcome = solve_level(solver, costs, parts, tolerance, self._goal(depth), self.counts)
        self._needs_neighbours |= self.counts["violations"] - violations > 400 + len(u) // 2
        if not costs.is_local:  # in a matrix without structure, coarse potentials are only noise
            self._is_guided = bool(np.std(outcome.v - carried) < 0.8 * np.std(outcome.v))
        return self._sharpen(outcome, costs, depth)

    def _solver(self, costs: Costs, flow: Flow, u: Floats, v: Floats, tolerance: float) -> Solver:
        workshop = Workshop(self._settings.threads, self.counts)
        if not self._is_matching and costs.is_local:
            return PatchedSimplex(flow, u, len(v), workshop)
        paid = costs.of(flow.rows, flow.cols)
        if not self._is_matching:
            return Simplex(flow, paid, u, len(v), costs.is_local, self.counts)
        matcher = Matcher(v, workshop, flow if costs.is_local else None)
        is_tight = paid - v[flow.cols] - u <= 4 * tolerance
        matcher.start_from(Flow(*(column[is_tight] for column in flow)), paid[is_tight])
        return matcher

    def _sharpen(self, outcome: Outcome, costs: Costs, depth: int) -> Outcome:
        if outcome.cost == 0.0 and not costs.is_signed:
            return outcome._replace(u=np.zeros_like(outcome.u), v=np.zeros_like(outcome.v))
        precision = max(EXACT_PRECISION, min(_COARSE_PRECISION, 0.01 * self._settings.eps))
        if depth < self._finest:
            precision = _COARSE_PRECISION
        return sharpen(outcome, costs, precision, self._goal(depth), self.counts)

    def _goal(self, depth: int) -> GoodEnough:
        if depth == self._finest:
            return lambda outcome, violated: self._is_proven(outcome)
        # A coarse level only guides the next, so a few violated arcs can stay.
        return lambda outcome, violated: violated * 256 < len(outcome.u) + len(outcome.v)

    def _carry_down(self, coarse: Outcome, depth: int, target: int, slack: float) -> Floats:
        """Potentials for finer sinks: the c-transform of a level's, centred to stay small."""
        costs = self._ladder.form(self._ladder.at(depth)[0], self._ladder.at(target)[1])
        sample = np.sort(coarse.v[:: 1 + len(coarse.v) // 64])
        return costs.least_by_column(coarse.u + sample[len(sample) // 2], slack)

    def _dual(self, outcome: Outcome, depth: int) -> float:
        a, b = (cloud.mass for cloud in self._ladder.at(depth))
        return (accurate_dot(a, outcome.u) + accurate_dot(b, outcome.v)) / float(a.sum())

    def _is_proven(self, outcome: Outcome) -> bool:
        eps = 0.9999 * self._settings.eps - 1e-10  # room for the way back to the caller's weights
        return eps > 0.0 and outcome.cost <= (1.0 + eps) * self._dual(outcome, self._finest)

    def _blur(self, depth: int) -> float:
        """The size of what a level cannot see, to which its gap is about proportional."""
        x, y = self._ladder.at(depth)
        return 2.0 * math.sqrt(x.variance * y.variance) or x.variance + y.variance

    def _try_to_stop(self, coarse: Outcome, depth: int) -> Outcome | None:
        """Prove ``eps`` from a coarse level, if that looks likely.

        A proof costs a pass over all points, so it is first rehearsed a few levels down.
        """
        (x, y), blur, eps = self._ladder.at(depth), self._blur(depth), self._settings.eps
        if eps == 0.0:
            return None
        # Blur is a squared length. This turns it into a cost, at the typical length of an arc.
        square = coarse.cost ** (2.0 / self._p) + x.variance + y.variance
        unit = square ** (self._p / 2.0) / square if square else 0.0
        allowed = eps / (1.0 + eps) * square
        if self._gap_per_blur * blur >= allowed or unit == 0.0:
            return None
        if self._is_matching:
            coarse = coarse._replace(flow=weigh(coarse, x, y, self._ladder.form, self.counts))
        rehearsal = depth + _REHEARSAL_DEPTHS
        if rehearsal < self._finest and (seen := blur - self._blur(rehearsal)) > 0.0:
            outcome = self._project(coarse, depth, rehearsal)
            self._gap_per_blur = (outcome.cost - self._dual(outcome, rehearsal)) / unit / seen
            if _REHEARSAL_DOUBT * self._gap_per_blur * blur >= allowed:
                return None
        self.counts["early_proofs"] += 1
        outcome = self._project(coarse, depth, self._finest)
        if outcome.cost == 0.0 or self._is_proven(outcome):
            return outcome
        gap = outcome.cost - self._dual(outcome, self._finest)
        self._gap_per_blur = gap / unit / (blur or 1.0)
        return None

    def _project(self, coarse: Outcome, depth: int, target: int) -> Outcome:
        """A flow and feasible potentials on a finer level, by pouring and two c-transforms."""
        flow = self._ladder.pour(coarse.flow, depth, target)
        costs = self._ladder.form(*self._ladder.at(target))
        cost = mean_over(flow, costs.of(flow.rows, flow.cols))
        # Spending a little of the allowed gap lets the searches stop high in their trees.
        slack = cost * max(TIE_SHARE, _SLACK_SHARE * min(self._settings.eps, 1.0))
        if self._p == 1.0:  # a search of the fine sinks would meet all those on its ray
            levels = self._ladder.at(depth), self._ladder.at(target)
            return Outcome(
                flow, cost, *cone_potentials(coarse, *levels, self._ladder.form, 2 * slack)
            )
        v = self._carry_down(coarse, depth, target, slack)
        return Outcome(flow, cost, costs.least_by_row(v, slack), v)
