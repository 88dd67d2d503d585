"""From the caller's points to the engine's and back: no massless points, no duplicates, k-d order."""

from typing import NamedTuple

import numpy as np

from rms_ot._arrays import Floats, Ints
from rms_ot._jit import kernel
from rms_ot._parallel import checkpoint, run_all, threads_for
from rms_ot._problem import Problem
from rms_ot.geometry.kdorder import kd_order
from rms_ot.multiscale.levels import Cloud, Flow, pyramid
from rms_ot.multiscale.masses import share_among_members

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
    firsts = run_all(lambda cloud: _first_copies(*cloud), clouds, threads)
    # A few duplicates are cheaper left as ties than merged, which would end the equal masses.
    merge = not problem.is_assignment or any(map(_is_crowded, firsts))
    return run_all(lambda k: _side(*clouds[k], firsts[k] if merge else None), range(2), threads)


def _is_crowded(first: Ints | None) -> bool:
    """Whether the average point has more than half a copy."""
    return first is not None and bool(np.square(np.bincount(first)).sum() > 1.5 * len(first))


def _side(points: Floats, mass: Ints, first: Ints | None) -> Side:
    members = np.flatnonzero(mass).astype(np.int32)
    kept = members if first is None else members[first[members] == members]
    ordered = points.take(kept, axis=0)
    kept = kept[kd_order(ordered)]
    if first is None:
        return Side(pyramid(ordered, mass[kept]), kept, None)
    position = np.empty(len(mass), np.int32)
    position[kept] = np.arange(len(kept))
    group, merged = position[first[members]], np.zeros(len(kept), np.int64)
    np.add.at(merged, group, mass[members])
    return Side(pyramid(ordered, merged), members, group)


def _first_copies(points: Floats, mass: Ints) -> Ints | None:
    """For each point with mass, the first such point in the same place; None if all differ."""
    count = len(points)
    table = np.full(2 << count.bit_length(), -1, np.int32)
    first, repeats = np.empty(count, np.int32), 0
    for start in range(0, count, _HASH_SLICE):
        checkpoint()
        stop = min(start + _HASH_SLICE, count)
        repeats += _hash_points(points.view(np.int64), mass, table, first, start, stop)
    return first if repeats else None


@kernel
def _hash_points(bits: Ints, mass: Ints, table: Ints, first: Ints, start: int, stop: int) -> int:
    """Open addressing on the coordinates' bits; return the number of repeats."""
    repeats = 0
    for point in range(start, stop):
        first[point] = point
        if mass[point] == 0:
            continue
        code = 0
        for axis in range(bits.shape[1]):
            code ^= bits[point, axis]
            for _ in range(2):
                code = np.int64(np.uint64(code ^ (code >> 32)) * np.uint64(0x1E3779B97F4A7C15))
        slot = (code >> 32) & (len(table) - 1)
        while table[slot] >= 0:
            differ = 0
            for axis in range(bits.shape[1]):
                differ |= bits[point, axis] ^ bits[table[slot], axis]
            if differ == 0:
                first[point], repeats = table[slot], repeats + 1
                break
            slot = (slot + 1) & (len(table) - 1)
        table[slot] = first[point]
    return repeats
