"""The layer under the compiler and the tracers."""

import pytest
import torch
from torch.fx.experimental.proxy_tensor import make_fx

from rms_ot.torch import Wasserstein, Wasserstein2, load_exported
from tests.torch.support import A, X, Y, points


@pytest.fixture(autouse=True)
def fresh_compiler():
    torch.compiler.reset()


def assert_same_value_and_gradient(compiled, function, x, *rest):
    x = x.clone().requires_grad_()
    values = compiled(x, *rest), function(x, *rest)
    torch.testing.assert_close(*values)
    torch.testing.assert_close(*(torch.autograd.grad(value, x) for value in values))


@pytest.mark.parametrize("layer", [Wasserstein2(), Wasserstein(1, differentiable=True)])
def test_compiles_as_one_graph(layer):
    def loss(x, y):
        return layer(2 * x, y) + x.mean()

    compiled = torch.compile(loss, fullgraph=True, backend="aot_eager", dynamic=True)
    for n in (20, 11):
        assert_same_value_and_gradient(compiled, loss, X[:, :n], Y)


def test_half_precision_compiles_as_one_graph():
    compiled = torch.compile(Wasserstein2(), fullgraph=True, backend="eager")
    torch.testing.assert_close(compiled(X.half(), Y.half()), Wasserstein2()(X.half(), Y.half()))


def test_a_transform_compiles_as_one_graph():
    slope = torch.func.grad(Wasserstein2(differentiable=True).forward)
    compiled = torch.compile(slope, fullgraph=True, backend="aot_eager")
    torch.testing.assert_close(compiled(X, Y), slope(X, Y))


def test_a_plan_of_unknown_length_compiles():
    layer = Wasserstein2(1.0, "quadtree", differentiable=True)
    compiled = torch.compile(layer, backend="aot_eager")
    assert_same_value_and_gradient(compiled, layer, points(9, 2), points(7, 2) + 3)


@pytest.mark.filterwarnings("ignore::torch.jit.TracerWarning", "ignore:.*deprecated")
@pytest.mark.parametrize("differentiable", [True, False])
@pytest.mark.parametrize(
    "trace",
    [
        lambda layer: torch.jit.trace(layer, (X, Y)),
        lambda layer: torch.export.export(layer, (X, Y)).module(),
        lambda layer: make_fx(lambda x, y: layer(x, y))(X, Y),
    ],
)
def test_tracers_never_freeze_the_value(trace, differentiable):
    layer = Wasserstein2(differentiable=differentiable)
    assert trace(layer)(X + 1, Y) == layer(X + 1, Y)


@pytest.mark.parametrize(
    ("tensors", "plans", "eps"),
    [
        ((X, Y[:1], A, None), True, 0.0),
        ((X, X + 1, None, None), True, 0.0),
        ((points(1, 3000, 2), points(1, 2000, 2) + 3, None, None), True, 0.5),
        ((X, Y, None, None), False, 0.0),
    ],
)
def test_the_operator_gives_the_shapes_that_it_declares(tensors, plans, eps):
    arguments = (*tensors, plans, 2.0, "euclidean", eps, "multiscale", None)
    checks = ("test_schema", "test_faketensor")
    results = torch.library.opcheck(
        torch.ops.rms_ot.transport.default, arguments, test_utils=checks
    )
    assert set(results.values()) == {"SUCCESS"}


@pytest.mark.parametrize("traced_at", [(20, 13), (13, 13)])
@pytest.mark.parametrize("options", [{}, {"method": "quadtree", "eps": 1.0}])
def test_an_exported_layer_takes_equal_and_unequal_sizes(traced_at, options):
    layer = Wasserstein2(differentiable=True, **options)
    sizes = [{0: torch.export.Dim(name)} for name in "nm"]
    example = tuple(points(count, 2) for count in traced_at)
    exported = torch.export.export(layer, example, dynamic_shapes=sizes).module()
    for n, m in ((7, 7), (9, 7), (7, 8)):
        assert_same_value_and_gradient(exported, layer, points(n, 2), points(m, 2) + 3)


@pytest.mark.skipif(not hasattr(torch.Tag, "cudagraph_unsafe"), reason="older torch")
def test_cuda_graphs_are_told_to_leave_the_operator_out():
    assert torch.Tag.cudagraph_unsafe in torch.ops.rms_ot.transport.default.tags


def test_a_checkpoint_is_told_from_an_exported_model(tmp_path):
    torch.save({"x": X}, tmp_path / "model.pt")
    with pytest.raises(ValueError, match=r"no graph; try torch\.load"):
        load_exported(tmp_path / "model.pt")
