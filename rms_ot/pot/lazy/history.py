"""Keeping autograd's view of a lazy tensor true."""

import contextlib
import weakref
from collections.abc import Callable, Iterator
from typing import Any

import torch
from torch import Tensor

from rms_ot.pot.lazy.matrix import Contents
from rms_ot.pot.lazy.recipe import Recipe


def ingredients(recipe: Recipe) -> list[Any]:
    """All that the entries depend on."""
    return [recipe.x, recipe.y, *(step.operand for step in recipe.steps)]


def with_ingredients(recipe: Recipe, x: Tensor, y: Tensor, *operands: Any) -> Recipe:
    """The same recipe, on other values of its ``ingredients``."""
    steps = (old._replace(operand=new) for old, new in zip(recipe.steps, operands, strict=True))
    return recipe._replace(x=x, y=y, steps=tuple(steps))


def needs_gradient(value: Any) -> bool:
    """Whether this is a tensor with a history."""
    return isinstance(value, Tensor) and value.requires_grad


class _Loan:
    """Lives as long as some graph that reaches the points without passing through the matrix."""


class TensorContents(Contents):
    """Also knows whether the gradient at the matrix itself can still be observed."""

    def __init__(self, recipe: Recipe) -> None:
        super().__init__(recipe)
        self.loans: weakref.WeakSet[_Loan] = weakref.WeakSet()

    def lend(self, recipe: Recipe) -> Recipe:
        """The recipe, on fresh views that keep a loan alive. Under ``no_grad``, detached."""
        return with_ingredients(recipe, *map(self._lent, ingredients(recipe)))

    def _lent(self, value: Any) -> Any:
        if not needs_gradient(value):
            return value
        if not torch.is_grad_enabled():
            return value.detach()
        view, loan = value.view_as(value), _Loan()
        view.grad_fn.metadata["loan"] = loan
        self.loans.add(loan)
        return view

    def lend_for_good(self) -> None:
        """Note a graph that goes round the matrix, and whose end cannot be seen."""
        self._lasting_loan = _Loan()
        self.loans.add(self._lasting_loan)

    def require_observable(self) -> None:
        """Raise if some of the gradient at the matrix would go round it."""
        if self.loans:
            raise RuntimeError(
                "this lazy matrix was used without being built, so its gradient goes straight to "
                "the points; to observe it, call retain_grad first, or use dist(..., lazy=False)"
            )


def is_in_custom_forward() -> bool:
    """Whether a custom ``autograd.Function`` is running, and so has fixed its inputs' histories."""
    return not (torch._C._is_fwd_grad_enabled() or torch.is_inference_mode_enabled())


@contextlib.contextmanager
def recording() -> Iterator[None]:
    """Plain autograd, whatever mode or transform the caller is in."""
    with torch._C._DisableFuncTorch(), torch.inference_mode(False), torch.enable_grad():
        yield


class Link(torch.autograd.Function):
    """Record in a lazy tensor's history that it equals ``build(*inputs)``, without calling it."""

    @staticmethod
    def forward(ctx: Any, lazy: Tensor, build: Callable[..., Tensor], *inputs: Any) -> Tensor:
        ctx.mark_dirty(lazy)
        ctx.set_materialize_grads(False)
        ctx.build, ctx.inputs = build, inputs
        return lazy

    @staticmethod
    def backward(ctx: Any, gradient: Tensor | None) -> tuple[Tensor | None, ...]:
        wanted = ctx.needs_input_grad[2:]
        if gradient is None:
            return (None,) * (2 + len(wanted))
        with torch.enable_grad():
            # Fresh views keep the derivatives partial: a factor may itself depend on the points.
            views = [v.view_as(v) if w else v for v, w in zip(ctx.inputs, wanted, strict=True)]
            matrix = ctx.build(*views)
        targets = [view for view, want in zip(views, wanted, strict=True) if want]
        higher_order = torch.is_grad_enabled()
        found = iter(torch.autograd.grad(matrix, targets, gradient, create_graph=higher_order))
        return None, None, *(next(found) if want else None for want in wanted)
