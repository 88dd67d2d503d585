"""Cutting weighted clouds into parcels, and pouring a matching of them back into a plan."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rms_ot._validate import clean_problem
from rms_ot.quadtree.reduction.centring import centre
from rms_ot.quadtree.reduction.estimate import first_bounds, plan_of_no_cost
from rms_ot.quadtree.reduction.parcels import one_parcel
from tests.oracles import pot_cost

RNG = np.random.default_rng(0)
P, Q = RNG.random((50, 2)), RNG.random((50, 2))

COORDINATE = st.integers(-3, 3) | st.floats(-9, 9, width=16)
CLOUD = st.lists(
    st.tuples(COORDINATE, COORDINATE, st.integers(1, 4) | st.floats(1e-3, 1)), min_size=1
)


def cut_into(problem, size):
    parcels = one_parcel(problem)
    while parcels.size < size:
        parcels = parcels.halved()
    return parcels


def cost_of(problem, plan):
    return plan.mass @ np.square(problem.x[plan.rows] - problem.y[plan.cols]).sum(axis=1)


@settings(max_examples=60)
@given(CLOUD, CLOUD, st.integers(1, 300))
def test_any_matching_of_parcels_pours_into_exact_marginals(first, second, size):
    (x, a), (y, b) = ((rows[:, :2], rows[:, 2]) for rows in map(np.float64, (first, second)))
    problem = clean_problem(x, y, a / a.sum(), b / b.sum(), 0.5)
    parcels = cut_into(problem, size)
    for side in (parcels.x, parcels.y):
        mass = np.bincount(side.parcel, side.line.mass / 2**parcels.height)
        np.testing.assert_allclose(mass[: parcels.size], 1, rtol=1e-13)
    plan = parcels.poured(problem, np.random.default_rng(size).permutation(parcels.size))
    assert len(set(zip(plan.rows, plan.cols, strict=True))) == len(plan.rows)
    np.testing.assert_allclose(np.bincount(plan.rows, plan.mass), problem.a, rtol=1e-11)
    np.testing.assert_allclose(np.bincount(plan.cols, plan.mass), problem.b, rtol=1e-11)

    optimum, centred = pot_cost(*problem[:4]), centre(problem)
    bounds = first_bounds(centred, one_parcel(centred.moved))
    assert bounds.shift_cost + bounds.lower - 1e-9 <= optimum <= parcels.cost_in_order + 1e-9


@pytest.mark.parametrize("size", [3, 6, 12, 25, 50])
def test_equal_sizes_pour_into_a_permutation_from_any_number_of_parcels(size):
    problem = clean_problem(P, Q, None, None, 0.5)
    parcels = cut_into(problem, size)
    plan = parcels.poured(problem, np.arange(size)[::-1])
    assert sorted(plan.rows) == sorted(plan.cols) == list(range(50))
    assert (plan.mass == 1 / 50).all()
    assert parcels.is_exact == (size == 50)


@pytest.mark.parametrize(("b", "size"), [(np.ones(7) / 7, 350), ([0.4, 0.6], 50)])
def test_halving_whole_multiples_ends_at_the_multisets(b, size):
    parcels = cut_into(clean_problem(P, Q[: len(b)], None, b, 0.5), size)
    assert parcels.size == size and parcels.is_exact
    assert {*map(tuple, parcels.x.centre)} == {*map(tuple, P)}


def test_a_point_far_lighter_than_rounding_keeps_its_own_weight():
    problem = clean_problem(P[:3], Q[:3], [1, 1e-300, 1], [1e-200, 1, 1], 0.5)
    plan = cut_into(problem, 4).poured(problem, np.arange(4)[::-1])
    np.testing.assert_allclose(np.bincount(plan.rows, plan.mass), problem.a, rtol=1e-13)
    np.testing.assert_allclose(np.bincount(plan.cols, plan.mass), problem.b, rtol=1e-13)


def test_only_equal_distributions_match_at_no_cost():
    def plan_between(*arguments):
        problem = clean_problem(*arguments, 0.5)
        plan = plan_of_no_cost(problem)
        return plan and cost_of(problem, plan)

    x = np.array([[0.0, 1], [2, 3], [0, 1], [-0.0, 5]])
    y = np.array([[0.0, 5], [0, 1], [2, 3], [0, 1]])
    weights = RNG.dirichlet(np.ones(50))
    split = np.concatenate([0.3 * weights, 0.7 * weights])
    assert plan_between(x, y, None, None) == 0
    assert plan_between(P, P[::-1], weights, weights[::-1]) == 0
    assert plan_between(P, np.vstack([P, P]), weights, split) == 0
    assert plan_between(x, y[[0, 1, 2, 2]], None, None) is None
    assert plan_between(P[:2], P[:2], [1, 1], [1 + 1e-8, 1 - 1e-8]) is None
