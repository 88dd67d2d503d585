"""Solving over all pairs: small inputs, and the coarsest level of large ones.

Up to a few hundred points a side, reading whole rows eight entries at a time beats building trees
and graphs. A *table* is a matrix whose rows are padded to whole lanes with any finite values.
"""

import math
from typing import cast

import numpy as np

from rms_ot._arrays import Floats, Ints
from rms_ot.flow.arcs import Flow, Optimum
from rms_ot.flow.dense import matching as dense_matching
from rms_ot.flow.dense import simplex as dense_simplex
from rms_ot.runtime.jit import inline_step, kernel
from rms_ot.runtime.simd import WIDTH, least, lesser, load, magnitude, padded, spread, store, total
from rms_ot.runtime.sums import ROUNDING

DEPTH = 8  # a descent starts from at most 2**DEPTH points a side
_MOST_PAIRS, _MOST_PAIRS_IF_LOCAL = 640 * 640, 320 * 320
_MOST_POINTS, _MOST_POINTS_IF_LOCAL = 6000, 4096
_FEWEST_HALVED = 140

# Rows of the table of guesses, which has a column for each sink.
_CHOSEN, _SHARE, _FLAT, _MEANS, _ROUND, _ROWS = range(6)


def suits(rows: int, cols: int, is_local: bool = False) -> bool:
    """Whether a problem of this shape is best solved here. Local costs have a quicker rival."""
    if is_local:
        return rows * cols <= _MOST_PAIRS_IF_LOCAL and rows + cols <= _MOST_POINTS_IF_LOCAL
    return rows * cols <= _MOST_PAIRS and rows + cols <= _MOST_POINTS


def solve(
    table: Floats, a: Ints, b: Ints, is_matching: bool, rounding: float, guess: bool = True
) -> Optimum:
    """The optimum between integer masses, which a matching takes to be 1.

    The potentials stay feasible if each cost is too high by the share ``rounding``. Without the
    ``guess`` the solve is slower, but they stay small.
    """
    guesses = np.zeros((_ROWS, table.shape[1]))
    _guess_potentials(table, a, b, guesses, guess)
    v = guesses[_CHOSEN]
    flow = _match(table, v, guess) if is_matching else dense_simplex.pivot(table, a, b, v)
    paid, u = np.empty(len(flow.rows)), np.empty(len(a))
    _complete(table, flow.rows, flow.cols, rounding, paid, u, v, len(b))
    return Optimum(flow, paid, u, v[: len(b)])


def _match(table: Floats, v: Floats, guess: bool) -> Flow:
    """If searches grow long, the guess was poor. A better one comes from every second point."""
    count = len(table)
    if flow := dense_matching.match(table, v, guess, may_give_up=guess and count > _FEWEST_HALVED):
        return flow
    rows = table[::2]
    half, ones = np.zeros((len(rows), padded(len(rows)))), np.ones(len(rows), np.int64)
    half[:, : len(rows)] = rows[:, :count:2]
    v[:count] = (rows[:, :count] - solve(half, ones, ones, True, 0.0).u[:, None]).min(axis=0)
    return cast(Flow, dense_matching.match(table, v, guess, may_give_up=False))


@kernel
def _guess_potentials(table: Floats, a: Ints, b: Ints, guesses: Floats, wanted: bool) -> None:
    """Choose the best of three guesses by dual value. Sinks without mass get minus infinity."""
    mass = 0.0
    for sink in range(len(b)):
        mass += b[sink]
    for sink in range(len(b)):
        guesses[_SHARE, sink] = b[sink] / mass
    if wanted:
        _fill_guesses(table, a, mass, guesses)
    for sink in range(table.shape[1]):
        if guesses[_SHARE, sink] == 0.0:
            guesses[_FLAT, sink] = guesses[_MEANS, sink] = guesses[_ROUND, sink] = -math.inf
    best, highest = _FLAT, -math.inf
    for kind in range(_FLAT, _ROWS if wanted else _FLAT):
        dual = 0.0
        for sink in range(len(b)):
            dual += b[sink] * guesses[kind, sink] if b[sink] else 0.0
        for source in range(len(a)):
            dual += a[source] * _lowest_value(table, source, guesses[kind], 0.0)
        if dual > highest:
            best, highest = kind, dual
    for sink in range(table.shape[1]):
        guesses[_CHOSEN, sink] = guesses[best, sink]
    if wanted and len(a) == len(b):
        _raise_to_tight(table, guesses[best], guesses[_CHOSEN])


@inline_step
def _raise_to_tight(table: Floats, v: Floats, raised: Floats) -> None:
    """Two c-transforms, after which every sink is some source's first choice."""
    for sink in range(len(v)):
        raised[sink] = math.inf if v[sink] > -math.inf else v[sink]
    for source in range(len(table)):
        u = _lowest_value(table, source, v, 0.0)
        for start in range(0, len(v), WIDTH):
            store(
                raised, start, lesser(load(table, source * len(v) + start) - u, load(raised, start))
            )


@inline_step
def _fill_guesses(table: Floats, a: Ints, mass: float, guesses: Floats) -> None:
    """The columns' means, and the potentials that would be right for round Gaussians.

    Less its row and column means, a table of squared distances is ``-2 x.y`` for the centred
    clouds, so each column's scatter measures ``|y|**2``.
    """
    shares, means, scatter = guesses[_SHARE], guesses[_MEANS], guesses[_ROUND]
    width = len(shares)
    for source in range(len(a)):
        for start in range(0, width, WIDTH):
            part = load(table, source * width + start) * (a[source] / mass)
            store(means, start, load(means, start) + part)
    overall = _mean(means, shares)
    for source in range(len(a)):
        level, share = _mean(table[source], shares) - overall, a[source] / mass
        for start in range(0, width, WIDTH):
            centred = load(table, source * width + start) - level - load(means, start)
            store(scatter, start, load(scatter, start) + centred * centred * share)
    typical = math.sqrt(2.0 * _mean(scatter, shares))
    for sink in range(width):
        means[sink] -= overall
        scatter[sink] = means[sink] - (scatter[sink] / typical if 0.0 < typical < math.inf else 0.0)


@inline_step
def _mean(values: Floats, shares: Floats) -> float:
    sums = spread(0.0)
    for start in range(0, len(shares), WIDTH):
        sums += load(values, start) * load(shares, start)
    return total(sums)


@inline_step
def _lowest_value(table: Floats, source: int, v: Floats, rounding: float) -> float:
    """The c-transform of ``v`` at a source, with each cost lowered by a share of its size."""
    lowest = spread(math.inf)
    for start in range(0, len(v), WIDTH):
        costs = load(table, source * len(v) + start)
        lowest = lesser(costs - magnitude(costs) * rounding - load(v, start), lowest)
    return least(lowest)


@kernel
def _complete(
    table: Floats,
    rows: Ints,
    cols: Ints,
    rounding: float,
    paid: Floats,
    u: Floats,
    v: Floats,
    sinks: int,
) -> None:
    """Read the arcs' costs, and give ``u`` and the massless sinks their largest feasible values."""
    for arc in range(len(rows)):
        paid[arc] = table[rows[arc], cols[arc]]
    for source in range(len(u)):
        lowest = _lowest_value(table, source, v, rounding)
        u[source] = lowest - 0.25 * ROUNDING * abs(lowest)
    for sink in range(sinks):
        if v[sink] == -math.inf:
            lowest = math.inf
            for source in range(len(u)):
                cost = table[source, sink]
                lowest = min(lowest, cost - abs(cost) * rounding - u[source])
            v[sink] = lowest - 0.25 * ROUNDING * abs(lowest)
