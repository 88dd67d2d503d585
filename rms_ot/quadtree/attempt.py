"""One try: put the parcels on a lattice, match them under one shift, pour the plan and prove it."""

import math
from typing import NamedTuple

import numpy as np

from rms_ot._problem import Certificate, Plan, Problem, Settings
from rms_ot.quadtree.constants import Constants
from rms_ot.quadtree.phases.schedule import Matcher
from rms_ot.quadtree.reduction.parcels import Parcels
from rms_ot.quadtree.reduction.proof import prove, sites
from rms_ot.quadtree.reduction.transform import transform
from rms_ot.runtime.limits import require_memory

_BYTES_PER_PARCEL = 10_000  # of one cloud, at the most pairs that a round may list


class Attempt(NamedTuple):
    """A plan with exact marginals, what could be proved of it, and the matcher that found it."""

    plan: Plan
    certificate: Certificate
    matcher: Matcher


def attempt(
    problem: Problem,
    parcels: Parcels,
    estimate: float,
    constants: Constants,
    settings: Settings,
    rng: np.random.Generator,
) -> Attempt:
    """Try once, given an upper ``estimate`` of the optimum for a total mass of 1."""
    n = parcels.size
    task = f'method="quadtree" on {n:,} parcels'
    require_memory(
        n * _BYTES_PER_PARCEL, task, 'Raise eps, or use the default method="multiscale".'
    )
    lattice = transform(parcels.x.centre[:n], parcels.y.centre[:n], math.sqrt(estimate), constants)
    matcher = Matcher(lattice.a, lattice.b, constants, rng)
    partner = matcher.run(settings.report)
    plan = parcels.poured(problem, partner)

    refinement = 4**constants.sublevels
    duals = matcher.duals() * (lattice.unit**2 / refinement)
    a = sites(lattice.a, lattice.places[:n], duals[:n])
    b = sites(lattice.b, lattice.places[n:], duals[n:])
    # The duals are too steep by about as much as d_Q overstates the cost of the matching.
    on_lattice = np.square(lattice.a - lattice.b[partner], dtype=np.float64).sum()
    scale = on_lattice * refinement / matcher.cost
    return Attempt(plan, prove(problem, plan, a, b, scale, settings), matcher)
