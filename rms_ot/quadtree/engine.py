"""The whole solve: estimate the optimum, cut parcels, and try over shifts until eps is proved."""

import math
from collections import Counter
from collections.abc import Callable

import numpy as np

from rms_ot._arrays import Bools, Floats
from rms_ot._problem import Plan, Problem, Settings, Solution
from rms_ot.geometry.certificate import certify
from rms_ot.geometry.search import c_transform
from rms_ot.quadtree.attempt import attempt
from rms_ot.quadtree.constants import Constants
from rms_ot.quadtree.phases.schedule import Matcher
from rms_ot.quadtree.reduction.estimate import Bounds, cut, first_bounds, plan_of_no_cost
from rms_ot.quadtree.reduction.parcels import MAX_PARCELS, Parcels, one_parcel
from rms_ot.quadtree.reduction.proof import gap

Report = Callable[[float], None]

MAX_RETRIES = 6
_QUICK_EPS = 0.1  # for the one quick try that is made when eps seems out of reach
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
    "windows",
    "searches",
    "path_edges",
    "path_penalties",
)


class UnprovenError(ValueError, RuntimeError):
    """The matcher cannot prove eps. That may be seen from the input, or only after trying."""


def solve(problem: Problem, settings: Settings, constants: Constants | None = None) -> Solution:
    """A plan proved to cost at most ``1 + eps`` times the optimum.

    ``constants`` replaces the practical ones for the first try.
    """
    _check_request(problem, settings.eps)
    x, y, in_a, in_b = _in_plane(problem.x), _in_plane(problem.y), problem.a > 0, problem.b > 0
    support = problem._replace(x=x[in_a], y=y[in_b], a=problem.a[in_a], b=problem.b[in_b])
    constants = constants or Constants.practical(settings.eps)
    plan, certificate, stats = _solve_on_support(support, settings, constants)
    u = _extended(certificate.u, in_a, x, support.y, certificate.v, settings.threads)
    v = _extended(certificate.v, in_b, y, x, u, settings.threads)
    plan = Plan(np.flatnonzero(in_a)[plan.rows], np.flatnonzero(in_b)[plan.cols], plan.mass)
    return Solution(plan, certificate._replace(u=u, v=v), stats)


def _solve_on_support(problem: Problem, settings: Settings, constants: Constants) -> Solution:
    whole = one_parcel(problem)
    along_axes = [whole.poured_along(problem, axis) for axis in range(2)]
    if plan := plan_of_no_cost(problem, along_axes[0]):
        certificate = certify(problem, plan, np.zeros(len(problem.y)), settings.threads)
        return Solution(plan, certificate, _stats(None, Counter(), retries=0))
    return _try_until_proved(problem, whole, first_bounds(problem, along_axes), settings, constants)


def _try_until_proved(
    problem: Problem, whole: Parcels, bounds: Bounds, settings: Settings, constants: Constants
) -> Solution:
    """Each try has a new shift, the bounds found so far, and constants as fine as they suggest."""
    eps, rng = settings.eps, np.random.default_rng(settings.seed)
    counts: Counter[str] = Counter()
    least_gap, size, obstacle = math.inf, 0, f"{MAX_RETRIES + 1} tries did not reach eps={eps:g}"
    for retries in range(MAX_RETRIES + 1):
        cutting, matching = _shares_of_progress(settings.report, retries)
        parcels, few = cut(whole, bounds, constants.spread, cutting)
        chosen, spread, upper = constants, parcels.spread / bounds.guess, bounds.upper
        is_limited = spread > constants.spread  # a try at the limit is long: it must be promising
        if is_limited and (spread > Constants.practical(eps).spread or parcels.size == size):
            if retries:
                obstacle = f"eps={eps:g} would take more than {MAX_PARCELS:,}"
                break
            # A quick try gives a gap to report, and may show that the guess was too low.
            parcels, chosen = few, Constants.practical(max(eps, _QUICK_EPS))
        watched = settings._replace(report=matching)
        plan, certificate, matcher = attempt(problem, parcels, upper, chosen, watched, rng)
        counts.update(matcher.counts)
        if certificate.proves(eps):
            return Solution(plan, certificate, _stats(matcher, counts, retries))
        least_gap, size = min(least_gap, gap(certificate)), parcels.size
        bounds.tighten(certificate, float(problem.a.sum()))
        # A much lower estimate makes the lattice and the parcels finer by itself.
        if chosen is constants and bounds.upper > upper / 4:
            constants = constants.finer(min(0.7, max(0.1, 0.5 * eps / gap(certificate))))
    raise UnprovenError(
        f'method="quadtree" proved a gap of {least_gap:.3g} at best, with {size:,} parcels; '
        f'{obstacle}. Raise eps, or use the default method="multiscale"'
    )


def _shares_of_progress(report: Report, retries: int) -> tuple[Report, Report]:
    """Reports for a try's cutting and matching. It gets most of what is left of the bar."""
    left = 0.08**retries
    return (
        lambda share: report(1 - left + left * 0.08 * share),
        lambda share: report(1 - left + left * (0.08 + 0.84 * share)),
    )


def _extended(
    potential: Floats, has_mass: Bools, points: Floats, others: Floats, theirs: Floats, threads: int
) -> Floats:
    """A potential on all the points. Those without mass get the greatest that is feasible."""
    extended = np.empty(len(points))
    extended[has_mass] = potential
    if not has_mass.all():
        extended[~has_mass] = c_transform(points[~has_mass], others, theirs, threads)
    return extended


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


def _in_plane(points: Floats) -> Floats:
    return points if points.shape[1] == 2 else np.hstack([points, np.zeros_like(points)])


def _stats(matcher: Matcher | None, counts: Counter[str], retries: int) -> dict[str, object]:
    """Counts of work over all tries, and the course of the last. No matcher runs at cost zero."""
    return {
        "parcels": matcher.n if matcher else 0,
        "phases": len(matcher.caps) if matcher else 0,
        "phase_caps": matcher.caps if matcher else [],
        "free_after_phase": matcher.free_after_phase if matcher else [],
        "quadtree_cost": matcher.cost if matcher else 0,
        **{name: counts[name] for name in _COUNTS},
        "retries": retries,
    }
