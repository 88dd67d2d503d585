"""Derivatives of every order and mode, against finite differences and a dense, fixed plan."""

import ot
import pytest
import torch
from torch.autograd import forward_ad, gradcheck, gradgradcheck
from torch.func import grad, hessian, jacfwd, jvp, vmap

import rms_ot
from rms_ot.torch import Wasserstein, Wasserstein2
from tests.torch.support import A, B, X, Y, every_ground, points, pot_problem

# Forward mode makes torch script some of its own rules.
pytestmark = pytest.mark.filterwarnings("ignore:`torch.jit.script` is deprecated")


def leaves(*tensors):
    return [tensor.clone().requires_grad_() for tensor in tensors]


def dense_distance(x, y, plan, p=2, metric="euclidean"):
    moves = x[:, None] - y
    lengths = moves.abs().sum(-1) if metric == "cityblock" else moves.square().sum(-1).sqrt()
    return (torch.as_tensor(plan) * lengths**p).sum() ** (1 / p)


@every_ground
@pytest.mark.parametrize("powered", [True, False])
def test_gradcheck(p, metric, powered):
    layer = Wasserstein(p, metric, powered, reduction="none", differentiable=True)
    x, y, a, b, mass = leaves(X[:2, :4], Y[0, :3], A[:2, :4], B[0, :3], torch.tensor(2.0).double())

    def distance(x, y, a, b, mass):
        return layer(x, y, mass * a.softmax(-1), mass * b.softmax(-1))

    assert gradcheck(distance, (x, y, a, b, mass), fast_mode=powered or p not in (1, 2))
    assert gradcheck(distance, (x, y, a, b, mass), check_forward_ad=True, fast_mode=True)
    assert gradgradcheck(layer, (x, y), check_fwd_over_rev=True, fast_mode=True)


@pytest.mark.parametrize(
    ("p", "metric", "coordinates"),
    [(2, "euclidean", 2), (1, "euclidean", 2), (3, "cityblock", 2), (2, "euclidean", 784)],
)
def test_transforms_hold_the_plan_fixed(p, metric, coordinates):
    x, y, direction = points(20, coordinates), points(13, coordinates), points(20, coordinates) - 1
    plan = ot.emd(*pot_problem(x, y, A[0], B[0], p, metric))
    layer = Wasserstein(p, metric, differentiable=True)

    def double_backward(function):
        (leaf,) = leaves(x)
        (slope,) = torch.autograd.grad(function(leaf), leaf, create_graph=True)
        return torch.autograd.grad((slope * direction).sum(), leaf)

    def dual_numbers(function):
        with torch.no_grad(), forward_ad.dual_level():
            return forward_ad.unpack_dual(function(forward_ad.make_dual(x, direction))).tangent

    def along(function):
        return lambda step: function(x + step * direction)

    for transform in (
        double_backward,
        dual_numbers,
        lambda function: grad(function)(x),
        lambda function: jvp(function, (x,), (direction,)),
        lambda function: hessian(along(function))(x.new_zeros(())),
        lambda function: jacfwd(grad(grad(along(function))))(x.new_zeros(())),
    ):
        torch.testing.assert_close(
            transform(lambda x: layer(x, y, A[0], B[0])),
            transform(lambda x: dense_distance(x, y, plan, p, metric)),
        )


@pytest.mark.filterwarnings("ignore:There is a performance drop")
@pytest.mark.parametrize("differentiable", [True, False])
def test_vmap(differentiable):
    layer = Wasserstein2(reduction="none", differentiable=differentiable)
    assert torch.equal(vmap(layer)(X, Y, A, B), layer(X, Y, A, B))
    only_weights = vmap(layer, (None, None, 1))(X[0], Y[0], A.T)
    assert torch.equal(only_weights, layer(X[0], Y[0], A))
    table = torch.stack([layer(x, Y) for x in X[:2]])
    assert torch.equal(vmap(layer, (0, None))(X[:2], Y), table)
    assert torch.equal(vmap(vmap(layer, (None, 0)), (0, None))(X[:2], Y), table)


@pytest.mark.filterwarnings("ignore:There is a performance drop")
def test_gradients_of_each_item():
    layer = Wasserstein2(reduction="sum", differentiable=True)
    x, a = leaves(X, A)
    expected = torch.autograd.grad(layer(x, Y[0], a), (x, a))
    mapped = vmap(grad(layer, (0, 2)), (0, None, 0))(X, Y[0], A)
    torch.testing.assert_close(mapped, expected)
    torch.testing.assert_close(grad(lambda x: vmap(layer)(x, Y).sum())(X), grad(layer)(X, Y))


@every_ground
def test_derivatives_are_finite_where_points_coincide(p, metric):
    layer = Wasserstein(p, metric, differentiable=True)
    x, a = leaves(X[0], A[0])
    value = layer(x, X[0].flip(0), a, A[0].flip(0))
    for_x, for_a = torch.autograd.grad(value, (x, a))
    assert value == 0 and not for_x.any() and for_a.isfinite().all()

    y = X[0].clone()
    y[0] += 1e-3  # only this point has anywhere to go
    (slope,) = torch.autograd.grad(layer(x, y), x, create_graph=True)
    assert (slope[0] < 0).all() and not slope[1:].any()
    assert torch.autograd.grad(slope.sum(), x)[0].isfinite().all()


def test_the_squared_cost_keeps_its_curvature_at_zero():
    layer = Wasserstein2(squared=True, differentiable=True)
    curvature = hessian(layer)(X[0, :4], X[0, :4]).reshape(8, 8)
    torch.testing.assert_close(curvature, torch.eye(8).double() * 2 / 4)


@pytest.mark.parametrize(
    ("p", "dtype", "scale"), [(8, torch.float32, 1e25), (1, torch.float64, 1e200)]
)
def test_gradients_do_not_depend_on_the_unit(p, dtype, scale):
    slope, x, y = grad(Wasserstein(p, differentiable=True)), X.to(dtype), Y.to(dtype)
    torch.testing.assert_close(slope(x * scale, y * scale), slope(x, y))
    torch.testing.assert_close(slope(x / scale, y / scale), slope(x, y))


def test_padding_with_weight_zero_gets_no_gradient():
    x, a = torch.cat([X[0], torch.full((3, 2), 9.0)]), torch.cat([A[0], torch.zeros(3)])
    slope = grad(Wasserstein(1, differentiable=True))
    assert not slope(x, Y[0], a)[20:].any()
    torch.testing.assert_close(slope(x, Y[0], a)[:20], slope(X[0], Y[0], A[0]))


@pytest.mark.parametrize(("n", "m", "method"), [(3000, 2000, "multiscale"), (9, 7, "quadtree")])
def test_with_eps_it_is_the_gradient_of_the_plan_found(n, m, method):
    x, y = points(n, 2), points(m, 2) + 3
    plan = rms_ot.solve(x, y, eps=1.0, method=method).plan
    expected = 2 * (x / n - torch.from_numpy(plan @ y.numpy()))
    layer = Wasserstein2(1.0, method, squared=True, differentiable=True)
    torch.testing.assert_close(grad(layer)(x, y), expected)


def test_gradient_in_linear_memory():
    x = points(60_000, 2, requires_grad=True)
    value = Wasserstein2(differentiable=True)(x, x.detach() + torch.tensor([3, 4]))
    value.backward()
    assert value.item() == pytest.approx(5)
    torch.testing.assert_close(x.grad * 60_000, x.new_tensor([-0.6, -0.8]).expand_as(x))
