"""Levels with a spare row and a spare column, each after the last of its side."""

from typing import NamedTuple

import numpy as np

from rms_ot._arrays import Floats, Ints
from rms_ot.costs.protocol import Costs
from rms_ot.flow.arcs import Flow, Pairs
from rms_ot.geometry.pyramid import Cloud
from rms_ot.multiscale.levels import Hierarchy
from rms_ot.runtime.simd import padded


class Spares(NamedTuple):
    """The masses and costs of the two spares. One that has no mass is left out."""

    row: int  # gives to the columns what they do not get from points
    column: int
    cost: float  # between a spare and any point
    corner: float  # between the two spares

    def transposed(self) -> "Spares":
        return self._replace(row=self.column, column=self.row)


def with_spares(levels: Hierarchy, spares: Spares) -> Hierarchy:
    """The same levels, with a mass for each spare. A spare has no place among the points."""

    def extended(clouds: list[Cloud], mass: int) -> list[Cloud]:
        return [c._replace(mass=np.append(c.mass, mass)) for c in clouds] if mass else clouds

    def form(rows: Cloud, cols: Cloud) -> Costs:
        plain = (cloud._replace(mass=cloud.mass[: len(cloud.points)]) for cloud in (rows, cols))
        return SparedCosts(levels.form(*plain), spares)

    xs, ys = extended(levels.xs, spares.row), extended(levels.ys, spares.column)
    return levels._replace(xs=xs, ys=ys, form=form)


class SparedCosts:
    """A level's costs with those of the spares. Every arc of a spare is a candidate."""

    is_signed = False

    def __init__(self, points: Costs, spares: Spares) -> None:
        self._points, self._spares = points, spares
        self._rows, self._cols = points.shape
        self.shape = (self._rows + (spares.row > 0), self._cols + (spares.column > 0))
        self.rounding, self.is_local = points.rounding, points.is_local

    def of(self, rows: Ints, cols: Ints) -> Floats:
        costs = self._points.of(np.minimum(rows, self._rows - 1), np.minimum(cols, self._cols - 1))
        from_spare, to_spare = rows == self._rows, cols == self._cols
        costs[from_spare | to_spare] = self._spares.cost
        costs[from_spare & to_spare] = self._spares.corner
        return costs

    def table(self) -> Floats:
        table = np.full((self.shape[0], padded(self.shape[1])), self._spares.cost)
        table[: self._rows, : self._cols] = self._points.table()[:, : self._cols]
        table[self._rows :, self._cols :] = self._spares.corner
        return table

    def least_by_row(self, v: Floats, slack: float) -> Floats:
        return self._capped_u(self._points.least_by_row(v[: self._cols], slack), v)

    def least_by_column(self, u: Floats, slack: float) -> Floats:
        return self._capped_v(self._points.least_by_column(u[: self._rows], slack), u)

    def candidates(self, v: Floats, tolerance: float) -> tuple[Floats, Floats, list[Pairs]]:
        u, better_v, parts = self._points.candidates(v[: self._cols], tolerance)
        u = self._capped_u(u, v)
        rows, cols = (np.arange(size, dtype=np.int32) for size in self.shape)
        if self._spares.row:
            parts.append(Pairs(np.full_like(cols, self._rows), cols))
        if self._spares.column:
            parts.append(Pairs(rows, np.full_like(rows, self._cols)))
        return u, self._capped_v(better_v, u), parts

    def price(self, u: Floats, v: Floats, tolerance: float) -> tuple[Floats, list[Pairs]]:
        feasible, parts = self._points.price(u[: self._rows], v[: self._cols], tolerance)
        return self._capped_u(feasible, v), parts

    def _capped_u(self, u: Floats, v: Floats) -> Floats:
        return self._capped(u, v[: self._cols], v[self._cols :], self._spares.row > 0)

    def _capped_v(self, v: Floats, u: Floats) -> Floats:
        return self._capped(v, u[: self._rows], u[self._rows :], self._spares.column > 0)

    def _capped(self, own: Floats, theirs: Floats, their_spare: Floats, has_spare: bool) -> Floats:
        """Extend a c-transform between points to the spares."""
        _, _, cost, corner = self._spares
        spare = their_spare[0] if len(their_spare) else -np.inf
        own = np.minimum(own, cost - spare)
        return np.append(own, min(cost - theirs.max(), corner - spare)) if has_spare else own


def split_off_spare_row(flow: Flow, rows: int) -> tuple[Flow, Flow]:
    """The arcs from the first ``rows`` rows, and those from the spare."""
    is_spare = flow.rows >= rows
    return flow.where(~is_spare), flow.where(is_spare)
