"""Outputs for torch callers."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from rms_ot._arrays import Floats
from rms_ot._problem import Plan
from rms_ot.pot._engine import Answer
from rms_ot.pot.distances.tensors import has_tangent, is_transforming
from rms_ot.pot.outputs.arrays import is_whole
from rms_ot.pot.outputs.derivatives import DifferentiableOutput


class TensorOutput(DifferentiableOutput):
    """Converts to the dtype and device of a template tensor."""

    ops = torch

    def __init__(self, template: Any) -> None:
        self.dtype, self.device = template.dtype, template.device
        self.floats = self.dtype if self.dtype.is_floating_point else torch.get_default_dtype()

    def _is_tracked(self, value: Any) -> bool:
        return isinstance(value, Tensor) and (
            (value.requires_grad and torch.is_grad_enabled())
            or is_transforming()
            or has_tangent(value)
        )

    def _wide(self, value: Any) -> Tensor:
        """On the CPU, since not every device has float64."""
        return value.cpu().double() if isinstance(value, Tensor) else torch.from_numpy(value)

    def _narrow(self, value: Tensor) -> Tensor:
        return value.to(self.floats).to(self.device)

    def _take(self, array: Tensor, *indices: np.ndarray) -> Tensor:
        if len(indices) == 1:  # widened first, so that a point's gradient is summed in float64
            array = self._wide(array)
        places = (torch.from_numpy(index.astype(np.int64)).to(array.device) for index in indices)
        return self._wide(array[tuple(places)])

    def vector(self, values: Floats) -> Tensor:
        return self._narrow(torch.from_numpy(values))

    def masses(self, mass: Floats) -> Tensor:
        if self.dtype not in (self.floats, torch.bool) and is_whole(mass):
            return torch.from_numpy(mass.round()).to(self.dtype).to(self.device)
        return self.vector(mass)

    def check_dense(self, shape: tuple[int, int]) -> None:
        if self.device.type == "cpu":
            super().check_dense(shape)

    def dense_plan(self, answer: Answer) -> Tensor:
        self.check_dense(answer.shape)
        mass = self.masses(answer.plan.mass)
        return mass.new_zeros(answer.shape).index_put_(tuple(self._indices(answer.plan)), mass)

    def sparse_plan(self, answer: Answer) -> Tensor:
        indices, mass = self._indices(answer.plan), self.masses(answer.plan.mass)
        return torch.sparse_coo_tensor(
            indices, mass, answer.shape, device=self.device, check_invariants=False
        ).coalesce()

    def compressed_plan(self, answer: Answer) -> Tensor:
        return self.dense_plan(answer)

    def _indices(self, plan: Plan) -> Tensor:
        return torch.from_numpy(np.stack([plan.rows, plan.cols], dtype=np.int64)).to(self.device)
