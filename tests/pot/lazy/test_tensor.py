"""Whatever is done to a lazy tensor and to the plain one, both end the same, or the lazy raises."""

import copy
import operator
import warnings
from functools import partial

import numpy as np
import ot
import pytest
import torch

import rms_ot
from tests.pot.support import P, Q, Total

OTHER = torch.tensor(np.random.default_rng(1).random((5, 5)))
EVEN = torch.full((5,), 0.2, dtype=torch.float64)
# These give addresses, unset memory or handles.
INCOMPARABLE = ("data_ptr", "const_data_ptr", "new", "resize", "set_", "share_memory", "storage")


def comparable(value):
    if isinstance(value, list | tuple):
        return [comparable(item) for item in value]
    if torch.is_tensor(value):
        values = value.detach().to_dense().cdouble().numpy(force=True).round(9) + 0
        return [value.dtype, value.requires_grad, values.tolist()]
    return value if isinstance(value, int | float | str | None) else type(value).__name__


def outcome(use, lazy, tracked):
    """The result, the matrix, an older transpose and the gradient; or None if the use raised."""
    torch.default_generator.manual_seed(0)
    x = torch.tensor(P[:5], requires_grad=tracked)
    matrix = rms_ot.dist(x, torch.tensor(Q[:5]), lazy=lazy)
    transpose = matrix.T
    with warnings.catch_warnings(action="ignore"):
        try:
            result = use(matrix)
            if getattr(result, "grad_fn", None) is not None and result.is_floating_point():
                result.to_dense().sum().backward()
        except Exception:
            return None
        return repr(comparable([result, matrix, transpose, x.grad]))


def refused(uses, tracked):
    """The names of the uses that only the lazy matrix refuses. All others must agree."""
    names, compared = set(), 0
    for name, use in uses.items():
        if (plain := outcome(use, False, tracked)) is None:
            continue
        compared += 1
        if (lazy := outcome(use, True, tracked)) is None:
            names.add(name)
        else:
            assert lazy == plain, name
    assert compared > len(uses) / 10
    return names


@pytest.mark.parametrize("tracked", [False, True])
def test_every_method_and_attribute(tracked):
    uses = {}
    for name in dir(torch.Tensor):
        if name.startswith(("_", *INCOMPARABLE)) or name in ("name", "grad_fn", "to_mkldnn"):
            continue
        if not tracked and not name.endswith("_"):  # only writing depends much on being tracked
            continue
        if not callable(getattr(torch.Tensor, name)):
            uses[name] = operator.attrgetter(name)
            continue
        for form, arguments in {"()": (), "(1)": (1,), "(other)": (OTHER,)}.items():
            uses[name + form] = operator.methodcaller(name, *arguments)
    assert refused(uses, tracked) == set()


@pytest.mark.parametrize("tracked", [False, True])
def test_operators(tracked):
    operands = [2, -0.5, 0, True, 1j, np.float64(3), torch.tensor(3), OTHER, OTHER.to_sparse()]
    names = "add sub mul truediv floordiv mod pow matmul iadd imul itruediv ipow lt eq"
    uses = {}
    for apply in (getattr(operator, name) for name in names.split()):
        uses[apply, "itself"] = lambda m, f=apply: f(m * 2, m.T)
        for k, other in enumerate(operands):
            uses[apply, k, "right"] = lambda m, f=apply, other=other: f(m, other)
            uses[apply, k, "left"] = lambda m, f=apply, other=other: f(copy.deepcopy(other), m)
    assert refused(uses, tracked) == set()


LOSSES = {
    "ours": lambda m: rms_ot.emd2(EVEN, EVEN, m),
    "ours, transposed": lambda m: rms_ot.emd2(EVEN, EVEN, m.T),
    "pot": lambda m: ot.emd2(EVEN, EVEN, m),
    "scaled": lambda m: (m * 3).sum(),
    "largest": lambda m: m.max(),
    "custom": Total.apply,
    "read": lambda m: m.sin().sum(),
}
BYPASSING = {"ours", "ours, transposed", "scaled", "largest", "custom"}


def hook(m):
    m.register_hook(lambda gradient: 5 * gradient)


@pytest.mark.parametrize("watch", [hook, torch.Tensor.retain_grad])
def test_watching_the_gradient(watch):
    def use(m, loss, is_early):
        if is_early:
            watch(m)
        value = loss(m)
        if not is_early:
            watch(m)
        value.backward()
        return m.grad

    early, late = (
        {name: lambda m, f=loss, e=is_early: use(m, f, e) for name, loss in LOSSES.items()}
        for is_early in (True, False)
    )
    assert refused(early, True) == set()
    assert refused(late, True) == BYPASSING


def test_asking_for_the_gradient():
    def by_grad(m, loss):
        return torch.autograd.grad(loss(m) + m.sum(), m, allow_unused=True)

    def by_backward(m, loss):
        (loss(m) + m.sum()).backward(inputs=[m])
        return m.grad

    def refusals(ask):
        return refused({name: partial(ask, loss=loss) for name, loss in LOSSES.items()}, True)

    assert refusals(by_grad) == BYPASSING
    assert refusals(by_backward) in (BYPASSING, set(LOSSES))  # all, on older torch


def test_a_result_that_is_gone_does_not_stop_a_hook():
    def use(m):
        m.max().item(), rms_ot.emd(EVEN, EVEN, m)
        hook(m)
        return m.sum()

    assert refused({"use": use}, True) == set()


CHANGES = {
    "detach_": lambda m: m.detach_(),
    "made a leaf": lambda m: m.detach_().requires_grad_(),
    "data": lambda m: setattr(m, "data", OTHER.clone()),
    "t_": lambda m: m.t_(),
    "out": lambda m: torch.mul(OTHER, 2, out=m),
    "copy_": lambda m: m.copy_(OTHER),
    "assignment": lambda m: operator.setitem(m, 0, 9),
    "through numpy": lambda m: m.detach().numpy().fill(3),
    "through a view": lambda m: m[0].mul_(2),
    "read by C++": lambda m: torch.tensor(m),
    "read without gradients": torch.inference_mode()(lambda m: m.sum()),
    "read in a transform": lambda m: torch.func.grad(lambda s: (m * s).sum())(OTHER),
    "power": lambda m: m.pow_(2),
    "untracked": torch.no_grad()(lambda m: m.mul_(2)),
}


@pytest.mark.parametrize("tracked", [False, True])
@pytest.mark.parametrize("name", CHANGES)
def test_a_change_in_place_reaches_every_reader(name, tracked):
    def use(m, loss):
        CHANGES[name](m)
        return loss(m) + 0

    losses = {key: loss for key, loss in LOSSES.items() if key != "largest"}  # ties differ
    uses = {key: lambda m, f=loss: use(m, f) for key, loss in losses.items()}
    unseen = name in ("made a leaf", "through a view", "read in a transform")
    assert refused(uses | {"unchanged": torch.sum}, tracked) <= ({"custom"} if unseen else set())
