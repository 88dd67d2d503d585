"""Squared distances between two clouds, searched through their trees."""

from collections import Counter
from functools import cached_property

import numpy as np

from rms_ot._arrays import Floats, Ints
from rms_ot.flow.arcs import NOISE, Flow, Pairs, found_pairs, join
from rms_ot.geometry.certificate import squared_distances
from rms_ot.geometry.search import Best, best_points
from rms_ot.geometry.tree import Tree, build, fit

_CANDIDATES = 8  # for each row and each column, at the start of a level
_PRICED = 3  # for each row, in a pricing round
_CELL = 8


class PointCosts:
    """The costs of one level. Both clouds are in k-d order."""

    def __init__(self, x: Floats, y: Floats, threads: int, counts: Counter[str]) -> None:
        self.shape = (len(x), len(y))
        self.x, self.y = x, y
        self._threads, self._counts = threads, counts
        # Potentials known to be feasible together, from the last pricing round.
        self._proven_u, self._proven_v = np.full(len(x), -np.inf), np.full(len(y), -np.inf)

    @cached_property
    def x_tree(self) -> Tree:
        return build(self.x)

    @cached_property
    def y_tree(self) -> Tree:
        return build(self.y)

    def is_lowest_possible(self, paid: Floats) -> bool:
        return not paid.any()

    def of(self, rows: Ints, cols: Ints) -> Floats:
        return squared_distances(self.x, self.y, rows, cols)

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
        stale = feasible > self._proven_u if (v <= self._proven_v).all() else np.ones(len(u), bool)
        rows = np.flatnonzero(stale).astype(np.int32)
        best = self._search(self.y_tree, v, self.x[rows], _PRICED, limit[rows], tolerance)
        feasible[rows] = best.value[:, 0] - tolerance
        self._proven_u, self._proven_v = feasible, v
        pairs = found_pairs(rows, best.points)
        if len(pairs.rows) * 16 > len(u):
            # Many rows may want the same few columns; the columns' own choices spread the arcs.
            best = self._search(self.x_tree, u, self.y, _PRICED, v - tolerance, tolerance)
            cols = np.arange(len(v), dtype=np.int32)
            return feasible, join(pairs, found_pairs(cols, best.points).transposed())
        # Where one row's candidates fell short, so will its neighbours' in the next round.
        is_short = np.zeros(len(u) // _CELL + 1, bool)
        is_short[pairs.rows // _CELL] = True
        rows = np.flatnonzero(is_short.repeat(_CELL)[: len(u)]).astype(np.int32)
        best = self._search(self.y_tree, None, self.x[rows], _CANDIDATES, None, tolerance)
        return feasible, join(pairs, found_pairs(rows, best.points))

    def widen(self, u: Floats, v: Floats, flow: Flow, tolerance: float) -> Pairs:
        # On thin clouds the cheapest arcs leave gaps; arcs to the neighbours' partners span them.
        neighbours = (
            Pairs(np.clip(flow.rows + side, 0, len(u) - 1), flow.cols) for side in (-1, 1)
        )
        return join(*self.candidates(v, tolerance)[2], *neighbours)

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
            fit(tree, potential)
        return best_points(tree, queries, count, limit, slack, self._threads)
