"""What a patched POT calls in place of its compiled solvers. Each is given the one it replaces.

POT has already converted the arguments to float64 and rescaled ``b``. On a tiny problem its own
solver is done before ours has started, so it goes first, and its answer stands if it is proven.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from rms_ot._arrays import Floats
from rms_ot._problem import MatrixProblem
from rms_ot._solve import METHODS, check_options, solve_matrix, solve_points
from rms_ot._validate import clean_matrix, clean_problem, clean_weights
from rms_ot.pot._metrics import GROUNDS
from rms_ot.runtime.jit import kernel

OPTIMAL = 1  # POT's result code

_TINY_PAIRS = 48 * 48
_TOLERANCE = 1e-10


def emd_c(
    original: Callable[..., Any],
    a: Floats,
    b: Floats,
    M: Floats,
    max_iter: int,
    numThreads: int,
    alpha_init: Floats | None = None,
    beta_init: Floats | None = None,
) -> Any:
    """The dense plan, the cost, ``u``, ``v`` and the result code."""
    arguments = a, b, M, max_iter, numThreads, alpha_init, beta_init
    if M.size <= _TINY_PAIRS:
        plan, _, u, v, code = answer = original(*arguments)
        if code == OPTIMAL and _is_proven(M, plan, u, v):
            return answer
    try:
        matrix = clean_matrix(M)
        problem = MatrixProblem(matrix, *clean_weights(a, b, *matrix.shape))
        (rows, cols, mass), proof, _ = solve_matrix(problem)
    except (ValueError, MemoryError):
        return original(*arguments)
    plan = np.zeros(matrix.shape)
    plan[rows, cols] = mass
    return plan, float(proof.cost), proof.u, proof.v, OPTIMAL


def emd_c_lazy(
    original: Callable[..., Any],
    a: Floats,
    b: Floats,
    coords_a: Floats,
    coords_b: Floats,
    metric: str = "sqeuclidean",
    max_iter: int = 100000,
    alpha_init: Floats | None = None,
    beta_init: Floats | None = None,
) -> Any:
    """The plan's rows, columns and masses, the cost, ``u``, ``v`` and the result code."""
    arguments = a, b, coords_a, coords_b, metric, max_iter, alpha_init, beta_init
    if not (isinstance(metric, str) and metric in GROUNDS):
        return original(*arguments)
    if coords_a.size * len(b) <= 2 * _TINY_PAIRS:  # POT measures each pair many times
        rows, cols, mass, _, u, v, code = answer = original(*arguments)
        plan = np.zeros((len(a), len(b)))
        plan[rows, cols] = mass
        costs = scipy.spatial.distance.cdist(coords_a, coords_b, metric)
        if code == OPTIMAL and _is_proven(costs, plan, u, v):
            return answer
    try:
        problem = clean_problem(coords_a, coords_b, a, b, 0.0)._replace(ground=GROUNDS[metric])
        found = solve_points(problem, check_options(0.0, METHODS[0], 0, None), METHODS[0])
    except (ValueError, MemoryError):
        return original(*arguments)
    rows, cols, mass = found._entries
    indices = rows.astype(np.uint64), cols.astype(np.uint64)
    return *indices, mass, float(found.cost), *found.potentials, OPTIMAL


@kernel
def _is_proven(costs: Floats, plan: Floats, u: Floats, v: Floats) -> bool:
    """Whether the potentials show a plan to be optimal, beside the size of the costs it pays."""
    lowest, slack, size, mass = math.inf, 0.0, 0.0, 0.0
    for row in range(len(u)):
        for col in range(len(v)):
            reduced = costs[row, col] - (u[row] + v[col])
            lowest = min(lowest, reduced)
            slack += plan[row, col] * reduced  # NaN, and so unproven, if anything is not finite
            size += plan[row, col] * abs(costs[row, col])
            mass += plan[row, col]
    return mass > 0.0 and slack - lowest * mass <= _TOLERANCE * size
