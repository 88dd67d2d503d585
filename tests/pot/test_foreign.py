"""JAX arrays, standing for all that POT's back ends convert."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import ot
import pytest
import torch

import rms_ot
from tests.pot.support import P, Q, assert_same, assignment_cost, histogram, squared

RNG = np.random.default_rng(6)
ARRAYS = [RNG.random((7, 2)), RNG.random((5, 2)), histogram(RNG, 7), histogram(RNG, 5)]
X, Y, A, B = map(jnp.asarray, ARRAYS)

CALLS = {
    "emd": lambda o: o.emd(A, B, o.dist(X, Y), log=True),
    "emd2": lambda o: o.emd2(A, B, o.dist(X, Y, "euclidean"), return_matrix=True),
    "no weights": lambda o: o.emd2([], [], o.dist(X, Y, "cityblock")),
    "emd2_lazy": lambda o: o.emd2_lazy(X, Y, A, B),
    "solve_sample": lambda o: o.solve_sample(X, Y, A, B),
    "cosine": lambda o: o.solve_sample(X, Y, A, B, "cosine").value,
    "unif": lambda o: o.unif(7, X),
}


@pytest.mark.parametrize("name", CALLS)
def test_same_as_pot(name):
    assert_same(CALLS[name](rms_ot), CALLS[name](ot), 1e-5)


def test_many_targets():
    matrix = rms_ot.dist(X, Y)
    expected = [ot.emd2(A, b, matrix) for b in (B, B[::-1])]
    assert_same(rms_ot.emd2(A, jnp.stack([B, B[::-1]], axis=1), matrix), expected, 1e-5)


def test_our_engine_runs():
    assert CALLS["emd"](rms_ot)[1]["solver"] == CALLS["solve_sample"](rms_ot).solver == "multiscale"


@pytest.mark.parametrize("copies", [1, 5])
def test_far_from_the_origin(copies):
    x, y = (np.tile(points + 1e4, copies).astype(np.float32) for points in (P, Q))
    cost = rms_ot.emd2([], [], jax.jit(rms_ot.dist)(jnp.asarray(x), jnp.asarray(y)))
    assert float(cost) == pytest.approx(assignment_cost(squared(x, y)), rel=1e-5)


@pytest.mark.parametrize(
    "cost",
    [
        lambda o, x, y, a, b: o.emd2(a, b, o.dist(x, y)),
        lambda o, x, y, a, b: o.solve_sample(x, y, a, b, "euclidean").value,
    ],
)
def test_gradients_are_those_that_pot_gives_to_torch(cost):
    tensors = [torch.tensor(array, requires_grad=True) for array in ARRAYS]
    expected = torch.autograd.grad(3 * cost(ot, *tensors), tensors)
    found = jax.grad(lambda arrays: 3 * cost(rms_ot, *arrays))([X, Y, A, B])
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-5)


def test_gradients_are_finite_where_points_coincide():
    slope = jax.grad(lambda x: rms_ot.emd2(A, A, rms_ot.dist(x, X, "euclidean")))(X)
    np.testing.assert_array_equal(slope, 0)


def test_narrow_types():
    cost = rms_ot.emd2(A.astype(jnp.bfloat16), B, rms_ot.dist(X, Y))
    assert cost.dtype == jnp.bfloat16
    assert float(cost) == pytest.approx(float(ot.emd2(A, B, ot.dist(X, Y))), rel=0.03)
    x, y = ((255 * points).astype(jnp.uint8) for points in (X, Y))
    np.testing.assert_array_equal(rms_ot.dist(x, y), squared(x, y))
    counts = rms_ot.emd(jnp.full(7, 5), jnp.full(5, 7), rms_ot.dist(X, Y))
    assert (counts.dtype, counts.sum(0).tolist()) == (jnp.int32, [7] * 5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rms_ot.emd2(ARRAYS[2], B, rms_ot.dist(X, Y)), "mixed"),
        (lambda: rms_ot.emd2_lazy(X * jnp.nan, Y), "X_a has a NaN"),
        (lambda: rms_ot.emd2(A, 2 * B, rms_ot.dist(X, Y)), "same sum"),
        (lambda: rms_ot.dist(X, Y, lazy=True), "solve_sample"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    "options", [{}, {"metric": "euclidean"}, {"metric": "minkowski", "p": 9}], ids=str
)
def test_a_wide_cloud_against_itself_can_be_traced(options):
    x = RNG.random((6, 9))
    own = partial(rms_ot.dist, **options)
    found = jax.jit(own)(jnp.asarray(x))
    np.testing.assert_allclose(found, own(x), rtol=1e-4)
    tensor = torch.tensor(x, requires_grad=True)
    slope = jax.jit(jax.grad(lambda points: own(points).sum()))(jnp.asarray(x))
    np.testing.assert_allclose(slope, torch.autograd.grad(own(tensor).sum(), tensor)[0], atol=1e-4)
