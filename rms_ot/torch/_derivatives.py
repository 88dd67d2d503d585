"""The cost as a function of points and weights, with the optimal plan held fixed.

It is made of ordinary operations, so every order and mode of differentiation works on it.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from rms_ot.torch._batches import with_float64
from rms_ot.torch._operator import Options, Solved, solve_batch


def distances(
    tensors: Sequence[Tensor | None], options: Options, powered: bool, differentiable: bool
) -> Tensor:
    """Each item's distance, or its cost if ``powered``, in float64."""
    tensors = [tensor if tensor is None else with_float64(tensor) for tensor in tensors]
    solved = solve_batch(tensors, options, plans=differentiable)
    if not differentiable:
        return solved.cost if powered else solved.cost ** (1 / options.p)
    costs = _differentiable_cost(solved, tensors, options)
    return costs if powered else power(costs, 1 / options.p)


def _differentiable_cost(
    solved: Solved, tensors: Sequence[Tensor | None], options: Options
) -> Tensor:
    """Exactly ``solved.cost``, plus terms that are zero but carry its derivatives."""
    x, y, a, b = tensors
    assert x is not None and y is not None
    moves = _ends(x, solved.rows) - _ends(y, solved.cols)
    is_wide = x.dtype == torch.float64 or y.dtype == torch.float64
    paid = (solved.mass * _pair_costs(moves, options, is_wide)).sum(-1)
    cost = solved.cost + _change(paid)
    for weights, potentials in ((a, solved.u), (b, solved.v)):
        if weights is not None:
            cost = cost + (potentials * _change(weights.double())).sum(-1)
    return cost


def power(base: Tensor, exponent: float) -> Tensor:
    """``base ** exponent`` for ``base >= 0``, with derivatives of 0 where they might be infinite.

    At a kink of a cost or a distance, 0 is a subgradient.
    """
    if exponent == 1:
        return base
    is_positive = base > 0
    return torch.where(is_positive, base, 1.0) ** exponent * is_positive


def _change(tensor: Tensor) -> Tensor:
    return tensor - tensor.detach()


def _ends(points: Tensor, indices: Tensor) -> Tensor:
    """``points[item, indices[item]]``, by the operation whose backward pass is quickest."""
    items, count, coordinates = points.shape
    starts = count * torch.arange(items, device=points.device).unsqueeze(1)
    chosen = points.double().flatten(0, 1).index_select(0, (indices + starts).flatten())
    return chosen.view(*indices.shape, coordinates)


def _pair_costs(moves: Tensor, options: Options, is_wide: bool) -> Tensor:
    if options.metric == "cityblock":
        return power(moves.abs().sum(-1), options.p)
    if options.p >= 2 or not is_wide:
        return power(moves.square().sum(-1), options.p / 2)
    # Squares of float64 may overflow or vanish where a lower power does not.
    longest = moves.detach().abs().amax(-1)
    unit = torch.where(longest > 0, longest, 1.0)
    return unit**options.p * power((moves / unit.unsqueeze(-1)).square().sum(-1), options.p / 2)
