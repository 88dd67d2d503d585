"""Deciding who solves a call, and running our engines when it is us."""

from typing import Any, NamedTuple

import numpy as np

from rms_ot._arrays import Floats
from rms_ot._problem import MatrixProblem, Plan
from rms_ot._solve import check_options, solve, solve_matrix
from rms_ot._validate import clean_weights
from rms_ot.pot._inputs import check_finite, to_numpy
from rms_ot.pot._lazy import LazyMatrix, Recipe, densified


class Options(NamedTuple):
    """The keywords that POT does not have."""

    eps: float
    seed: int
    method: str


_DEFAULTS = Options(0.0, 0, "multiscale")


def checked_options(eps: float, seed: int, method: str) -> Options:
    """Check now, since the call may never reach ``solve``."""
    if (eps, seed, method) == _DEFAULTS:
        return _DEFAULTS
    check_options(eps, method, seed, 1)
    return Options(eps, seed, method)


class MatrixCosts(NamedTuple):
    """A plain matrix."""

    given: Any  # the caller's array or tensor
    values: np.ndarray  # float32 or float64

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape


Costs = Recipe | MatrixCosts


class Answer(NamedTuple):
    """A solved problem, in float64 and the caller's units."""

    cost: float
    plan: Plan
    u: Floats
    v: Floats
    solver: str

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.u), len(self.v)

    def centred_potentials(self) -> tuple[Floats, Floats]:
        """The potentials, shifted so that ``a @ u == b @ v``."""
        return self.plan.centre(self.u, self.v)


def matrix_costs(matrix: Any) -> Costs | None:
    """Check a dense or lazy matrix and find its points. None means that it is POT's to solve."""
    if isinstance(matrix, LazyMatrix):
        recipe = matrix._recipe()
        if recipe is not None and recipe.keeps_order:
            return recipe
        matrix = densified(matrix)
    values = to_numpy(matrix)
    if values.ndim != 2 or values.size == 0:
        raise ValueError(f"M must have shape (n, m) with n, m >= 1, got {values.shape}")
    if values.dtype not in (np.float32, np.float64):
        values = values.astype(np.float32 if values.itemsize <= 2 else np.float64)
    is_laid_out = values.flags.aligned and (values.flags.c_contiguous or values.flags.f_contiguous)
    return MatrixCosts(matrix, values if is_laid_out else values.copy())


def point_costs(x: Any, y: Any, metric: Any) -> Recipe | None:
    """Check two clouds. None means that they are POT's to solve."""
    names = ("X_a", "X_b")
    if metric == "sqeuclidean" and 1 <= x.shape[1] <= 3:
        return Recipe(x, y, names=names)
    _check_points(to_numpy(x), to_numpy(y), names)
    return None


def _check_points(x: np.ndarray, y: np.ndarray, names: tuple[str, str]) -> None:
    check_finite(names[0], x)
    check_finite(names[1], y)


def run_engine(costs: Costs, a: Floats | None, b: Floats | None, options: Options) -> Answer:
    """Solve for weights that ``balanced_weights`` has prepared."""
    if isinstance(costs, MatrixCosts):
        # Only the multiscale engine can price against a matrix. Being exact, it meets any eps.
        plan, proof, _ = solve_matrix(
            MatrixProblem(costs.values, *clean_weights(a, b, *costs.shape))
        )
        return Answer(proof.cost, plan, proof.u, proof.v, "multiscale")
    x, y = to_numpy(costs.x), to_numpy(costs.y)
    try:
        found = solve(x, y, a, b, eps=options.eps, seed=options.seed, method=options.method)
    except ValueError:
        _check_points(x, y, costs.names)  # to name the argument as this caller knows it
        raise
    cost, u, v = map(costs.rescale, (found.cost, *found.potentials))
    return Answer(cost, found._entries, u, v, options.method)
