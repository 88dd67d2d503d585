"""Bringing the layer's arguments to one form: dense tensors with a batch axis."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

# Some other devices, such as Apple's, have no float64. Their tensors move to the CPU first.
_FLOAT64_DEVICES = ("cpu", "cuda", "meta")

Batch = Tensor | Sequence[Tensor]  # dense, nested, or a list with one tensor an item


def as_batch(
    x: Batch, y: Batch, a: Batch | None, b: Batch | None
) -> tuple[list[Tensor | None], bool]:
    """The four with a batch axis, of length 1 if they had none, and whether any had one.

    This checks types and batch axes, and leaves the rest to ``solve``.
    """
    (x, a), (y, b) = _dense(x, a, "x", "a"), _dense(y, b, "y", "b")
    tensors: list[Tensor | None] = []
    sizes = []
    for name, tensor, axes in (("x", x, 2), ("y", y, 2), ("a", a, 1), ("b", b, 1)):
        if tensor is None and axes == 1:
            tensors.append(None)
            continue
        if not isinstance(tensor, Tensor):
            raise TypeError(
                f"{name} must be a tensor or a list of tensors, got {type(tensor).__name__}"
            )
        if tensor.is_complex():
            raise ValueError(f"{name} must hold real numbers, got {tensor.dtype}")
        if tensor.device != x.device:
            raise ValueError(f"{name} is on {tensor.device} and x on {x.device}; use one device")
        if tensor.ndim not in (axes, axes + 1):
            expected = "(n, d) or (B, n, d)" if axes == 2 else "(n,) or (B, n)"
            raise ValueError(f"{name} must have shape {expected}, got {tuple(tensor.shape)}")
        if tensor.ndim > axes:
            sizes.append(tensor.shape[0])
        tensors.append(tensor if tensor.ndim > axes else tensor.unsqueeze(0))
    if any(size != sizes[0] or size == 0 for size in sizes):
        raise ValueError(f"batch sizes must be equal and at least 1, got {sizes}")
    return tensors, len(sizes) > 0


def with_float64(tensor: Tensor) -> Tensor:
    """The tensor, on a device that can compute in float64."""
    return tensor if tensor.device.type in _FLOAT64_DEVICES else tensor.cpu()


def _items(batch: Any) -> list[Tensor] | None:
    """The items of a nested tensor or of a list of tensors; None for anything else."""
    if isinstance(batch, Tensor):
        return list(batch.unbind()) if batch.is_nested else None
    # The compiler of torch 2.4 cannot trace a union of types.
    is_list = isinstance(batch, (list, tuple)) and all(isinstance(item, Tensor) for item in batch)
    return list(batch) if is_list and batch else None


def _dense(points: Any, weights: Any, name: str, weights_name: str) -> tuple[Any, Any]:
    """One side as dense tensors. Short items are padded with points of weight 0."""
    clouds, shares = _items(points), _items(weights)
    if clouds is None and shares is None:
        return points, weights
    if clouds is not None:
        for k, cloud in enumerate(clouds):
            if cloud.ndim != 2 or cloud.shape[0] == 0 or cloud.shape[1] != clouds[0].shape[1]:
                raise ValueError(
                    f"batch item {k}: {name} has shape {tuple(cloud.shape)}; give each item "
                    "as (n, d), with at least one point and the same d"
                )
        counts = [cloud.shape[0] for cloud in clouds]
        points = torch.stack([_padded(cloud, cloud[:1].detach(), max(counts)) for cloud in clouds])
    elif shares is not None and isinstance(points, Tensor) and points.ndim > 1:
        counts = [points.shape[-2]] * len(shares)
    else:
        return points, weights  # for the caller to refuse
    if shares is None:
        if min(counts) == max(counts):
            return points, weights
        if weights is not None:
            raise ValueError(
                f"the items of {name} differ in size, so {weights_name} must be a list of "
                "tensors or a nested tensor too"
            )
        dtype = torch.float64 if points.device.type in _FLOAT64_DEVICES else torch.float32
        shares = [points.new_full((count,), 1 / count, dtype=dtype) for count in counts]
    if [tuple(share.shape) for share in shares] != [(count,) for count in counts]:
        raise ValueError(
            f"{weights_name} has items of shapes {[tuple(share.shape) for share in shares]}, and "
            f"those of {name} have {counts} points; give one weight a point"
        )
    return points, torch.stack([_padded(s, s.new_zeros(1), max(counts)) for s in shares])


def _padded(item: Tensor, filler: Tensor, length: int) -> Tensor:
    return torch.cat([item, filler.expand(length - item.shape[0], *item.shape[1:])])
