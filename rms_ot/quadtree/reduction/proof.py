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

_MOST_SCALES = 8
_FINEST_GAP = 1e-5  # about the least that duals on a 64-bit lattice can prove
_MOST_TIGHTENINGS = 200


class Sites(NamedTuple):
    """One colour's occupied lattice points, and their duals y, in the problem's units."""

    points: Floats
    dual: Floats


def sites(lattice: Ints, points: Floats, dual: Floats) -> Sites:
    """Keep the greatest dual at each lattice point: no other can decide a c-transform."""
    order = np.lexsort((-dual, lattice[:, 0] << 32 | lattice[:, 1]))
    kept = order[np.diff(lattice[order], axis=0, prepend=-1).any(axis=1)]
    return Sites(points[kept], dual[kept])


def prove(
    problem: Problem, plan: Plan, a: Sites, b: Sites, scale: float, settings: Settings
) -> Certificate:
    """The first certificate that proves eps, or else the best, from scales near the one given."""
    tried: dict[float, Certificate] = {}
    step = (1 - scale) / 2
    candidates = [scale]
    while len(tried) < _MOST_SCALES:
        trial = candidates.pop()
        tried[trial] = _certificate(problem, plan, a, b, trial, settings.threads)
        if tried[trial].proves(settings.eps):
            return tried[trial]
        if tried[trial].lower_bound > tried[scale].lower_bound:
            scale, candidates = trial, []
        while not candidates:
            candidates = [t for t in (scale + step, scale - step) if t > 0 and t not in tried]
            step /= 2
    best = tried[scale]
    return _tightened(problem, plan, best, settings) if gap(best) < _FINEST_GAP else best


def _certificate(
    problem: Problem, plan: Plan, a: Sites, b: Sites, scale: float, threads: int
) -> Certificate:
    """Each colour's duals give potentials on y. Their errors partly cancel in the mean."""
    from_a = c_transform(problem.y, a.points, scale * a.dual, threads)
    on_x = c_transform(problem.x, b.points, scale * b.dual, threads)
    from_b = c_transform(problem.y, problem.x, on_x, threads)
    return certify(problem, plan, (from_a + from_b) / 2, threads)


def _tightened(problem: Problem, plan: Plan, best: Certificate, settings: Settings) -> Certificate:
    """Remove the lattice's rounding, by raising v again and again until the plan's edges are tight.

    This is Bellman-Ford's algorithm, so it settles only if the plan is optimal.
    """
    costs = np.square(problem.x[plan.rows] - problem.y[plan.cols]).sum(axis=1)
    certificate = best
    for _ in range(_MOST_TIGHTENINGS):
        v = certificate.v.copy()
        np.maximum.at(v, plan.cols, costs - certificate.u[plan.rows])
        certificate = certify(problem, plan, v, settings.threads)
        if certificate.proves(settings.eps):
            return certificate
    return max(best, certificate, key=lambda proof: proof.lower_bound)


def gap(certificate: Certificate) -> float:
    """The least eps that a certificate of a positive cost proves."""
    bound = certificate.lower_bound
    return certificate.cost / bound - 1 if bound > 0 else math.inf
