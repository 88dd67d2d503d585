"""Batched solves as one torch operator, which compilers, tracers and ``vmap`` keep whole.

The operator has no derivative of its own. On request it gives the plans and the potentials, from
which ``_derivatives`` builds one out of ordinary operations.
"""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from rms_ot._result import Transport
from rms_ot._solve import solve
from rms_ot._validate.doubts import looks_transposed, warn_if_transposed
from rms_ot.runtime.limits import core_count
from rms_ot.runtime.parallel import run_all


class Options(NamedTuple):
    """The keywords for ``solve``. The threads are for the whole batch."""

    p: float
    metric: str
    eps: float
    method: str
    threads: int | None


class Solved(NamedTuple):
    """The answers for a batch, in float64. Parts that were not asked for have no columns."""

    cost: Tensor  # (B,)
    rows: Tensor  # (B, K); a short plan is padded with its first pair
    cols: Tensor  # (B, K)
    mass: Tensor  # (B, K), and 0 in the padding
    u: Tensor  # (B, n), if either side has weights
    v: Tensor  # (B, m), likewise


def solve_batch(tensors: Sequence[Tensor | None], options: Options, plans: bool) -> Solved:
    """Solve for x, y, a and b. Each has a batch axis, of length 1 if the batch shares it."""
    detached = [tensor if tensor is None else tensor.detach() for tensor in tensors]
    return Solved(*torch.ops.rms_ot.transport.default(*detached, plans, *options))


def _run(*arguments: Any) -> tuple[Tensor, ...]:
    # After a graph break, the compiler would try to trace the solver itself.
    if torch.compiler.is_compiling():
        return torch.compiler.disable(_solve_items)(*arguments)
    return _solve_items(*arguments)


def _solve_items(
    x: Tensor, y: Tensor, a: Tensor | None, b: Tensor | None, plans: bool, *given: Any
) -> tuple[Tensor, ...]:
    options = Options(*given)
    size = _batch_size(x, y, a, b)
    threads = options.threads or core_count()
    keywords = options._replace(threads=max(1, threads // size))._asdict()
    weights = a, b
    if a is None and b is None and looks_transposed(x.shape, y.shape) and x.shape[2] == y.shape[2]:
        warn_if_transposed(x, y)  # once, with advice for the whole batch; weights silence ``solve``
        weights = (torch.full(x.shape[:2], 1 / x.shape[1], dtype=torch.float64),) * 2
    items = list(zip(*(_on_host(tensor, size) for tensor in (x, y, *weights)), strict=True))

    def solve_item(k: int) -> Any:
        try:
            found = solve(*items[k], **keywords)
        except ValueError as error:
            message = re.sub(r"\b([xy])\.T\b", r"\1.mT", str(error))  # .T would turn a batch too
            raise ValueError(f"batch item {k}: {message}" if size > 1 else message) from None
        return found if plans else found.cost

    answers = run_all(solve_item, range(size), threads)
    if plans:
        costs = [found.cost for found in answers]
        parts = *_plans(answers, _plan_length(x, y, a, b)), *_potentials(answers, a, b)
    else:
        costs = answers
        parts = tuple(np.empty((size, 0), kind) for kind in [np.int64] * 2 + [np.float64] * 3)
    return tuple(torch.from_numpy(part).to(x.device) for part in (np.array(costs), *parts))


def _batch_size(*tensors: Tensor | None) -> int:
    return max(tensor.shape[0] for tensor in tensors if tensor is not None)


def _on_host(tensor: Tensor | None, size: int) -> list[Any]:
    """One argument for each item, in its own dtype: that tells how far totals may differ."""
    if tensor is None:
        return [None] * size
    try:
        items: list[Any] = list(tensor.cpu().numpy(force=True))
    except TypeError:  # NumPy has no bfloat16
        items = list(tensor.cpu())
    return items * (size // len(items))


def _plan_length(x: Tensor, y: Tensor, a: Tensor | None, b: Tensor | None) -> Any:
    """Room for a matching, or else for a plan without cycles, as the default engine's are.

    A branch on ``n == m`` would tie a traced graph to the answer at tracing.
    """
    n, m = x.shape[1], y.shape[1]
    if a is not None or b is not None:
        return n + m
    return n + m * torch.sym_min(1, torch.sym_max(n - m, m - n))


def _plans(answers: list[Transport], length: int) -> tuple[Any, ...]:
    plans = [found._entries for found in answers]
    shape = len(plans), max(length, *(len(plan.mass) for plan in plans))
    rows, cols, mass = np.empty(shape, np.int64), np.empty(shape, np.int64), np.zeros(shape)
    for k, plan in enumerate(plans):
        end = len(plan.mass)
        rows[k, :end], cols[k, :end], mass[k, :end] = plan
        rows[k, end:], cols[k, end:] = plan.rows[0], plan.cols[0]
    return rows, cols, mass


def _potentials(answers: list[Transport], a: Tensor | None, b: Tensor | None) -> tuple[Any, ...]:
    if a is None and b is None:
        return np.empty((len(answers), 0)), np.empty((len(answers), 0))
    centred = [found._entries.centre(*found.potentials) for found in answers]
    return tuple(np.array(side) for side in zip(*centred, strict=True))


def _shapes(
    x: Tensor, y: Tensor, a: Tensor | None, b: Tensor | None, plans: bool, *given: Any
) -> tuple[Tensor, ...]:
    size = _batch_size(x, y, a, b)
    length: Any = _plan_length(x, y, a, b) if plans else 0
    if plans and Options(*given).method == "quadtree" and not x.is_meta:
        from torch.fx.experimental.symbolic_shapes import statically_known_true

        if not statically_known_true(length == x.shape[1]):  # the plan may have cycles
            length = torch.library.get_ctx().new_dynamic_size(min=2)
    n, m = (x.shape[1], y.shape[1]) if plans and (a is not None or b is not None) else (0, 0)
    return (
        x.new_empty((size,), dtype=torch.float64),
        *(x.new_empty((size, length), dtype=torch.int64) for _ in range(2)),
        *(x.new_empty((size, width), dtype=torch.float64) for width in (length, n, m)),
    )


def _mapped(info: Any, axes: Any, *arguments: Any) -> tuple[tuple[Tensor, ...], tuple[int, ...]]:
    """The rule for ``vmap``: its axis joins the batch axis, so that all items share the threads."""
    stacks = [
        tensor if tensor is None else tensor[None] if axis is None else tensor.movedim(axis, 0)
        for tensor, axis in zip(arguments[:4], axes, strict=False)
    ]
    grid = info.batch_size, max(stack.shape[1] for stack in stacks if stack is not None)

    def joined(stack: Tensor) -> Tensor:
        is_shared = stack.shape[:2] == (1, 1)
        return stack[0] if is_shared else stack.expand(*grid, *stack.shape[2:]).flatten(0, 1)

    tensors = [stack if stack is None else joined(stack) for stack in stacks]
    parts = torch.ops.rms_ot.transport.default(*tensors, *arguments[4:])
    return tuple(part.unflatten(0, grid) for part in parts), (0,) * len(parts)


# Not ``custom_op``, whose first call takes seconds to import the compiler. Saved models hold this
# name, schema and these shapes, so none of them may change. A CUDA graph could not replay a solve.
_TAGS = [getattr(torch.Tag, name, None) for name in ("pt2_compliant_tag", "cudagraph_unsafe")]
_NAME = "rms_ot::transport"
torch.library.define(
    _NAME,
    "(Tensor x, Tensor y, Tensor? a, Tensor? b, bool plans, float p, str metric, float eps, "
    "str method, int? threads) -> (Tensor, Tensor, Tensor, Tensor, Tensor, Tensor)",
    tags=[tag for tag in _TAGS if tag is not None],
)
torch.library.impl(_NAME, "default", _run)
torch.library.register_fake(_NAME, _shapes)
if hasattr(torch.library, "register_vmap"):  # before torch 2.5, vmap calls the operator in a loop
    torch.library.register_vmap(_NAME, _mapped)
