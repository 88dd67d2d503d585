"""Plain matrices: the answer is exact for the matrix given."""

import numpy as np
import ot
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

import rms_ot
from tests.pot.support import assignment_cost, histogram, squared

N = 300
RNG = np.random.default_rng(5)
X, Y = RNG.normal(size=(2, N, 2))
M = squared(X, Y)
MOSTLY_ONE_POINT = np.maximum(np.arange(N) - 270, 0)


def with_entries(rows, cols, value):
    matrix = M.copy()
    matrix[rows, cols] = value
    return matrix


def read_only(matrix):
    matrix = matrix.copy()
    matrix.flags.writeable = False
    return matrix


PLAN = ot.emd([], [], M).nonzero()
STRUCTURED = {
    "ot.dist": ot.dist(X, Y),
    "float32": ot.dist(X.astype(np.float32), Y.astype(np.float32)),
    "float32 off centre": ot.dist(X.astype(np.float32) + 50, Y.astype(np.float32) + 50),
    "float32 widened": M.astype(np.float32).astype(np.float64),
    "float16": M.astype(np.float16),
    "torch.cdist": (torch.cdist(torch.tensor(X).float(), torch.tensor(Y).float()) ** 2).numpy(),
    "normalised": M / M.max(),
    "negated": -M,
    "two decimals": M.round(2),
    "integers": (1000 * M).astype(np.int32),
    "constants": M + 100 * RNG.normal(size=N) + RNG.normal(size=(N, 1)),
    "inner products": -X @ Y.T,
    "fortran order": np.asfortranarray(M),
    "strided": M[::2, ::-2],
    "read-only": read_only(M),
    "big-endian": M.astype(">f8"),
    "one coordinate": squared(X[:, :1], Y[:, :1]),
    "three coordinates": squared(*RNG.random((2, N, 3))),
    "plane in ten dimensions": squared(X @ RNG.random((2, 10)), Y @ RNG.random((2, 10))),
    "heavy tails": squared(*RNG.standard_cauchy((2, N, 2))),
    "far apart": squared(X, Y + 1e4),
    "duplicates": squared(X[MOSTLY_ONE_POINT], Y[MOSTLY_ONE_POINT]),
    "two distinct points": squared(X[MOSTLY_ONE_POINT // 28], Y[MOSTLY_ONE_POINT // 28]),
    "constant": np.ones((N, N)),
    "bargains": with_entries(*RNG.integers(N, size=(2, 30)), -5.0),
    "best arcs barred": with_entries(PLAN[0][::9], PLAN[1][::9], 1e6),
    "diagonal barred": with_entries(range(N), range(N), 1e9),
}
UNSTRUCTURED = {
    "random": RNG.random((N, N)),
    "zeros and ones": RNG.integers(2, size=(N, N)),
    "identity": 1 - np.eye(N),
    "euclidean": cdist(X, Y),
    "cityblock": cdist(X, Y, "cityblock"),
    "fourth power": M**2,
    "truncated": np.minimum(M, 2),
    "four coordinates": squared(*RNG.random((2, N, 4))),
    "twenty coordinates": squared(*RNG.random((2, N, 20))),
}


@pytest.mark.parametrize("name", STRUCTURED | UNSTRUCTURED)
def test_solver_and_exactness(name):
    matrix = (STRUCTURED | UNSTRUCTURED)[name]
    weights = rms_ot.unif(len(matrix))
    cost, log = rms_ot.emd2(weights, weights, matrix, log=True)
    assert log["solver"] == "multiscale"
    assert cost == pytest.approx(assignment_cost(matrix), rel=1e-10)
    assert (log["u"][:, None] + log["v"] - matrix).max() <= 1e-9 * max(1, abs(cost))


@settings(derandomize=True, deadline=None, max_examples=80)
@given(
    st.integers(0, 999),
    st.tuples(st.integers(1, 70), st.integers(1, 70)),
    st.integers(1, 4),
    st.integers(0, 3),
    st.sampled_from([np.float32, np.float64]),
)
def test_any_shape_with_edits_matches_pot(seed, shape, dimension, edits, dtype):
    rng = np.random.default_rng(seed)
    matrix = squared(*(rng.normal(size=(size, dimension)) for size in shape)).astype(dtype)
    matrix.flat[rng.integers(matrix.size, size=edits)] = rng.normal(0, 30, edits)
    a, b = (histogram(rng, size) for size in shape)
    cost, log = rms_ot.emd2(a, b, matrix, log=True)
    # POT gives up on some matrices with negative entries.
    assert cost == pytest.approx(ot.emd2(a, b, matrix.astype(float) + 200) - 200, rel=1e-9)
    assert log["solver"] == "multiscale"
