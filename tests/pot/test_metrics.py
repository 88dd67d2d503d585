"""Every metric and dimension through every entry point, against SciPy's assignment solver."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

import rms_ot
from tests.pot.support import assignment_cost


@settings(max_examples=100)
@given(
    seed=st.integers(0, 999),
    size=st.integers(4, 40),
    dimension=st.sampled_from([1, 2, 3, 5, 20]),
    metric=st.sampled_from(["sqeuclidean", "euclidean", "cityblock", "minkowski"]),
    offset=st.sampled_from([0.0, 1e6]),
    is_lattice=st.booleans(),
)
def test_the_optimum_and_its_proof(seed, size, dimension, metric, offset, is_lattice):
    clouds = np.random.default_rng(seed).normal(size=(2, size, dimension))
    x, y = (clouds.round() if is_lattice else clouds) + offset
    matrix = cdist(x, y, metric)
    expected = pytest.approx(assignment_cost(matrix), rel=1e-10)

    logs = [rms_ot.emd2_lazy(x, y, metric=metric)[1]] + [
        rms_ot.emd2([], [], rms_ot.dist(x, y, metric, lazy=lazy), return_matrix=True)[1]
        for lazy in (True, False)
    ]
    for log in logs:
        assert log["cost"] == expected
        assert (log["G"] * matrix).sum() == expected
        assert log["u"].mean() + log["v"].mean() == expected
        assert (log["u"][:, None] + log["v"] <= matrix + 1e-11).all()
    assert rms_ot.solve_sample(x, y, metric=metric).value == expected
