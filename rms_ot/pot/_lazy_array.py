"""The lazy matrix that ``dist`` returns for NumPy points."""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from rms_ot.pot._inputs import to_floats
from rms_ot.pot._lazy import Contents, LazyMatrix, Recipe, Scaling, densified
from rms_ot.runtime.parallel import checkpoint

_BLOCK_ENTRIES = 1 << 18
_SCALINGS: dict[np.ufunc, Any] = {np.multiply: operator.mul, np.true_divide: operator.truediv}


def _on_matrix(name: str) -> Callable[..., Any]:
    def method(self: LazyMatrix, *arguments: Any, **options: Any) -> Any:
        return getattr(self._dense(), name)(*densified(arguments), **options)

    return method


def _is_number(value: Any) -> bool:
    if type(value) is np.ndarray and value.ndim == 0:
        value = value[()]
    return isinstance(value, int | float | np.integer | np.floating) and math.isfinite(value)


class LazyArray(LazyMatrix, NDArrayOperatorsMixin):
    """Squared distances that act as an ndarray, and are computed only if something reads them."""

    __slots__ = ("__weakref__", "_contents", "_is_transposed")
    ndim = 2

    def __init__(self, contents: Contents, is_transposed: bool = False) -> None:
        self._contents = contents
        self._is_transposed = is_transposed

    @staticmethod
    def _fill(recipe: Recipe) -> np.ndarray:
        from scipy.spatial.distance import cdist

        recipe.require_room(recipe.final_dtype.itemsize)
        x, y = to_floats(recipe.x), to_floats(recipe.y)
        matrix = np.empty(recipe.shape, recipe.final_dtype)
        rows = max(1, _BLOCK_ENTRIES // max(1, len(y)))
        for start in range(0, len(x), rows):
            checkpoint()
            block = cdist(x[start : start + rows], y, "sqeuclidean")
            block = block.astype(recipe.dtype, copy=False)
            for operation, factor, dtype in recipe.scalings:
                block = operation(block, factor).astype(dtype, copy=False)
            matrix[start : start + rows] = block
        return matrix

    # POT picks its back end with isinstance, which consults this. NumPy's C code is not misled:
    # it looks at the true type, and so goes through __array__.
    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return np.ndarray

    @property
    def shape(self) -> tuple[int, int]:
        shape = self._contents.recipe.shape
        return shape[::-1] if self._is_transposed else shape

    @property
    def dtype(self) -> np.dtype:
        return self._contents.recipe.final_dtype

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def T(self) -> "LazyArray":
        return LazyArray(self._contents, not self._is_transposed)

    def max(self, *arguments: Any, **options: Any) -> Any:
        return self._dense().max(*arguments, **options) if arguments or options else self._largest()

    def copy(self, order: Any = "C") -> Any:
        recipe = self._recipe()
        if recipe is None or order != "C":
            return self._dense().copy(order)
        return LazyArray(Contents(recipe))

    def _scaled(self, ufunc: np.ufunc, factor: Any, in_place: bool) -> "LazyArray | None":
        """Record a scaling, or return None if it has to be done on the matrix."""
        recipe = self._recipe()
        if recipe is None or not _is_number(factor) or (factor == 0 and ufunc is np.true_divide):
            return None
        # A stand-in gets NumPy's own promotion rules and casting errors.
        stand_in = np.zeros(1, self.dtype)
        dtype = ufunc(stand_in, factor, out=stand_in if in_place else None).dtype
        factor = factor[()] if isinstance(factor, np.ndarray) else factor
        scaling = Scaling(_SCALINGS[ufunc], factor, dtype)
        if not in_place:
            return LazyArray(Contents(recipe.then(scaling)))
        self._contents.recipe = self._contents.recipe.then(scaling)
        return self

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        in_place = options.get("out", (None,))[0] is self
        if ufunc in _SCALINGS and method == "__call__" and len(options) == int(in_place):
            matrix, factor = inputs[::-1] if ufunc is np.multiply and inputs[1] is self else inputs
            if matrix is self and (scaled := self._scaled(ufunc, factor, in_place)) is not None:
                return scaled
        return getattr(ufunc, method)(*densified(inputs), **densified(options))

    def __array_function__(self, function: Any, _: Any, arguments: Any, options: Any) -> Any:
        if len(arguments) == 1 and arguments[0] is self and not options:
            if function in (np.max, np.amax):
                return self.max()
            if function in (np.shape, np.ndim, np.size):
                return getattr(self, function.__name__)
            if function is np.transpose:
                return self.T
        # Going to ndarray's own handler cannot come back here, whatever container hid this matrix.
        return np.empty(0).__array_function__(
            function, (np.ndarray,), densified(arguments), densified(options)
        )

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self._dense(), dtype) if copy else np.asarray(self._dense(), dtype)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(f"'numpy.ndarray' object has no attribute {name!r}")
        if callable(getattr(np.ndarray, name)):
            return _on_matrix(name).__get__(self)
        return getattr(self._dense(), name)

    def __len__(self) -> int:
        return self.shape[0]

    def __copy__(self) -> Any:
        return self.copy()

    def __deepcopy__(self, _: Any) -> Any:
        return self.copy()

    def __repr__(self) -> str:
        return self._describe(repr)

    def __str__(self) -> str:
        return self._describe(str)

    __bool__ = _on_matrix("__bool__")
    __contains__ = _on_matrix("__contains__")
    __dlpack__ = _on_matrix("__dlpack__")
    __dlpack_device__ = _on_matrix("__dlpack_device__")
    __getitem__ = _on_matrix("__getitem__")
    __iter__ = _on_matrix("__iter__")
    __reduce_ex__ = _on_matrix("__reduce_ex__")  # a pickle holds a plain ndarray
    __setitem__ = _on_matrix("__setitem__")
