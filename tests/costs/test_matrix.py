"""The exact finish against an explicit matrix, however poor the guiding points."""

import numpy as np
import ot
import pytest
from scipy.optimize import linear_sum_assignment

from rms_ot._solve import solve_matrix
from tests.oracles import cost_matrix

EDITS = {
    "rescaled": lambda costs, rng: 3 * costs + rng.random(costs.shape[1]) - 2,
    "float32": lambda costs, rng: np.float32(costs),
    "column order": lambda costs, rng: np.asfortranarray(costs),
    "holes and walls": lambda costs, rng: (
        costs + 50 * rng.integers(-1, 2, costs.shape) * (rng.random(costs.shape) < 0.01)
    ),
    "unrelated": lambda costs, rng: rng.random(costs.shape),
}


@pytest.mark.parametrize(("n", "m"), [(90, 90), (450, 450), (260, 330), (1, 7)])
@pytest.mark.parametrize("edit", EDITS)
def test_the_answer_is_the_matrix_own(edit, n, m):
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(n, 2)), rng.normal(size=(m, 2))
    a, b = (rng.integers(size == 1, 5, size) if n != m else np.ones(size) for size in (n, m))
    a, b = a / a.sum(), b / b.sum()
    matrix = EDITS[edit](cost_matrix(x, y), rng)
    result, exact = solve_matrix(matrix, x, y, a, b), np.ascontiguousarray(matrix, dtype=float)
    assert result.cost == pytest.approx(ot.emd2(a, b, exact - exact.min()) + exact.min(), rel=1e-9)
    u, v = result.potentials
    assert (u[:, None] + v <= exact + 1e-13).all()
    assert a @ u + b @ v == pytest.approx(result.cost, rel=1e-9)


@pytest.mark.parametrize("n", [90, 450])
@pytest.mark.parametrize("wall", [1e9, 1e200, np.finfo(float).max])
def test_pairs_forbidden_by_a_huge_entry_are_avoided(wall, n):
    x, y = np.random.default_rng(0).random((2, n, 2))
    matrix = cost_matrix(x, y)
    rows, cols = linear_sum_assignment(matrix)
    matrix[rows[:7], cols[:7]] = wall
    expected = matrix[linear_sum_assignment(np.minimum(matrix, 9))].mean()
    assert solve_matrix(matrix, x, y, None, None).cost == pytest.approx(expected, rel=1e-9)
