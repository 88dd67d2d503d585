"""Costs between points of 1 to 3 coordinates, searched through their trees."""

from functools import cached_property

import numpy as np

from rms_ot._arrays import Floats, Ints
from rms_ot._problem import Ground, Workshop
from rms_ot.flow.arcs import NOISE, Pairs, found_pairs, join
from rms_ot.geometry.bowls import fit
from rms_ot.geometry.ground import cost_table, law_of, pair_costs, panels_of, tree_law
from rms_ot.geometry.ranking import Best
from rms_ot.geometry.search import best_points, least_values
from rms_ot.geometry.tree import Tree, build

_CANDIDATES = 8  # for each row and each column, at the start of a level
_PRICED = 3  # for each row, in a pricing round
_CELL = 8


class SearchedCosts:
    """The costs of one level. Both clouds are in k-d order."""

    is_signed, is_local = False, True

    def __init__(self, x: Floats, y: Floats, ground: Ground, workshop: Workshop) -> None:
        self.shape = (len(x), len(y))
        self.x, self.y = x, y
        self._ground, self._law = ground, tree_law(ground, x.shape[1])
        self._threads, self._counts = workshop
        self.rounding = law_of(ground, x.shape[1]).rounding
        self._priced = _PRICED if self._law is None else _CANDIDATES  # dearer searches keep more
        self._proven: tuple[Floats, Floats] | None = None  # feasible, from the last pricing round

    @cached_property
    def x_tree(self) -> Tree:
        return build(self.x, self._ground.metric == "cityblock", self._threads)

    @cached_property
    def y_tree(self) -> Tree:
        return build(self.y, self._ground.metric == "cityblock", self._threads)

    def of(self, rows: Ints, cols: Ints) -> Floats:
        return pair_costs(self.x, self.y, rows, cols, self._ground, self._threads)

    def table(self) -> Floats:
        return cost_table(self.x, panels_of(self.y), law_of(self._ground, self.x.shape[1]))

    def least_by_row(self, v: Floats, slack: float) -> Floats:
        return least_values(self.y_tree, self._law, v, self.x, slack, self._threads)

    def least_by_column(self, u: Floats, slack: float) -> Floats:
        return least_values(self.x_tree, self._law, u, self.y, slack, self._threads)

    def candidates(self, v: Floats, tolerance: float) -> tuple[Floats, Floats, list[Pairs]]:
        """From a guess ``v``: better guesses ``u`` and ``v``, and each point's cheapest arcs."""
        rows, cols = (np.arange(size, dtype=np.int32) for size in self.shape)
        by_row = self._search(self.y_tree, v, self.x, _CANDIDATES, None, tolerance)
        u, row_pairs = by_row.value[:, 0].copy(), found_pairs(rows, by_row.points)
        del by_row
        by_col = self._search(self.x_tree, u, self.y, _CANDIDATES, None, tolerance)
        col_pairs = found_pairs(cols, by_col.points).transposed()
        return u, by_col.value[:, 0].copy(), [row_pairs, col_pairs]

    def price(self, u: Floats, v: Floats, tolerance: float) -> tuple[Floats, Pairs]:
        limit = u - (tolerance + NOISE * np.abs(u))
        feasible = limit - tolerance
        # While no v has risen, a row needs another look only if its own u has.
        stale = np.ones(len(u), bool)
        if self._proven is not None and (v <= self._proven[1]).all():
            stale = feasible > self._proven[0]
        rows = np.flatnonzero(stale).astype(np.int32)
        best = self._search(self.y_tree, v, self.x[rows], self._priced, limit[rows], tolerance)
        feasible[rows] = best.value[:, 0] - tolerance
        self._proven = feasible, v
        pairs = found_pairs(rows, best.points)
        if len(pairs.rows) * 16 > len(u):
            # Many rows may want the same few columns; the columns' own choices spread the arcs.
            best = self._search(self.x_tree, u, self.y, self._priced, v - tolerance, tolerance)
            cols = np.arange(len(v), dtype=np.int32)
            return feasible, join(pairs, found_pairs(cols, best.points).transposed())
        # Where one row's candidates fell short, so will its neighbours' in the next round.
        is_short = np.zeros(len(u) // _CELL + 1, bool)
        is_short[pairs.rows // _CELL] = True
        rows = np.flatnonzero(is_short.repeat(_CELL)[: len(u)]).astype(np.int32)
        best = self._search(self.y_tree, None, self.x[rows], _CANDIDATES, None, tolerance)
        return feasible, join(pairs, found_pairs(rows, best.points))

    def _search(
        self,
        tree: Tree,
        potential: Floats | None,
        queries: Floats,
        count: int,
        limit: Floats | None,
        slack: float,
    ) -> Best:
        self._counts["searches"] += len(queries)
        if potential is not None:
            fit(tree, potential, self._law, self._threads)
        return best_points(tree, self._law, queries, count, limit, slack, self._threads)
