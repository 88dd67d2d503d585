"""Outputs for NumPy callers."""

from typing import Any

import numpy as np

from rms_ot._arrays import Floats
from rms_ot.pot._engine import Answer, Costs
from rms_ot.runtime.limits import require_memory

_NEGLIGIBLE_ENTRIES = 10_000  # checking so few would slow a small solve


class ArrayOutput:
    """Converts to the dtype of a template argument.

    POT truncates to integers when the template holds integers. Here only a plan of whole numbers
    keeps such a dtype, and all else is floating point.
    """

    def __init__(self, template: Any) -> None:
        self.dtype: Any = np.dtype(np.float64) if template is None else template.dtype

    def cost(self, answer: Answer, costs: Costs | None, a: Any, b: Any) -> Any:
        """The cost. Where the library can, it is differentiable in the last three arguments."""
        return float(answer.cost)

    def vector(self, values: Floats) -> Any:
        return values.astype(self.dtype if self.dtype.kind == "f" else np.float64, copy=False)

    def masses(self, mass: Floats) -> Any:
        if self.dtype.kind in "iu" and is_whole(mass):
            return mass.round().astype(self.dtype)
        return self.vector(mass)

    def check_dense(self, shape: tuple[int, int]) -> None:
        """Raise MemoryError if a dense plan cannot fit."""
        n, m = shape
        if n * m < _NEGLIGIBLE_ENTRIES:
            return
        advice = "emd2 gives the cost alone, and emd2_lazy a sparse plan, if the library has them."
        entry = self.vector(np.zeros(1)).itemsize
        require_memory(n * m * entry, f"a dense {n:,} x {m:,} plan", advice)

    def dense_plan(self, answer: Answer) -> Any:
        self.check_dense(answer.shape)
        mass = self.masses(answer.plan.mass)
        plan = np.zeros(answer.shape, mass.dtype)
        plan[answer.plan.rows, answer.plan.cols] = mass
        return plan

    def sparse_plan(self, answer: Answer) -> Any:
        from scipy.sparse import coo_array

        rows, cols, mass = answer.plan
        mass = self.masses(mass)
        # SciPy's sparse arrays have no float16.
        mass = mass.astype(np.float32) if mass.dtype == np.float16 else mass
        return coo_array((mass, (rows, cols)), shape=answer.shape)

    def compressed_plan(self, answer: Answer) -> Any:
        """What POT's ``tocsr`` makes of the dense plan."""
        from scipy.sparse import csr_matrix

        return csr_matrix(self.sparse_plan(answer))


def is_whole(mass: Floats) -> bool:
    """Whether these are integers, up to the rounding of a solve in float64."""
    return bool(np.abs(mass - mass.round()).max() <= 1e-13 * mass.sum())
