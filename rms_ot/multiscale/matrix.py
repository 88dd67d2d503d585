"""Exact answers for an explicit matrix that is nearly squared distances.

The points' solution is the starting basis. The simplex then takes its costs from the matrix and
prices every entry, so the points affect only the time taken.
"""

from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rms_ot._arrays import Floats, Ints
from rms_ot._problem import Certificate, Problem, Settings, Solution
from rms_ot.flow import dense_costs
from rms_ot.flow.arcs import NOISE, Flow, Pairs, found_pairs, join
from rms_ot.flow.masses import as_plan, integer_masses
from rms_ot.geometry.certificate import lower_bound
from rms_ot.geometry.search import Best
from rms_ot.multiscale.engine import as_stats, is_small_assignment, solve_dense, solve_integer
from rms_ot.multiscale.pricing import EXACT_PRECISION, resume, sharpen
from rms_ot.runtime.jit import inline_step, kernel
from rms_ot.runtime.parallel import run_all
from rms_ot.runtime.sums import accurate_dot

_ENTRIES_PER_SLICE = 1 << 22
_PER_ROW = 6
_LARGEST_ENTRY = 1e290


def solve_guided(
    matrix: NDArray[Any], problem: Problem, settings: Settings
) -> tuple[Solution, float]:
    """The optimum for ``matrix``, and the plan's cost on its absolute values."""
    given, matrix = matrix, _clipped(matrix)
    if matrix is given and is_small_assignment(problem):
        solution = solve_dense(problem, dense_costs.of_matrix(matrix), 0.0)
        if solution:
            return solution, solution.certificate.cost
    a, b = integer_masses(problem)
    flow, u, v, counts = solve_integer(problem, a, b, settings)
    # Rows are scanned in memory order.
    if matrix.flags.f_contiguous:
        anchors = _translate(v, matrix.T, problem.y, problem.x)
        costs = _MatrixCosts(matrix.T, b > 0, a > 0, settings.threads)
        flow, v, u = _finish(costs, flow.transposed(), anchors, counts)
        flow = flow.transposed()
    else:
        anchors = _translate(u, matrix, problem.x, problem.y)
        costs = _MatrixCosts(np.ascontiguousarray(matrix), a > 0, b > 0, settings.threads)
        flow, u, v = _finish(costs, flow, anchors, counts)
    plan = as_plan(problem, flow, a, b)
    paid = given[plan.rows, plan.cols].astype(np.float64)
    cost = accurate_dot(plan.mass, paid)
    certificate = Certificate(cost, lower_bound(problem, cost, u, v), u, v)
    return Solution(plan, certificate, as_stats(counts)), accurate_dot(plan.mass, np.abs(paid))


def _clipped(matrix: NDArray[Any]) -> NDArray[Any]:
    """Callers forbid pairs with the largest float, and sums of those would overflow.

    Lowering entries keeps the bound true, and the cost is taken from the matrix as given.
    """
    if matrix.dtype != np.float64:
        return matrix
    if matrix.min() < -_LARGEST_ENTRY:
        raise ValueError(f"the cost matrix has entries below {-_LARGEST_ENTRY:g}; rescale it")
    return matrix if matrix.max() <= _LARGEST_ENTRY else np.minimum(matrix, _LARGEST_ENTRY)


def _translate(u: Floats, matrix: NDArray[Any], x: Floats, y: Floats) -> Floats:
    """The points' potentials in the matrix's scale and row constants. Medians ignore edits."""
    cols = np.linspace(0, len(y) - 1, 7).astype(int)
    given, squares = matrix[:, cols].astype(np.float64), ((x[:, None] - y[cols]) ** 2).sum(axis=2)
    # Differences across both rows and columns cancel the constants.
    top, bottom = (np.diff(np.diff(m, axis=0), axis=1) for m in (given, squares))
    usable = np.abs(bottom) > 1e-3 * np.abs(bottom).mean() if bottom.size else bottom > 0
    scale = float(np.median(top[usable] / bottom[usable])) if usable.any() else 1.0
    rest = given - scale * squares
    rest -= np.median(rest - rest[:, :1], axis=0)
    return scale * np.where(np.isfinite(u), u, 0.0) + np.median(rest, axis=1)


class _MatrixCosts:
    """The entries between rows and columns that have mass, renumbered from 0."""

    def __init__(
        self, matrix: NDArray[Any], rows: NDArray[Any], cols: NDArray[Any], threads: int
    ) -> None:
        self.matrix, self._threads = matrix, threads
        self.rows, self.cols = (np.flatnonzero(used).astype(np.int32) for used in (rows, cols))
        self.shape = (len(self.rows), len(self.cols))

    def is_lowest_possible(self, paid: Floats) -> bool:
        return not paid.any() and bool(self.matrix.min() >= 0)

    def of(self, rows: Ints, cols: Ints) -> Floats:
        return self.matrix[self.rows[rows], self.cols[cols]].astype(np.float64)

    def price(self, u: Floats, v: Floats, tolerance: float) -> tuple[Floats, Pairs]:
        padded = np.full(self.matrix.shape[1], -np.inf)
        padded[self.cols] = v
        stride = max(1, _ENTRIES_PER_SLICE // len(padded))
        by_row = Best(
            np.full((len(u), _PER_ROW), -1, np.int32), np.full((len(u), _PER_ROW), np.inf)
        )

        def scan(start: int) -> Best:
            by_col = Best(np.full(len(padded), -1, np.int32), np.full(len(padded), -tolerance))
            stop = min(start + stride, len(u))
            _scan(self.matrix, self.rows, u, padded, by_row, by_col, start, stop)
            return by_col

        slices = run_all(scan, range(0, len(u), stride), self._threads)
        renumbered = np.zeros(len(padded), np.int32)
        renumbered[self.cols] = np.arange(len(v))
        rows, cols = found_pairs(np.arange(len(u), dtype=np.int32), by_row.points)
        pairs = join(
            Pairs(rows, renumbered[cols]),
            *(found_pairs(renumbered, part.points[:, None]).transposed() for part in slices),
        )
        lowest = by_row.value[:, 0]
        return lowest - NOISE / 8 * (np.abs(lowest) + np.abs(padded[by_row.points[:, 0]])), pairs

    def widen(self, u: Floats, v: Floats, flow: Flow, tolerance: float) -> Pairs:
        return self.price(u, v, tolerance)[1]


def _finish(
    costs: _MatrixCosts, flow: Flow, anchors: Floats, counts: Counter[str]
) -> tuple[Flow, Floats, Floats]:
    """Pivot a flow to the matrix's optimum; return it with potentials for every row and column."""
    rows, cols = np.searchsorted(costs.rows, flow.rows), np.searchsorted(costs.cols, flow.cols)
    flow = Flow(rows.astype(np.int32), cols.astype(np.int32), flow.amount)
    outcome = resume(flow, anchors[costs.rows], costs, _never, counts)
    flow, _, some_u, some_v = sharpen(outcome, costs, EXACT_PRECISION, _never, counts)
    u, v = (np.full(size, -np.inf) for size in costs.matrix.shape)
    u[costs.rows], v[costs.cols] = some_u, some_v
    for row in np.flatnonzero(np.isinf(u)):
        u[row] = (costs.matrix[row] - v).min()
    for col in np.flatnonzero(np.isinf(v)):
        v[col] = (costs.matrix[:, col] - u).min()
    return Flow(costs.rows[flow.rows], costs.cols[flow.cols], flow.amount), u, v


def _never(outcome: object, violated: int) -> bool:
    return False


@kernel
def _scan(
    matrix: NDArray[Any],
    rows: Ints,
    u: Floats,
    v: Floats,
    by_row: Best,
    by_col: Best,
    start: int,
    stop: int,
) -> None:
    """Rank each row's cheapest entries, and find each column's most violated one."""
    for row in range(start, stop):
        entries, own, last = matrix[rows[row]], u[row], np.inf
        for col in range(len(v)):
            value = entries[col] - v[col]
            if value < last:
                last = _insert(by_row, row, col, value)
            if value - own < by_col.value[col]:
                by_col.value[col], by_col.points[col] = value - own, row


@inline_step
def _insert(best: Best, row: int, col: int, value: float) -> float:
    """Put an entry in a row's ranking; return the value now in last place."""
    place = _PER_ROW - 1
    while place and value < best.value[row, place - 1]:
        best.value[row, place] = best.value[row, place - 1]
        best.points[row, place] = best.points[row, place - 1]
        place -= 1
    best.value[row, place], best.points[row, place] = value, col
    return best.value[row, _PER_ROW - 1]
