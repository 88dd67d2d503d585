"""From the caller's points to the engine's (with mass, distinct, in k-d order) and back."""

from typing import NamedTuple

import numpy as np

from rms_ot._arrays import Floats, Ints
from rms_ot._problem import Problem
from rms_ot.flow.arcs import Flow
from rms_ot.flow.masses import share_among_members
from rms_ot.geometry.kdorder import kd_order
from rms_ot.multiscale.levels import Cloud, pyramid
from rms_ot.runtime.jit import inline_step, kernel, signed
from rms_ot.runtime.parallel import checkpoint, run_all, threads_for

_HASH_SLICE = 1 << 21


class Side(NamedTuple):
    """One cloud as the engine sees it. Its members are the caller's points that have mass."""

    clouds: list[Cloud]  # finest first
    members: Ints  # the caller's index of each member
    group: Ints | None  # the engine's point for each member; None if that is its own position

    def restore_rows(self, flow: Flow, mass: Ints) -> Flow:
        """Renumber a flow's rows as the caller's points, which have these masses."""
        if self.group is not None:
            flow = share_among_members(flow, self.group, mass[self.members])
        return flow._replace(rows=self.members[flow.rows])

    def restore_potential(self, potential: Floats, count: int) -> Floats:
        """A potential by the caller's points; minus infinity at those without mass."""
        restored = np.full(count, -np.inf)
        restored[self.members] = potential if self.group is None else potential[self.group]
        return restored


def prepare(problem: Problem, a: Ints, b: Ints, threads: int) -> list[Side]:
    """Both sides of a problem, given its integer masses."""
    clouds, threads = [(problem.x, a), (problem.y, b)], threads_for(a, threads)
    sides = run_all(lambda cloud: _plain_side(*cloud), clouds, threads)
    firsts = run_all(lambda k: _first_copies(sides[k].clouds[0].points), range(2), threads)
    # A few duplicates are cheaper left as ties than merged, which would end the equal masses.
    if problem.is_assignment and not any(map(_is_crowded, firsts)):
        return sides
    return run_all(lambda k: _merge_copies(sides[k], firsts[k]), range(2), threads)


def _is_crowded(first: Ints | None) -> bool:
    """Whether the average point has more than half a copy."""
    return first is not None and bool(np.square(np.bincount(first)).sum() > 1.5 * len(first))


def _plain_side(points: Floats, mass: Ints) -> Side:
    members = np.flatnonzero(mass).astype(np.int32)
    ordered = points.take(members, axis=0)
    members = members[kd_order(ordered)]
    return Side(pyramid(ordered, mass[members]), members, None)


def _merge_copies(side: Side, first: Ints | None) -> Side:
    if first is None:
        return side
    points, mass, _ = side.clouds[0]
    summed = np.zeros_like(mass)
    np.add.at(summed, first, mass)
    merged = _plain_side(points, summed)
    position = np.empty_like(first)
    position[merged.members] = np.arange(len(merged.members))
    return Side(merged.clouds, side.members, position[first])


def _first_copies(points: Floats) -> Ints | None:
    """For each point, the first in the same place; None if no two neighbours coincide."""
    bits, count = points.view(np.int64), len(points)
    if not _has_equal_neighbours(bits):
        return None
    table, first = np.full(2 << count.bit_length(), -1, np.int32), np.empty(count, np.int32)
    for start in range(0, count, _HASH_SLICE):
        checkpoint()
        _hash_points(bits, table, first, start, min(start + _HASH_SLICE, count))
    return first


@inline_step
def _coincide(bits: Ints, one: int, other: int) -> bool:
    differ = 0
    for axis in range(bits.shape[1]):
        differ |= bits[one, axis] ^ bits[other, axis]
    return differ == 0


@kernel
def _has_equal_neighbours(bits: Ints) -> bool:
    repeats = 0
    for point in range(1, len(bits)):
        repeats += _coincide(bits, point - 1, point)
    return repeats > 0


@kernel
def _hash_points(bits: Ints, table: Ints, first: Ints, start: int, stop: int) -> None:
    """Open addressing on the coordinates' bits."""
    for point in range(start, stop):
        code = 0
        for axis in range(bits.shape[1]):
            code ^= bits[point, axis]
            for _ in range(2):
                code = signed(np.uint64(code ^ (code >> 32)) * np.uint64(0x1E3779B97F4A7C15))
        slot = (code >> 32) & (len(table) - 1)
        while table[slot] >= 0 and not _coincide(bits, point, table[slot]):
            slot = (slot + 1) & (len(table) - 1)
        if table[slot] < 0:
            table[slot] = point
        first[point] = table[slot]
