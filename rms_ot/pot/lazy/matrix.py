"""What the NumPy and torch lazy matrices share: a recipe, and the matrix once it is needed."""

import math
import weakref
from collections.abc import Callable
from typing import Any

from rms_ot.pot.lazy.recipe import Recipe

_PRINTED_ENTRIES = 1_000_000


class Contents:
    """Shared by a lazy matrix and its transposes, which all turn into views of one array."""

    def __init__(self, recipe: Recipe) -> None:
        self.recipe = recipe
        self._views: list[weakref.ref[Any]] = []

    def views(self) -> list[Any]:
        """The lazy matrices that are still alive."""
        return [view for reference in self._views if (view := reference()) is not None]

    def add(self, view: Any) -> None:
        self._views = [weakref.ref(each) for each in (*self.views(), view)]


class LazyMatrix:
    """Some ``Contents``, transposed ``turns`` times. Once ``_matrix`` exists, it is the truth."""

    _contents: Contents
    _turns: int
    _matrix: Any

    def __init__(self, contents: Contents, turns: int = 0) -> None:
        self._contents, self._turns, self._matrix = contents, turns, None
        contents.add(self)

    @staticmethod
    def _fill(recipe: Recipe) -> Any:
        raise NotImplementedError

    def _recipe(self) -> Recipe | None:
        """The recipe as seen from this view, or None once the matrix exists."""
        if self._matrix is not None:
            return None
        return self._contents.recipe.transposed() if self._turns % 2 else self._contents.recipe

    def _lend_recipe(self) -> Recipe | None:
        """The recipe, for a result that is computed without the matrix."""
        return self._recipe()

    def _dense(self) -> Any:
        """The matrix itself, built on first use. Writing to it changes every view."""
        if self._matrix is None:
            self._build()
        return self._matrix

    def _build(self) -> None:
        matrix = self._fill(self._contents.recipe)
        for view in self._contents.views():
            view._matrix = matrix.T if view._turns % 2 else matrix.T.T if view._turns else matrix

    def _largest(self) -> Any:
        recipe = self._lend_recipe()
        entry = None if recipe is None else recipe.largest_entry()
        return self._dense().max() if entry is None else self._fill(entry)[0, 0]

    def _describe(self, show: Callable[[Any], str]) -> str:
        """Print like the matrix, without giving up laziness for it."""
        recipe = self._recipe()
        if recipe is None:
            return show(self._matrix)
        if math.prod(recipe.shape) <= _PRINTED_ENTRIES:
            return show(self._fill(recipe))
        return f"<lazy distances, shape={recipe.shape}, dtype={recipe.final_dtype}>"


def densified(value: Any, found: list[Any] | None = None) -> Any:
    """Replace each lazy matrix in nested lists, tuples and dicts, and note it in ``found``."""
    if isinstance(value, LazyMatrix):
        if found is not None:
            found.append(value)
        return value._dense()
    if type(value) in (list, tuple):
        return type(value)(densified(item, found) for item in value)
    if type(value) is dict:
        return {key: densified(item, found) for key, item in value.items()}
    return value
