"""From the matcher's duals to potentials that prove a plan on the true points, weights and costs.

The duals are feasible for d_Q plus penalties, which overstate the true costs, so their slopes are
too steep. They are scaled down by a factor that is searched for, and carried from the lattice to
the points by c-transforms. Any factor gives a valid bound.
"""

import math
from typing import NamedTuple

import numpy as np

from rms_ot._arrays import Floats, Ints
from rms_ot._problem import Certificate, Plan, Problem, Settings
from rms_ot.geometry.certificate import certify
from rms_ot.geometry.search import c_transform
from rms_ot.quadtree.reduction.centring import Centred

_MOST_SCALES = 8
_FINEST_GAP = 1e-5  # about the least that duals on a 64-bit lattice can prove
_MOST_TIGHTENINGS = 200
_ROUNDING = 2.0**-50


class Sites(NamedTuple):
    """One colour's occupied lattice points, and their duals y, in the problem's units."""

    points: Floats
    dual: Floats


class Duals(NamedTuple):
    """What a run of the matcher leaves for the proof."""

    a: Sites
    b: Sites
    scale: float  # a first guess at the factor


def sites(lattice: Ints, points: Floats, dual: Floats) -> Sites:
    """Keep the greatest dual at each lattice point: no other can decide a c-transform."""
    order = np.lexsort((-dual, lattice[:, 0] << 32 | lattice[:, 1]))
    kept = order[np.diff(lattice[order], axis=0, prepend=-1).any(axis=1)]
    return Sites(points[kept], dual[kept])


def prove(
    centred: Centred, plan: Plan, duals: Duals, settings: Settings, heavy: Plan | None = None
) -> Certificate:
    """The first certificate that proves eps, or else the best, from factors near the guess.

    The potentials are first made tight on the ``heavy`` arcs.
    """
    tried: dict[float, Certificate] = {}
    scale, threads = duals.scale, settings.threads
    step, candidates = (1 - scale) / 2, [scale]
    while len(tried) < _MOST_SCALES:
        trial = candidates.pop()
        v = _potential(centred.moved, duals._replace(scale=trial), threads)
        if heavy is not None:
            v = _tightened(centred.moved, heavy, v, threads)
        tried[trial] = certify(centred.given, plan, centred.given_potential(v), threads)
        if tried[trial].proves(settings.eps):
            return tried[trial]
        if tried[trial].lower_bound > tried[scale].lower_bound:
            scale, candidates = trial, []
        while not candidates:
            candidates = [t for t in (scale + step, scale - step) if t > 0 and t not in tried]
            step /= 2
    best = tried[scale]
    if gap(best) < _FINEST_GAP:  # what is left may be the lattice's rounding
        tight = certify(
            centred.given, plan, _tightened(centred.given, plan, best.v, threads), threads
        )
        best = max(best, tight, key=lambda proof: proof.lower_bound)
    return best


def _potential(problem: Problem, duals: Duals, threads: int) -> Floats:
    """Each colour's duals give a potential on y. Their errors partly cancel in the mean."""
    a, b, scale = duals
    from_a = c_transform(problem.y, a.points, scale * a.dual, threads)
    on_x = c_transform(problem.x, b.points, scale * b.dual, threads)
    return (from_a + c_transform(problem.y, problem.x, on_x, threads)) / 2


def _tightened(problem: Problem, arcs: Plan, v: Floats, threads: int) -> Floats:
    """Raise v again and again, until the arcs are tight.

    This is Bellman-Ford's algorithm, so it settles only if no cycle would improve on the arcs.
    """
    tails, v = problem.x[arcs.rows], v.copy()
    costs = np.square(tails - problem.y[arcs.cols]).sum(axis=1)
    for _ in range(_MOST_TIGHTENINGS):
        wanted = costs - c_transform(tails, problem.y, v, threads)
        if (wanted - v[arcs.cols] <= _ROUNDING * (costs + np.abs(wanted))).all():
            break
        np.maximum.at(v, arcs.cols, wanted)
    return v


def gap(certificate: Certificate) -> float:
    """The least eps that a certificate of a positive cost proves."""
    bound = certificate.lower_bound
    return certificate.cost / bound - 1 if bound > 0 else math.inf
