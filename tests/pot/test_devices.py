"""Every tensor path on devices other than the CPU, none of which has to exist."""

import contextlib

import pytest
import torch
from torch._subclasses import FakeTensorMode

import rms_ot
from rms_ot.pot.lazy.matrix import LazyMatrix
from tests.pot.support import P, Q
from tests.torch.test_devices import REMOTE, RemoteDevice


def normalised(x, y, metric="sqeuclidean"):
    matrix = rms_ot.dist(x, y, metric, lazy=True)
    matrix /= matrix.max()
    assert isinstance(matrix, LazyMatrix)
    return matrix


def wide(points):
    return points.repeat(1, 3)


def from_log(result, *keys):
    return [result[1][key] for key in keys]


def of_sample(*arguments, **options):
    result = rms_ot.solve_sample(*arguments, **options)
    return [result.value, result.plan, result.sparse_plan, *result.potentials, *result.marginals]


CALLS = {
    "lazy": lambda x, y, a: [rms_ot.emd2(a, [], normalised(x, y).T.T)],
    "power": lambda x, y, a: [rms_ot.emd2(a, None, 2 * normalised(x, y, "cityblock") ** 2)],
    "read": lambda x, y, a: [normalised(x, y, "euclidean").exp().sum()],
    "products": lambda x, y, a: [rms_ot.dist(wide(x), None, "euclidean").sum()],
    "plain": lambda x, y, a: from_log(
        rms_ot.emd2(a, [], rms_ot.dist(x, y, "euclidean"), return_matrix=True), "cost", "u", "G"
    ),
    "emd": lambda x, y, a: [rms_ot.emd([], [], rms_ot.dist(x, y))],
    "counts": lambda x, y, a: [rms_ot.emd(*[(a * 40).long() + 1] * 2, rms_ot.dist(x, y))],
    "emd2_lazy": lambda x, y, a: from_log(
        rms_ot.emd2_lazy(x, y, a, log=True, return_matrix=False), "cost", "v"
    ),
    "sample": lambda x, y, a: of_sample(x, y, a, metric="euclidean", debias=True),
    "cosine": lambda x, y, a: of_sample(x, y, metric="cosine"),
    "split": lambda x, y, a: [rms_ot.solve_sample(x, y, a, [1 / 8] * 8, debias="split").value],
    "unif": lambda x, y, a: [rms_ot.unif(3, x)],
}


def results_and_gradients(call, tensors):
    tensors = [tensor.detach().requires_grad_() for tensor in tensors]
    results = call(*tensors)
    if results[0].requires_grad:
        results += torch.autograd.grad(results[0], tensors, allow_unused=True)
    return [result for result in results if result is not None]


@pytest.mark.parametrize("name", CALLS)
def test_the_same_on_another_device(name):
    x, y = torch.tensor(P[:8]).float(), torch.tensor(Q[:8]).float()
    tensors = x, y, x[:, 0].softmax(0)
    expected = results_and_gradients(CALLS[name], tensors)
    with RemoteDevice():
        results = results_and_gradients(CALLS[name], [tensor.to(REMOTE) for tensor in tensors])
        assert {result.device for result in results} == {REMOTE}
        results = [result.cpu() for result in results]
    torch.testing.assert_close(results, expected)


def test_the_default_device_is_not_used():
    x, y = torch.tensor(P[:8], requires_grad=True), torch.tensor(Q[:8])
    with torch.device("meta"):
        cost, log = rms_ot.emd2([], [], normalised(x, y), return_matrix=True)
        plan = rms_ot.emd2_lazy(x, y)[1]["G"]
    assert cost.is_cpu and log["G"].is_cpu and plan.is_cpu


@pytest.mark.parametrize("metric", ["sqeuclidean", "euclidean", "cityblock"])
@pytest.mark.parametrize("dimension", [2, 9])
@pytest.mark.parametrize("device", ["cuda", "meta"])
def test_tensors_without_values(device, dimension, metric):
    with FakeTensorMode() if device == "cuda" else contextlib.nullcontext():
        x, y = (torch.empty(n, dimension, dtype=torch.half, device=device) for n in (20, 13))
        matrix = rms_ot.dist(x, y, metric, lazy=True)
        matrix /= matrix.max()
    assert (matrix.shape, matrix.dtype, matrix.device) == ((20, 13), torch.half, x.device)
