"""Giving an answer the types and gradients that POT gives it, for torch callers."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from rms_ot._arrays import Floats
from rms_ot._problem import Plan
from rms_ot.pot._costs import Answer, Costs, MatrixCosts
from rms_ot.pot._outputs import ArrayOutput, is_whole


def _is_tracked(value: Any) -> bool:
    return isinstance(value, Tensor) and value.requires_grad and value.numel() > 0


def _widened(value: Any) -> Any:
    """Move to float64 on the CPU, since not every device has float64."""
    return value.cpu().double() if isinstance(value, Tensor) else value


def _plan_cost(plan: Plan, costs: Costs) -> Tensor | None:
    """The cost of a fixed plan as autograd sees it, or None if it depends on nothing tracked."""
    rows, cols = (torch.from_numpy(index.astype(np.int64)) for index in plan[:2])
    mass = torch.from_numpy(plan.mass)
    if isinstance(costs, MatrixCosts):
        return mass @ _widened(costs.given[rows, cols]) if _is_tracked(costs.given) else None
    factors = [scaling.factor for scaling in costs.scalings]
    if not any(map(_is_tracked, [costs.x, costs.y, *factors])):
        return None
    cost = mass @ (_widened(costs.x)[rows] - _widened(costs.y)[cols]).square().sum(dim=1)
    for operation, factor, _ in costs.scalings:
        cost = operation(cost, _widened(factor))
    return cost


class TensorOutput(ArrayOutput):
    """Converts to the dtype and device of a template tensor."""

    def __init__(self, template: Tensor) -> None:
        self.dtype, self.device = template.dtype, template.device
        self.floats = self.dtype if self.dtype.is_floating_point else torch.get_default_dtype()

    def cost(self, answer: Answer, costs: Costs | None, a: Any, b: Any) -> Tensor:
        cost = torch.tensor(answer.cost, dtype=torch.float64, device="cpu")
        if torch.is_grad_enabled():
            terms = [None if costs is None else _plan_cost(answer.plan, costs)]
            for weights, potential in ((a, answer.u), (b, answer.v)):
                if _is_tracked(weights):
                    terms.append(torch.from_numpy(potential - potential.mean()) @ _widened(weights))
            # At the optimum these terms have the cost's derivatives. Their values cancel exactly.
            for term in terms:
                cost = cost if term is None else cost + (term - term.detach())
        return cost.to(self.floats).to(self.device)

    def vector(self, values: Floats) -> Tensor:
        return torch.from_numpy(values).to(self.floats).to(self.device)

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
            indices, mass, answer.shape, check_invariants=False
        ).coalesce()

    def _indices(self, plan: Plan) -> Tensor:
        return torch.from_numpy(np.stack([plan.rows, plan.cols], dtype=np.int64)).to(self.device)
