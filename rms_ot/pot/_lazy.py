"""What the NumPy and torch lazy matrices share: a recipe, and the matrix once it is needed."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np

from rms_ot._arrays import Floats
from rms_ot.geometry.search import c_transform
from rms_ot.pot._inputs import to_floats
from rms_ot.runtime.limits import core_count, require_memory

_BRUTE_FORCE_PAIRS = 20_000
_PRINTED_ENTRIES = 1_000_000


class Scaling(NamedTuple):
    """One multiplication or division of the whole matrix."""

    operation: Callable[[Any, Any], Any]
    factor: Any  # a number, or a tensor that may carry gradients
    dtype: Any  # of the result


class Recipe(NamedTuple):
    """Squared distances from ``x`` to ``y`` in ``dtype``, then each scaling in turn."""

    x: Any
    y: Any
    dtype: Any = None
    scalings: tuple[Scaling, ...] = ()
    names: tuple[str, str] = ("x1", "x2")  # of the caller's arguments, for error messages

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.x), len(self.y)

    @property
    def final_dtype(self) -> Any:
        return self.scalings[-1].dtype if self.scalings else self.dtype

    @property
    def keeps_order(self) -> bool:
        """Whether longer distances still cost more."""
        return not self.scalings or 0.0 < self.rescale(1.0) < math.inf

    def rescale(self, value: Any) -> Any:
        """Apply the scalings to a float or a float64 array."""
        for operation, factor, _ in self.scalings:
            value = operation(value, factor.item() if hasattr(factor, "item") else factor)
        return value

    def then(self, scaling: Scaling) -> Self:
        return self._replace(scalings=(*self.scalings, scaling))

    def transposed(self) -> Self:
        return self._replace(x=self.y, y=self.x, names=self.names[::-1])

    def require_room(self, bytes_per_entry: int) -> None:
        """Raise MemoryError if the matrix cannot be built."""
        n, m = self.shape
        advice = "Pass it to rms_ot's solvers unread: only .T, .max() and scaling keep it lazy."
        require_memory(n * m * bytes_per_entry, f"building a {n:,} x {m:,} cost matrix", advice)

    def largest_entry(self) -> Self | None:
        """The 1 x 1 recipe of the maximum, or None if only the matrix can tell."""
        x, y = to_floats(self.x), to_floats(self.y)
        if not (self.keeps_order and x.size and y.size and math.isfinite(x.sum() + y.sum())):
            return None
        i, j = _farthest_pair(x, y)
        return self._replace(x=self.x[i : i + 1], y=self.y[j : j + 1])


def _farthest_pair(x: Floats, y: Floats) -> tuple[int, int]:
    x, y = x - x[0], y - x[0]
    extent = max(np.abs(x).max(), np.abs(y).max()) or 1.0
    x, y = x / extent, y / extent
    x_norms, y_norms = np.square(x).sum(axis=1), np.square(y).sum(axis=1)
    if len(x) * len(y) <= _BRUTE_FORCE_PAIRS:
        reach = x_norms + (y_norms - 2 * x @ y.T).max(axis=1)
    else:
        # |x - y|^2 = 2|x|^2 - (|-x - y|^2 - 2|y|^2), which makes the maximum a c-transform.
        queries, points = np.ascontiguousarray(-x), np.ascontiguousarray(y)
        reach = 2 * x_norms - c_transform(queries, points, 2 * y_norms, core_count())
    i = int(reach.argmax())
    return i, int(np.square(y - x[i]).sum(axis=1).argmax())


class Contents:
    """Shared by a lazy matrix and its transposes. Once ``dense`` exists, it alone is the truth."""

    __slots__ = ("dense", "recipe", "views")

    def __init__(self, recipe: Recipe) -> None:
        self.recipe = recipe
        self.dense: Any = None
        self.views: list[Any] = []  # weak references to lazy tensors, which each have a history


class LazyMatrix:
    """A view of some ``Contents``."""

    __slots__ = ()
    _contents: Contents
    _is_transposed: bool

    @staticmethod
    def _fill(recipe: Recipe) -> Any:
        raise NotImplementedError

    def _recipe(self) -> Recipe | None:
        """The recipe as seen from this view, or None once the matrix exists."""
        if self._contents.dense is not None:
            return None
        return self._contents.recipe.transposed() if self._is_transposed else self._contents.recipe

    def _dense(self) -> Any:
        """The matrix itself, built on first use. Writing to it changes every view."""
        contents = self._contents
        if contents.dense is None:
            contents.dense = self._fill(contents.recipe)
        return contents.dense.T if self._is_transposed else contents.dense

    def _largest(self) -> Any:
        recipe = self._recipe()
        entry = None if recipe is None else recipe.largest_entry()
        return self._dense().max() if entry is None else self._fill(entry)[0, 0]

    def _describe(self, show: Callable[[Any], str]) -> str:
        """Print like the matrix, without giving up laziness for it."""
        recipe = self._recipe()
        if recipe is None:
            return show(self._dense())
        if math.prod(recipe.shape) <= _PRINTED_ENTRIES:
            return show(self._fill(recipe))
        return f"<lazy squared distances, shape={recipe.shape}, dtype={recipe.final_dtype}>"


def densified(value: Any) -> Any:
    """Replace each lazy matrix in nested lists, tuples and dicts by the matrix itself."""
    if isinstance(value, LazyMatrix):
        return value._dense()
    if type(value) in (list, tuple):
        return type(value)(map(densified, value))
    if type(value) is dict:
        return {key: densified(item) for key, item in value.items()}
    return value
