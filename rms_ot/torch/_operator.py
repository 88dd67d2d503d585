"""Batched solves as one torch operator, which compilers and tracers keep whole."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from rms_ot._arrays import Floats
from rms_ot._parallel import core_count, run_all
from rms_ot._result import Transport
from rms_ot._solve import solve


def _derivatives(found: Transport, x: Floats, y: Floats, squared: bool) -> list[Floats]:
    """Derivatives in x, y, a and b. At the optimum the plan may be held fixed."""
    rows, cols, mass = found._entries
    pulls = 2 * mass[:, None] * (x[rows] - y[cols])
    for_x, for_y = np.zeros(x.shape), np.zeros(y.shape)
    np.add.at(for_x, rows, pulls)
    np.subtract.at(for_y, cols, pulls)
    # Potentials are fixed only up to a constant; this one makes a @ u equal b @ v.
    u, v = found.potentials
    shift = (mass / mass.sum()) @ (v[cols] - u[rows]) / 2
    derivatives = [for_x, for_y, u + shift, v - shift]
    if squared:
        return derivatives
    # The square root has a kink at 0, where 0 is a subgradient.
    slope = 0.5 / found.distance if found.cost > 0.0 else 0.0
    return [derivative * slope for derivative in derivatives]


@torch.library.custom_op("rms_ot::transport", mutates_args=())
def transport(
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
    """Solve (B, n, d) against (B, m, d): the B values, then on request four derivatives."""
    xs, ys = (points.detach().cpu().double().numpy(force=True) for points in (x, y))
    # Weights keep their dtype, from which solve learns how far their totals may differ.
    supplies, demands = ([None] * len(xs) if w is None else w.detach().cpu() for w in (a, b))
    cores = core_count()
    threads = max(1, cores // len(xs))

    def solve_item(k: int) -> list[Any]:
        try:
            found = solve(
                xs[k], ys[k], supplies[k], demands[k], eps=eps, method=method, threads=threads
            )
        except ValueError as error:
            if len(xs) == 1:
                raise
            raise ValueError(f"batch item {k}: {error}") from None
        value = found.cost if squared else found.distance
        return [value, *(_derivatives(found, xs[k], ys[k], squared) if derivatives else [])]

    items = run_all(solve_item, range(len(xs)), cores)
    parts = zip(*items, strict=True)
    return [torch.from_numpy(np.array(part)).to(dtype).to(x.device) for part in parts]


@transport.register_fake
def _(x: Tensor, y: Tensor, *arguments: Any) -> list[Tensor]:
    dtype, derivatives = arguments[-2:]
    shapes = [x.shape, y.shape, x.shape[:2], y.shape[:2]] if derivatives else []
    return [x.new_empty(shape, dtype=dtype) for shape in [x.shape[:1], *shapes]]


def _save_derivatives(ctx: Any, inputs: Any, output: list[Tensor]) -> None:
    ctx.mark_non_differentiable(*output[1:])
    ctx.save_for_backward(*output[1:])


def _backward(ctx: Any, gradients: list[Tensor]) -> tuple[Tensor | None, ...]:
    products = [
        derivative * gradients[0].reshape(-1, *[1] * (derivative.ndim - 1)) if wanted else None
        for derivative, wanted in zip(ctx.saved_tensors, ctx.needs_input_grad, strict=False)
    ]
    return *products, None, None, None, None, None


transport.register_autograd(_backward, setup_context=_save_derivatives)
