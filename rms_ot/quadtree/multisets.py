"""Weighted clouds as two multisets of equal size, and their matchings as plans."""

import math

import numpy as np

from rms_ot._arrays import Bools, Floats, Ints
from rms_ot._problem import Plan, Problem

MAX_POINTS = 1_000_000  # in each multiset


def multiplicities(problem: Problem) -> tuple[Ints, Ints]:
    """How many copies of each point make multisets of one size with the problem's weights."""
    size = int(max(np.count_nonzero(problem.a), np.count_nonzero(problem.b)))
    if size > MAX_POINTS:
        raise _unsuitable(f"these clouds need {size:,} or more")
    a, b = _whole_multiples(problem.a, "a"), _whole_multiples(problem.b, "b")
    size = math.lcm(int(a.sum()), int(b.sum()))
    if size > MAX_POINTS:
        raise _unsuitable(f"these sizes and weights need {size:,}")
    return a * (size // a.sum()), b * (size // b.sum())


def fold(problem: Problem, rows: Ints, cols: Ints) -> Plan:
    """The plan that matches a copy of ``x[rows[k]]`` to a copy of ``y[cols[k]]`` for each k."""
    copies = np.bincount(rows)
    pairs, repeats = np.unique(rows * len(problem.y) + cols, return_counts=True)
    rows, cols = np.divmod(pairs, len(problem.y))
    return Plan(rows, cols, problem.a[rows] * (repeats / copies[rows]))


def require_faithful(problem: Problem, plan: Plan, tolerance: float) -> None:
    """Refuse a plan if taking the weights for whole multiples may have moved its cost too much."""
    misplaced = np.abs(np.bincount(plan.cols, plan.mass, len(problem.b)) - problem.b)
    misplaced = misplaced[misplaced > 1e-10 * problem.b].sum()
    if misplaced * np.square(np.ptp(np.vstack([problem.x, problem.y]), axis=0)).sum() > tolerance:
        raise _unsuitable("at so small a cost the weights must be exact whole multiples")


def _whole_multiples(weights: Floats, name: str) -> Ints:
    """The smallest integers in proportion to the weights."""
    with np.errstate(over="ignore"):
        counts = weights / weights[weights > 0].min()
        room = (MAX_POINTS + 0.5) / counts.sum()
    while room >= 1:
        broken = counts[~_is_whole(counts)]
        if not len(broken):
            return np.rint(counts).astype(np.int64)
        factors = np.arange(2, int(room) + 1)
        factors = factors[_is_whole(factors * broken.min())]
        if not len(factors):
            break
        counts, room = counts * factors[0], room / factors[0]
    raise _unsuitable(f"the weights {name} are not small whole multiples of one unit")


def _is_whole(counts: Floats) -> Bools:
    """Allow for weights once rounded to float32, but not so much that any large count passes."""
    return np.abs(counts - np.rint(counts)) <= np.minimum(4e-7 * counts, 1e-4)


def _unsuitable(reason: str) -> ValueError:
    return ValueError(
        f'method="quadtree" matches multisets of at most {MAX_POINTS:,} points each, and {reason}; '
        'use the default method="multiscale"'
    )
