"""Choosing the arcs that enter the simplex's basis.

Rows are read in groups of four, from a stack. New violations appear beside the arc that just left,
so a pivot stacks the groups there. While the stack is empty, a sweep goes round all groups.
"""

from typing import NamedTuple

import numpy as np

from rms_ot._arrays import Bools, Ints
from rms_ot.flow.arcs import Graph, is_violated
from rms_ot.flow.tour import Tour, potential
from rms_ot.runtime.jit import inline_step, signed

_GROUP_BITS = 2


class Agenda(NamedTuple):
    """The groups of rows to read next."""

    stack: Ints
    is_stacked: Bools  # by group
    state: Ints  # the stack's height, and how many groups the sweep has passed in all


def allocate(sources: int) -> Agenda:
    """An agenda that starts with a sweep."""
    groups = -(-sources >> _GROUP_BITS)
    return Agenda(np.empty(groups, np.int32), np.zeros(groups, bool), np.zeros(2, np.int64))


@inline_step
def swept(agenda: Agenda) -> int:
    """How many groups the sweep has passed in all."""
    return agenda.state[1]


@inline_step
def revisit(agenda: Agenda, row: int) -> None:
    """Read a row's arcs next."""
    group = np.uint64(row >> _GROUP_BITS)
    if not agenda.is_stacked[group]:
        agenda.stack[np.uint64(agenda.state[0])], agenda.is_stacked[group] = group, True
        agenda.state[0] += 1


@inline_step
def next_entering(
    agenda: Agenda, tour: Tour, graph: Graph, tolerance: float, worthwhile: float, least_read: int
) -> tuple[int, float, int]:
    """The most violated arc of the first groups that have one, or -1 after a whole sweep.

    Also returns its reduced cost, and the number of arcs read. From the stack, only a
    ``worthwhile`` violation is taken: chasing ever smaller ones can take very long.
    """
    sources, groups, height = len(graph.starts) - 1, len(agenda.stack), agenda.state[0]
    entering, lowest, read, passed, cursor = -1, -tolerance, 0, 0, agenda.state[1] % groups
    while (entering < 0 or read < least_read) and passed < groups:
        if entering < 0:
            lowest = -max(worthwhile, tolerance) if height else -tolerance
        if entering < 0 and height:
            height -= 1
            group = signed(agenda.stack[np.uint64(height)])
            agenda.is_stacked[np.uint64(group)] = False
        else:
            group, cursor, passed = cursor, cursor + 1 if cursor + 1 < groups else 0, passed + 1
        first, stop = group << _GROUP_BITS, min((group + 1) << _GROUP_BITS, sources)
        for row in range(np.uint64(first), np.uint64(stop)):
            u, start = potential(tour, row), np.uint64(graph.starts[row])
            for arc in range(start, np.uint64(graph.starts[row + np.uint64(1)])):
                minus_v = potential(tour, sources + graph.cols[arc])
                reduced = graph.cost[arc] + minus_v - u
                if reduced < lowest and is_violated(reduced, u, minus_v, tolerance):
                    entering, lowest = signed(arc), reduced
        read += graph.starts[stop] - graph.starts[first]
    agenda.state[0], agenda.state[1] = height, agenda.state[1] + passed
    return entering, lowest, read
