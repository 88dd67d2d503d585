"""Independent answers and checks. Nothing here shares code with the engines."""

import math

import numpy as np
from scipy.optimize import linear_sum_assignment


def as_points(values):
    values = np.asarray(values, dtype=np.float64)
    return values.reshape(len(values), -1)


def _costs(offsets, p, metric):
    """From float64 differences, with the coordinates along the first axis."""
    if metric == "cityblock":
        return sum(map(np.abs, offsets)) ** p
    return sum(map(np.square, offsets)) ** (p / 2)


def cost_matrix(x, y, p=2, metric="euclidean"):
    x, y = as_points(x), as_points(y)
    return _costs((x[:, None, axis] - y[None, :, axis] for axis in range(x.shape[1])), p, metric)


def assignment_cost(x, y, **ground):
    """SciPy's optimum for equal sizes and uniform weights."""
    costs = cost_matrix(x, y, **ground)
    return math.fsum(costs[linear_sum_assignment(costs)]) / len(costs)


def pot_cost(x, y, a=None, b=None, **ground):
    """POT's optimum. Trustworthy only for points and weights of ordinary scale."""
    import ot

    a, b = weights_or_uniform(a, len(x)), weights_or_uniform(b, len(y))
    return ot.emd2(a, b, cost_matrix(x, y, **ground), numItermax=10**9)


def weights_or_uniform(weights, count):
    return np.full(count, 1 / count) if weights is None else np.asarray(weights, dtype=np.float64)


def _check_marginals(rows, cols, mass, a, b):
    assert (mass >= 0).all()
    for index, weights in ((rows, a), (cols, b)):
        sums = np.bincount(index, mass, len(weights))
        np.testing.assert_allclose(sums, weights, rtol=1e-10, atol=1e-14 * a.sum())


def check_matrix_proof(solution, matrix, a, b, is_proven=True):
    """The same for a matrix, whose gap is judged beside the size of the entries that are used."""
    (rows, cols, mass), (cost, _, u, v), _ = solution
    matrix = matrix.astype(np.float64)
    _check_marginals(rows, cols, mass, a, b)
    size = math.fsum(mass * np.abs(matrix[rows, cols])) or max(0, -matrix.min())
    assert math.isfinite(size)
    assert abs(cost - math.fsum(mass * matrix[rows, cols])) <= 1e-13 * size
    assert (u[:, None] + v <= matrix).all()
    if is_proven:
        assert abs(cost - math.fsum(np.concatenate([a * u, b * v]))) <= 2e-9 * size


def check_proof(result, x, y, a=None, b=None, eps=0.0, p=2, metric="euclidean"):
    """Check by brute force the marginals, the cost, dual feasibility, the bound and any gap."""
    x, y = as_points(x), as_points(y)
    a, b = weights_or_uniform(a, len(x)), weights_or_uniform(b, len(y))
    b = b * (a.sum() / b.sum())
    plan, (u, v) = result.plan, result.potentials

    assert plan.shape == (len(x), len(y))
    _check_marginals(plan.row, plan.col, plan.data, a, b)
    paid = math.fsum(plan.data * _costs((x[plan.row] - y[plan.col]).T, p, metric))
    assert math.isclose(result.cost, paid, rel_tol=1e-13)

    assert np.isfinite(u).all() and np.isfinite(v).all()
    for start in range(0, len(x), 256):
        rows = slice(start, start + 256)
        assert (u[rows, None] + v <= cost_matrix(x[rows], y, p, metric)).all()
    terms = np.concatenate([a * u, b * v])
    assert abs(result.lower_bound - math.fsum(terms)) <= (
        1e-14 * np.abs(terms).sum() + 2 * max(0, math.fsum(terms) - result.cost)
    )
    assert 0 <= result.lower_bound <= result.cost
    if eps is not None:
        assert result.cost <= (1 + max(eps, 1e-9)) * result.lower_bound
    if result.matching is not None:
        assert np.array_equal(np.sort(result.matching), np.arange(len(x)))
        assert np.array_equal(result.matching[plan.row], plan.col)


def padded_cost(x, y, a, b, mass=None, penalty=None, **ground):
    """POT's optimum for a partial problem, on a matrix with one more row and column."""
    import ot

    costs = np.pad(cost_matrix(x, y, **ground), (0, 1), constant_values=penalty or 0.0)
    costs[-1, -1] = 0.0 if mass is None else 1.0 + costs.max()
    moved = min(a.sum(), b.sum()) if mass == "all" else mass or 0.0
    spares = np.maximum([b.sum() - moved, a.sum() - moved], 0.0)
    return ot.emd2(np.append(a, spares[0]), np.append(b, spares[1]), costs, numItermax=10**9)


def check_partial_proof(result, x, y, a=None, b=None, eps=0.0, mass=None, penalty=None, **ground):
    """``check_proof`` for a plan that may leave mass unmoved."""
    x, y = as_points(x), as_points(y)
    a, b = weights_or_uniform(a, len(x)), weights_or_uniform(b, len(y))
    plan, (u, v), costs = result.plan, result.potentials, cost_matrix(x, y, **ground)
    totals = math.fsum(a), math.fsum(b)

    assert (plan.data > 0).all() and math.isclose(result.moved, plan.data.sum(), rel_tol=1e-12)
    for index, weights in ((plan.row, a), (plan.col, b)):
        sums = np.bincount(index, plan.data, len(weights))
        assert (sums <= weights * (1 + 1e-10) + 1e-14 * max(totals)).all()
    assert np.isfinite(u).all() and np.isfinite(v).all() and (u[:, None] + v <= costs).all()
    paid, terms = math.fsum(plan.data * costs[plan.row, plan.col]), [a * u, b * v]
    if penalty is None:
        mass = min(totals) if mass == "all" else mass
        assert math.isclose(result.moved, mass, rel_tol=1e-12)
        assert math.isclose(result.cost, paid, rel_tol=1e-13)
        terms = [a * (u - u.max()), b * (v - v.max()), [mass * u.max(), mass * v.max()]]
    else:
        assert max(u.max(), v.max()) <= penalty
        unmoved = sum(totals) - 2 * result.moved
        assert abs(result.cost - paid - penalty * unmoved) <= 1e-13 * (paid + penalty * sum(totals))
    terms = np.concatenate(terms)
    assert 0 <= result.lower_bound <= result.cost
    assert result.lower_bound <= math.fsum(terms) + 1e-14 * np.abs(terms).sum()
    if eps is not None:
        assert result.cost <= (1 + max(eps, 1e-9)) * result.lower_bound
    if result.matching is not None:
        assert np.array_equal(result.matching[plan.row], plan.col)
        assert (result.matching >= 0).sum() == len(set(plan.col)) == len(plan.col)
