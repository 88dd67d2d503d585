"""Every mode and order of torch's differentiation, with the plan held fixed."""

import numpy as np
import ot
import pytest
import torch
from torch.autograd import forward_ad, gradcheck, gradgradcheck

import rms_ot
from tests.pot.support import histogram


def normalised(matrix):
    return matrix / matrix.max()


def lazy(x, y, metric):
    return rms_ot.dist(x, y, metric, lazy=True)


ROUTES = {
    "default": lambda x, y, a, b: rms_ot.emd2(a, b, normalised(rms_ot.dist(x, y))),
    "pot's matrix": lambda x, y, a, b: rms_ot.emd2(a, b, ot.dist(x, y)),
    "euclidean": lambda x, y, a, b: rms_ot.emd2(a, b, rms_ot.dist(x, y, "euclidean")),
    "lazy euclidean": lambda x, y, a, b: rms_ot.emd2(a, b, lazy(x, y, "euclidean")),
    "lazy power": lambda x, y, a, b: rms_ot.emd2(a, b, normalised(lazy(x, y, "euclidean")) ** 1.5),
    "lazy cityblock": lambda x, y, a, b: rms_ot.emd2(a, b, lazy(x, y, "cityblock") ** 2),
    "sample": lambda x, y, a, b: rms_ot.solve_sample(x, y, a, b, "euclidean").value,
}
every_route = pytest.mark.parametrize("route", ROUTES.values(), ids=ROUTES)


def problem(dimension=2):
    rng = np.random.default_rng(4)
    arrays = rng.random((4, dimension)), rng.random((3, dimension))
    return [torch.tensor(array) for array in (*arrays, histogram(rng, 4), histogram(rng, 3))]


@every_route
@pytest.mark.parametrize("dimension", [2, 5])
def test_against_finite_differences(route, dimension):
    x, y, a, b = (tensor.requires_grad_() for tensor in problem(dimension))
    assert gradcheck(
        lambda x, y, a, b: route(x, y, a / a.sum(), b / b.sum()),
        (x, y, a, b),
        check_forward_ad=True,
        fast_mode=True,
    )
    assert gradgradcheck(lambda x, y: route(x, y, a.detach(), b.detach()), (x, y), fast_mode=True)


@every_route
def test_torch_func_and_forward_mode_agree_with_backward(route):
    x, y, a, b = problem(5)

    def cost(x):
        return route(x, y, a, b)

    slope = torch.autograd.functional.jacobian(cost, x)
    torch.testing.assert_close(torch.func.grad(cost)(x), slope)
    torch.testing.assert_close(torch.func.jacfwd(cost)(x), slope)
    torch.testing.assert_close(
        torch.func.hessian(cost)(x), torch.autograd.functional.hessian(cost, x)
    )
    with torch.no_grad(), forward_ad.dual_level():
        tangent = forward_ad.unpack_dual(cost(forward_ad.make_dual(x, x.sin()))).tangent
    torch.testing.assert_close(tangent, (slope * x.sin()).sum())


def test_a_lazy_matrix_scaled_by_what_is_differentiated():
    x, y, a, b = problem()
    one, cost = torch.tensor(1.0).double(), rms_ot.emd2(a, b, rms_ot.dist(x, y))
    outside = rms_ot.dist(x, y)
    torch.testing.assert_close(torch.func.grad(lambda s: rms_ot.emd2(a, b, outside * s))(one), cost)
    torch.testing.assert_close(rms_ot.emd2(a, b, outside), cost)
    with forward_ad.dual_level():
        value = rms_ot.emd2(a, b, rms_ot.dist(x, y) * forward_ad.make_dual(one, one))
        torch.testing.assert_close(forward_ad.unpack_dual(value).tangent, cost)


@every_route
@pytest.mark.parametrize("dimension", [2, 5])
def test_gradients_are_finite_where_points_coincide(route, dimension):
    x = problem(dimension)[0].requires_grad_()
    y = torch.cat([x.detach()[:3], x.detach()[3:] + 0.01])
    (slope,) = torch.autograd.grad(route(x, y, None, None), x, create_graph=True)
    torch.testing.assert_close(slope[:3], torch.zeros_like(slope[:3]), rtol=0, atol=0.01)
    assert (slope[3] != 0).all()
    assert torch.autograd.grad(slope.square().sum(), x)[0].isfinite().all()


def test_vmap_builds_matrices_and_names_the_layer_for_solving():
    x, y, a, b = problem(5)
    batch = torch.stack([x, 2 * x])
    found = torch.vmap(lambda x: rms_ot.dist(x, y, "euclidean"))(batch)
    torch.testing.assert_close(found, torch.cdist(batch, y))
    with pytest.raises(RuntimeError, match=r"rms_ot\.torch\.Wasserstein"):
        torch.vmap(lambda x: rms_ot.emd2(a, b, rms_ot.dist(x, y)))(batch)
