"""Costs that stand in a matrix. Its coarser levels are the means of its blocks."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rms_ot._arrays import Floats, Ints, read_only
from rms_ot.costs.protocol import Workshop
from rms_ot.costs.scan import Block
from rms_ot.costs.sweep import SweptCosts, rounded_down
from rms_ot.costs.window import Window
from rms_ot.flow.arcs import Pairs
from rms_ot.geometry.pyramid import Cloud
from rms_ot.geometry.sketches import SKETCH_SIZE, sketch_order
from rms_ot.runtime.jit import inline_step, kernel
from rms_ot.runtime.lanes import padded
from rms_ot.runtime.parallel import run_all

_ENTRIES_PER_BLOCK = 1 << 20


class StoredCosts(SweptCosts):
    """Some rows and columns of a C-ordered matrix, renumbered from 0 and seen through a window."""

    rounding = 0.0

    def __init__(
        self,
        matrix: NDArray[Any],
        rows: Ints,
        cols: Ints,
        window: Window,
        is_signed: bool,
        workshop: Workshop,
    ) -> None:
        self.shape, self.is_signed = (len(rows), len(cols)), is_signed
        self._matrix, self._lines, self._places = read_only(matrix), rows, cols
        self._window, self._workshop = window, workshop
        self._line_length = matrix.shape[1]
        self._block_rows = 1 + _ENTRIES_PER_BLOCK // self._line_length

    def of(self, rows: Ints, cols: Ints) -> Floats:
        costs = np.empty(len(rows))
        _gather(self._matrix, self._window, self._lines, self._places, rows, cols, costs)
        return costs

    def table(self) -> Floats:
        return table_of(self._matrix[self._lines][:, self._places], self._window)

    def least_by_column(self, u: Floats, slack: float) -> Floats:
        def least_in(rows: Ints) -> Floats:
            lowest = np.full(self._line_length, np.inf)
            _lower_by_rows(self._block(rows), u, lowest)
            return lowest

        parts = run_all(least_in, self._in_blocks(self._all_rows()), self._workshop.threads)
        return rounded_down(np.minimum.reduce(parts)[self._places])

    def halved(self, axis: int, mass: Ints) -> "StoredCosts":
        """The means by mass of each two rows, or of each two columns."""
        rows, cols, half = self._all_rows(), self._places, np.arange((len(mass) + 1) // 2)
        if axis == 0:  # columns keep their places, so that lines are read straight through
            rows, width, fill = half.astype(np.int32), self._line_length, _halve_rows
        else:
            cols, width, fill = half.astype(np.int32), len(half), _halve_columns
        siblings = np.minimum(2 * half + 1, len(mass) - 1)
        shares = mass[siblings] / (mass[::2] + mass[siblings].astype(np.float64))
        means, whole = (
            np.empty((len(rows), width), self._matrix.dtype),
            self._block(self._all_rows()),
        )
        run_all(
            lambda some: fill(whole, self._places, shares, some, means),
            self._in_blocks(rows),
            self._workshop.threads,
        )
        return StoredCosts(means, rows, cols, Window(1.0, np.inf), self.is_signed, self._workshop)

    def ordering(self, axis: int) -> Ints:
        """An order by cells for the rows or the columns.

        A row is described by its entries in a few columns, less their mean, and the reverse.
        """
        own, others = np.arange(self.shape[axis], dtype=np.int32), self.shape[1 - axis]
        sample = np.arange(SKETCH_SIZE) * 1_000_003 % others
        pairs = Pairs(own.repeat(SKETCH_SIZE), np.tile(sample.astype(np.int32), len(own)))
        sketches = self.of(*(pairs.transposed() if axis else pairs)).reshape(-1, SKETCH_SIZE)
        sketches -= sketches.mean(axis=1, keepdims=True)
        return sketch_order(sketches)

    def _block(self, rows: Ints) -> Block:
        return Block(rows, self._matrix, self._lines[rows], self._window)


class MatrixLevels:
    """The ``Form`` of a matrix. Rows are halved first, then columns, from the finest level up."""

    def __init__(self, finest: StoredCosts, xs: list[Cloud], ys: list[Cloud]) -> None:
        self._costs = {finest.shape: finest}
        self._pending = [
            (axis, clouds[-1 - depth].mass)
            for depth in range(1, max(len(xs), len(ys)))
            for axis, clouds in ((1, ys), (0, xs))
            if depth < len(clouds)
        ]
        self._coarsest = finest

    def __call__(self, x: Cloud, y: Cloud) -> StoredCosts:
        while (shape := (len(x.mass), len(y.mass))) not in self._costs:
            self._coarsest = self._coarsest.halved(*self._pending.pop())
            self._costs[self._coarsest.shape] = self._coarsest
        return self._costs[shape]


def table_of(matrix: NDArray[Any], window: Window) -> Floats:
    """A matrix's costs, with each row padded to whole lanes."""
    table = np.zeros((len(matrix), padded(matrix.shape[1])))
    _copy(read_only(np.ascontiguousarray(matrix)), window, table)
    return table


@inline_step
def _cost(entry: float, window: Window) -> float:
    scaled = entry * window.scale
    return scaled if scaled < window.ceiling else window.ceiling


@kernel
def _copy(matrix: NDArray[Any], window: Window, table: Floats) -> None:
    for row in range(len(matrix)):
        for col in range(matrix.shape[1]):
            table[row, col] = _cost(matrix[row, col], window)


@kernel
def _gather(
    matrix: NDArray[Any],
    window: Window,
    lines: Ints,
    places: Ints,
    rows: Ints,
    cols: Ints,
    costs: Floats,
) -> None:
    for arc in range(len(rows)):
        line, place = lines[np.uint64(rows[arc])], places[np.uint64(cols[arc])]
        costs[arc] = _cost(matrix[np.uint64(line), np.uint64(place)], window)


@kernel
def _lower_by_rows(block: Block, u: Floats, lowest: Floats) -> None:
    for k in range(len(block.rows)):
        line, own = block.entries[block.lines[k]], u[block.rows[k]]
        for col in range(len(line)):
            value = _cost(line[col], block.window) - own
            lowest[col] = value if value < lowest[col] else lowest[col]


@kernel
def _halve_rows(
    whole: Block, places: Ints, shares: Floats, rows: Ints, means: NDArray[Any]
) -> None:
    for row in rows:
        one = whole.entries[whole.lines[2 * row]]
        other = whole.entries[whole.lines[min(2 * row + 1, len(whole.lines) - 1)]]
        mean, share = means[row], shares[row]
        for col in range(len(mean)):
            first = _cost(one[col], whole.window)
            mean[col] = first + share * (_cost(other[col], whole.window) - first)


@kernel
def _halve_columns(
    whole: Block, places: Ints, shares: Floats, rows: Ints, means: NDArray[Any]
) -> None:
    for row in rows:
        line, mean = whole.entries[whole.lines[row]], means[row]
        for col in range(len(mean)):
            first = _cost(line[np.uint64(places[2 * col])], whole.window)
            sibling = places[np.uint64(min(2 * col + 1, len(places) - 1))]
            mean[col] = first + shares[col] * (
                _cost(line[np.uint64(sibling)], whole.window) - first
            )
