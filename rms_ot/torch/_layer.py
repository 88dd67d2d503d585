"""The ``Wasserstein2`` layer."""

import torch
from torch import Tensor, nn

from rms_ot._solve import check_options
from rms_ot.torch._operator import transport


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
        batch = _batch_size(x, y, a, b)
        dtype = torch.promote_types(x.dtype, y.dtype)
        dtype = dtype if dtype.is_floating_point else torch.get_default_dtype()
        working = torch.promote_types(dtype, torch.float32)
        tracked = (
            self.differentiable
            and torch.is_grad_enabled()
            and any(tensor is not None and tensor.requires_grad for tensor in (x, y, a, b))
        )

        def batched(tensor: Tensor | None, axes: int) -> Tensor | None:
            if tensor is None:
                return None
            return (tensor if tracked else tensor.detach()).expand(batch or 1, *[-1] * axes)

        inputs = batched(x, 2), batched(y, 2), batched(a, 1), batched(b, 1)
        values = transport(*inputs, self.eps, self.method, self.squared, working, tracked)[0]
        if batch is None or self.reduction == "sum":
            values = values.sum()
        elif self.reduction == "mean":
            values = values.mean()
        return values if torch.is_autocast_enabled(x.device.type) else values.to(dtype)

    def extra_repr(self) -> str:
        names = ("eps", "method", "squared", "reduction", "differentiable")
        return ", ".join(f"{name}={getattr(self, name)!r}" for name in names)


def _batch_size(x: Tensor, y: Tensor, a: Tensor | None, b: Tensor | None) -> int | None:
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
