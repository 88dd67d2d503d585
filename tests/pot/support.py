"""Samples, an oracle and a structural comparison, shared by the drop-in tests."""

import numpy as np
import scipy.sparse
import torch
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

_rng = np.random.default_rng(0)
P, Q = _rng.random((50, 2)), _rng.random((50, 2))
COST = 0.0270159744503115


def squared(x, y):
    return cdist(x, y, "sqeuclidean")


def assignment_cost(matrix):
    matrix = np.asarray(matrix, np.float64)
    return matrix[linear_sum_assignment(matrix)].mean()


def histogram(rng, *shape):
    weights = rng.random(shape) + 0.1
    return weights / weights.sum(axis=0)


class Total(torch.autograd.Function):
    """Reads its input only where torch functions are not recorded."""

    @staticmethod
    def forward(ctx, matrix):
        ctx.shape = matrix.shape
        return matrix.sum()

    @staticmethod
    def backward(ctx, gradient):
        return gradient.expand(ctx.shape)


def as_array(value):
    if torch.is_tensor(value):
        return value.detach().to_dense().numpy()
    return value.toarray() if scipy.sparse.issparse(value) else np.asarray(value)


def assert_same(ours, theirs, tolerance):
    """Compare types, shapes, dtypes and values through any nesting. Our logs have one more key."""
    if hasattr(theirs, "value_linear"):
        assert isinstance(ours, type(theirs))
        names = [
            name for name in dir(type(theirs)) if not name.startswith("_") and "_to_" not in name
        ]
        for name in names:
            assert_same(getattr(ours, name), getattr(theirs, name), tolerance)
        return
    assert type(ours) is type(theirs)
    if isinstance(theirs, dict):
        assert set(ours) - {"solver"} == set(theirs)
        for key in theirs:
            assert_same(ours[key], theirs[key], tolerance)
    elif isinstance(theirs, list | tuple):
        for mine, other in zip(ours, theirs, strict=True):
            assert_same(mine, other, tolerance)
    elif isinstance(theirs, str | slice | None):
        assert ours == theirs
    else:
        for name in ("shape", "dtype", "layout", "device", "requires_grad"):
            assert getattr(ours, name, None) == getattr(theirs, name, None), name
        np.testing.assert_allclose(as_array(ours), as_array(theirs), tolerance, tolerance)
