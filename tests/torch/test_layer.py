import numpy as np
import ot
import pytest
import torch
from torch.fx.experimental.proxy_tensor import make_fx
from torch.utils.data import DataLoader

import rms_ot
from rms_ot.torch import Wasserstein2
from tests.pot.support import assignment_cost, squared
from tests.pot.test_hard_inputs import CLOUDS


def points(*shape, seed=0, **options):
    return torch.tensor(np.random.default_rng([seed, *shape]).random(shape), **options)


def pot_cost(x, y, a=None, b=None):
    x, y, a, b = ([] if t is None else t.detach().double().numpy() for t in (x, y, a, b))
    return ot.emd2(a, b, squared(x, y), check_marginals=False)


X, Y = points(3, 20, 2), points(3, 13, 2)
A, B = points(3, 20).softmax(1), points(3, 13).softmax(1)


@pytest.mark.parametrize("is_squared", [True, False])
@pytest.mark.parametrize(
    ("reduction", "reduce"), [("none", np.asarray), ("mean", np.mean), ("sum", np.sum)]
)
def test_batches_match_pot(reduction, reduce, is_squared):
    costs = np.array([pot_cost(*item) for item in zip(X, Y, A, B, strict=True)])
    layer = Wasserstein2(squared=is_squared, reduction=reduction)
    values = costs if is_squared else np.sqrt(costs)
    torch.testing.assert_close(layer(X, Y, A, B), torch.tensor(reduce(values)))
    torch.testing.assert_close(layer(X[1], Y[1], A[1], B[1]), torch.tensor(values[1]))


def test_unbatched_arguments_are_shared():
    values = Wasserstein2(squared=True, reduction="none")(X, Y[0], A[0])
    assert values.tolist() == pytest.approx([pot_cost(x, Y[0], A[0]) for x in X])


@pytest.mark.parametrize("method", ["multiscale", "quadtree"])
def test_eps_and_method_reach_the_solver(method):
    x, y = points(200, 2), points(200, 2, seed=1) + 1
    expected = rms_ot.wasserstein2(x.numpy(), y.numpy(), eps=0.2, method=method)
    assert Wasserstein2(0.2, method)(x, y).item() == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("name", CLOUDS)
def test_hard_clouds(name):
    x, y = CLOUDS[name]
    value = Wasserstein2(squared=True)(torch.tensor(x), torch.tensor(y)).item()
    assert value == pytest.approx(assignment_cost(squared(x, y)), rel=1e-7, abs=0)


def test_no_graph_by_default():
    def refuse(_):
        raise AssertionError("a tensor was saved for backward")

    with torch.autograd.graph.saved_tensors_hooks(refuse, refuse):
        value = Wasserstein2()(X.clone().requires_grad_(), Y, A.clone().requires_grad_())
    assert value.grad_fn is None
    assert not value.requires_grad


@pytest.mark.parametrize("is_squared", [True, False])
def test_gradcheck(is_squared):
    layer = Wasserstein2(squared=is_squared, reduction="none", differentiable=True)
    inputs = [X[:2, :6], Y[0, :5], A[:2, :6], B[0, :5], torch.tensor(2.0).double()]

    def distance(x, y, a, b, mass):
        return layer(x, y, mass * a.softmax(-1), mass * b.softmax(-1))

    assert torch.autograd.gradcheck(distance, [t.clone().requires_grad_() for t in inputs])


def test_gradient_at_distance_zero():
    x = X.clone().requires_grad_()
    value = Wasserstein2(differentiable=True)(x, X.flip(1))
    value.backward()
    assert value == 0
    assert (x.grad == 0).all()


def test_gradient_in_linear_memory():
    x = points(60_000, 2, requires_grad=True)
    value = Wasserstein2(differentiable=True)(x, x.detach() + torch.tensor([3, 4]))
    value.backward()
    assert value.item() == pytest.approx(5)
    torch.testing.assert_close(x.grad * 60_000, x.new_tensor([-0.6, -0.8]).expand_as(x))


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16, torch.float32])
def test_narrow_floats(dtype):
    x, y, a, b = (t[0].to(dtype).requires_grad_() for t in (X, Y, A, B))
    value = Wasserstein2(squared=True, differentiable=True)(x, y, a, b)
    value.backward()
    assert value.dtype == x.grad.dtype == b.grad.dtype == dtype
    assert value.item() == pytest.approx(pot_cost(x, y, a, b), rel=torch.finfo(dtype).eps)


def test_non_contiguous_inputs_are_read_and_left_alone():
    x, y = X.mT.contiguous().mT, Y[:, ::2]
    assert Wasserstein2()(x, y) == Wasserstein2()(X, y.contiguous())
    assert torch.equal(x, points(3, 20, 2))


def test_autocast_and_inference_mode():
    layer, x, y = Wasserstein2(differentiable=True), X.bfloat16(), Y.bfloat16()
    expected = layer(x.float(), y.float())
    with torch.autocast("cpu"):
        torch.testing.assert_close(layer(x, y), expected)
    with torch.inference_mode():
        torch.testing.assert_close(layer(x.float(), y.float()), expected)


@pytest.mark.parametrize("differentiable", [True, False])
def test_compiles_as_one_graph(differentiable):
    layer = Wasserstein2(differentiable=differentiable)

    def loss(x, y):
        return layer(2 * x, y) + x.mean()

    compiled = torch.compile(loss, fullgraph=True, backend="aot_eager", dynamic=True)
    for n in (20, 11):
        x = X[:, :n].clone().requires_grad_()
        values = compiled(x, Y), loss(x, Y)
        torch.testing.assert_close(*values)
        torch.testing.assert_close(*(torch.autograd.grad(value, x) for value in values))


@pytest.mark.filterwarnings("ignore::torch.jit.TracerWarning", "ignore:.*deprecated")
@pytest.mark.parametrize(
    "trace",
    [
        lambda layer: torch.jit.trace(layer, (X, Y)),
        lambda layer: torch.export.export(layer, (X, Y)).module(),
        lambda layer: make_fx(lambda x, y: layer(x, y))(X, Y),
    ],
)
def test_tracers_never_freeze_the_value(trace):
    assert trace(Wasserstein2())(X + 1, Y) == Wasserstein2()(X + 1, Y)


def test_result_is_on_the_inputs_device():
    value = Wasserstein2(reduction="none")(X.half().to("meta"), Y.half().to("meta"))
    assert (value.shape, value.dtype, value.is_meta) == ((3,), torch.float16, True)


def test_operator_is_well_formed():
    arguments = (X.clone().requires_grad_(), Y, A, None, 0.0, "multiscale", False, X.dtype, True)
    assert set(torch.library.opcheck(torch.ops.rms_ot.transport, arguments).values()) == {"SUCCESS"}


@pytest.mark.filterwarnings("ignore:This DataLoader will create", "ignore:.*use of fork")
def test_forked_workers():
    def distance(shift):
        return Wasserstein2()(X, Y + shift[0])

    expected = [distance([shift]) for shift in range(4)]
    loader = DataLoader(
        range(4), collate_fn=distance, num_workers=2, multiprocessing_context="fork", timeout=60
    )
    assert list(loader) == expected


def with_nan(tensor, *index):
    tensor = tensor.clone()
    tensor[index] = torch.nan
    return tensor


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((X, with_nan(Y, 2, 7, 0)), r"batch item 2: .*y.*7"),
        ((X[0], Y[0], -A[0]), "negative"),
        ((X, Y, A, 2 * B), "total"),
        ((X, Y[:2]), "batch sizes"),
        ((X[:0], Y[:0]), "batch sizes"),
        ((X[0, :0], Y[0]), "x"),
        ((X[None], Y), "x must have shape"),
        ((points(5, 4), points(5, 4)), "coordinates"),
        ((X, Y.to("meta")), "device"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        Wasserstein2()(*arguments)


@pytest.mark.parametrize("options", [{"eps": -1}, {"method": "auction"}, {"reduction": "max"}])
def test_bad_options(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        Wasserstein2(**options)
