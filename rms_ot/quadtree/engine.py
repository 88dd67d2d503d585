"""The whole solve: estimate, transform, match, and repeat over shifts until the cost is proved."""

import math
from collections import Counter

import numpy as np

from rms_ot import multiscale
from rms_ot._arrays import Floats
from rms_ot._problem import Certificate, Problem, Settings, Solution, report_to_nobody
from rms_ot.geometry.certificate import certify
from rms_ot.quadtree.constants import Constants
from rms_ot.quadtree.multisets import fold, multiplicities, require_faithful
from rms_ot.quadtree.phases import Matcher
from rms_ot.quadtree.transform import estimate_edge_length, transform, zero_cost_matching
from rms_ot.runtime.limits import require_memory

MAX_RETRIES = 4
_BYTES_PER_POINT = 15_000  # of one multiset, at the most pairs that a round may list
_COUNTS = (
    "full_cells",
    "construct_calls",
    "sync_calls",
    "compressed_augmentations",
    "sparse_augmentations",
    "global_augmentations",
    "relaxations",
    "pair_tests",
    "rounds",
    "searches",
    "path_edges",
    "path_penalties",
)


def solve(problem: Problem, settings: Settings, constants: Constants | None = None) -> Solution:
    """A plan proved to cost at most ``1 + eps`` times the optimum.

    The default engine supplies the estimate of the optimum and the potentials of the proof. The
    matching is never taken from it. ``constants`` replaces the practical ones for the first try.
    """
    _check_request(problem, settings.eps)
    _require_room(max(len(problem.x), len(problem.y)))
    x_copies, y_copies = multiplicities(problem)
    _require_room(int(x_copies.sum()))
    rows, cols = (np.repeat(np.arange(len(copies)), copies) for copies in (x_copies, y_copies))
    problem = problem._replace(x=_in_plane(problem.x), y=_in_plane(problem.y))
    a, b = problem.x[rows], problem.y[cols]
    counts: Counter[str] = Counter()

    partner = zero_cost_matching(a, b)
    if partner is not None:
        plan = fold(problem, rows, cols[partner])
        require_faithful(problem, plan, tolerance=0.0)
        certificate = certify(problem, plan, np.zeros(len(problem.y)), settings.threads)
        return Solution(plan, certificate, _stats(None, counts, retries=0))

    guide = multiscale.solve(
        problem, settings._replace(eps=settings.eps / 16, report=report_to_nobody)
    )
    edge_length = estimate_edge_length(problem, guide.plan)
    constants = constants or Constants.practical(settings.eps)
    rng = np.random.default_rng(settings.seed)
    least_gap = math.inf
    for retries in range(MAX_RETRIES + 1):
        matcher = Matcher(*transform(a, b, edge_length, constants), constants, rng)
        partner = matcher.run(report_to_nobody if retries else settings.report)
        counts.update(matcher.counts)
        plan = fold(problem, rows, cols[partner])
        certificate = certify(problem, plan, guide.certificate.v, settings.threads)
        require_faithful(problem, plan, tolerance=settings.eps * certificate.cost / 16)
        if certificate.proves(settings.eps):
            return Solution(plan, certificate, _stats(matcher, counts, retries))
        least_gap = min(least_gap, _gap(certificate))
        constants = constants.finer()
    raise RuntimeError(
        f'method="quadtree" proved a gap of {least_gap:.3g} at best in {MAX_RETRIES + 1} tries, '
        f'not eps={settings.eps:g}; use the default method="multiscale"'
    )


def _check_request(problem: Problem, eps: float) -> None:
    if not 0 < eps <= 1:
        raise ValueError(
            f'method="quadtree" needs 0 < eps <= 1, not {eps:g}; '
            'the default method="multiscale" takes any eps, and is exact at 0'
        )
    if problem.x.shape[1] > 2:
        raise ValueError(
            f'method="quadtree" works in the plane, but the points have {problem.x.shape[1]} '
            'coordinates; use the default method="multiscale"'
        )


def _require_room(n: int) -> None:
    task = f'method="quadtree" on multisets of {n:,} points'
    require_memory(n * _BYTES_PER_POINT, task, 'Use the default method="multiscale".')


def _in_plane(points: Floats) -> Floats:
    return points if points.shape[1] == 2 else np.hstack([points, np.zeros_like(points)])


def _gap(certificate: Certificate) -> float:
    bound = certificate.lower_bound
    return certificate.cost / bound - 1 if bound > 0 else math.inf


def _stats(matcher: Matcher | None, counts: Counter[str], retries: int) -> dict[str, object]:
    """Counts of work over all tries, and the course of the last. No matcher runs at cost zero."""
    return {
        "phases": len(matcher.caps) if matcher else 0,
        "phase_caps": matcher.caps if matcher else [],
        "free_after_phase": matcher.free_after_phase if matcher else [],
        "quadtree_cost": matcher.cost if matcher else 0,
        **{name: counts[name] for name in _COUNTS},
        "retries": retries,
    }
