"""The lazy matrix that ``dist`` returns for torch points.

It is a tensor without storage. Torch functions are redirected to an ordinary tensor, built on
first use with its own autograd history. A custom ``autograd.Function``, such as POT's, cannot be
redirected, so the lazy tensor is also kept linked to whatever its values come from.
"""

import math
import operator
import weakref
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from rms_ot.pot._lazy import Contents, LazyMatrix, Recipe, Scaling, densified
from rms_ot.pot._untraced import untraced

_METADATA = frozenset(
    {"__len__", "device", "dim", "dtype", "grad_fn", "is_cpu", "is_cuda", "is_floating_point"}
    | {"is_sparse", "layout", "ndim", "numel", "requires_grad", "shape", "size"}
)
_SCALINGS = {
    **dict.fromkeys(("mul", "mul_", "multiply", "__mul__", "__rmul__", "__imul__"), operator.mul),
    **dict.fromkeys(("div", "div_", "divide", "true_divide"), operator.truediv),
    **dict.fromkeys(("__truediv__", "__itruediv__", "__idiv__"), operator.truediv),
}
_IN_PLACE = frozenset({"mul_", "__imul__", "div_", "__itruediv__", "__idiv__"})


def _matrix(recipe: Recipe) -> Tensor:
    working = recipe.dtype
    if working.is_floating_point:
        working = torch.promote_types(working, torch.float32)
    x, y = recipe.x.to(working), recipe.y.to(working)
    if x.is_cpu:
        # The sum, its next value, a difference and its square; autograd keeps every difference.
        copies = 3 + (x.shape[1] if x.requires_grad or y.requires_grad else 1)
        recipe.require_room(copies * working.itemsize)
    matrix = (x[:, :1] - y[:, 0]).square()
    for axis in range(1, x.shape[1]):
        matrix = matrix + (x[:, axis, None] - y[:, axis]).square()
    matrix = matrix.to(recipe.dtype)
    for operation, factor, dtype in recipe.scalings:
        matrix = operation(matrix, factor).to(dtype)
    return matrix


def _ingredients(recipe: Recipe) -> list[Any]:
    return [recipe.x, recipe.y, *(scaling.factor for scaling in recipe.scalings)]


def _with_ingredients(recipe: Recipe, x: Tensor, y: Tensor, *factors: Any) -> Recipe:
    scalings = (old._replace(factor=new) for old, new in zip(recipe.scalings, factors, strict=True))
    return recipe._replace(x=x, y=y, scalings=tuple(scalings))


def _needs_gradient(value: Any) -> bool:
    return isinstance(value, Tensor) and value.requires_grad


def _detached(value: Any) -> Any:
    return value.detach() if isinstance(value, Tensor) else value


def _is_number(value: Any) -> bool:
    if isinstance(value, Tensor) and value.ndim == 0:
        value = value.item()
    return isinstance(value, int | float) and math.isfinite(value)


class _Link(torch.autograd.Function):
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


class LazyTensor(LazyMatrix, Tensor):
    """Squared distances that act as a tensor, and are computed only if something reads them."""

    _linked_state: tuple[int, int, bool]

    def __new__(cls, contents: Contents, is_transposed: bool = False) -> "LazyTensor":
        recipe = contents.recipe
        shape = recipe.shape[::-1] if is_transposed else recipe.shape
        self = Tensor._make_wrapper_subclass(
            cls, shape, dtype=recipe.final_dtype, device=recipe.x.device
        )
        self._contents, self._is_transposed = contents, is_transposed
        self._linked_state = (0, 0, False)
        contents.views = [view for view in contents.views if view() is not None]
        contents.views.append(weakref.ref(self))
        self._link()
        return self

    @staticmethod
    def _fill(recipe: Recipe) -> Tensor:
        return _matrix(recipe)

    def _dense(self) -> Tensor:
        if self._contents.dense is None:
            # The matrix belongs to the mode that dist was called in, not to its first reader's.
            with torch.inference_mode(False), torch.enable_grad():
                super()._dense()
        return super()._dense()

    def _link_views(self) -> None:
        for reference in self._contents.views:
            if (view := reference()) is not None:
                view._link()

    def _link(self) -> None:
        """Bring this tensor's history up to date, as is needed after a change in place."""
        recipe, dense = self._recipe(), self._contents.dense
        inputs = [dense] if recipe is None else _ingredients(recipe)
        if not (torch.is_grad_enabled() and any(map(_needs_gradient, inputs))):
            return
        edits = 0 if dense is None else dense._version
        state = (len(self._contents.recipe.scalings), edits, True)
        if state == self._linked_state:
            return
        self._linked_state = state
        with torch._C.DisableTorchFunctionSubclass():
            if recipe is None:
                _Link.apply(self, torch.clone, self._dense())
            else:
                _Link.apply(self, lambda *new: _matrix(_with_ingredients(recipe, *new)), *inputs)

    def _scaled(self, name: str, factor: Any) -> "LazyTensor | None":
        """Record a scaling, or return None if it has to be done on the matrix."""
        recipe, operation = self._recipe(), _SCALINGS[name]
        if recipe is None or not _is_number(factor):
            return None
        if operation is operator.truediv and factor == 0:
            return None
        dtype = operation(torch.zeros(1, dtype=recipe.final_dtype), _detached(factor)).dtype
        scaling = Scaling(operation, factor.clone() if torch.is_tensor(factor) else factor, dtype)
        untracked = not torch.is_grad_enabled() and any(map(_needs_gradient, _ingredients(recipe)))
        if name not in _IN_PLACE:
            if untracked:
                recipe = _with_ingredients(recipe, *map(_detached, _ingredients(recipe)))
            return LazyTensor(Contents(recipe.then(scaling)))
        if untracked or dtype != recipe.final_dtype:
            return None
        self._contents.recipe = self._contents.recipe.then(scaling)
        self._link_views()
        return self

    def _lazy_result(self, name: str, others: tuple[Any, ...]) -> Any:
        """The result of an operation that needs no matrix, or None for any other."""
        if name in _SCALINGS and len(others) == 1:
            return self._scaled(name, others[0])
        if others:
            return None
        if name in ("T", "mT", "t"):
            return LazyTensor(self._contents, not self._is_transposed)
        return self._largest() if name == "max" else None

    @classmethod
    @untraced
    def __torch_function__(
        cls, function: Any, _: Any, arguments: Any = (), options: Any = None
    ) -> Any:
        options = options or {}
        name = getattr(function, "__name__", "")
        if name == "__get__":
            name = getattr(function.__self__, "__name__", "")
        operands = arguments
        if _SCALINGS.get(name) is operator.mul and name not in _IN_PLACE:
            operands = sorted(arguments, key=lambda value: not isinstance(value, cls))
        first = operands[0] if operands else None
        if isinstance(first, cls) and first._recipe() is not None:
            if name == "__repr__":
                return first._describe(repr)
            if name in _METADATA:
                with torch._C.DisableTorchFunctionSubclass():
                    return function(*arguments, **options)
            result = None if options else first._lazy_result(name, tuple(operands[1:]))
            if result is not None:
                return result
        result = function(*densified(arguments), **densified(options))
        if isinstance(first, cls):
            first._link_views()
        return result

    @classmethod
    def __torch_dispatch__(
        cls, function: Any, _: Any, arguments: Any = (), options: Any = None
    ) -> Any:
        # Reached by C++ callers that skip __torch_function__, such as torch.tensor.
        return function(*densified(arguments), **densified(options or {}))

    def __reduce_ex__(self, protocol: Any) -> Any:
        return self._dense().__reduce_ex__(protocol)  # a pickle holds a plain tensor


def lazy_distances(x: Tensor, y: Tensor) -> LazyTensor:
    """Snapshot two clouds, keeping their autograd history."""
    if x.device != y.device:
        raise ValueError(f"x1 and x2 must be on one device, got {x.device} and {y.device}")
    dtype = torch.promote_types(x.dtype, y.dtype)
    if dtype.is_complex:
        raise ValueError(f"expected real numbers, got a tensor of dtype {dtype}")
    dtype = dtype if dtype.is_floating_point else torch.int64
    return LazyTensor(Contents(Recipe(x.clone(), y.clone(), dtype)))
