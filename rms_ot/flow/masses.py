"""Weights as integers, so that flows add up exactly, and back again."""

import math

import numpy as np

from rms_ot._arrays import Floats, Ints
from rms_ot._problem import Plan, Problem
from rms_ot.flow.arcs import Flow, group_by

_TOTAL = 2**61


def integer_masses(problem: Problem) -> tuple[Ints, Ints]:
    """Integer masses with equal totals, zero exactly where the weights are."""
    if problem.is_assignment:
        return (np.ones(len(problem.a), np.int64),) * 2
    a, b = _as_multiples(problem.a), _as_multiples(problem.b)
    if a is not None and b is not None:
        a_total, b_total = int(a.sum()), int(b.sum())
        common = math.lcm(a_total, b_total)
        if common <= _TOTAL:
            a *= common // a_total
            b *= common // b_total
            return a, b
    # A power of two scales without rounding, so parts that balance exactly still do.
    scale = math.ldexp(_TOTAL, -math.frexp(problem.a.sum())[1])
    a, b = (np.ceil(weights * scale).astype(np.int64) for weights in (problem.a, problem.b))
    b[b.argmax()] += a.sum() - b.sum()
    return a, b


def _as_multiples(weights: Floats) -> Ints | None:
    """Counts, if the weights are multiples of the smallest up to rounding, as in a histogram."""
    unit = weights.min(where=weights > 0, initial=np.inf)
    if weights.max() > unit * 2**24:
        return None
    ratios = weights / unit
    counts = np.rint(ratios)
    ratios -= counts
    return counts.astype(np.int64) if (np.abs(ratios) <= counts * 2.0**-51).all() else None


def as_plan(problem: Problem, flow: Flow, a: Ints, b: Ints) -> Plan:
    """Turn a flow between the integer masses ``a`` and ``b`` into a plan between the weights.

    Each entry is a share of its lighter end, which is the end that rounding changed the most.
    """
    rows, cols, amount = flow
    if problem.is_assignment:
        return Plan(rows, cols, problem.a[rows])
    row_weight, col_weight = problem.a[rows], problem.b[cols]
    shares = (amount / a[rows] * row_weight, amount / b[cols] * col_weight)
    return Plan(rows, cols, np.where(row_weight <= col_weight, *shares))


def north_west_corner(first: Ints, second: Ints) -> Flow:
    """Pour one list of positive masses into another of the same total, in order."""
    first_ends, second_ends = np.cumsum(first), np.cumsum(second)
    ends = np.sort(np.concatenate([first_ends, second_ends]), kind="stable")  # merges two runs
    amount = np.diff(ends, prepend=0)
    ends, amount = ends[amount > 0], amount[amount > 0]
    rows, cols = (np.searchsorted(e, ends).astype(np.int32) for e in (first_ends, second_ends))
    return Flow(rows, cols, amount)


def share_among_members(flow: Flow, group: Ints, mass: Ints) -> Flow:
    """Turn rows that are groups into their members, given each member's group and mass."""
    groups = int(group.max()) + 1
    members, arcs = group_by(group, groups)[1], group_by(flow.rows, groups)[1]
    poured = north_west_corner(mass[members], flow.amount[arcs])
    return Flow(members[poured.rows], flow.cols[arcs[poured.cols]], poured.amount)
