"""Batched solves as one torch operator, which compilers and tracers keep whole."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from rms_ot._arrays import Floats
from rms_ot._result import Transport
from rms_ot._solve import solve
from rms_ot.runtime.limits import core_count
from rms_ot.runtime.parallel import run_all


def batch_size(x: Tensor, y: Tensor, a: Tensor | None, b: Tensor | None) -> int | None:
    """Check types and batch axes, leaving the rest to ``solve``. None means no batch axis."""
    sizes = []
    for name, tensor, axes in (("x", x, 2), ("y", y, 2), ("a", a, 1), ("b", b, 1)):
        if tensor is None and axes == 1:
            continue
        if not isinstance(tensor, Tensor):
            raise TypeError(f"{name} must be a tensor, got {type(tensor).__name__}")
        if tensor.is_complex():
            raise ValueError(f"{name} must hold real numbers, got {tensor.dtype}")
        if tensor.device != x.device:
            raise ValueError(f"{name} is on {tensor.device} and x on {x.device}; use one device")
        if tensor.ndim not in (axes, axes + 1):
            expected = "(n, d) or (B, n, d)" if axes == 2 else "(n,) or (B, n)"
            raise ValueError(f"{name} must have shape {expected}, got {tuple(tensor.shape)}")
        if tensor.ndim > axes:
            sizes.append(tensor.shape[0])
    if any(size != sizes[0] or size == 0 for size in sizes):
        raise ValueError(f"batch sizes must be equal and at least 1, got {sizes}")
    return sizes[0] if sizes else None


def _as_floats(points: Tensor) -> Floats:
    if points.dtype not in (torch.float32, torch.float64):
        points = points.detach().cpu().double()
    return points.numpy(force=True).astype(np.float64, copy=False)


def _items(values: Any, axes: int, size: int) -> Any:
    return [values] * size if values is None or values.ndim == axes else values


def _derivatives(found: Transport, x: Floats, y: Floats, squared: bool) -> list[Floats]:
    """Derivatives in x, y, a and b. At the optimum the plan may be held fixed."""
    rows, cols, mass = found._entries
    pulls = 2 * mass[:, None] * (x[rows] - y[cols])
    for_x = np.column_stack([np.bincount(rows, pull, len(x)) for pull in pulls.T])
    for_y = np.column_stack([np.bincount(cols, -pull, len(y)) for pull in pulls.T])
    derivatives: list[Any] = [for_x, for_y, *found._entries.centre(*found.potentials)]
    if squared:
        return derivatives
    # The square root has a kink at 0, where 0 is a subgradient.
    slope = 0.5 / found.distance if found.cost > 0.0 else 0.0
    return [derivative * slope for derivative in derivatives]


def solve_batch(
    x: Tensor,
    y: Tensor,
    a: Tensor | None,
    b: Tensor | None,
    eps: float,
    method: str,
    squared: bool,
    dtype: torch.dtype,
    derivatives: bool,
) -> list[Tensor]:
    """Solve a batch: its B values, then on request the derivatives in x, y, a and b.

    Arguments without a batch axis are shared, and if none has one then B is 1.
    """
    size = batch_size(x, y, a, b) or 1
    xs, ys = (_items(_as_floats(points), 2, size) for points in (x, y))
    # Weights keep their dtype, from which solve learns how far their totals may differ.
    supplies, demands = (_items(w if w is None else w.detach().cpu(), 1, size) for w in (a, b))
    cores = core_count()
    threads = max(1, cores // size)

    def solve_item(k: int) -> list[Any]:
        try:
            found = solve(
                xs[k], ys[k], supplies[k], demands[k], eps=eps, method=method, threads=threads
            )
        except ValueError as error:
            if size == 1:
                raise
            raise ValueError(f"batch item {k}: {error}") from None
        value = found.cost if squared else found.distance
        return [value, *(_derivatives(found, xs[k], ys[k], squared) if derivatives else [])]

    items = run_all(solve_item, range(size), cores)
    parts = zip(*items, strict=True)
    kind = np.float64 if dtype == torch.float64 else np.float32
    return [torch.from_numpy(np.array(part, kind)).to(x.device) for part in parts]


transport = torch.library.custom_op("rms_ot::transport", solve_batch, mutates_args=())


@transport.register_fake
def _(x: Tensor, y: Tensor, a: Tensor | None, b: Tensor | None, *options: Any) -> list[Tensor]:
    dtype, derivatives = options[-2:]
    size = batch_size(x, y, a, b) or 1
    shapes = [x.shape[-2:], y.shape[-2:], x.shape[-2:-1], y.shape[-2:-1]] if derivatives else []
    return [x.new_empty((size, *shape), dtype=dtype) for shape in [(), *shapes]]


def _save_derivatives(ctx: Any, inputs: Any, output: list[Tensor]) -> None:
    ctx.mark_non_differentiable(*output[1:])
    ctx.save_for_backward(*output[1:])


def _backward(ctx: Any, gradients: list[Tensor]) -> tuple[Tensor | None, ...]:
    # Autograd itself sums over the batch for an argument that was shared, and casts to its dtype.
    products = [
        derivative * gradients[0].reshape(-1, *[1] * (derivative.ndim - 1)) if wanted else None
        for derivative, wanted in zip(ctx.saved_tensors, ctx.needs_input_grad, strict=False)
    ]
    return *products, None, None, None, None, None


transport.register_autograd(_backward, setup_context=_save_derivatives)
