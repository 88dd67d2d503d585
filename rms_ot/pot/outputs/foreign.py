"""Outputs for JAX, CuPy and TensorFlow callers, converted by POT's back ends.

POT's ``set_gradients`` is not used: under JAX it halves the gradient, and under TensorFlow it
ignores the gradient that flows into the cost.
"""

import sys
from typing import Any

import numpy as np

from rms_ot._arrays import Floats
from rms_ot.pot._engine import Answer
from rms_ot.pot.outputs.arrays import ArrayOutput, is_whole
from rms_ot.pot.outputs.derivatives import DifferentiableOutput


class ForeignOutput(DifferentiableOutput):
    """Converts to the dtype and device of a template array."""

    def __init__(self, nx: Any, template: Any) -> None:
        self.ops, self._template = nx, nx.detach(template)
        self._widest = nx.from_numpy(np.zeros(1))
        self._floats = self._template if "float" in str(template.dtype) else self._widest

    def _is_tracked(self, value: Any) -> bool:
        if self.ops.__name__ == "jax":
            return isinstance(value, sys.modules["jax"].core.Tracer)
        return self.ops.__name__ != "cupy" and isinstance(value, self.ops.__type__)

    def _wide(self, value: Any) -> Any:
        return self.ops.from_numpy(value, type_as=self._widest)

    def _narrow(self, value: Any) -> Any:
        return self.ops.from_numpy(value, type_as=self._floats)

    def _take(self, array: Any, *indices: np.ndarray) -> Any:
        if self.ops.__name__ == "tf":
            return self._wide(sys.modules["tensorflow"].gather_nd(array, np.stack(indices, axis=1)))
        return self._wide(array[indices])

    def vector(self, values: Floats) -> Any:
        return self._narrow(values)

    def masses(self, mass: Floats) -> Any:
        return self._like(mass, mass)

    def check_dense(self, shape: tuple[int, int]) -> None:
        ArrayOutput(None).check_dense(shape)  # plans are first laid out by NumPy

    def dense_plan(self, answer: Answer) -> Any:
        return self._like(ArrayOutput(None).dense_plan(answer), answer.plan.mass)

    def sparse_plan(self, answer: Answer) -> Any:
        if self.ops.__name__ in ("jax", "tf"):  # POT gives these a dense plan
            return self.dense_plan(answer)
        rows, cols, mass = answer.plan
        return self.ops.coo_matrix(mass, rows, cols, answer.shape, self._floats)

    def compressed_plan(self, answer: Answer) -> Any:
        return self.ops.tocsr(self.sparse_plan(answer))

    def _like(self, values: Floats, mass: Floats) -> Any:
        """Values made of these masses, as integers if the template's are and the masses allow."""
        if "int" in str(self._template.dtype) and is_whole(mass):
            return self.ops.from_numpy(values.round(), type_as=self._template)
        return self._narrow(values)
