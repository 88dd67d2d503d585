"""The ``Wasserstein2`` layer."""

import torch
from torch import Tensor, nn

from rms_ot._solve import check_options
from rms_ot.torch._operator import batch_size, solve_batch, transport


class Wasserstein2(nn.Module):
    """The 2-Wasserstein distance between point clouds in 1 to 3 dimensions.

    Args:
        eps, method: As for ``rms_ot.solve``.
        squared: Give the transport cost, as ``ot.emd2`` does, instead of its square root.
        reduction: "mean" or "sum" over the batch, or "none" for one value an item.
        differentiable: Give first derivatives for points and weights, in linear memory.
            Without it, no graph is recorded.
    """

    def __init__(
        self,
        eps: float = 0.0,
        method: str = "multiscale",
        squared: bool = False,
        reduction: str = "mean",
        differentiable: bool = False,
    ) -> None:
        super().__init__()
        check_options(eps, method, seed=0, threads=None)
        if reduction not in ("mean", "sum", "none"):
            raise ValueError(f"reduction must be 'mean', 'sum' or 'none', got {reduction!r}")
        self.eps = float(eps)
        self.method = method
        self.squared = bool(squared)
        self.reduction = reduction
        self.differentiable = bool(differentiable)

    def forward(
        self, x: Tensor, y: Tensor, a: Tensor | None = None, b: Tensor | None = None
    ) -> Tensor:
        """Compare ``x``, (n, d) or (B, n, d), with ``y``, (m, d) or (B, m, d).

        The weights ``a``, (n,) or (B, n), and ``b``, (m,) or (B, m), default to uniform with total
        1. An argument without a batch axis is shared by the whole batch. The result has the
        points' device and dtype; under autocast it is at least float32.
        """
        batch = batch_size(x, y, a, b)
        dtype = torch.promote_types(x.dtype, y.dtype)
        dtype = dtype if dtype.is_floating_point else torch.get_default_dtype()
        working = torch.promote_types(dtype, torch.float32)
        tracked = (
            self.differentiable
            and torch.is_grad_enabled()
            and any(tensor is not None and tensor.requires_grad for tensor in (x, y, a, b))
        )
        options = self.eps, self.method, self.squared, working, tracked
        if tracked:
            values = transport(x, y, a, b, *options)[0]
        elif _is_traced(x):
            values = transport(*(t if t is None else t.detach() for t in (x, y, a, b)), *options)[0]
        else:
            values = solve_batch(x, y, a, b, *options)[0]  # spares the operator's dispatch
        if batch is None:
            values = values[0]
        elif self.reduction != "none":
            values = values.mean() if self.reduction == "mean" else values.sum()
        if dtype == working or (not x.is_meta and torch.is_autocast_enabled(x.device.type)):
            return values
        return values.to(dtype)

    def extra_repr(self) -> str:
        names = ("eps", "method", "squared", "reduction", "differentiable")
        return ", ".join(f"{name}={getattr(self, name)!r}" for name in names)


def _is_traced(x: Tensor) -> bool:
    """Whether something is recording the computation, and must see the solve as an operator."""
    return (
        torch.compiler.is_compiling()
        or torch.jit.is_tracing()
        or torch.overrides.has_torch_function_unary(x)
        or type(x) is not Tensor
        or x.is_meta
    )
