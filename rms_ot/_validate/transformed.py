"""Reading a tensor inside ``torch.func``. Importing this module imports torch."""

from typing import Any

import torch
from numpy.typing import NDArray
from torch import Tensor

from rms_ot._arrays import detached


class _Reading:
    """Carries an array out of a function that may return only tensors."""

    name: str
    values: NDArray[Any]


class _Read(torch.autograd.Function):
    """The transforms hide a tensor's storage, except from a custom function's forward pass."""

    @staticmethod
    def forward(tensor: Tensor, reading: _Reading) -> Tensor:
        reading.values = detached(tensor)
        return tensor.new_empty(0)

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Tensor) -> None:
        ctx.mark_non_differentiable(output)

    @staticmethod
    def jvp(ctx: Any, *tangents: Any) -> None:
        return None

    @staticmethod
    def vmap(info: Any, axes: Any, tensor: Tensor, reading: _Reading) -> Any:
        raise RuntimeError(
            f"{reading.name} is batched by vmap, which only rms_ot.torch.Wasserstein takes"
        )


def read_under_transform(tensor: Tensor, name: str) -> NDArray[Any]:
    """The values of a tensor that ``grad``, ``jvp`` or their like has wrapped."""
    reading = _Reading()
    reading.name = name
    _Read.apply(tensor.detach(), reading)
    return reading.values
