"""Weights as integers, so that flows add up exactly, and back again."""

import math

import numpy as np

from rms_ot._arrays import Floats, Ints
from rms_ot._problem import AnyProblem, Plan
from rms_ot.flow.arcs import Flow, group_by
from rms_ot.runtime.jit import kernel

MOST_UNITS = 2**61


def integer_masses(problem: AnyProblem) -> tuple[Ints, Ints]:
    """Integer masses with equal totals, zero exactly where the weights are."""
    if problem.is_assignment:
        return (np.ones(len(problem.a), np.int64),) * 2
    a, b = np.empty(len(problem.a), np.int64), np.empty(len(problem.b), np.int64)
    a_total = count_multiples(problem.a, a)
    b_total = a_total and count_multiples(problem.b, b)
    if 0 < (common := math.lcm(a_total, b_total)) <= MOST_UNITS:
        a *= common // a_total
        b *= common // b_total
    else:
        # A power of two scales without rounding, so parts that balance exactly still do.
        scale = math.ldexp(MOST_UNITS, -math.frexp(np.add.reduce(problem.a))[1])
        shortfall = _round_up(problem.a, scale, a) - _round_up(problem.b, scale, b)
        b[b.argmax()] += shortfall
    return a, b


@kernel
def count_multiples(weights: Floats, counts: Ints) -> int:
    """The total count, if the weights are multiples of the smallest as in a histogram; else 0."""
    unit, whole = math.inf, 0
    for weight in weights:
        unit = weight if 0.0 < weight < unit else unit
    for index in range(len(weights)):
        ratio = weights[index] / unit
        count = np.rint(ratio)
        if ratio > 2**24 or abs(ratio - count) > count * 2.0**-51:
            return 0
        counts[index] = count
        whole += counts[index]
    return whole


@kernel
def _round_up(weights: Floats, scale: float, masses: Ints) -> int:
    whole = 0
    for index in range(len(weights)):
        masses[index] = np.ceil(weights[index] * scale)
        whole += masses[index]
    return whole


def as_plan(problem: AnyProblem, flow: Flow, a: Ints, b: Ints) -> Plan:
    """Turn a flow between the integer masses ``a`` and ``b`` into a plan between the weights."""
    if problem.is_assignment:
        return Plan(flow.rows, flow.cols, problem.a.copy())
    mass = np.empty(len(flow.rows))
    _weigh_arcs(*flow, a, b, problem.a, problem.b, mass)
    return Plan(flow.rows, flow.cols, mass)


@kernel
def _weigh_arcs(
    rows: Ints,
    cols: Ints,
    amount: Ints,
    a: Ints,
    b: Ints,
    a_weight: Floats,
    b_weight: Floats,
    mass: Floats,
) -> None:
    """Each entry is a share of its lighter end, which is the end that rounding changed the most."""
    for arc in range(len(rows)):
        row, col = rows[arc], cols[arc]
        if a_weight[row] <= b_weight[col]:
            mass[arc] = amount[arc] / a[row] * a_weight[row]
        else:
            mass[arc] = amount[arc] / b[col] * b_weight[col]


def north_west_corner(first: Ints, second: Ints) -> Flow:
    """Pour one list of positive masses into another of the same total, in order."""
    first_ends, second_ends = np.cumsum(first), np.cumsum(second)
    ends = np.sort(np.concatenate([first_ends, second_ends]), kind="stable")  # merges two runs
    amount = np.diff(ends, prepend=0)
    ends, amount = ends[amount > 0], amount[amount > 0]
    rows, cols = (np.searchsorted(e, ends).astype(np.int32) for e in (first_ends, second_ends))
    return Flow(rows, cols, amount)


def share_among_members(flow: Flow, group: Ints, mass: Ints) -> Flow:
    """Turn rows that are groups into their members, given each member's group and mass.

    Where a group sends less than it has, its first members send it.
    """
    groups = int(group.max()) + 1
    (starts, members), arcs = group_by(group, groups), group_by(flow.rows, groups)[1]
    sent = mass[members]
    if flow.amount.sum() < sent.sum():
        ahead = np.cumsum(sent) - sent
        stops = ahead[starts[:-1]]
        np.add.at(stops, flow.rows, flow.amount)
        sent = np.clip(stops[group[members]] - ahead, 0, sent)
    poured = north_west_corner(sent, flow.amount[arcs])
    return Flow(members[poured.rows], flow.cols[arcs[poured.cols]], poured.amount)
